"""Finds the table in a grid of cells, as a CSV file or a worksheet has it.

A cell that cannot be read is an InputError, which the loader reports if the study uses its column.
"""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Sequence
from itertools import islice, zip_longest
from operator import itemgetter
from typing import Any

from trunkline import InputError, Sheet, listing

MOST_ROWS = 2_000_000
MOST_COLUMNS = 1000
MOST_CELLS = 50_000_000
# How many filled rows may be searched for the header.
TOP_ROWS = 30
# Columns that hold ids in the bundled tables. They only guide the search for the header and the
# remarks, so a plugin's table needs none of them.
ID_COLUMNS = ("id", "from", "to", "node", "period", "name", "gas", "station")
_WITH_UNIT = re.compile(r"[^\W\d][\w -]*\[[^\]]+\]")
_MONTHS = "jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz]|янв|фев|мар|апр"
_DATE = re.compile(
    rf"^(?:\d\d?[-.] ?(?:{_MONTHS})|(?:{_MONTHS})-\d\d|\d\d?/\d\d?/\d{{4}}"
    r"|\d\d\.\d\d\.20\d\d|20\d\d-\d\d-\d\d|\d\d?月\d\d?日|\d[.,]\d+E\+\d\d)$",
    re.IGNORECASE | re.MULTILINE,
)
_UNIT = re.compile(r"-+|\[.*\]|\(.*\)|[km]?m|m?bar[ag]?|[kM]?Pa|\w+/[shd]")
_TOTALS = ("total", "totals", "sum", "summe", "итого", "всего", "جمع", "合计")

# A row's number in its file, and its cells: text without outer spaces, numbers, flags or faults.
Row = tuple[int, Sequence[Any]]


def check_size(source: str, rows: int, cells: int) -> None:
    if rows > MOST_ROWS or cells > MOST_CELLS:
        raise InputError(
            f"{source}: more than {MOST_ROWS:,} rows or {MOST_CELLS:,} cells, empty ones included."
            " Delete the unused rows and columns."
        )


def filled(cells: Sequence[Any]) -> int:
    return sum(cell != "" and not isinstance(cell, InputError) for cell in cells)


def header_score(cells: Sequence[Any]) -> int:
    """How much a row looks like a header."""
    texts = [cell[:100].casefold() for cell in cells[:MOST_COLUMNS] if isinstance(cell, str)]
    return sum(2 if text in ID_COLUMNS else bool(_WITH_UNIT.fullmatch(text)) for text in set(texts))


def split(rows: Sequence[Row], source: str, notes: list[str]) -> tuple[Row, list[Row]]:
    """The header and the rows below it, given the filled rows. A title above is passed over."""
    top = [cells for _, cells in rows[:TOP_ROWS]]
    scores = [(header_score(cells), filled(cells) > 1) for cells in top]
    first = scores.index(max(scores))
    line, header = rows[first]
    # Sorting a sheet with its header leaves data above it. A title is narrower, or set apart.
    if (
        first
        and rows[first - 1][0] == line - 1
        and filled(top[first - 1]) >= max(filled(header), 2)
    ):
        raise InputError(
            f"{source}, row {line}: this looks like the header, but the row above it looks like"
            " data. Move the header to the top, or leave an empty row below the title."
        )
    if first:
        notes.append(f"{source}: the header is in row {line}; what is above it was passed over.")
    # Tables pasted end to end repeat their header.
    repeats = filled(header) > 1
    return rows[first], [row for row in rows[first + 1 :] if row[1] != header or not repeats]


def sheet(name: str, source: str, header: Row, rows: Sequence[Row], notes: list[str]) -> Sheet:
    """The table's columns by header. Empty columns without a header are left out."""
    width = max(len(cells) for _, cells in (header, *rows))
    check_size(source, len(rows), len(rows) * width)
    if filled(header[1]) > MOST_COLUMNS:
        raise InputError(f"{source}: more than {MOST_COLUMNS} columns. Delete the unused ones.")
    _refuse_sum(rows, source)
    _refuse_units(header, rows, source)
    lines = [line for line, _ in rows]
    columns: dict[str, Any] = {}
    even = [row if len(row) == width else (*row, *[""] * (width - len(row))) for _, row in rows]
    for n, title in enumerate((*header[1], *[""] * (width - len(header[1])))):
        cells = list(map(itemgetter(n), even))
        if title == "" or isinstance(title, InputError):
            counts_rows = n == 0 and all(str(cell) == str(k) for k, cell in enumerate(cells))
            # pandas writes its row index as a first column without a header.
            if counts_rows or not filled(cells):
                continue
            title = f"unnamed {n + 1}"
        title = str(title)
        # The loader reports a header that is there twice, unless the study ignores it.
        while title in columns:
            title += " "
        columns[title] = cells
        if title.casefold() in ID_COLUMNS and name.casefold() != "periods":
            _remark_on_ids(cells, f"{source}, column '{title}'", notes)
    return Sheet(name, columns, source, lines)


def _remark_on_ids(cells: Sequence[Any], place: str, notes: list[str]) -> None:
    text = "\n".join(map(str, cells))
    if dates := [match[0] for match in islice(_DATE.finditer(text), 3)]:
        notes.append(
            f"{place}: a spreadsheet may have made {listing(dates)} out of other ids, such as 1-2."
            " If so, format the column as text and type them again."
        )


def _refuse_units(header: Row, rows: Sequence[Row], source: str) -> None:
    cells = [str(cell) for cell in rows[0][1] if cell != ""] if rows else []
    if sum(map(bool, map(_UNIT.fullmatch, cells))) == len(cells) > 1:
        raise InputError(
            f"{source}, row {rows[0][0]}: is a row of units. Put each unit into its header in"
            f" row {header[0]}, as in 'length [km]'."
        )


def _refuse_sum(rows: Sequence[Row], source: str) -> None:
    """A last row of totals would double every demand. A node that is named Total is no sum."""
    if len(rows) < 3 or not any(str(c).casefold().rstrip(":") in _TOTALS for c in rows[-1][1]):
        return
    for *above, last in zip_longest(*(cells for _, cells in rows), fillvalue=""):
        with contextlib.suppress(ValueError):
            *parts, total = (float(str(cell).replace(",", ".") or 0) for cell in (*above, last))
            if total and math.isclose(sum(parts), total, rel_tol=1e-3):
                raise InputError(
                    f"{source}, row {rows[-1][0]}: is the sum of the rows above. Delete it."
                )


def rows_of(table: Sheet) -> list[tuple[Any, ...]]:
    """A sheet's rows as plain Python values, with None in the empty cells."""
    plain = (c.tolist() if hasattr(c, "tolist") else c for c in table.columns.values())
    columns = ([None if cell == "" or cell != cell else cell for cell in each] for each in plain)
    return list(zip(*columns, strict=True))
