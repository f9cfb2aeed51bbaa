"""Reads the columns of a sheet into arrays in SI."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from attrs import frozen

from trunkline.arrays import Flags, Index
from trunkline.errors import Faults, InputError
from trunkline.fields import Field
from trunkline.values import Units, clean, read_flag, read_quantity, read_text

_HEADER = re.compile(r"([^\[(]*?)\s*(?:\[(.*)\]|\((.*)\))\s*", re.DOTALL)


@frozen(eq=False)
class Cells:
    """One column. An empty cell is NaN or empty text; flags are 0 and 1."""

    values: Any
    gauge: Flags
    basis: Index

    @classmethod
    def empty(cls, field: Field, size: int) -> Cells:
        values = np.full(size, "", dtype=object) if field.kind == "text" else np.full(size, np.nan)
        return cls(values, np.zeros(size, dtype=bool), np.zeros(size, dtype=np.intp))

    @classmethod
    def joined(cls, parts: Sequence[Cells]) -> Cells:
        return cls(
            *map(np.concatenate, zip(*((p.values, p.gauge, p.basis) for p in parts), strict=True))
        )

    @property
    def blank(self) -> Flags:
        return np.asarray(
            self.values == "" if self.values.dtype == object else np.isnan(self.values)
        )

    def put(self, rows: Any, cell: Cells) -> None:
        self.values[rows], self.gauge[rows], self.basis[rows] = (
            cell.values[0],
            cell.gauge[0],
            cell.basis[0],
        )


def plain_name(text: str) -> str:
    """A table's or column's name, whatever its letter case and spacing."""
    return re.sub(r"[\s_-]+", "_", clean(unicodedata.normalize("NFKC", text)).casefold())


def split_header(header: str) -> tuple[str, str]:
    """'Length [km]' as ('length', 'km')."""
    match = _HEADER.fullmatch(clean(header).replace("\uff08", "(").replace("\uff09", ")"))
    return (
        (plain_name(match[1]), clean(match[2] or match[3] or ""))
        if match
        else (plain_name(header), "")
    )


def read_id(cell: Any) -> str:
    """An id as text. A spreadsheet's 1.0 is 1."""
    text = clean(str(cell))
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
    return text[:-2] if text.endswith((".0", ",0")) and text[:-2].lstrip("-").isdigit() else text


def read_cells(
    cells: Any,
    field: Field,
    unit: str,
    decimal: str,
    units: Units,
    faults: Faults,
    place: Callable[[int | None], str],
) -> Cells:
    """A column whose header has `unit`. A cell may bring a unit of its own."""
    column = Cells.empty(field, len(cells))
    if field.kind == "text" and not field.choices:
        read = read_id if field.refers or field.name == "id" else lambda cell: clean(str(cell))
        column.values[:] = ["" if _is_blank(cell) else read(cell) for cell in cells]
    elif field.kind in ("text", "flag"):
        known: dict[Any, Any] = {}
        for row, cell in enumerate(cells.tolist() if isinstance(cells, np.ndarray) else cells):
            if cell not in known and not _is_blank(cell):
                with faults.at(place(row)):
                    known[cell] = (
                        read_flag(cell) if field.kind == "flag" else read_text(cell, field)
                    )
            if cell in known:
                column.values[row] = known[cell]
    else:
        own_units = _read_numbers(cells, column.values, decimal, faults, place)
        groups = {unit: ~np.isnan(column.values)}
        for row, own in own_units.items():
            groups[unit][row] = False
            groups.setdefault(own, np.zeros(len(cells), dtype=bool))[row] = True
        for name, rows in groups.items():
            if rows.any():
                numbers, column.values[rows] = column.values[rows], np.inf
                with faults.at(place(None if name == unit else int(rows.argmax()))):
                    to_si = units.conversion(name, field)
                    column.values[rows] = numbers * to_si.factor + to_si.offset
                    column.gauge[rows], column.basis[rows] = to_si.gauge, to_si.basis
    return column


def _is_blank(cell: Any) -> bool:
    return cell is None or (not clean(cell) if isinstance(cell, str) else cell != cell)


def _read_numbers(
    cells: Any, out: Any, decimal: str, faults: Faults, place: Callable[[int | None], str]
) -> dict[int, str]:
    """Fill `out`, with infinity for a faulty cell, and return the cells' own units by row."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu" and not np.isinf(cells).any():
        out[:] = cells
        return {}
    own_units = {}
    for row, cell in enumerate(cells.tolist() if isinstance(cells, np.ndarray) else cells):
        if cell is None or (isinstance(cell, str) and not clean(cell)):
            continue
        try:
            if isinstance(cell, bool) or (
                isinstance(cell, str) and (decimal != "." or "_" in cell)
            ):
                raise ValueError
            out[row] = number = float(cell)
            if number - number == 0:
                continue
        except (ValueError, TypeError, OverflowError):
            pass
        try:
            out[row], own = read_quantity(cell, decimal)
            if own:
                own_units[row] = own
        except InputError as error:
            out[row] = np.inf
            faults.add(place(row), str(error))
    return own_units
