"""Numbers and tables for the terminal."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

MOST_ROWS = 25
SHOWN_IN = {"Pa": ("bar", 1e-5), "W": ("MW", 1e-6), "m": ("mm", 1e3), "J/m3": ("MJ/m3", 1e-6)}


def number(value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{round(value, 9) + 0.0:.6g}"


def print_table(
    console: Console,
    title: str,
    headings: Sequence[str],
    rows: Iterable[Sequence[Any]],
    most: int = MOST_ROWS,
) -> None:
    found = list(rows)
    if not found:
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, heading in enumerate(headings):
        numeric = any(isinstance(row[position], float) for row in found[:most])
        table.add_column(Text(heading), justify="right" if numeric else "left", overflow="fold")
    for row in found[:most]:
        table.add_row(*(Text(number(cell)) for cell in row))
    console.print(f"\n{title}", style="bold")
    console.print(table)
    if len(found) > most:
        console.print(f"... and {len(found) - most} more; --out writes them all.")


def placed(limit: Mapping[str, Any]) -> tuple[str, float, str, str]:
    """The unit to show a limit in, the factor to that, its place and its side."""
    unit, factor = SHOWN_IN.get(limit["unit"], (limit["unit"], 1.0))
    where = " ".join(str(limit[key]) for key in ("table", "id", "period") if limit.get(key))
    return unit, factor, where, {"lower": "min", "upper": "max"}.get(limit["side"], "=")
