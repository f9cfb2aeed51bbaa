"""Splits CSV text into cells, whatever its delimiter and decimal mark."""

from __future__ import annotations

import contextlib
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from trunkline import InputError, Sheet, listing
from trunkline_formats import grids
from trunkline_formats.grids import Row

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|"}
_DECLARED = re.compile(r'\s*"?sep=([^\n"])"?[,;\t ]*\n', re.IGNORECASE)
_END = "\0"
# What keeps text from being run as a formula, and what keeps an id from becoming a number.
_GUARDED = re.compile(r"'('*[=+\-@\t\r].*)|=\"([^\"]*)\"", re.DOTALL)


def read_table(
    name: str, text: str, source: str, delimiter: str, notes: list[str]
) -> tuple[Sheet, str]:
    """The table in a file's text, and the delimiter: the one given, declared or found."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if declared := _DECLARED.match(text):
        delimiter = delimiter or declared[1]
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    grids.check_size(source, text.count("\n"), max(map(text.count, DELIMITERS.values())))
    delimiter = delimiter or max(DELIMITERS.values(), key=lambda each: _fit(text, each))
    rows = list(_rows(text, delimiter, source))
    if not rows:
        raise InputError(f"{source}: is empty. Export it again, give it a header, or delete it.")
    if "'" in text or "=" in text:
        rows = [(line, tuple(map(_unguarded, cells))) for line, cells in rows]
    header, body = grids.split(rows, source, notes)
    if any(len(cells) != len(header[1]) for _, cells in body):
        body = _evened(body, len(header[1]), delimiter, source, notes)
    return grids.sheet(name, source, header, body, notes), delimiter


def _fit(text: str, delimiter: str) -> tuple[int, int]:
    """How good a header this delimiter gives."""
    rows: list[Row] = []
    # Quotes that fail may fit another delimiter; if not, the full reading reports them.
    with contextlib.suppress(InputError):
        rows.extend(islice(_rows(text[: 2**20], delimiter, ""), grids.TOP_ROWS))
    score = max((grids.header_score(cells) for _, cells in rows), default=0)
    header = next((cells for _, cells in rows if grids.header_score(cells) == score), ())
    return score, grids.filled(header)


def _rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    """The filled rows, with the line on which each starts."""
    # The strict parser refuses a space after a quote. The lenient one lets an open quote swallow
    # the rest of the file, which the mark at the end shows.
    reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=delimiter, skipinitialspace=True)
    start = 1
    open_quote = "a quote is not closed. Close it, or write a quote inside a cell twice."
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if reader.line_num > start and _swallows_rows(cells, delimiter):
                break
            # Unlike lists, tuples of text cost the garbage collector nothing.
            row = tuple(map(str.strip, cells))
            # A table copied from a web page or a chat may still have its code fence.
            if any(row) and not (len(row) == 1 and row[0].startswith("```")):
                yield start, row
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}, row {start}: a cell has more than {csv.field_size_limit():,} characters, or"
            f" {open_quote}"
        ) from None
    raise InputError(f"{source}, row {start}: {open_quote}")


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines is open to the end, or has a whole row's delimiters."""
    most = max(cell.count(delimiter) for cell in cells if "\n" in cell)
    return cells[-1].endswith(_END) or most >= max(len(cells) - 1, 2)


def _unguarded(cell: str) -> str:
    match = _GUARDED.fullmatch(cell)
    return (match[1] or match[2]) if match else cell


def _evened(
    body: list[Row], width: int, delimiter: str, source: str, notes: list[str]
) -> list[Row]:
    """Rows no longer than the header. A longer one becomes a fault, since its cells have moved."""
    body = [row for row in body if not (len(row[1]) < width and row[1][0].startswith("# "))]
    # Some programs end every row but the header with a delimiter.
    alike = len({len(cells) for _, cells in body}) == 1
    rows: list[Row] = []
    for line, cells in body:
        if len(cells) > width and (any(cells[width:]) or not alike):
            mend = ", and write decimal points" if delimiter == "," else ""
            fault = InputError(
                f"{source}, row {line}: has {len(cells)} cells, but the header has {width}. Remove"
                f" the extra ones, put text with {delimiter!r} in quotes{mend}."
            )
            kept: list[Any] = list(cells[: min(1, width - 1)])
            cells = kept + [fault] * (width - len(kept))
        rows.append((line, cells[:width]))
    if short := [line for line, cells in rows if len(cells) < width]:
        notes.append(
            f"{source}, row {listing(short)}: fewer cells than the header has; the last columns"
            " were taken as empty."
        )
    return rows
