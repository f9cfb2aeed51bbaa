"""The table with one row for each case, as CSV and as a workbook."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from trunkline.cases.runner import Runs
from trunkline.files import csv_bytes
from trunkline.interfaces import Sheet, Writer
from trunkline.registry import Registry

Row = dict[str, Any]
_CONTROL = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f]")
_LONGEST_CELL = 32_767


def summary_rows(runs: Runs, reference: str | None = None) -> list[Row]:
    """Rows with the same keys. `change` is the objective's, from the case named `reference`."""
    start = runs.outcomes[reference].objective if reference else {}
    parts: list[list[Row]] = []
    for name, outcome in runs.outcomes.items():
        objective, figures = outcome.objective, outcome.figures
        if objective.get("value") == 0 and not objective["terms"]:
            # Only feasibility was asked.
            objective = {}
        unit = f" [{objective['unit']}]" if objective.get("unit") else ""
        value, pressure = objective.get("value"), figures.get("lowest_pressure_pa")
        alike = all(start.get(key) == objective.get(key) for key in ("name", "unit"))
        change = None
        if alike and value is not None and start.get("value"):
            change = 100 * (value - start["value"]) / abs(start["value"])
        gap = None if objective.get("gap") is None else 100 * objective["gap"]
        terms = objective.get("terms", {}) if value is not None else {}
        parts.append(
            [
                {"case": name, **runs.cases[name].labels},
                {"status": outcome.status},
                {f"objective{unit}": value},
                {"change [%]": change},
                {f"bound{unit}": objective.get("bound")},
                {"gap [%]": gap},
                {f"term {term}{unit}": amount for term, amount in terms.items()},
                {"lowest pressure [bar]": None if pressure is None else pressure / 1e5},
                {"lowest node": figures.get("lowest_node")},
                {"violations": figures.get("violations") or None},
                {"seconds": round(outcome.seconds, 3), "message": outcome.message},
            ]
        )
    headers = dict.fromkeys(
        key
        for group in zip(*parts, strict=True)
        for part in group
        for key, cell in part.items()
        if cell is not None
    )
    rows = ({key: cell for part in row for key, cell in part.items()} for row in parts)
    return [{key: row.get(key) for key in headers} for row in rows]


def table_files(
    rows: Sequence[Mapping[str, Any]], registry: Registry, stem: str = "summary"
) -> dict[str, bytes]:
    """STEM.csv and STEM.xlsx, for `write_files`. In both, text stays text."""
    headers = list(dict.fromkeys(key for row in rows for key in row))
    files = {f"{stem}.csv": csv_bytes(headers, ([row.get(k) for k in headers] for row in rows))}
    columns = {_cell(key): [_cell(row.get(key)) for row in rows] for key in headers}
    (workbook,) = registry.find(Writer, "excel")().files([Sheet(stem, columns)]).values()
    return files | {f"{stem}.xlsx": workbook}


def _cell(value: Any) -> Any:
    """Without what a worksheet cannot hold."""
    return _CONTROL.sub("\ufffd", value)[:_LONGEST_CELL] if isinstance(value, str) else value
