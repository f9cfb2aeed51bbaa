"""Generated packages work as they are written."""

import json
import subprocess
import sys
import tomllib

import pytest
from typer.testing import CliRunner

from trunkline.cli.commands import app

# Each kind gets another awkward name: the folder, and the plugin's name that follows from it.
NAMES = {
    "pipe-law": ("my-law", "my-law"),
    "compressor-model": ("3StageMachine", "3stage-machine"),
    "component": ("Gas Leaks", "gas_leaks"),
    "constraint": ("class", "class"),
    "cost": ("cost", "cost"),
    "objective": ("trunkline-Größe", "groe"),
    "strategy": ("gas", "gas"),
    "reader": (
        "a_very.long_name_of_exactly_forty_letter",
        "a-very-long-name-of-exactly-forty-letter",
    ),
    "report": ("nested/None", "none"),
}


def command(*arguments):
    return CliRunner().invoke(app, [str(each) for each in arguments])


def python(*arguments, cwd):
    done = subprocess.run(
        [sys.executable, "-m", *arguments], cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    home = tmp_path_factory.mktemp("packages")
    for kind, (folder, _) in NAMES.items():
        made = command("new-plugin", home / folder, "--kind", kind)
        assert made.exit_code == 0, made.output
    return {kind: home / folder for kind, (folder, _) in NAMES.items()}


def test_the_tests_of_all_kinds_pass(packages):
    # One interpreter for all nine, since importing the solvers takes longer than the tests.
    folders = [str(folder) for folder in packages.values()]
    paths = " ".join(f"'{folder.as_posix()}'" for folder in packages.values())
    options = ["-q", "--import-mode=importlib", "-o", f"pythonpath={paths}"]
    assert "18 passed" in python("pytest", *options, *folders, cwd=packages["cost"].parent)


def test_all_kinds_are_clean_under_ruff(packages):
    home = packages["cost"].parent
    assert "All checks passed" in python("ruff", "check", "--no-cache", ".", cwd=home)
    python("ruff", "format", "--no-cache", "--diff", ".", cwd=home)


@pytest.mark.parametrize("kind", NAMES)
def test_the_study_selects_the_plugin_by_name(packages, kind, tmp_path):
    folder, name = packages[kind], NAMES[kind][1]
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    (module,) = project["entry-points"]["trunkline"].values()
    assert module != "trunkline_gas", "that is a bundled package"
    assert f"trunkline plugins {name}" in (folder / "README.md").read_text()

    without = command("run", folder / "study.toml")
    assert without.exit_code == 2
    assert f"'{name}'" in without.output

    plugin = folder / module / "plugin.py"
    run = command("run", folder / "study.toml", "--plugin", plugin, "--out", tmp_path)
    assert run.exit_code == 0, run.output
    result = json.loads((tmp_path / "result.json").read_text("utf-8"))
    assert result["audit"]["passed"]
    # A report plays no part in the answer.
    used = [
        (each["kind"], each["name"]) for each in result["plugins"] if each["package"] == "plugin.py"
    ]
    assert used == ([] if kind == "report" else [(kind, name)])


@pytest.mark.parametrize(
    ("name", "kind", "message"),
    [
        ("law", "pipelaw", "Did you mean 'pipe-law'?"),
        ("darcy", "pipe-law", "is taken by trunkline"),
        ("edges", "component", "is taken by the result format"),
        ("管道", "cost", "Latin letters"),
        ("x" * 41, "cost", "up to 40"),
    ],
)
def test_what_cannot_work_is_refused_and_leaves_nothing(tmp_path, name, kind, message):
    refused = command("new-plugin", tmp_path / name, "--kind", kind)
    assert refused.exit_code == 2
    assert message in refused.output
    assert not list(tmp_path.iterdir())


def test_only_an_empty_folder_is_reused(tmp_path):
    (tmp_path / "mine").mkdir()
    assert command("new-plugin", tmp_path / "mine", "--kind", "cost").exit_code == 0
    study = tmp_path / "mine" / "study.toml"
    study.write_text("my work")
    for taken in (study.parent, study):
        assert "exists" in command("new-plugin", taken, "--kind", "cost").output
    assert study.read_text() == "my work"
