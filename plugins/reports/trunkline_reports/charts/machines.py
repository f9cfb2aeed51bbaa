"""Each running unit on its compressor map."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from trunkline import Display
from trunkline_reports.charts.style import (
    BLUE,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Figure,
    Trace,
    axis,
    dots,
    hovering,
    laid_out,
    line,
    text,
)
from trunkline_reports.view import View
from trunkline_reports.words import Row, quantity, written

FLOW = "inlet_flow_m3_s"
SHADES = {"speed": GREY, "surge": RED, "choke": ORANGE}
TOLD = ("period", FLOW, "head_j_kg", "speed_rpm", "ratio", "efficiency", "shaft_power_w", "limits")


def unit_maps(view: View) -> Iterator[tuple[str, Figure]]:
    running = defaultdict(list)
    for row in view.tables.get("units", ()):
        if row.get("running"):
            running[row["id"]].append(row)
    for chart in view.data["extras"].get("compressor_maps", ()):
        yield chart["id"], _figure(chart, running[chart["id"]], view.display)


def _figure(chart: Row, points: list[Row], display: Display) -> Figure:
    across, up = display.column(FLOW), display.column(chart["axis"])
    traces: list[Trace] = []
    labels = []
    for each in chart["lines"]:
        kind, x, y = each["kind"], across(each[FLOW]), up(each["values"])
        first = kind != "speed" and all(trace["name"] != kind for trace in traces)
        traces.append(line(kind, x, y, SHADES.get(kind, PURPLE), width=1.6) | {"showlegend": first})
        if each["speed_rpm"] and chart["axis"] != "speed_rpm":
            labels.append(
                {"x": x[-1], "y": y[-1], "text": f"{written(each['speed_rpm'], 3)} rpm"}
                | {"showarrow": False, "xanchor": "left", "yanchor": "top", "font": {"size": 11}}
            )
    said = (
        "<br>".join(
            text(f"{display.column(key).label} {quantity(row, key, display)}")
            for key in TOLD
            if row.get(key)
        )
        for row in points
    )
    x, y = (
        [shown(row[key]) for row in points] for shown, key in ((across, FLOW), (up, chart["axis"]))
    )
    traces.append(dots("operating point", x, y, BLUE, 12) | hovering(said))
    return Figure(
        traces,
        laid_out(axis(across.heading), axis(up.heading), 320, annotations=labels, showlegend=True),
    )
