"""Studies with a solution, which a careless bound would call infeasible."""

import math

import pytest
from networks import METHANE, R_METHANE, bar, demand, edges, pipe, resistance, simulate, study

import trunkline

LIMITS = {"network.defaults.nodes": {"p_min": "40 bar", "p_max": "80 bar"}}
SPUR = {"corridors": [pipe("a", "z", 1, construction_cost=5)]}


def solve(settings=None, **tables):
    return trunkline.solve(
        study(
            {"objective": "build-cost", "strategy": "integrated", **LIMITS, **(settings or {})},
            **tables,
        )
    )


def test_a_warm_leg_drives_gas_round_a_loop():
    tables = {
        "nodes": [
            {"id": "top", "height": "1000 m"},
            {"id": "warm", "height": "500 m", "temperature": "60 degC"},
        ],
        "pipes": [pipe("a", "top", 5), pipe("a", "warm", 3), pipe("warm", "top", 3)],
        "demands": [demand("top", 0.01), demand("z", 0.01)],
    }
    simulated = simulate(**tables | {"pipes": [*tables["pipes"], pipe("a", "z", 1)]})
    result = solve(**tables, **SPUR)
    assert (result.status, result.objective["value"]) == ("optimal", 5)
    assert edges(result)["a-top"] == pytest.approx(edges(simulated)["a-top"], rel=1e-4)
    assert edges(result)["a-top"] < -10


def test_a_regulator_that_climbs_closes_a_loop():
    """Wide open it passes the pressure up unchanged, and the gas then falls back down the pipe."""
    regulators = [{"from": "a", "to": "top", "outlet_pressure": "75 bar"}]
    result = solve(
        nodes=[{"id": "top", "height": "400 m"}],
        regulators=regulators,
        pipes=[pipe("top", "a", id="back")],
        demands=[demand("z", 0.01)],
        **SPUR,
    )
    s = -2 * 9.80665 * 400 / (R_METHANE * 288.15)
    assert edges(result)["back"] == pytest.approx(math.sqrt(-s * 70e5**2 / resistance()), rel=1e-5)


@pytest.mark.parametrize("band", [1e-3, 1e-4])
def test_narrow_pressure_bands_on_hills(band):
    heights = {"a": 318, "b": 190, "c": 573}
    nodes = [{"id": name, "height": f"{metres} m"} for name, metres in heights.items()]
    settings = {"physics.compressibility": "papay", "physics.pipe_law": "panhandle-a"}
    demands = [demand("b", 5), demand("c", 16)]
    known = bar(
        simulate(
            settings,
            nodes=nodes,
            pipes=[pipe("a", "b", mm=400), pipe("a", "c", mm=300)],
            demands=demands,
        )
    )
    for row in nodes:
        row |= {
            "p_min": f"{known[row['id']] * (1 - band)} bar",
            "p_max": f"{known[row['id']] * (1 + band)} bar",
        }
    result = solve(
        settings | {"costs": ["pipe-length"]},
        nodes=nodes,
        demands=demands,
        catalogue=[{"diameter": f"{mm} mm", "price": f"{mm} EUR/km"} for mm in (300, 400, 600)],
        corridors=[pipe("a", "b", mm=None), pipe("a", "c", mm=None)],
    )
    assert (result.status, result.objective["value"]) == ("optimal", pytest.approx(50 * 700))


def test_a_regulator_with_no_set_point_shuts_against_a_higher_outlet():
    supplies = [{"node": "a", "pressure": "50 bar"}, {"node": "b", "pressure": "70 bar"}]
    result = solve(
        supplies=supplies, regulators=[{"from": "a", "to": "b"}], demands=[demand("b", 5)]
    )
    assert (result.status, edges(result, "mode")["a-b"]) == ("optimal", "closed")


@pytest.mark.parametrize("limit", [{"flow_min": "80 kg/s"}, {"flow_max": "2 kg/s"}])
def test_an_unbuilt_station_has_no_flow_limits(limit):
    station = {
        "from": "a",
        "to": "b",
        "status": "candidate",
        "construction_cost": 9,
        "ratio_max": 1.1,
        **limit,
    }
    assert solve(compressors=[station], demands=[demand("b", 5)]).objective["value"] == 0
    assert (
        solve(compressors=[station | {"status": "planned"}], demands=[demand("b", 5)]).status
        == "infeasible"
    )


def test_a_cut_off_demand_of_zero():
    periods = [
        {"period": "off", "duration": "1 day", "demand_factor": 0},
        {"period": "on", "duration": "1 day"},
    ]
    result = solve(
        periods=periods,
        pipes=[pipe("a", "b")],
        demands=[demand("b", 5), demand("far", 5, period="off")],
    )
    assert result.status == "optimal"


def test_a_contradiction_is_named():
    result = solve(nodes=[{"id": "a", "p_max": "60 bar"}], pipes=[pipe("a", "b")])
    assert result.status == "infeasible"
    assert any("node a must have at least 70 bar" in note for note in result.notes)


def test_an_edge_cannot_count_the_energy_of_a_blend():
    with pytest.raises(trunkline.InputError, match="by energy"):
        study(gases=[METHANE, METHANE | {"id": "other"}], pipes=[pipe("a", "b", flow_max="100 MW")])
