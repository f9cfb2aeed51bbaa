"""Whatever an objective does not price is refused, or named in the notes."""

import pytest
from networks import demand, notes, pipe, study

import trunkline

LAYING = {"use": "pipe-length", "price": "1 EUR/km"}
POWER = {"use": "electricity", "price": "1 EUR/kWh"}
ANNUAL = {"use": "annual-cost", "interest": 0, "life": "10 year"}


def solve(costs, objective="build-cost", **tables):
    tables = {"corridors": [pipe("a", "b")], "demands": [demand("b", 50)], **tables}
    return trunkline.solve(study({"objective": objective, "costs": costs}, **tables))


def test_a_planned_pipe_is_paid_for_where_no_gas_comes():
    result = solve([LAYING], pipes=[pipe("x", "y", 7, status="planned")])
    assert result.objective["value"] == pytest.approx(57)
    assert [row["id"] for row in result.rows("nodes") if row["pressure_pa"] is None] == ["x", "y"]


def test_what_is_built_for_free_is_named():
    assert "Nothing prices" not in notes(solve([LAYING]))
    assert "Nothing prices the new corridors" in notes(
        solve([{"use": "station", "price": "1 EUR"}])
    )
    station = {"from": "b", "to": "c", "status": "candidate", "ratio_max": 1.5}
    result = solve([LAYING], compressors=[station], nodes=[{"id": "c", "p_min": "75 bar"}])
    assert "Nothing prices the new compressors" in notes(result)


def test_prices_that_go_unused_are_named():
    assert "leaves out the running costs: electricity" in notes(solve([LAYING, POWER]))
    assert "finds no price" in notes(solve([LAYING, "purchase"], ANNUAL))
    supplies = [{"node": "a", "pressure": "70 bar", "price": "1 EUR/kg"}]
    assert "only with the cost 'purchase'" in notes(solve([LAYING], ANNUAL, supplies=supplies))


def test_a_size_with_no_price_and_a_repeated_cost_are_refused():
    sizes = [{"diameter": "400 mm", "price": "900 EUR/m"}, {"diameter": "500 mm"}]
    with pytest.raises(trunkline.InputError, match="no price"):
        solve(
            [{"use": "pipe-length", "price_per_diameter": "1 EUR/m/m"}],
            catalogue=sizes,
            corridors=[pipe("a", "b", mm=None)],
        )
    with pytest.raises(trunkline.InputError, match="twice"):
        solve([LAYING, LAYING])


def test_an_annual_cost_cannot_buy_in_the_cheapest_season():
    periods = [
        {"period": n, "duration": "6 month", "price_factor": f} for n, f in enumerate((0.5, 1))
    ]
    assert solve([LAYING], ANNUAL, periods=periods).objective["value"] == pytest.approx(
        50 * 0.75 / 10
    )
