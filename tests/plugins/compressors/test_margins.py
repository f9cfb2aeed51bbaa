"""An optimum keeps its distance from the limits by exactly the margin."""

import math

import plants
import pytest
from networks import bar, demand, pipe, resistance, study

import trunkline


def solve(objective, margins, own=None, last=None, strategy="nlp"):
    return trunkline.solve(
        study(
            {
                "objective": objective,
                "strategy": strategy,
                "constraints": [{"use": "margins", **margins}],
            },
            nodes=[
                {"id": "a", "p_max": "70 bar"},
                {"id": "c", "p_max": "80 bar"},
                {"id": "d", "p_min": "60 bar"},
            ],
            pipes=[pipe("a", "b", p_max="70 bar"), pipe("c", "d", **last or {})],
            compressors=[{"from": "b", "to": "c", "ratio_max": 2, **(own or {})}],
            demands=[demand("d", 60)],
        )
    )


def test_least_fuel_stays_above_the_least_pressure():
    result = solve("fuel", {"pressure": "2 bar"})
    assert bar(result)["d"] == pytest.approx(62)
    assert bar(result)["c"] * 1e5 == pytest.approx(math.sqrt(62e5**2 + resistance() * 60**2))
    assert bar(result)["a"] == pytest.approx(70)


@pytest.mark.parametrize(
    ("more", "own", "last", "highest"),
    [
        ({}, None, None, 78),
        ({"upper_pressure": "0.5 bar"}, None, None, 79.5),
        ({}, None, {"p_max": "77 bar"}, 75),
        ({}, {"outlet_p_max": "78 bar", "outlet_loss": "1 bar"}, None, 75),
        ({}, {"outlet_p_max": "78 bar", "may_bypass": True}, None, 76),
    ],
)
def test_upper_limits_of_nodes_pipes_and_stations(more, own, last, highest):
    result = solve("discharge-pressure", {"pressure": "2 bar", **more}, own, last, "integrated")
    assert bar(result)["c"] == pytest.approx(highest)


@pytest.mark.parametrize(("own", "kept"), [(0, 0.2), (0.3, 0.3)])
def test_a_unit_recycles_to_keep_the_larger_surge_margin(own, kept):
    unit = plants.BAND | {"may_recycle": True, "surge_margin": own}
    settings = {"constraints": [{"use": "margins", "surge": 0.2}]}
    result = plants.solved([unit], flow=20, settings=settings)
    assert 3600 * plants.of_units(result, "inlet_flow_m3_s")[0] == pytest.approx(5000 * (1 + kept))


@pytest.mark.parametrize(
    ("margins", "message"),
    [({}, "give a margin"), ({"surge": 0.1}, "unit by unit"), ({"pressure": "90 bar"}, "leave no")],
)
def test_faults_are_named(margins, message):
    with pytest.raises(trunkline.InputError, match=message):
        solve("fuel", margins)
