"""Outages by the demand lost, and nodes by their spare capacity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from trunkline import Display, listing
from trunkline_reports.charts.style import Figure, bar_layout, bars, text
from trunkline_reports.overviews.common import Overview, shade, tally
from trunkline_reports.sections import Section, chart
from trunkline_reports.tables import Table, findings
from trunkline_reports.verdict import Fact
from trunkline_reports.words import Row, written

MOST_BARS = 25


def outages(document: Row, display: Display) -> Overview:
    rows = [
        each
        | {"out": f"{each['kind']} {each['id']}" if each["id"] else "nothing"}
        | {
            "lost [%]": each["lost_share"] and 100 * each["lost_share"],
            "at_least_kg_s": each["bound_kg_s"],
        }
        | {
            "where": listing(dict.fromkeys(x["node"] for x in each["demands"]), 6)
            if each["demands"]
            else None
        }
        for each in (*document["outages"], document["intact"])
    ]
    losing = [row for row in rows[:-1] if row["lost_kg_s"]]
    unknown = sum(row["lost_kg_s"] is None for row in rows[:-1])
    keys = (
        "out",
        "status",
        "lost_kg_s",
        "lost [%]",
        "cut_off_kg_s",
        "at_least_kg_s",
        "where",
        "reason",
    )
    shown = display.column("lost_kg_s")
    worst = [Fact("worst", shown(x["lost_kg_s"]), shown.unit, x["out"]) for x in losing[:1]]
    caption = "A green bar is proved to be the least loss. A blue one is the least that was found."
    return Overview(
        "outages",
        f"{len(losing)} of {len(rows) - 1} outages lose demand"
        + (f", and {unknown} more have no figure." if unknown else "."),
        [*worst, *tally(rows[:-1], "outage")],
        [
            Section(
                "ranking",
                "Demand lost",
                caption,
                chart("outages", _ranked(losing, "out", "lost_kg_s", shown)),
            ),
            Section("tables", "Tables", tables=[Table("Outages", display.table(rows, keys))]),
        ],
    )


def capacity(document: Row, display: Display) -> Overview:
    rows, request = document["nodes"], document["request"]
    known = sorted((x for x in rows if x["spare_m3_s"] is not None), key=lambda x: x["spare_m3_s"])
    keys = ("id", "status", "fits", "spare_m3_s", "spare_kg_s", "spare_w", "reason")
    shown = display.column("spare_m3_s")
    meaning = "What each node can take on top of its load, if no other takes more."
    if not document["base"]["passed"]:
        meaning = "The limits are not kept even with no extra load."
    elif request:
        verb = {True: "fits", False: "does not fit"}.get(request["fits"], "may or may not fit")
        meaning = f"{request['amount']} {verb}. {meaning}"
    least = [
        Fact("least", shown(x["spare_m3_s"]), shown.unit, f"node {x['id']}") for x in known[:1]
    ]
    broken = findings("Broken limits", document["base"]["violations"], display)
    caption = "A green bar is proved to be the most. With a blue one, that much is known to fit."
    return Overview(
        "capacity",
        meaning,
        [*least, *tally(rows, "node")],
        [
            Section(
                "ranking",
                "Nodes with the least to spare",
                caption,
                chart("capacity", _ranked(known, "id", "spare_m3_s", shown)),
            ),
            Section("tables", "Tables", tables=[broken, Table("Nodes", display.table(rows, keys))]),
        ],
    )


def _ranked(rows: Sequence[Row], name: str, key: str, shown: Any) -> Figure | None:
    if not (rows := rows[:MOST_BARS]):
        return None
    values = [shown(row[key]) for row in rows]
    said = (f"<b>{text(x[name])}</b><br>{written(shown(x[key]))} {shown.unit}" for x in rows)
    look: dict[str, Any] = {"marker": {"color": [shade(row["status"]) for row in rows]}}
    trace = bars("", values, said, text=[written(x, 4) for x in values], cliponaxis=False, **look)
    return Figure([trace], bar_layout([row[name] for row in rows], shown.heading))
