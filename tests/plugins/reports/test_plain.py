"""The default reports."""

import csv
import math

import pytest
from networks import demand, pipe, resistance, study

import trunkline


def test_the_binding_limits_get_a_csv_file(tmp_path):
    tables = {
        "nodes": [{"id": "b", "p_min": "50 bar"}],
        "pipes": [pipe("a", "b")],
        "demands": [demand("b", 40)],
    }
    trunkline.solve(study({"objective": "throughput"}, **tables)).write(tmp_path)
    rows = csv.DictReader((tmp_path / "marginals.csv").read_text("utf-8-sig").splitlines())
    worth = {row["id"]: float(row["worth"]) for row in rows}
    # The slope of m = √((p₁² − p₂²) / K).
    assert worth["b"] == pytest.approx(50e5 / math.sqrt(resistance() * (70e5**2 - 50e5**2)))
