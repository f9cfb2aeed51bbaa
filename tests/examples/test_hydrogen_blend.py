"""The example hydrogen-blend, against a bisection by simulations and closed forms."""

from functools import cache
from pathlib import Path

import pytest
from blend_networks import at
from networks import edges
from scipy.optimize import brentq

import trunkline

STUDY = Path(__file__).parents[2] / "examples" / "hydrogen-blend" / "study.toml"
# ISO 6976, gross at 15 °C, in kJ/mol.
HYDROGEN, NATURAL = 286.15, 0.93 * 891.51 + 0.04 * 1562.14 + 0.01 * 2221.10


def study(megawatts=None, **settings):
    if megawatts is not None:
        fixed = {"flow": f"{megawatts} MW", "adjustable": False}
        settings["network.edits.supplies.electrolyser"] = fixed
    return trunkline.load(STUDY, settings={"strategy.starts": 0} | settings)


@cache
def accepted():
    return trunkline.solve(study())


def test_the_largest_injection_is_where_simulations_reach_the_limit():
    def excess(megawatts):
        result = trunkline.simulate(study(megawatts, objective="energy"))
        return max(at(result, "mole_fraction_hydrogen").values()) - 0.2

    assert accepted().objective["value"] / 1e6 == pytest.approx(
        brentq(excess, 50, 300, xtol=1e-3), rel=1e-4
    )


def test_it_is_one_mole_for_four_that_come_to_its_node():
    terminal = accepted().rows("supplies")[0]
    passing = terminal["energy_w"] * edges(accepted())["entry-north"] / terminal["flow_kg_s"]
    assert accepted().objective["value"] == pytest.approx(
        passing / NATURAL / 4 * HYDROGEN, rel=1e-4
    )


def test_hydrogen_takes_power_and_capacity():
    power = [trunkline.solve(study(mw, objective="energy")).objective["value"] for mw in (0, 140)]
    assert power[1] > 1.1 * power[0] > 0
    most = {"use": "throughput", "common_factor": True}
    factor = [
        trunkline.solve(study(mw, objective=most)).rows("demands")[0]["common_factor"]
        for mw in (0, 140)
    ]
    assert factor[0] > factor[1] > 1
