"""Plans over periods, against closed forms."""

import math

import pytest
from networks import COASTAL, demand, pipe, resistance, study

import trunkline

PERIODS = [
    {"period": "early", "duration": "4 year"},
    {"period": "late", "duration": "6 year", "demand_factor": 1.5},
]
# What one pipe carries from 70 to 50 bar.
CAPACITY = math.sqrt((70e5**2 - 50e5**2) / resistance())
YEAR = 365 * 86400


def plan(costs=(), rate=0.0, strategy="integrated", **tables):
    settings = {
        "objective": {"use": "total-cost", "discount_rate": rate},
        "costs": list(costs),
        "strategy": strategy,
        "network.defaults.nodes": {"p_min": "50 bar", "p_max": "70 bar"},
    }
    return trunkline.solve(study(settings, **{"periods": PERIODS, **tables}))


def by_period(result, name, column="built", table="edges"):
    return [row[column] for row in result.rows(table) if row["id"] == name]


LOOP = {
    "pipes": [pipe("a", "b")],
    "corridors": [pipe("a", "b", id="loop")],
    "demands": [demand("b", 0.9 * CAPACITY)],
}
LAYING = {"use": "pipe-length", "price": "2 EUR/m"}


@pytest.mark.parametrize("strategy", ["integrated", "hierarchical", "piecewise"])
def test_a_loop_is_built_when_it_is_needed(strategy):
    result = plan(
        [LAYING, {"use": "pipe-upkeep", "price": "10 EUR/km/year"}], 0.1, strategy, **LOOP
    )
    assert by_period(result, "loop") == [False, True]
    assert by_period(result, "a-b") == [True, True]
    terms = {"pipe-length": 1e5 / 1.1**4, "pipe-upkeep": 500 * 6 / 1.1**7}
    assert result.objective["terms"] == pytest.approx(terms)
    early, late = result.to_dict()["periods"]
    assert (early["period"], sum(early["terms"].values()), late["terms"]) == (
        "early",
        0,
        pytest.approx(terms),
    )


def test_rising_prices_bring_building_forward():
    result = plan([LAYING | {"factors": [1, 1.5]}], 0.1, **LOOP)
    assert (by_period(result, "loop"), result.objective["value"]) == (
        [True, True],
        pytest.approx(1e5),
    )
    with pytest.raises(trunkline.InputError, match="3 factors for 2 periods"):
        plan([LAYING | {"factors": [1, 1, 1]}], **LOOP)


def test_what_is_built_stays_built():
    periods = [PERIODS[1], PERIODS[0]]
    result = plan([LAYING, {"use": "maintenance", "share": 0.1}], periods=periods, **LOOP)
    assert by_period(result, "loop") == [True, True]
    assert result.objective["value"] == pytest.approx(1e5 * (1 + 0.1 * 10))


def test_suppliers_and_flow_direction_change_with_the_prices():
    supplies = [
        {"id": "west", "node": "a", "price": "2 EUR/kg"},
        {"id": "east", "node": "b", "period": "early", "price": "3 EUR/kg"},
        {"id": "east", "node": "b", "period": "late", "price": "1 EUR/kg"},
    ]
    tables = {"supplies": supplies, "demands": [demand("a", 10), demand("b", 20)]}
    result = plan(
        ["purchase", "transport"], pipes=[pipe("a", "b", transport_price="0.1 EUR/kg")], **tables
    )
    assert by_period(result, "a-b", "flow_kg_s") == pytest.approx([20, -15], abs=1e-4)
    assert by_period(result, "east", "flow_kg_s", "supplies") == pytest.approx([0, 45], abs=1e-4)
    assert result.objective["terms"] == pytest.approx(
        {"purchase": YEAR * (4 * 30 * 2 + 6 * 45 * 1), "transport": YEAR * 0.1 * (4 * 20 + 6 * 15)},
        rel=1e-5,
    )
    with pytest.raises(trunkline.InputError, match="duplicate id"):
        plan(supplies=[*supplies, {"id": "east", "node": "b"}])


def test_a_station_gains_a_unit():
    station = {
        "id": "c",
        "from": "m",
        "to": "b",
        "ratio_max": 1.4,
        "unit_flow": "50 kg/s",
        "units_max": 4,
    }
    result = plan(
        [{"use": "station", "unit_price": "7 EUR"}],
        0.1,
        pipes=[pipe("a", "m")],
        compressors=[station],
        demands=[demand("b", 40)],
    )
    assert by_period(result, "c", "units_per_station") == [1, 2]
    assert result.objective["value"] == pytest.approx(7 / 1.1**4)


def test_a_simulation_runs_every_period():
    result = trunkline.simulate(
        study(
            periods=PERIODS,
            pipes=[pipe("a", "b")],
            demands=[demand("b", 10), demand("b", 1, period="late")],
        )
    )
    assert by_period(result, "a-b", "flow_kg_s") == pytest.approx([10, 16.5])
    assert by_period(result, "b", "period", "nodes") == ["early", "late"]


def test_in_the_growth_example_building_later_pays():
    path = COASTAL.parents[1] / "growth"
    staged = trunkline.solve(trunkline.load(path))
    assert staged.status == "optimal"
    built = [row for row in staged.rows("edges") if row["built"] and not row["existing"]]
    assert built
    assert all(row["period"] != "2030" for row in built)
    at_once = {f"network.edits.corridors.{row['id']}.status": "planned" for row in built}
    assert (
        trunkline.solve(trunkline.load(path, settings=at_once)).objective["bound"]
        > 1.02 * staged.objective["value"]
    )
