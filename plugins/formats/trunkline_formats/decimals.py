"""Finds the decimal mark of numbers that are written as text."""

from __future__ import annotations

import re

from trunkline import Sheet
from trunkline_formats.grids import ID_COLUMNS


def _number(mark: str, other: str, certain: bool) -> re.Pattern[str]:
    # 1.234 and 1,234 prove nothing: the mark may separate thousands.
    doubt = rf"(?![1-9]\d{{0,2}}[{mark}]\d{{3}}(?![\deE]))" if certain else ""
    whole = rf"(?:\d{{1,3}}(?:[{other} \u00a0\u202f']\d{{3}})+|\d*)"
    return re.compile(
        rf"^[-+\u2212]?{doubt}{whole}[{mark}]\d+(?:[eE][-+]?\d+)?(?: ?[^\d\n.,;:]\S*)?$", re.M
    )


_CERTAIN = {".": _number(".", ",", True), ",": _number(",", ".", True)}
_ANY_POINT = _number(".", ",", False)


def decimal_marks(sheet: Sheet, delimiter: str = "") -> set[str]:
    """The decimal marks that the sheet's numbers prove. An id such as 1.1 proves nothing."""
    columns = (c for header, c in sheet.columns.items() if header.lower() not in ID_COLUMNS)
    text = "\n".join(cell for cells in columns for cell in cells if type(cell) is str)
    if delimiter == "," and ("," not in text or _ANY_POINT.search(text)):
        return {"."} if "." in text else set()
    return {mark for mark, number in _CERTAIN.items() if mark in text and number.search(text)}
