"""Files as each release saved them. They are never edited: a new format gets a new folder."""

import json
import math
import shutil
from pathlib import Path

import networks
import pytest
from typer.testing import CliRunner

import trunkline
from trunkline.cli.commands import app

HERE = Path(__file__).parent


def found(pattern):
    return pytest.mark.parametrize(
        "file", sorted(HERE.glob(pattern)), ids=lambda path: str(path.relative_to(HERE))
    )


@found("*/*/study.toml")
def test_a_saved_study_keeps_its_meaning(file):
    result = trunkline.solve(trunkline.load(file))
    # One pipe cannot carry the 100 kg/s, so the loop of 50 km is built, and takes half.
    assert (result.status, result.objective["value"]) == ("optimal", pytest.approx(50e6))
    town = math.sqrt(70e5**2 - networks.resistance() * 50**2)
    assert networks.bar(result)["town"] == pytest.approx(town / 1e5)


@found("*/results/result.json")
def test_a_saved_result_opens_whole(file):
    saved, opened = json.loads(file.read_text()), trunkline.Result.load(file).to_dict()
    assert {key: opened[key] for key in saved} == saved


@found("*/results/*.json")
def test_a_saved_run_still_gets_its_report(file, tmp_path):
    shutil.copy(file, tmp_path)
    assert CliRunner().invoke(app, ["report", str(tmp_path)]).exit_code == 0
    title = json.loads(file.read_text())["title"]
    assert f">{title}</h1>" in (tmp_path / "report.html").read_text(encoding="utf-8")
