"""What an operator wants of a result in the terminal: what to set, and what limits cost."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from rich.console import Console

from trunkline.cli.printing import placed, print_table
from trunkline.errors import listing
from trunkline.result import Result
from trunkline.worth.marginals import COLUMN

MOST_STATIONS, MOST_LIMITS, MOST_BOTTLENECKS, MOST_NODES = 60, 8, 12, 3
# Heading and factor, by column of the edges; the pressures come from their nodes.
SETTINGS = {
    "flow_kg_s": ("kg/s", 1.0),
    "inlet": ("in bar", 1e-5),
    "outlet": ("out bar", 1e-5),
    "ratio": ("ratio", 1.0),
    "power_w": ("MW", 1e-6),
    "fuel_kg_s": ("fuel kg/s", 1.0),
}


def show_settings(console: Console, result: Result) -> None:
    """The edges that have a mode, and the valves that are shut."""
    blocks = [block for block in result._tables["edges"] if "mode" in block or "open" in block]
    if not blocks:
        return
    pressures = {(row["id"], row.get("period")): row["pressure_pa"] for row in result.rows("nodes")}
    edges = [row for row in Result({}, {"edges": blocks}).rows("edges") if row["built"]]
    stations = [row for row in edges if row.get("mode")]
    for row in stations:
        inlet, outlet = (pressures[row[end], row.get("period")] for end in ("from", "to"))
        row |= {"inlet": inlet, "outlet": outlet}
        if row.get("ratio") is None and inlet and outlet and row["mode"] != "closed":
            row["ratio"] = outlet / inlet
    # With more than fit, those that do something come first.
    if len(stations) > MOST_STATIONS:
        stations.sort(key=lambda row: row["mode"] in ("bypass", "closed"))
    columns = {k: v for k, v in SETTINGS.items() if any(r.get(k) is not None for r in stations)}
    names = ["id", "mode"] + ["period"] * bool(result._summary["periods"])
    cells = (
        [row[name] for name in names] + [_short(row.get(k), f) for k, (_, f) in columns.items()]
        for row in stations
    )
    headings = names + [heading for heading, _ in columns.values()]
    print_table(console, "Stations and regulators", headings, cells, MOST_STATIONS)
    closed = [
        " in ".join(filter(None, (row["id"], row.get("period"))))
        for row in edges
        if row.get("open") is not None and not row["open"]
    ]
    if closed:
        console.print(f"\nClosed valves: {listing(closed, MOST_STATIONS)}", soft_wrap=True)


def show_marginals(console: Console, result: Result) -> None:
    found, unit = result.marginals, result.objective["unit"] or "the objective"
    if not found:
        return
    if "bottlenecks" in found:
        _show_bottlenecks(console, found)
    if found["reason"]:
        console.print(f"\nNo marginal values: {found['reason']}.", soft_wrap=True)
        return
    held = ", with the discrete decisions held" * found["decisions_held"]
    # A bound of zero, such as that on a flow's direction, is nothing that can be bought.
    limits = [limit for limit in found["limits"] if limit["limit"]]
    grouped = any(limit["group"] for limit in limits[:MOST_LIMITS])
    rows = []
    for limit in limits:
        per, factor, where, side = placed(limit)
        worth, together = (_short(limit[key], 1 / factor) for key in ("worth", "together"))
        row = [limit["name"], where, side, limit["limit"] * factor, per, worth]
        rows.append(row + [limit["group"], together] * grouped)
    headings = ["limit", "where", "", "bound", "unit", "change"] + ["group", "together"] * grouped
    title = f"Change in {unit} for each unit by which a limit is relaxed{held}"
    if "bottlenecks" not in found:
        print_table(console, title, headings, rows, MOST_LIMITS)
    _show_demand(console, result, f"Change in {unit} for more demand{held}")


def _show_bottlenecks(console: Console, found: Mapping[str, Any]) -> None:
    limits, held = found["bottlenecks"], ", with the discrete decisions held"
    console.print(f"\nBottlenecks{held * found['decisions_held']}", style="bold")
    for each in limits[:MOST_BOTTLENECKS]:
        words = "; ".join(filter(None, (each["text"], each["relief"])))
        console.print(f"  - {words}", soft_wrap=True)
    if len(limits) > MOST_BOTTLENECKS:
        console.print(f"... and {len(limits) - MOST_BOTTLENECKS} more; --out writes them all.")
    elif not limits:
        console.print("None: no limit of the network is in the way of the demands' own ranges.")


def _show_demand(console: Console, result: Result, title: str) -> None:
    found, cost, ids = (
        result.marginals,
        result.column("nodes", COLUMN),
        result.column("nodes", "id"),
    )
    assert found
    if result._summary["periods"]:
        ids = ids + " in " + result.column("nodes", "period")
    known = np.flatnonzero(~np.isnan(cost))
    order = known[np.argsort(-abs(cost[known]), kind="stable")].tolist()
    shown = dict.fromkeys(order[-1:], "least") | dict.fromkeys(order[:MOST_NODES], "")
    # The kg/s in each unit.
    units = {"per kg/s": 1.0, "per 1000 m3/h": 1 / 3.6 / found["m3_per_kg"]}
    if np.isfinite(found["j_per_kg"] or np.nan):
        units["per MW"] = 1e6 / found["j_per_kg"]
    rows = [
        [shown[row] or "most" * (row == order[0]), ids[row]]
        + [_short(float(cost[row]), size) for size in units.values()]
        for row in sorted(shown, key=order.index)
    ]
    print_table(console, title, ["", "node", *units], rows)
    if len(known) < len(cost):
        reasons = result.column("nodes", "marginal_reason")
        for reason in dict.fromkeys(reasons[np.isnan(cost)]):
            nodes = listing(ids[reasons == reason])
            console.print(f"No cost of demand at {nodes}. {reason}", soft_wrap=True)


def _short(value: Any, factor: float) -> float | None:
    return None if value is None else float(f"{value * factor:.5g}")
