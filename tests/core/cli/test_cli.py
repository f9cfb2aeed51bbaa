import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import trunkline
from trunkline.cli.commands import app
from trunkline.cli.progress import line

STUDY = """
objective = "build-cost"
[physics]
friction = { use = "constant", value = 0.01 }
[network]
defaults.nodes.p_min = "40 bar"
defaults.corridors = { from = "a", length = "30 km" }
[network.tables]
nodes = [{ id = "a" }, { id = "=b[red]", demand = "20 kg/s" }, { id = "c" }]
supplies = [{ node = "a", pressure = "50 bar" }]
corridors = [
  { id = "thin", to = "=b[red]", diameter = "200 mm", construction_cost = "1 EUR" },
  { id = "wide", to = "=b[red]", diameter = "500 mm", construction_cost = "3 EUR" },
  { id = "spur", to = "c", diameter = "500 mm", construction_cost = "3 EUR" },
]
"""


def run(*arguments):
    return CliRunner().invoke(app, [str(each) for each in arguments])


@pytest.fixture
def path(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_json_has_the_fixed_keys(path):
    done = run("run", path, "--json")
    result = json.loads(done.stdout)
    assert (done.exit_code, result["format"], result["status"]) == (0, 1, "optimal")
    assert result["objective"].keys() == {"name", "value", "unit", "bound", "gap", "terms"}
    assert (result["objective"]["value"], result["objective"]["unit"]) == (3, "EUR")
    assert result["audit"]["passed"] is True
    assert [row["pressure_pa"] is None for row in result["nodes"]] == [False, False, True]
    wide = {
        key: result["edges"][1][key] for key in ("id", "kind", "from", "to", "flow_kg_s", "built")
    }
    assert wide == {
        "id": "wide",
        "kind": "pipe",
        "from": "a",
        "to": "=b[red]",
        "flow_kg_s": pytest.approx(20),
        "built": True,
    }


def test_the_summary_and_the_files(path, tmp_path):
    done = run("run", path, "--out", tmp_path / "out")
    for text in ("optimal", "construction", "To build", "wide", "Tightest limits", "=b[red]"):
        assert text in done.stdout
    assert "thin" not in done.stdout
    with (tmp_path / "out" / "nodes.csv").open(encoding="utf-8-sig") as file:
        assert [row["id"] for row in csv.DictReader(file)] == ["a", "'=b[red]", "c"]
    saved = tmp_path / "out" / "result.json"
    assert trunkline.Result.load(saved).to_dict() == json.loads(saved.read_text())


def test_exit_codes(path):
    assert run("run", path, "--set", "network.defaults.nodes.p_min=49.99 bar").exit_code == 1
    assert run("simulate", path).exit_code == 1
    wrong = run("run", path, "--strategy", "integratd")
    assert (wrong.exit_code, wrong.stdout) == (2, "")
    assert "Did you mean 'integrated'?" in wrong.stderr


def test_an_example_is_listed_copied_and_never_overwritten(tmp_path):
    assert "coastal" in run("example").stdout
    assert run("example", "coastal", tmp_path).exit_code == 0
    assert len(trunkline.load(tmp_path / "study.toml").network.nodes) == 14
    (tmp_path / "nodes.csv").write_text("mine")
    assert run("example", "coastal", tmp_path).exit_code == 2
    assert (tmp_path / "nodes.csv").read_text() == "mine"


def test_progress_shows_time_answer_bound_and_gap(path):
    seen = []
    trunkline.solve(trunkline.load(path), seen.append)
    assert seen[-1].value == 3
    assert line(trunkline.Progress(2.0, 100.0, 90.0, 0.1)).split() == [
        "2.0",
        "s",
        "best",
        "100",
        "bound",
        "90",
        "gap",
        "10.00%",
    ]


def test_files_are_written_even_if_nobody_reads_the_summary(tmp_path):
    study = Path(__file__).parents[2] / "released" / "format-1" / "study"
    words = ["simulate", study, "--set", 'reports=["json"]', "--out", tmp_path]
    with subprocess.Popen(
        [sys.executable, "-m", "trunkline", *words], stdout=subprocess.PIPE
    ) as run:
        run.stdout.close()
    assert (tmp_path / "result.json").exists()
