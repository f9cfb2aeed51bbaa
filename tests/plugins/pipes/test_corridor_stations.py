import math

import numpy as np
import pytest
from networks import R_METHANE, demand, pipe, resistance, study

import trunkline

STEP = 70e5**2 * (1 - 1 / 1.4**2)
STATIONS = {
    "p_max": "70 bar",
    "stations_max": 30,
    "station_ratio": 1.4,
    "unit_flow": "45 kg/s",
    "units_max": 3,
}
SETTINGS = {
    "objective": {"use": "total-cost", "discount_rate": 0.1},
    "costs": [{"use": "station", "price": "10 EUR", "unit_price": "1 EUR"}],
    "network.defaults.nodes": {"p_min": "60 bar", "p_max": "70 bar"},
}


def line(factors, ends="ab", **settings):
    periods = [
        {"period": n, "duration": "1 year", "demand_factor": f} for n, f in enumerate(factors)
    ]
    corridor = pipe(*ends, 400, status="existing", **STATIONS)
    return study(
        SETTINGS | settings, periods=periods, corridors=[corridor], demands=[demand("b", 80)]
    )


def stations_for(flow):
    return max(math.ceil((resistance(400) * flow**2 - (70e5**2 - 60e5**2)) / STEP), 0)


@pytest.mark.parametrize("ends", ["ab", "ba"])
def test_count_units_and_positions(ends):
    result = trunkline.solve(line([1], ends))
    (row,) = result.rows("edges")
    assert (result.status, row["stations"], row["units_per_station"]) == (
        "optimal",
        stations_for(80),
        2,
    )
    assert result.objective["value"] == pytest.approx(12 * stations_for(80))
    # Walk the line, with each station giving all that it can.
    along = sorted(x if ends == "ab" else 400e3 - x for x in row["station_positions_m"])
    squared = 70e5**2
    for stretch in np.diff([0, *along]):
        squared = min((squared - resistance(stretch / 1e3) * 80**2) * 1.4**2, 70e5**2)
    assert squared - resistance(400 - along[-1] / 1e3) * 80**2 >= 60e5**2 * (1 - 1e-6)


def test_stations_come_when_needed_and_gain_units():
    rows = trunkline.solve(line([0.2, 0.5, 1, 0.2])).rows("edges")
    assert (stations_for(16), stations_for(40) > 0) == (0, True)
    assert [row["stations"] for row in rows] == [0, *[stations_for(80)] * 3]
    assert [row["units_per_station"] for row in rows] == [0, 1, 2, 2]
    assert rows[1]["station_positions_m"] == rows[2]["station_positions_m"]


def test_a_misplaced_station_fails_the_audit():
    problem = trunkline.Problem(line([1]))
    good = problem.polish(problem.program().solve(60).solution)
    assert good.passed
    moved = problem.audit({**good.solution, "corridors.first station": np.array([0.3])})
    assert "station ratio" in [finding["name"] for finding in moved.findings]


def test_their_power_is_refused_and_not_taken_as_zero():
    with pytest.raises(trunkline.InputError, match="not modelled"):
        trunkline.solve(line([1], costs=[{"use": "electricity", "price": "1 EUR/kWh"}]))


@pytest.mark.parametrize(("margin", "status"), [(1.01, "optimal"), (0.99, "infeasible")])
def test_velocity_holds_at_their_suction(margin, status):
    speed = 80 * R_METHANE * 288.15 / (70e5 / 1.4) / (math.pi / 4 * 0.5**2)
    rule = {"use": "velocity", "max": f"{margin * speed} m/s"}
    assert trunkline.solve(line([1], constraints=[rule])).status == status
