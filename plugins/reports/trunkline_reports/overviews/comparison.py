"""Results side by side."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from trunkline import Display
from trunkline_reports.charts.colours import colourings
from trunkline_reports.charts.marks import Mark
from trunkline_reports.charts.network import Map
from trunkline_reports.charts.objective import stacked
from trunkline_reports.charts.style import PURPLE
from trunkline_reports.layout import positions
from trunkline_reports.overviews.common import Overview, measured, objective_cells
from trunkline_reports.sections import MAP, SIGNS, Chart, Section, chart
from trunkline_reports.tables import Table, tabled
from trunkline_reports.verdict import Fact
from trunkline_reports.view import State
from trunkline_reports.words import Row, quantity

# With more, the marks would hide the network.
MOST_MARKS = 12


def overview(document: Row, display: Display) -> Overview:
    results, differences = document["results"], document["differences"]
    first = next(filter(None, map(measured, results)), {})
    groups = {
        x["name"]: own["terms"]
        for x in results
        if (own := measured(x)).get("unit", 0) == first.get("unit")
    }
    drawn = chart("terms", stacked(groups, display.objective(first["unit"]))) if groups else []
    rows = [
        {"result": each["name"], "status": each["status"], **objective_cells(each, display)}
        | {"seconds": round(each["seconds"], 2), "message": each["message"]}
        for each in results
    ]
    across = tabled("", rows).columns
    names = across.pop("result")
    columns = {name: [cells[n] for cells in across.values()] for n, name in enumerate(names)}
    differing = [
        {" edge": f"{each['table']}/{each['id']}"}
        | {name: _worded(steps, display) for name, steps in each["designs"].items()}
        for each in differences
    ]
    listed = [
        Table("Results", {" ": list(across), **columns}),
        tabled("Where the designs differ", differing),
    ]
    return Overview(
        "comparison",
        f"{len(results)} results. Their designs differ in {len(differences)} of the edges.",
        [_fact(each, results[0], display) for each in results],
        [
            Section("terms", "Objective by term", "", drawn),
            Section("map", "Networks", f"{SIGNS} {MAP}", [*_maps(results, differences, display)]),
            Section("tables", "Tables", tables=listed),
        ],
    )


def _fact(result: Row, first: Row, display: Display) -> Fact:
    if not (objective := measured(result)):
        return Fact(result["name"], result["status"])
    shown, remark = display.objective(objective["unit"]), result["status"]
    if result is not first and result["change"] is not None and first["objective"]["value"]:
        share = result["change"] / abs(first["objective"]["value"])
        remark += f", {share:+.2%} against {first['name']}"
    return Fact(result["name"], shown(objective["value"]), shown.unit, remark)


def _worded(steps: Sequence[Row] | None, display: Display) -> str:
    texts = (
        ", ".join(
            f"{display.column(key).label} {quantity(step, key, display)}"
            for key in step
            if step[key] and not (key == "diameter_m" and "outer_diameter_m" in step)
        )
        for step in steps or ()
    )
    return "; ".join(each or "built" for each in texts) or "not built"


def _maps(results: Sequence[Row], differences: Sequence[Row], display: Display) -> Iterator[Chart]:
    states = {each["name"]: State(each["network"]) for each in results if each.get("network")}
    scales = list(colourings(states.values(), display)) if states else []
    for name, state in states.items():
        marks = [
            Mark(
                "differs",
                PURPLE,
                _worded(each["designs"][name], display),
                each["table"],
                each["id"],
            )
            for each in (differences if len(differences) <= MOST_MARKS else ())
        ]
        figure = Map(state, positions(state)[0], display, across=480).figure(scales, marks)
        yield Chart(f"map {name}", {"": figure}, name)
