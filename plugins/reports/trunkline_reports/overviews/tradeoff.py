"""The trade-off curve between two objectives."""

from __future__ import annotations

from trunkline import Display
from trunkline_reports.charts.style import GREY, Figure, axis, dots, hovering, laid_out, line, text
from trunkline_reports.overviews.common import Overview, shade, tally
from trunkline_reports.sections import Section, chart
from trunkline_reports.tables import tabled
from trunkline_reports.words import Row, written

CAPTION = "Only the points are solutions. What lies between them has not been solved."


def overview(document: Row, display: Display) -> Overview:
    objectives, points = document["objectives"], document["points"]
    shown = [display.objective(each["unit"]) for each in objectives]
    headings = [
        f"{each['name']} [{unit.unit}]" for each, unit in zip(objectives, shown, strict=True)
    ]
    if headings[0] == headings[1]:
        headings = [f"first {headings[0]}", f"second {headings[1]}"]
    rows = [
        {"point": each["point"], "status": each["status"]}
        | {headings[n]: shown[n](each["values"] and each["values"][n]) for n in (0, 1)}
        | {"dominated by": each["dominated_by"], "same as": each["same_as"]}
        | {"seconds": round(each["seconds"], 2), "message": each["message"]}
        for each in points
    ]
    senses = [f"{'more' if x['maximise'] else 'less'} is better" for x in objectives]
    up, along = headings
    drawn = [row for row in rows if row[up] is not None and not row["same as"]]
    front = [row for row in drawn if not row["dominated by"]]
    curve = line("", [x[along] for x in front], [x[up] for x in front], GREY, dash="dot")
    traces = [curve | {"showlegend": False}]
    kinds = ["dominated" if row["dominated by"] else row["status"] for row in drawn]
    for kind in dict.fromkeys(kinds):
        own = [row for row, each in zip(drawn, kinds, strict=True) if each == kind]
        said = (
            "<br>".join(text(f"{k}: {written(x[k])}") for k in ("point", *headings)) for x in own
        )
        traces.append(
            dots(kind, [x[along] for x in own], [x[up] for x in own], shade(kind), 12)
            | {"mode": "markers+text", "text": [str(row["point"]) for row in own]}
            | {"textposition": "top center", **hovering(said)}
        )
    layout = laid_out(
        axis(f"{along}: {senses[1]}"), axis(f"{up}: {senses[0]}"), 460, showlegend=True
    )
    return Overview(
        "trade-off",
        f"The best {objectives[0]['name']} at each of several limits on {objectives[1]['name']}.",
        tally(points, "point"),
        [
            Section(
                "curve",
                "Curve",
                CAPTION,
                chart("tradeoff", Figure(traces, layout) if drawn else None),
            ),
            Section("tables", "Tables", tables=[tabled("Points", rows)]),
        ],
    )
