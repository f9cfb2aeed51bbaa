"""What the map says of a node or an edge under the pointer."""

from __future__ import annotations

from collections.abc import Iterable

from trunkline import Display
from trunkline_reports.charts.style import text
from trunkline_reports.view import State, flow_keys
from trunkline_reports.words import Row, named, quantity

NODE = ("p_min_pa", "p_max_pa", "temperature_k", "wobbe_j_m3", "marginal_per_kg_s")
EDGE = ("length_m", "diameter_m", "outer_diameter_m", "mode", "ratio", "power_w")
COUNTS = ("stations", "units_per_station")
MOST_ATTACHED = 6
ONE = {"supplies": "supply", "demands": "demand"}


def standing(row: Row) -> str:
    if row["existing"]:
        return "existing"
    return (
        "new" if row["built"] else "not built" + ", so gas passes by" * bool(row.get("flow_kg_s"))
    )


def idle(row: Row) -> str:
    """Why an edge that stands carries nothing, if it is switched off."""
    if row.get("failed"):
        return "failed"
    if row.get("in_service") is False:
        return "out of service"
    return "closed" if row.get("open") is False or row.get("mode") == "closed" else ""


def node_tips(state: State, display: Display, which: Iterable[int] | None = None) -> list[str]:
    tips = []
    for row in state.nodes if which is None else (state.nodes[n] for n in which):
        lines = [f"<b>node {text(named(row))}</b>"]
        if "pressure_pa" in row:
            both = _both(row, ("pressure_pa", "gauge_pressure_pa"), display)
            lines.append(f"pressure {both}" if both else "no supply reaches it")
        for table, each in state.attached.get(row["id"], [])[:MOST_ATTACHED]:
            own = "" if each["id"] == row["id"] else f" {text(each['id'])}"
            lines.append(f"{ONE.get(table, table)}{own} {_both(each, flow_keys(display), display)}")
        tips.append("<br>".join(lines + _listed(row, NODE, display)))
    return tips


def edge_tips(state: State, display: Display) -> list[str]:
    tips = []
    for row, flow in zip(state.edges, state.flow.tolist(), strict=True):
        start, end = (text(row[key]) for key in ("from", "to")[:: -1 if flow < 0 else 1])
        lines = [
            f"<b>{text(row['kind'].replace('_', ' '))} {text(row['id'])}</b>",
            ", ".join(filter(None, (standing(row), idle(row)))),
            f"from {start} to {end}" if flow else f"between {start} and {end}",
        ]
        if (row["built"] or flow) and "flow_kg_s" in row:
            keys = *flow_keys(display), "velocity_m_s"
            sizes = {key: abs(row[key]) * bool(flow) for key in keys if row.get(key) is not None}
            lines += [
                f"flow {_both(sizes, keys[:-1], display)}",
                *_listed(sizes, keys[-1:], display),
            ]
        counts = [key for key in COUNTS if row.get(key)]
        tips.append("<br>".join(lines + _listed(row, (*EDGE, *counts), display)))
    return tips


def _both(row: Row, keys: Iterable[str], display: Display) -> str:
    first, *others = [quantity(row, key, display) for key in keys]
    return first + "".join(f" ({each})" for each in others if each)


def _listed(row: Row, keys: Iterable[str], display: Display) -> list[str]:
    given = (key for key in keys if row.get(key) is not None)
    return [text(f"{display.column(key).label} {quantity(row, key, display)}") for key in given]
