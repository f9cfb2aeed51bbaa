"""Each objective of operation on a network whose optimum is known in closed form."""

import math

import plants
import pytest
from networks import bar, data, demand, edges, notes, pipe, resistance, study
from plants import RT, SIGMA, head

import trunkline

K = resistance()
SUCTION, DISCHARGE = math.sqrt(70e5**2 - K * 60**2), math.sqrt(60e5**2 + K * 60**2)
POWER = 60 * head(DISCHARGE / SUCTION) / 0.8
STATION = {"id": "s", "from": "b", "to": "c", "ratio_max": 2}
ELECTRIC = {"drive": "electric", "drive_efficiency": 0.9}
POWER_PRICE = {"use": "electricity", "price": "100 EUR/MWh"}
FUEL_PRICE = {"use": "fuel", "price": "30 EUR/MWh"}


def solve(objective, own=None, settings=None, **tables):
    usual = {
        "nodes": [{"id": "d", "p_min": "60 bar"}, {"id": "c", "p_max": "80 bar"}],
        "pipes": [pipe("a", "b"), pipe("c", "d")],
        "compressors": [STATION | (own or {})],
        "demands": [demand("d", 60)],
    }
    return trunkline.solve(study({"objective": objective, **(settings or {})}, **usual | tables))


def value(*arguments, **keywords):
    return solve(*arguments, **keywords).objective["value"]


def test_energy_counts_electricity_and_fuel_does_not():
    assert value("energy") == pytest.approx(POWER / 0.35)
    assert value("energy", ELECTRIC) == pytest.approx(POWER / 0.9)
    result = solve("fuel", ELECTRIC)
    assert result.objective["value"] == 0
    assert "Electric drives burn no fuel" in notes(result)


@pytest.mark.parametrize("objective", ["fuel", "energy"])
def test_an_optimum_of_zero_is_proved(objective):
    files = [data("gaslib", "GasLib-11", f"GasLib-11.{suffix}") for suffix in ("net", "scn")]
    settings = {"objective": objective, "strategy.time_limit": "20 s"}
    result = trunkline.solve(trunkline.load(*files, settings=settings))
    assert result.status == "optimal"
    assert 0 <= result.objective["value"] < 1e-6


def test_periods_count_by_duration():
    periods = [
        {"period": "winter", "duration": "100 day"},
        {"period": "summer", "duration": "300 day", "demand_factor": 0.2},
    ]
    assert value("energy", periods=periods) == pytest.approx(POWER / 0.35 / 4)


@pytest.mark.parametrize(
    ("own", "costs", "per_mwh"),
    [
        ({}, [POWER_PRICE], 100),
        (ELECTRIC, [POWER_PRICE, FUEL_PRICE], 100 / 0.9),
        ({}, [FUEL_PRICE], 30 / 0.35),
        ({}, [POWER_PRICE, FUEL_PRICE], 100),
        ({"drive_efficiency": 0.3, "fuel_node": "a"}, [POWER_PRICE, FUEL_PRICE], 30 / 0.3),
    ],
)
def test_each_drive_is_paid_for_once(own, costs, per_mwh):
    assert value("running-cost", own, {"costs": costs}) == pytest.approx(POWER * per_mwh / 3.6e9)


def test_the_tables_prices_need_no_costs():
    supplies = [{"node": "a", "pressure": "70 bar", "price": "2 EUR/kg"}]
    tables = {"supplies": supplies, "demands": [demand("d", 60, price="3 EUR/kg")]}
    own, fuel = {"drive_efficiency": 0.3, "fuel_node": "a"}, POWER / 0.3 / 55.5e6
    assert value("purchase-cost", own, **tables) == pytest.approx(2 * (60 + fuel))
    assert value("running-cost", own, **tables) == pytest.approx(2 * (60 + fuel) - 180)
    assert "so it is free" in notes(solve("running-cost", **tables))


def test_the_cheap_supply_gives_what_its_pipe_carries():
    supplies = [
        {"node": "a", "pressure": "70 bar", "price": "1 EUR/kg"},
        {"node": "d", "price": "2 EUR/kg"},
    ]
    cheap = math.sqrt((70e5**2 - 60e5**2) / K)
    found = value("purchase-cost", supplies=supplies, compressors=[], pipes=[pipe("a", "d")])
    assert found == pytest.approx(cheap + 2 * (60 - cheap))


@pytest.mark.parametrize(("flow", "paid"), [(20, 0), (60, 60)])
def test_transport_is_charged_only_if_the_station_is_built(flow, paid):
    own = {"status": "candidate", "construction_cost": 1, "transport_price": "1 EUR/kg"}
    objective = {"use": "total-cost", "duration": "1 s"}
    result = solve(objective, own, {"costs": ["transport"]}, demands=[demand("d", flow)])
    assert result.status == "optimal"
    assert result.objective["terms"]["transport"] == pytest.approx(paid)


@pytest.mark.parametrize(
    ("own", "flow", "count"),
    [
        ({}, 60, 1),
        ({}, 20, 0),
        ({"may_bypass": True, "ratio_min": 1.1}, 20, 0),
        ({"ratio_min": 1.1}, 20, 1),
        ({"unit_count": 5, "unit_flow": "25 kg/s"}, 60, 3),
        ({"unit_count": 5, "unit_flow": "25 kg/s"}, 20, 0),
        ({"from": "c", "to": "b", "may_reverse": True}, 60, 1),
    ],
)
def test_running_units_of_simple_stations(own, flow, count):
    result = solve("running-units", own, {"strategy": "integrated"}, demands=[demand("d", flow)])
    assert (result.status, result.objective["value"]) == ("optimal", count)


def test_the_fewest_units_that_pass_the_flow():
    units = [plants.PLAIN | {"volume_flow_max": f"{plants.per_hour(m)} m3/h"} for m in (20, 25, 41)]
    result = plants.solved(units, settings={"objective": "running-units"})
    assert result.objective["value"] == 2


def test_the_discharge_pressure_rises_to_the_first_limit():
    assert value("discharge-pressure") == pytest.approx(80e5)
    assert value("discharge-pressure", {"ratio_max": 1.25}) == pytest.approx(1.25 * SUCTION)


def test_efficiency_finds_the_top_of_the_better_curve():
    # η = top − 0.2 (x − 1.5)², with x = Q/S.
    band = {key: each for key, each in plants.BAND.items() if key != "efficiency"}
    curves = [
        {"efficiency_a": t - 0.45, "efficiency_b": 0.6, "efficiency_c": -0.2} for t in (0.8, 0.85)
    ]
    result = plants.solved([band | c for c in curves], settings={"objective": "efficiency"})
    rise = 1.25**SIGMA - 1
    assert result.objective["value"] == pytest.approx(
        math.log1p(rise) / math.log1p(rise / 0.85), rel=1e-4
    )
    assert plants.of_units(result, "speed_rpm") == pytest.approx(
        [0, plants.per_hour(60) / 1.5], rel=0.01
    )


def test_hydraulic_loss_is_least_at_the_highest_pressure():
    end = math.sqrt(80e5**2 - K * 60**2)
    assert value("hydraulic-loss") == pytest.approx(60 * RT * math.log(70e5 / SUCTION * 80e5 / end))


def test_a_slope_is_no_hydraulic_loss():
    nodes = [{"id": "d", "height": "500 m"}]
    tables = {"pipes": [pipe("a", "d", 1, 3000)], "compressors": [], "nodes": nodes}
    # Lifting the gas takes 294 kW, and friction a few W, at a mean pressure of 68.9 bar.
    friction = 60 * RT * resistance(1, 3000) * 60**2 / (2 * 68.9e5**2)
    assert value("hydraulic-loss", **tables) == pytest.approx(friction, rel=0.01)


@pytest.mark.parametrize(
    ("given", "change"),
    [
        ({"discharge_pressure": "75 bar"}, 0),
        ({"discharge_pressure": "65 bar"}, DISCHARGE / 65e5 - 1),
        ({"ratio": 1.1}, DISCHARGE / SUCTION / 1.1 - 1),
        ({"lift_curve": "5"}, DISCHARGE / (SUCTION + 5e5) - 1),
        ({"flow": "50 kg/s"}, 0.2),
    ],
)
def test_a_station_leaves_its_set_point_no_more_than_it_must(given, change):
    found = value("deviation", {"adjustable": True, **given})
    assert found == pytest.approx((100 * change) ** 2, rel=1e-6, abs=1e-6)


def test_like_demands_share_a_shortfall_equally():
    most, demands = math.sqrt((70e5**2 - 60e5**2) / K), [demand("d", 40, adjustable=True)] * 2
    demands = [row | {"id": name} for row, name in zip(demands, "xy", strict=True)]
    found = value("deviation", compressors=[], pipes=[pipe("a", "d")], demands=demands)
    assert found == pytest.approx(2 * (100 * (most / 80 - 1)) ** 2)


def test_supplies_regulators_and_valves_count_too():
    result = solve(
        "deviation",
        nodes=[{"id": "d", "p_min": "60 bar"}, {"id": "a", "p_max": "90 bar"}],
        supplies=[{"node": "a", "pressure": "70 bar", "adjustable": True}],
        valves=[{"from": "a", "to": "b", "open": False, "adjustable": True}],
        regulators=[{"from": "b", "to": "c", "outlet_pressure": "50 bar", "adjustable": True}],
        pipes=[pipe("c", "d")],
        compressors=[],
    )
    parts = {"supplies": DISCHARGE / 70e5 - 1, "regulators": DISCHARGE / 50e5 - 1, "valves": 1}
    expected = {name: (100 * change) ** 2 for name, change in parts.items()}
    assert result.objective["terms"] == pytest.approx(expected, rel=1e-4)
    assert bar(result)["a"] * 1e5 == pytest.approx(DISCHARGE)


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        ("running-cost", "nothing prices the operation"),
        ("purchase-cost", "no supply has a price"),
        ("discharge-pressure", "no station in service"),
        ("efficiency", "Set by_unit"),
        ("deviation", "no regime to stay near"),
        ("hydraulic-loss", "no pipe in service"),
    ],
)
def test_an_objective_with_nothing_to_work_on_is_refused(objective, message):
    with pytest.raises(trunkline.InputError, match=message):
        solve(objective, compressors=[], pipes=[], short_pipes=[{"from": "a", "to": "d"}])


@pytest.mark.parametrize("objective", ["fuel", "energy", "running-units"])
def test_a_network_with_no_station_is_named_as_such(objective):
    result = solve(objective, compressors=[], pipes=[pipe("a", "d", 5)])
    assert "No compressor is in service" in notes(result)


@pytest.mark.parametrize("objective", ["fuel", "energy", "running-units", "hydraulic-loss"])
def test_stations_along_a_corridor_are_not_left_out(objective):
    corridor = pipe("c", "d", stations_max=1, p_max="80 bar", station_ratio=1.5)
    with pytest.raises(trunkline.InputError, match="stations along a corridor"):
        solve(objective, pipes=[pipe("a", "b")], corridors=[corridor])


def test_candidates_that_cost_nothing_are_named():
    result = solve("fuel", {"status": "candidate"})
    assert edges(result, "built")["s"]
    assert "puts no price on building" in notes(result)
