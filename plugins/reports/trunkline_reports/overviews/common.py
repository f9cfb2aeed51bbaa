"""What the overviews share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from attrs import frozen

from trunkline import Display
from trunkline_reports.charts.style import BLUE, GREEN, GREY, RED
from trunkline_reports.sections import Section
from trunkline_reports.verdict import Fact
from trunkline_reports.words import Row

SHADES = {"optimal": GREEN, "feasible": BLUE, "violated": RED}


@frozen(eq=False)
class Overview:
    name: str
    meaning: str
    facts: Sequence[Fact]
    sections: Sequence[Section]


def shade(status: str) -> str:
    return SHADES.get(status, GREY)


def tally(cases: Iterable[Row], noun: str) -> list[Fact]:
    counts = Counter(each["status"] for each in cases)
    return [Fact(status, n, noun + "s" * (n != 1)) for status, n in counts.items()]


def measured(case: Row) -> Row:
    """A case's objective; empty if it has no value, or if only feasibility was asked."""
    objective = case.get("objective") or {}
    return objective if objective.get("value") or objective.get("terms") else {}


def objective_cells(case: Row, display: Display) -> dict[str, Any]:
    if not (objective := measured(case)):
        return {}
    shown, gap = display.objective(objective["unit"]), objective["gap"]
    return {
        f"objective [{shown.unit}]": shown(objective["value"]),
        f"bound [{shown.unit}]": shown(objective["bound"]),
        "gap [%]": None if gap is None else round(100 * gap, 3),
    } | {f"{name} [{shown.unit}]": shown(value) for name, value in objective["terms"].items()}
