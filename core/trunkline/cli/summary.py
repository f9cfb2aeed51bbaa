"""A result as a few lines and tables for the terminal."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from rich.console import Console
from rich.text import Text

from trunkline.cli.explanation import show_explanation
from trunkline.cli.operation import show_marginals, show_settings
from trunkline.cli.printing import number, placed, print_table
from trunkline.result import EXIT_CODES, Result
from trunkline.units import Reference

MULTIPLES = ((1e9, "billion "), (1e6, "million "))
MOST_COLUMNS = 7
# In a longer table of machines, the idle ones are left out.
MOST_IDLE = 8
# Result columns worth a look in the list of what to build: heading and factor.
BUILD_COLUMNS = {
    "length_m": ("km", 1e-3),
    "outer_diameter_m": ("outer mm", 1e3),
    "diameter_m": ("inner mm", 1e3),
    "stations": ("stations", 1),
    "units_per_station": ("units each", 1),
    "wall_m": ("wall mm", 1e3),
    "flow_kg_s": ("kg/s", 1.0),
    "ratio": ("ratio", 1.0),
    "power_w": ("MW", 1e-6),
}


def show(result: Result) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    summary, objective, audit = result._summary, result.objective, result.audit
    colour = "red" if EXIT_CODES[result.status] else "green"
    verdict = (
        f"{summary['title']}: ",
        (result.status, f"bold {colour}"),
        f" ({summary['strategy']}, {summary['seconds']:.1f} s)",
    )
    console.print(Text.assemble(*verdict), soft_wrap=True)
    if objective["value"] is not None and (objective["terms"] or objective["value"]):
        gap = (
            "no bound is known"
            if objective["gap"] is None
            else f"bound {number(objective['bound'])}, gap {objective['gap']:.3%}"
        )
        console.print(
            f"{objective['name']}: {number(objective['value'])} {objective['unit']}; {gap}",
            soft_wrap=True,
        )
    if audit["residual"] is not None:
        outcome = "passed" if audit["passed"] else f"{len(audit['violations'])} limits broken"
        console.print(f"Audit: {outcome}; largest equation error {audit['residual']:.0e}")
        _show_parts(console, result)
        _show_terms(console, result)
        _show_building(console, result)
        _show_state(console, result)
        if objective["name"]:
            show_settings(console, result)
        show_marginals(console, result)
    for title, findings in (
        ("Broken limits", audit["violations"]),
        ("Tightest limits", audit["tightest"][:6]),
    ):
        print_table(
            console,
            title,
            ["limit", "where", "value", "", "bound", "unit"],
            map(_finding, findings),
        )
    said = []
    if explanation := result.explanation:
        show_explanation(console, explanation)
        said = [*explanation["hints"], *(f"Infeasible: {c['text']}" for c in explanation["causes"])]
    reference = Reference(*summary["reference"].values())
    console.print()
    for note in result.notes:
        if note.casefold() not in map(str.casefold, said):
            console.print(f"note: {note}", soft_wrap=True)
    console.print(
        f"Pressures are absolute. A plain m3 of gas is measured at {reference}.", soft_wrap=True
    )


def _show_parts(console: Console, result: Result) -> None:
    parts = result.objective.get("parts", ())
    columns = {"name": "part", "value": "value", "unit": "unit"}
    if any("status" in part for part in parts):
        columns |= {"best": "at its best", "limit": "held to", "status": "its stage"}
    rows = ([part.get(key) for key in columns] for part in parts)
    print_table(console, "Parts", list(columns.values()), rows)


def _show_terms(console: Console, result: Result) -> None:
    terms, unit = result.objective["terms"], result.objective["unit"]
    largest = max(map(abs, terms.values()), default=0)
    size, word = next((each for each in MULTIPLES if largest >= 10 * each[0]), (1, ""))
    print_table(console, "Terms", ["term", word + unit], ([k, v / size] for k, v in terms.items()))
    rows = (
        [period["period"], *(period["terms"].get(name, 0.0) / size for name in terms)]
        for period in result._summary["periods"]
        if period["terms"].keys() & terms.keys()
    )
    print_table(console, f"Terms by period, in {word}{unit}", ["period", *terms], rows)


def _show_building(console: Console, result: Result) -> None:
    """Each edge in the period in which it is built, or gains stations or units."""
    edges = result._tables["edges"]
    if not any((b["built"] & ~b["existing"]).any() or "units_per_station" in b for b in edges):
        return
    before: dict[tuple[str, str], Any] = {}
    rows = []
    for row in result.rows("edges"):
        now = row["built"], row.get("stations") or 0, row.get("units_per_station") or 0
        first = row["existing"], 0, row.get("existing_units") or 0
        if now > before.get((row["table"], row["id"]), first):
            rows.append(row)
        before[row["table"], row["id"]] = now
    if not rows:
        return
    columns = {
        k: v for k, v in BUILD_COLUMNS.items() if any(row.get(k) is not None for row in rows)
    }
    names = ["id", "kind"] + ["period"] * ("period" in rows[0])
    cells = (
        [row[name] for name in names]
        + [None if row.get(k) is None else row[k] * factor for k, (_, factor) in columns.items()]
        for row in rows
    )
    print_table(
        console, "To build", names + [heading for heading, _ in columns.values()], cells, 60
    )


def _show_state(console: Console, result: Result) -> None:
    ids, pressure = result.column("nodes", "id"), result.column("nodes", "pressure_pa")
    gauge = result.column("nodes", "gauge_pressure_pa")
    ends = (("lowest", np.nanargmin(pressure)), ("highest", np.nanargmax(pressure)))
    rows = [
        [word, ids[row], float(pressure[row]) / 1e5, float(gauge[row]) / 1e5] for word, row in ends
    ]
    print_table(console, "Pressure", ["", "node", "bar", "barg"], rows)
    flows = [
        [name, float(np.sum(result.column(name, "flow_kg_s"))) / len(result._tables[name])]
        for name in result.tables[2:]
        if "node" in result._tables[name][0]
    ]
    title = "Flow, averaged over the periods" if result._summary["periods"] else "Flow"
    print_table(console, title, ["table", "kg/s"], flows)
    for name in result.tables[2:]:
        if "node" not in (first := result._tables[name][0]):
            keys = list(first)[:MOST_COLUMNS] + ["period"] * ("period" in first)
            listed, title = result.rows(name), name.capitalize()
            if len(listed) > MOST_IDLE and "running" in first:
                listed, title = [row for row in listed if row["running"]], f"{title} that run"
            print_table(console, title, keys, ([row.get(key) for key in keys] for row in listed))


def _finding(finding: Mapping[str, Any]) -> list[Any]:
    unit, factor, where, side = placed(finding)
    return [
        finding["name"],
        where,
        finding["value"] * factor,
        side,
        finding["limit"] * factor,
        unit,
    ]
