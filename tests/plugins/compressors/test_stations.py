import math

import pytest
from networks import R_METHANE, bar, demand, edges, notes, pipe, resistance, simulate, study

import trunkline


def station(**columns):
    return {"id": "c", "from": "a", "to": "b", **columns}


def power(flow, ratio):
    return flow * R_METHANE * 288.15 * 1.3 / 0.3 * (ratio ** (0.3 / 1.3) - 1) / 0.8


@pytest.mark.parametrize(
    ("suction", "discharge"),
    [("1 barg", "2 barg"), ("2.01325 bar", "3.01325 bar"), ("14.503774 psig", "29.007548 psig")],
)
def test_gauge_pressures(suction, discharge):
    result = simulate(
        supplies=[{"node": "a", "pressure": suction}],
        compressors=[station(discharge_pressure=discharge)],
        demands=[demand("b", 2)],
    )
    assert edges(result, "ratio")["c"] == pytest.approx(1.497, abs=5e-4)
    assert edges(result, "power_w")["c"] == pytest.approx(power(2, 3.01325 / 2.01325))


def test_drawn_against_the_flow():
    backwards = station(ratio=1.2) | {"from": "b", "to": "a"}
    refused = simulate(compressors=[backwards], demands=[demand("b", 5)])
    assert (refused.status, bar(refused)["b"]) == ("violated", None)
    assert "against the flow: compressors c" in notes(refused)
    passed = simulate(compressors=[backwards | {"may_bypass": True}], demands=[demand("b", 5)])
    assert (bar(passed)["b"], edges(passed, "mode")["c"], edges(passed, "power_w")["c"]) == (
        pytest.approx(70),
        "bypass",
        0,
    )


@pytest.mark.parametrize("set_point", [{"ratio": 1.2}, {"discharge_pressure": "80 bar"}])
def test_identical_units_share_equally(set_point):
    result = simulate(
        compressors=[station(id=name, **set_point) for name in "xy"],
        pipes=[pipe("b", "z")],
        demands=[demand("z", 50)],
    )
    assert (edges(result)["x"], edges(result)["y"]) == pytest.approx((25, 25), rel=1e-7)


@pytest.mark.parametrize(
    ("columns", "ratio", "mode"),
    [
        ({"discharge_pressure": "84 bar", "ratio_max": 1.5}, 1.2, "active"),
        ({"discharge_pressure": "140 bar", "ratio_max": 1.5}, 1.5, "limited"),
        ({"discharge_pressure": "140 bar", "power_max": f"{power(50, 1.25)} W"}, 1.25, "limited"),
        ({"discharge_pressure": "60 bar"}, 1, "bypass"),
        (
            {"lift_curve": "-1e-7 0 9"},
            1 + (9 - 1e-7 * (50 * 3600 * R_METHANE * 288.15 / 70e5) ** 2) / 70,
            "active",
        ),
    ],
)
def test_set_points_give_way_at_limits(columns, ratio, mode):
    result = simulate(compressors=[station(**columns)], demands=[demand("b", 50)])
    assert (result.status, bar(result)["b"], edges(result, "mode")["c"]) == (
        "feasible",
        pytest.approx(70 * ratio),
        mode,
    )


def test_a_set_flow():
    supplies = [
        {"node": "a", "pressure": "70 bar"},
        {"node": "z", "pressure": "70 bar", "reversible": True},
    ]
    result = simulate(
        supplies=supplies, compressors=[station(flow="40 kg/s")], pipes=[pipe("b", "z")]
    )
    assert bar(result)["b"] == pytest.approx(math.sqrt(70e5**2 + resistance() * 40**2) / 1e5)


@pytest.mark.parametrize(("backend", "status"), [("casadi", "feasible"), ("pyomo", "optimal")])
def test_least_power_is_the_same_on_both_back_ends(backend, status):
    """Two parallel lines behind one station, which must just reach the delivery pressure."""
    settings = {
        "objective": {"use": "annual-cost", "hours": "1000 h"},
        "costs": [{"use": "electricity", "price": "0.1 EUR/kWh"}],
        "strategy": {"use": "nlp", "backend": backend},
    }
    result = trunkline.solve(
        study(
            settings,
            nodes=[{"id": "z", "p_min": "65 bar"}],
            compressors=[station(ratio_max=2)],
            pipes=[pipe("b", "z"), pipe("b", "m", 25), pipe("z", "m", 25)],
            demands=[demand("z", 160)],
        )
    )
    ratio = math.sqrt(65e5**2 + resistance() * 80**2) / 70e5
    assert result.status == status
    assert result.objective["value"] == pytest.approx(power(160, ratio) * 0.1, rel=1e-6)


@pytest.mark.parametrize(("least", "built"), [(60, False), (65, True)])
def test_a_candidate_is_a_bypass_until_it_is_needed(least, built):
    settings = {"objective": "build-cost", "costs": [{"use": "station", "price": "5 million EUR"}]}
    result = trunkline.solve(
        study(
            settings,
            nodes=[{"id": "z", "p_min": f"{least} bar"}],
            compressors=[station(status="candidate", ratio_max=1.5)],
            pipes=[pipe("b", "z")],
            demands=[demand("z", 50)],
        )
    )
    assert (result.status, edges(result, "built")["c"], result.objective["value"]) == (
        "optimal",
        built,
        5e6 * built,
    )
