"""Writes tables as an Excel workbook, in which text stays text."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import Any

SHEET_ROWS, CELL_CHARACTERS, NAME_CHARACTERS = 1_048_576, 32_767, 31
UNWRITABLE = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
WIDEST = 60


def xlsx_bytes(tables: Mapping[str, Mapping[str, Sequence[Any]]]) -> bytes:
    """A workbook with a sheet for each table of columns. The same tables give the same bytes.

    A character that no cell can hold is replaced, and a text is cut at 32,767 characters. A table
    that is too long for a sheet goes on in the next.
    """
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter
    from openpyxl.writer.excel import ExcelWriter

    book = Workbook(write_only=True)
    book.properties.creator = "Trunkline"
    book.properties.created = book.properties.modified = datetime.datetime(2000, 1, 1)
    for name, columns in tables.items():
        rows = list(zip(*columns.values(), strict=True))
        for first in range(0, len(rows) or 1, SHEET_ROWS - 1):
            sheet = book.create_sheet(_title(name, book.sheetnames))
            sheet.freeze_panes = "A2"
            for n, (header, cells) in enumerate(columns.items(), 1):
                longest = max(len(each) for each in (header, *cells[:200]) if isinstance(each, str))
                sheet.column_dimensions[get_column_letter(n)].width = min(
                    max(12, longest + 3), WIDEST
                )
            for row in (columns, *rows[first : first + SHEET_ROWS - 1]):
                sheet.append([_cell(sheet, value) for value in row])
    content = io.BytesIO()
    # Workbook.save would stamp the time on it.
    ExcelWriter(book, zipfile.ZipFile(content, "w")).save()
    return _undated(content.getvalue())


def _title(name: str, taken: Iterable[str]) -> str:
    name, used = re.sub(r"[\\/*?:\[\]]", "_", name), {each.casefold() for each in taken}
    endings = (f" {n}" if n > 1 else "" for n in count(1))
    titles = (name[: NAME_CHARACTERS - len(ending)] + ending for ending in endings)
    return next(title for title in titles if title.casefold() not in used)


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, str):
        cell = _typed(sheet, UNWRITABLE.sub("\ufffd", value)[:CELL_CHARACTERS], "s")
        # Text, even if it begins with =, and still text after someone edits the cell.
        cell.number_format = "@"
        return cell
    if isinstance(value, float) and float(f"{value:.16g}") != value:
        # openpyxl writes 16 digits, and a float may need 17.
        return _typed(sheet, repr(float(value)), "n") if value == value else None
    return value


def _typed(sheet: Any, text: str, kind: str) -> Any:
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, text)
    cell.data_type = kind
    return cell


def _undated(content: bytes) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(packed, "w") as new:
        for name in old.namelist():
            new.writestr(zipfile.ZipInfo(name), old.read(name), zipfile.ZIP_DEFLATED)
    return packed.getvalue()
