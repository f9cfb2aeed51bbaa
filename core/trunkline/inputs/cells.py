"""Reads the columns of a sheet into arrays in SI."""

from __future__ import annotations

import contextlib
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from attrs import frozen

from trunkline.arrays import Flags, Index
from trunkline.errors import Faults, InputError
from trunkline.fields import Field
from trunkline.inputs.values import Units, clean, plain_name, read_flag, read_quantity, read_text

# Leads the text of a cell whose fault is already reported, so that no second one follows from it.
FAULTY = "\0"
_HEADER = re.compile(r"([^\[(]*)(?:\[(.*)\]|\((.*)\))")
_WHOLE = re.compile(r"(-?\d+)[.,]00?")
_NOT_PLAIN = {".": re.compile(r"[^0-9eE.+-]"), ",": re.compile(r"[^0-9eE,+-]")}
# A code page or keyboard for Arabic gives these in place of the Persian letters.
_PERSIAN = str.maketrans("يىك", "ییک", "\u200c")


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

    def __getitem__(self, rows: Index) -> Cells:
        return Cells(self.values[rows], self.gauge[rows], self.basis[rows])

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


def split_header(header: str) -> tuple[str, str]:
    """'Length [km]' as ('length', 'km')."""
    text = " ".join(clean(unicodedata.normalize("NFKC", str(header))).split())
    match = _HEADER.fullmatch(text)
    if not match:
        return plain_name(text), ""
    return plain_name(match[1]), clean(match[2] or match[3] or "")


def read_id(cell: Any) -> str:
    """An id as text. A spreadsheet's 1.0 is 1."""
    text = clean(str(cell))
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
    whole = text.endswith("0") and _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def likeness(name: str) -> str:
    """What the spellings of one id share, whatever their letter case, spacing or kind of digits."""
    text = unicodedata.normalize("NFKC", name).casefold().translate(_PERSIAN)
    return " ".join("".join(str(unicodedata.decimal(each, each)) for each in text).split())


def read_cells(
    cells: Any,
    field: Field,
    unit: str,
    decimal: str,
    units: Units,
    faults: Faults,
    place: Callable[[int | None], str],
) -> Cells:
    """A column whose header has `unit`. A cell may bring a unit of its own.

    A reader leaves an InputError in a cell that it could not read. It is reported here, so a
    column that the study ignores troubles nobody.
    """
    column = Cells.empty(field, len(cells))
    if isinstance(cells, np.ndarray):
        numeric = cells.dtype.kind in "fiu" and field.kind not in ("text", "flag")
        if not numeric or np.isinf(cells).any():
            cells = [None if cell != cell else cell for cell in cells.tolist()]
    unread: dict[int, Any] = {}
    if not isinstance(cells, np.ndarray) and not set(map(type, cells)) <= {str, float, int}:
        cells, unread = _without_faults(cells, faults, place)
    if field.kind == "text" and not field.choices:
        column.values[:] = _read_texts(cells, ids=bool(field.refers) or field.name == "id")
    elif field.kind in ("text", "flag"):
        _read_choices(cells, column.values, field, faults, place)
    else:
        own_units = _read_numbers(cells, column.values, decimal, faults, place)
        groups: dict[str, Any] = {}
        plain = np.isfinite(column.values)
        for row, own in own_units.items():
            groups.setdefault(own, []).append(row)
            plain[row] = False
        for name, rows in [(unit, np.flatnonzero(plain)), *groups.items()]:
            if len(rows):
                numbers, column.values[rows] = column.values[rows], np.inf
                with faults.at(place(None if plain[rows[0]] else rows[0])):
                    to_si = units.conversion(name, field)
                    with np.errstate(over="ignore"):
                        column.values[rows] = to_si.apply(numbers)
                    column.gauge[rows], column.basis[rows] = to_si.gauge, to_si.basis
                    for row in np.asarray(rows)[np.isinf(column.values[rows])]:
                        faults.add(place(row), "is too large. Correct it.")
    for row in unread:
        column.values[row] = f"{FAULTY}{row}" if field.kind == "text" else np.inf
    return column


def _without_faults(
    cells: Sequence[Any], faults: Faults, place: Callable[[int | None], str]
) -> tuple[list[Any], dict[int, Any]]:
    """The cells with those emptied that hold no single value, and those by row."""
    odd = (InputError, dict, list, tuple)
    unread = {row: cell for row, cell in enumerate(cells) if isinstance(cell, odd)}
    for row, cell in unread.items():
        if isinstance(cell, InputError):
            faults.found += cell.faults
        else:
            faults.add(place(row), "must be a single value, not a list or table.")
    return [None if row in unread else cell for row, cell in enumerate(cells)], unread


def _read_texts(cells: Any, ids: bool) -> list[str]:
    # Most columns hold plain text, which needs no look at each cell.
    with contextlib.suppress(TypeError):
        text = "\n".join(cells)
        if text.isascii() and ".0" not in text and ",0" not in text:
            return list(map(str.strip, cells))
    read = read_id if ids else clean
    return ["" if cell is None or cell != cell else read(str(cell)) for cell in cells]


def _read_choices(
    cells: Any, out: Any, field: Field, faults: Faults, place: Callable[[int | None], str]
) -> None:
    known: dict[Any, Any] = {}
    for row, cell in enumerate(cells):
        if cell not in known:
            if cell is None or cell != cell or not clean(str(cell)):
                continue
            out[row] = np.inf if field.kind == "flag" else FAULTY
            with faults.at(place(row)):
                known[cell] = read_flag(cell) if field.kind == "flag" else read_text(cell, field)
        if cell in known:
            out[row] = known[cell]


def _read_numbers(
    cells: Any, out: Any, decimal: str, faults: Faults, place: Callable[[int | None], str]
) -> dict[int, str]:
    """Fill `out`, with infinity for a faulty cell, and return the cells' own units by row."""
    if isinstance(cells, np.ndarray):
        out[:] = cells
        return {}
    # Most columns hold plain numbers as text, which need no look at each cell.
    with contextlib.suppress(TypeError, ValueError):
        if decimal in _NOT_PLAIN and not _NOT_PLAIN[decimal].search("".join(cells)):
            out[:] = [float(cell.replace(",", ".") or "nan") for cell in cells]
            if not np.isinf(out).any():
                return {}
    own_units = {}
    for row, cell in enumerate(cells):
        if type(cell) is float and math.isfinite(cell):
            out[row] = cell
        elif cell is not None and (not isinstance(cell, str) or clean(cell)):
            try:
                out[row], own = read_quantity(cell, decimal)
                if own:
                    own_units[row] = own
            except InputError as error:
                out[row] = np.inf
                faults.add(place(row), str(error))
    return own_units
