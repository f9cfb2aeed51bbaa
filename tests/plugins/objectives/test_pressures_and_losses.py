"""Objectives of pressure and loss, where a regime could flatter them."""

import math

import pytest
from networks import R_METHANE, bar, demand, edges, pipe, resistance, study

import trunkline


def test_a_station_is_not_closed_to_claim_a_pressure_behind_it():
    tables = {
        "nodes": [{"id": name, "p_min": "10 bar", "p_max": "100 bar"} for name in "cd"],
        "pipes": [pipe("a", "b"), pipe("c", "d")],
        "compressors": [{"from": "b", "to": "c", "ratio_max": 1.2, "may_close": True}],
        "demands": [demand("b", 30)],
    }
    result = trunkline.solve(study({"objective": "discharge-pressure"}, **tables))
    most = 1.2 * math.sqrt(70e5**2 - resistance() * 30**2)
    assert (result.status, result.objective["value"]) == ("optimal", pytest.approx(most))


def test_warm_gas_on_a_slope_loses_what_friction_takes():
    settings = {"physics.thermal": "heat", "physics.temperature": "330 K"}
    tables = {
        "nodes": [{"id": "b", "height": "800 m"}],
        "pipes": [pipe("a", "b", 100)],
        "demands": [demand("b", 8)],
    }
    result = trunkline.solve(study({"objective": "hydraulic-loss", **settings}, **tables))
    # Darcy and Weisbach: λ L v² / (2 D) for each kg, at the mean density.
    kelvin, pressure = edges(result, "mean_temperature_k")["a-b"], 1e5 * (70 + bar(result)["b"]) / 2
    speed = 8 * R_METHANE * kelvin / pressure / (math.pi / 4 * 0.5**2)
    assert result.objective["value"] == pytest.approx(8 * 0.01 * 1e5 * speed**2, rel=2e-3)
