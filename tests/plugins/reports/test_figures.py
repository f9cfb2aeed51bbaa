import itertools
import math

import networks
import numpy as np
import plants
import pytest
from networks import demand, pipe
from pytest import approx

import trunkline
from trunkline_reports.layout import positions
from trunkline_reports.overviews import sweep
from trunkline_reports.view import State


def traces(figure):
    return {trace.name: trace for trace in figure.data}


def after(bar, flow, km=50):
    return math.sqrt(bar**2 - networks.resistance(km) * flow**2 / 1e10)


def branched(**more):
    """c has the lowest pressure, and d the least to spare. Nothing flows to e."""
    tables = {
        "nodes": [
            {"id": "c", "p_min": "20 bar"},
            {"id": "d", "p_min": "60 bar", "p_max": "80 bar"},
        ],
        "pipes": [
            pipe("a", "b", p_max="75 bar"),
            pipe("b", "c", km=100),
            pipe("d", "b", km=20),
            pipe("d", "e", km=5),
        ],
        "demands": [demand("c", 30), demand("d", 10)],
    }
    return networks.simulate(**tables | more)


def test_the_profile_runs_to_the_node_with_the_least_to_spare():
    found = traces(branched().figures()["profile"])
    assert found["pressure"].x == approx([0, 50, 70])
    assert found["pressure"].y == approx([70, after(70, 40), after(after(70, 40), 10, 20)])
    assert found["upper limit"].y[::3] == approx([75, 75, 80])
    assert found["lower limit"].y[::3] == approx([np.nan, np.nan, 60], nan_ok=True)
    assert found["critical node"].x == approx([70])


def test_the_profile_leads_into_a_branch_with_no_flow():
    result = branched(nodes=[{"id": "e", "p_min": "69 bar"}])
    figures = result.figures()
    assert traces(figures["profile"])["pressure"].x == approx([0, 50, 70, 75])
    assert len(traces(figures["map"])["broken limit"].x) == 1


def test_the_profile_follows_the_larger_flow_and_us_units():
    result = networks.simulate(
        pipes=[pipe("a", "b", km=10), pipe("b", "c", km=10), pipe("a", "c", km=90, mm=200)],
        demands=[demand("c", 30)],
    )
    figure = result.in_units("us").figures()["profile"]
    assert traces(figure)["pressure"].x == approx(np.array([0, 10, 20]) / 1.609344)
    assert traces(figure)["pressure"].y[0] == approx(70e5 / 6894.757)
    assert figure.layout.yaxis.title.text == "pressure [psia]"


@pytest.mark.parametrize("ends", ["ab", "ba"])
def test_arrows_point_with_the_flow_however_a_pipe_is_drawn(ends):
    nodes = [{"id": "a", "x": "0 km", "y": "1 km"}, {"id": "b", "x": "9 km", "y": "1 km"}]
    result = networks.simulate(nodes=nodes, pipes=[pipe(*ends)], demands=[demand("b", 5)])
    # Clockwise from north.
    assert traces(result.figures()["map"])["all arrows"].marker.angle == approx([90])


def test_a_design_shows_what_is_new_its_costs_and_its_progress():
    result = trunkline.solve(trunkline.load(networks.COASTAL.parents[1] / "growth" / "study.toml"))
    figures, first = result.figures(), result.figures("2030")
    assert list(figures) == ["map", "profile", "terms", "periods", "progress"]
    assert "new" in traces(figures["map"]) and "new" not in traces(first["map"])
    total = result.objective["value"]
    assert sum(figures["terms"].data[0].x) == approx(total)
    assert sum(sum(trace.x) for trace in figures["periods"].data) == approx(total)
    best, bound = ([y for y in trace.y if y is not None] for trace in figures["progress"].data)
    assert best == sorted(best, reverse=True) and bound == sorted(bound)
    assert bound[-1] <= best[-1] == total
    assert {row["id"] for row in result.builds} == {"works spur", "terminal link"}
    assert "works spur" in result._repr_html_()
    with pytest.raises(trunkline.InputError, match="no period '2031'"):
        result.figures("2031")


def test_the_wobbe_band_is_the_tightest_of_each_node():
    rules = [
        {"use": "wobbe", "min": "40 MJ/m3", "max": "60 MJ/m3", "nodes": ["b", "c"]},
        {"use": "wobbe", "min": "30 MJ/m3", "max": "45 MJ/m3", "nodes": ["c"]},
    ]
    gas = {"id": "gas", "relative_density": 0.64, "calorific_value": "40 MJ/m3"}
    result = networks.simulate(
        {"constraints": rules},
        gases=[gas],
        pipes=[pipe("a", "b"), pipe("b", "c"), pipe("b", "d")],
        demands=[demand("c", 5)],
    )
    figure = result.figures()["wobbe"]
    found, names = traces(figure), figure.layout.xaxis.ticktext
    assert names == ("a", "b", "c", "d")
    assert found["upper limit"].y[::2] == approx([np.nan, 60, 45, np.nan], nan_ok=True)
    assert found["lower limit"].y[::2] == approx([np.nan, 40, 40, np.nan], nan_ok=True)
    assert (*found["outside the band"].x, *found["outside the band"].y) == approx((2, 40 / 0.8))
    assert found["no gas moves, so no limit holds"].x == approx([3])


def test_a_unit_stands_on_its_map():
    # H = 1e-6 n² − 2 Q², below 10 + 40 Q and above 4 Q, in kJ/kg.
    curves = {"head_3": 1e-6, "head_7": -2, "surge_1": 10, "surge_2": 40, "choke_2": 4}
    unit = plants.PLAIN | curves | {"speed_min": "4000 rpm", "speed_max": "8000 rpm"}
    result = plants.simulated([unit])
    figure = result.figures()["unit u0"]
    found, fastest = traces(figure), [each for each in figure.data if each.name == "speed"][-1]
    point = found["operating point"]
    assert (*point.x, *point.y) == approx((plants.per_hour(60), plants.head(1.25) / 1e3))
    flows = np.array(fastest.x) / 3600
    assert fastest.y == approx(64 - 2 * flows**2)
    # Where that line meets the surge and the choke line.
    assert flows[[0, -1]] == approx([127**0.5 - 10, 33**0.5 - 1], abs=0.01)
    assert found["surge"].y == approx(10 + 40 * np.array(found["surge"].x) / 3600)


@pytest.mark.parametrize(
    ("unit", "axis", "line", "flows"),
    [
        (plants.BAND, "speed [rpm]", "choke", [10_000, 16_000]),
        (plants.PLAIN | {"volume_flow_max": "9000 m3/h"}, "ratio", "largest flow", [9000, 9000]),
        (
            plants.PLAIN | {"type": "piston", "swept_volume": "0.5 m3", "speed_max": "400 rpm"},
            "speed [rpm]",
            "swept volume",
            [0, 12_000],
        ),
    ],
)
def test_a_unit_with_no_head_curve_stands_within_its_limits(unit, axis, line, flows):
    figure = plants.simulated([unit]).figures()["unit u0"]
    assert figure.layout.yaxis.title.text == axis
    assert traces(figure)[line].x == approx(flows)


def laid_out(pairs, nodes=()):
    rows = {name: {"id": name} for pair in pairs for name in pair} | {x["id"]: x for x in nodes}
    edges = [{"from": start, "to": end} for start, end in pairs]
    points, remark = positions(State({"nodes": list(rows.values()), "edges": edges}))
    return dict(zip(rows, points @ [1, 1j], strict=True)), remark


@pytest.mark.parametrize("side", [6, 25])
def test_a_grid_is_laid_out_as_a_grid_and_apart_from_an_island(side):
    cells = list(itertools.product(range(side), repeat=2))
    pairs = [((r, c), n) for r, c in cells for n in ((r + 1, c), (r, c + 1)) if max(n) < side]
    at, remark = laid_out([*pairs, ("x", "y")])
    lengths = np.array([abs(at[start] - at[end]) for start, end in pairs])
    points = np.array(list(at.values()))
    nearest = np.sort(abs(points - points[:, None]), axis=1)[:, 1]
    assert "automatic" in remark
    assert lengths.max() < 2 * lengths.min() and nearest.min() > 0.5 * lengths.min()
    assert abs(at[0, 0] - at[side - 1, side - 1]) > side * lengths.mean()


def test_degrees_keep_their_shape_and_a_node_without_any_lies_between():
    nodes = [
        {"id": name, "latitude_deg": north, "longitude_deg": east}
        for name, north, east in (("a", 60, 179), ("b", 60, -179), ("c", 61, 179))
    ]
    at, remark = laid_out([("a", "m"), ("m", "b"), ("a", "c")], nodes)
    # At 60° north, two degrees of longitude are as long as one of latitude.
    assert at["b"] - at["a"] == approx(1, abs=0.02) and at["c"] - at["a"] == approx(1j)
    assert abs(at["m"] - (at["a"] + at["b"]) / 2) < 0.3
    assert remark.startswith("1 of the nodes")


def test_both_ends_of_a_station_on_one_spot_can_be_told_apart():
    nodes = [{"id": k, "x_m": x} for k, x in (("a", 0), ("in", 5), ("out", 5), ("b", 10))]
    at, remark = laid_out([("a", "in"), ("in", "out"), ("out", "b")], nodes)
    assert not remark and 0.45 < at["in"].real < 0.49 < 0.51 < at["out"].real < 0.55


def test_a_lone_node_has_a_map():
    result = networks.simulate(demands=[demand("a", 1)])
    assert list(result.figures()) == ["map"]


@pytest.mark.parametrize(
    ("values", "places"),
    [(["30 bar", "5 bar", "10 bar"], [5, 10, 30]), (["darcy", "2 km", "1 mi"], [0, 1, 2])],
)
def test_a_grid_draws_numbers_to_scale(values, places):
    objective = {
        "name": "fuel",
        "unit": "kg/s",
        "value": 1.0,
        "terms": {},
        "bound": None,
        "gap": None,
    }
    usual = {
        "factors": {},
        "status": "feasible",
        "objective": objective,
        "seconds": 0,
        "message": "",
    }
    cases = [{"name": each, "values": {"key": each}} | usual for each in values]
    document = {"cases": cases, "mode": "grid", "base": None, "keys": [{"key": "key"}]}
    (chart,) = sweep.overview(document, trunkline.Display()).sections[0].charts
    assert chart.figures[""].data[0]["x"] == places
