"""Fuel drawn from the flow, against the closed forms of a station between two pipes."""

import math

import plants
import pytest
from networks import METHANE, bar, demand, edges, notes, pipe, resistance, study
from plants import head

import trunkline

HEAT = 55.5e6
K = resistance()
GAS = {"drive_efficiency": 0.3}
PROVERS = ["integrated", {"use": "nlp", "backend": "pyomo"}]


def burnt(flow, ratio, efficiency=0.3, heat=HEAT):
    return flow * head(ratio) / 0.8 / efficiency / heat


def line(own, settings=None, **tables):
    """70 bar, a pipe, the station, a pipe, and 60 kg/s that need 60 bar."""
    usual = {
        "nodes": [{"id": "d", "p_min": "60 bar"}, {"id": "c", "p_max": "80 bar"}],
        "pipes": [pipe("a", "b"), pipe("c", "d")],
        "compressors": [{"id": "s", "from": "b", "to": "c", **own}],
        "demands": [demand("d", 60)],
    }
    return study(settings, **usual | tables)


def least_fuel(drawn=True, efficiency=0.3):
    discharge, fuel = math.sqrt(60e5**2 + K * 60**2), 0.0
    for _ in range(30):
        suction = math.sqrt(70e5**2 - K * (60 + fuel * drawn) ** 2)
        fuel = burnt(60, discharge / suction, efficiency)
    return fuel


def supplied(result):
    return sum(row["flow_kg_s"] for row in result.rows("supplies"))


@pytest.mark.parametrize(
    ("own", "efficiency"), [(GAS, 0.3), ({"drive": "gas"}, 0.35), ({"fuel_node": "b"}, 0.35)]
)
def test_fuel_comes_through_the_pipe_before_the_station(own, efficiency):
    result, fuel = trunkline.simulate(line({"ratio": 1.3, **own})), burnt(60, 1.3, efficiency)
    assert edges(result) == pytest.approx({"a-b": 60 + fuel, "s": 60, "c-d": 60})
    assert edges(result, "fuel_kg_s")["s"] == pytest.approx(fuel)
    assert edges(result, "fuel_w")["s"] == pytest.approx(fuel * HEAT)
    assert bar(result)["b"] * 1e5 == pytest.approx(math.sqrt(70e5**2 - K * (60 + fuel) ** 2))
    assert ("35% is assumed" in notes(result)) == (efficiency == 0.35)


def test_fuel_from_the_discharge_is_compressed_too():
    result, share = trunkline.simulate(line({"ratio": 1.3, "fuel_node": "c", **GAS})), burnt(1, 1.3)
    assert edges(result)["s"] == pytest.approx(60 / (1 - share))


@pytest.mark.parametrize("own", [{}, {"drive": "electric", "drive_efficiency": 0.9}])
def test_other_stations_draw_nothing(own):
    result = trunkline.simulate(line({"ratio": 1.3, **own}))
    assert supplied(result) == pytest.approx(60, rel=1e-12)
    assert "assumed" not in notes(result)


@pytest.mark.parametrize("strategy", ["nlp", *PROVERS])
def test_the_least_fuel_on_each_back_end(strategy):
    own = {"ratio_max": 2, **GAS}
    result = trunkline.solve(line(own, {"objective": "fuel", "strategy": strategy}))
    assert result.status == ("feasible" if strategy == "nlp" else "optimal")
    assert result.objective["value"] == pytest.approx(least_fuel(), rel=1e-5)
    assert supplied(result) == pytest.approx(60 + least_fuel())


def test_fuel_that_is_not_drawn_is_counted_under_named_assumptions():
    gases = [{"id": "methane", "molar_mass": METHANE["molar_mass"]}]
    result = trunkline.solve(line({}, {"objective": "fuel"}, gases=gases))
    assert result.objective["value"] == pytest.approx(least_fuel(False, 0.35) * HEAT / 50e6)
    assert supplied(result) == pytest.approx(60)
    assert "counted, but not drawn" in notes(result)
    assert "assumed to have 50 MJ/kg" in notes(result)


@pytest.mark.parametrize(("spare", "status"), [(1.01, "optimal"), (0.99, "infeasible")])
def test_a_supply_must_cover_the_fuel(spare, status):
    supplies = [
        {"node": "a", "pressure": "70 bar", "flow_max": f"{60 + spare * least_fuel()} kg/s"}
    ]
    own = {"ratio_max": 2, "may_bypass": True, **GAS}
    assert trunkline.solve(line(own, {"objective": "fuel"}, supplies=supplies)).status == status


def test_a_balanced_nomination_leaves_no_fuel():
    supplies = [{"node": "a", "pressure": "70 bar", "flow": "60 kg/s"}]
    result = trunkline.solve(line(GAS, {"objective": "fuel"}, supplies=supplies))
    assert result.status == "infeasible"
    assert "no gas is left for the fuel" in notes(result)


@pytest.mark.parametrize("limit", [{"ratio_max": 1.3}, {"power_max": f"{60 * head(1.3) / 0.8} W"}])
def test_implied_bounds_are_finite_and_keep_the_hungriest_regime(limit):
    problem = trunkline.Problem(line(limit | GAS, {"objective": "fuel"}))
    most = problem.program().periods[0].streams
    before = next(each.upper[0] for each in most if each.edges.name == "pipes")
    assert 60 + burnt(60, 1.3) <= before <= 60 + 2.1 * burnt(60, 1.3)


def test_a_reversed_station_draws_at_its_suction():
    turned = {"id": "s", "from": "c", "to": "b", "may_reverse": True, "ratio_max": 2, **GAS}
    result = trunkline.solve(line({}, {"objective": "fuel"}, compressors=[turned]))
    assert result.objective["value"] == pytest.approx(least_fuel(), rel=1e-5)
    assert edges(result)["s"] == pytest.approx(-60)


@pytest.mark.parametrize("strategy", [None, "nlp", "integrated"])
def test_the_blend_at_the_fuel_node_sets_the_mass(strategy):
    tables = {
        "gases": [METHANE, {**METHANE, "id": "lean", "heating_value": "30 MJ/kg"}],
        "supplies": [
            {"node": "a", "pressure": "70 bar", "gas": "methane"},
            {"node": "b", "flow": "20 kg/s", "gas": "lean"},
        ],
    }
    settings = strategy and {"objective": "fuel", "strategy": strategy}
    result = trunkline.solve(line({"ratio": 1.2, **GAS}, settings, **tables))
    # The lean 20 kg/s and 40 + fuel of methane mix at b.
    fuel = 0.0
    for _ in range(10):
        fuel = burnt(60, 1.2, heat=(20 * 30e6 + (40 + fuel) * HEAT) / (60 + fuel))
    assert edges(result, "fuel_kg_s")["s"] == pytest.approx(fuel, rel=1e-6)
    assert supplied(result) == pytest.approx(60 + fuel)


@pytest.mark.parametrize("run", [plants.solved, plants.simulated])
def test_units_draw_what_their_drives_burn(run):
    drive = {"fuel_1": 500, "fuel_2": 3, "rating": "4 MW"}
    result = run([plants.PLAIN], drive=drive, own={"drive": "gas"})
    assert supplied(result) == pytest.approx(60 + (500e3 + 3 * 60 * head(1.25) / 0.8) / HEAT)


def test_units_with_nothing_to_do_burn_nothing():
    drive, own = {"fuel_1": 500, "fuel_2": 3}, {"drive": "gas"}
    result = plants.simulated([plants.PLAIN], bar=(50, 40), drive=drive, own=own)
    assert result.status == "feasible"
    assert supplied(result) == pytest.approx(60, rel=1e-9)


@pytest.mark.parametrize(
    ("own", "tables", "message"),
    [
        (GAS, {"gases": [{"id": "g", "relative_density": 0.6}]}, "needs a heating_value"),
        ({"drive": "electric", "fuel_node": "b"}, {}, "draws no fuel"),
        ({"fuel_node": "x"}, {}, "'x' is not in nodes"),
        ({"fuel_node": "x"}, {"nodes": [{"id": "x"}]}, "no supply reaches its fuel_node"),
    ],
)
def test_faults_are_named(own, tables, message):
    with pytest.raises(trunkline.InputError, match=message):
        trunkline.simulate(line(own, **tables))
