"""The schema takes what loads, and refuses what an editor should underline."""

import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from typer.testing import CliRunner

from trunkline.cli.commands import app

EXAMPLES = Path(__file__).parents[3] / "examples"
STUDIES = [
    path
    for path in sorted(EXAMPLES.glob("*/*.toml"))
    if "network" in tomllib.loads(path.read_text("utf-8"))
]


def validator(*options):
    printed = CliRunner().invoke(app, ["schema", *map(str, options)])
    return Draft7Validator(json.loads(printed.stdout))


@pytest.fixture(scope="module")
def installed():
    return validator()


def test_it_is_a_valid_schema(installed):
    assert Draft7Validator.check_schema(installed.schema) is None


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_the_examples_are_valid(installed, path):
    errors = installed.iter_errors(tomllib.loads(path.read_text("utf-8")))
    assert [f"{error.json_path}: {error.message}" for error in errors] == []


@pytest.mark.parametrize(
    "text",
    [
        'strategy = { time_limit = "60 s" }',
        'physics.friction = { roughness = "0.02 mm" }',
        'constraints = [{ use = "wobbe", reference = "PNG", tolerance = "5 %" }]',
        'network.tables.pipes = [{ from = 1, to = 2, "length [km]" = 80 }]',
        'network.edits.nodes.a = { p_min = "", demand = "3 MMscfd" }',
        'reports = ["json"]',
    ],
)
def test_other_ways_to_write_a_study_are_valid(installed, text):
    assert installed.is_valid(tomllib.loads(text))


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("phisics = {}", "$"),
        ("format = 2", "$.format"),
        ('physics.pipe_law = "darcey"', "$.physics.pipe_law"),
        ('physics.compressibility = "constant"', "$.physics.compressibility"),
        ('physics.compressibility = { use = "constant", z = -1 }', "$.physics.compressibility.z"),
        (
            'physics.friction = { use = "nikuradse", roughness = 0.02 }',
            "$.physics.friction.roughness",
        ),
        ('physics.friction = { use = "nikuradse", value = 0.02 }', "$.physics.friction"),
        ('costs = [{ use = "electricity" }]', "$.costs[0]"),
        ('costs = [{ price = "1 EUR/kg" }]', "$.costs[0]"),
        ('strategy = { use = "nlp", backend = "gurobi" }', "$.strategy.backend"),
        ('strategy = { time_limit = "60" }', "$.strategy.time_limit"),
        ('network.tables.pipes = [{ lenght = "3 km" }]', "$.network.tables.pipes[0]"),
    ],
)
def test_mistakes_are_found_in_place(installed, text, place):
    assert [error.json_path for error in installed.iter_errors(tomllib.loads(text))] == [place]


def test_further_plugins_are_included(installed, tmp_path):
    CliRunner().invoke(app, ["new-plugin", str(tmp_path / "carbon"), "--kind", "cost"])
    study = tomllib.loads((tmp_path / "carbon" / "study.toml").read_text("utf-8"))
    extended = validator("--plugin", tmp_path / "carbon" / "trunkline_carbon" / "plugin.py")
    assert extended.is_valid(study)
    assert not installed.is_valid(study)
    assert "Price of CO₂." in json.dumps(extended.schema, ensure_ascii=False)
