"""The scalars and matrices of a matgas file. It is parsed as data, and never run."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np
from attrs import Factory, define

from trunkline import Floats, InputError, Texts

LONGEST_LINE = 100_000
_TOKEN = re.compile(r"""'(?:[^']|'')*'|"[^"]*"|%.*|\.\.\..*|[][{};=]|[^][{};=\s,%]+""")
_FIELD = re.compile(r"[A-Za-z]\w*\.(\w+)")
_NAMES = "%column_names%"
_FRAME = ("function", "end", "endfunction", "return")


@define
class Matrix:
    """Rows of cells as text, with the line of each. `names` are those of its columns."""

    name: str
    source: str
    line: int
    names: Sequence[str] = ()
    rows: list[list[str]] = Factory(list)
    lines: list[int] = Factory(list)
    columns: dict[str, list[str | None]] = Factory(dict)

    def __len__(self) -> int:
        return len(self.rows)

    def attach(self, names: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        """Give these names to the cells of `rows`, which may stop short."""
        for place, name in enumerate(names):
            cells = [row[place] if place < len(row) else None for row in rows]
            if any(cell is not None for cell in cells):
                self.columns[name] = cells

    def refuse(self, broken: Sequence[bool] | np.ndarray, message: str) -> None:
        """Raise for each row of the mask, if there is any."""
        if len(rows := np.flatnonzero(broken)):
            raise InputError(
                *(
                    f"{self.source}, line {self.lines[row]} ({self.name} {self.rows[row][0]}):"
                    f" {message}"
                    for row in rows
                )
            )

    def numbers(self, name: str, default: float | None = None) -> Floats:
        """A column, which every row must have unless there is a default."""
        cells = self.columns.get(name, [None] * len(self))
        if default is None:
            self.refuse([cell is None for cell in cells], f"{name} is missing. Add it.")
        values = np.array([default if c is None else number(c) for c in cells], dtype=float)
        given = np.array([cell is not None for cell in cells], dtype=bool)
        self.refuse(np.isnan(values) & given, f"{name} is no number. Write it like 1250.5.")
        return values

    def codes(self, name: str, allowed: Sequence[int], default: int | None = None) -> Floats:
        values = self.numbers(name, default)
        self.refuse(~np.isin(values, allowed), f"{name} must be one of {allowed}. Correct it.")
        return values

    def ids(self, name: str, prefix: str = "") -> Texts:
        values = self.numbers(name)
        whole = (abs(values) < 2**53) & (values == np.round(values))
        self.refuse(~whole, f"{name} is no whole number of up to 15 digits. Correct it.")
        return np.array([f"{prefix}{int(value)}" for value in values], dtype=object)

    def texts(self, name: str) -> list[str]:
        return [unquoted(cell or "") for cell in self.columns.get(name, [None] * len(self))]


def number(text: str) -> float:
    """NaN for what is no number."""
    try:
        return np.nan if "_" in text else float(text.replace("\u2212", "-"))
    except ValueError:
        return np.nan


def unquoted(text: str) -> str:
    quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    return text[1:-1].replace("''", "'") if quoted else text


def parse(text: str, source: str) -> tuple[dict[str, tuple[str, int]], dict[str, Matrix]]:
    """The scalars, each with its line, and the matrices."""
    scalars: dict[str, tuple[str, int]] = {}
    matrices: dict[str, Matrix] = {}
    names: list[str] = []
    inside: Matrix | None = None
    for line, tokens in _statements(text, source):
        place = f"{source}, line {line}"
        if tokens[0].startswith(_NAMES):
            names = tokens[0].removeprefix(_NAMES).replace(",", " ").split()
            continue
        if inside is None:
            if tokens[0] in _FRAME:
                continue
            field = _FIELD.fullmatch(tokens[0])
            opens = tokens[2:3] in (["["], ["{"])
            if not field or tokens[1:2] != ["="] or not (opens or len(tokens) == 3):
                raise InputError(
                    f"{place}: cannot read '{' '.join(tokens)[:60]}'. Write mgc.NAME = VALUE, with"
                    " a decimal point, or mgc.NAME = [ ... ]; MATLAB code is not run."
                )
            if (name := field[1]) in scalars or name in matrices:
                raise InputError(f"{place}: {name} is given twice. Remove one.")
            if not opens:
                scalars[name] = unquoted(tokens[2]), line
                continue
            inside = matrices[name] = Matrix(name, source, line, names)
            tokens, names = tokens[3:], []
        closes = tokens[-1:] in (["]"], ["}"])
        cells = tokens[:-1] if closes else tokens
        if not set(cells).isdisjoint("[]{}="):
            raise InputError(
                f"{place}: only numbers and quoted text may stand in {inside.name}, which begins"
                f" in line {inside.line}. End it with ]; before this."
            )
        if cells:
            inside.rows.append(cells)
            inside.lines.append(line)
        inside = None if closes else inside
    if inside is not None:
        raise InputError(
            f"{source}, line {inside.line}: {inside.name} never ends. Close it with ]; or check"
            " whether the file is cut short."
        )
    return scalars, matrices


def _statements(text: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """The words between semicolons and line ends. Of comments, only column names are kept."""
    words: list[str] = []
    commented = 0
    for line, content in enumerate(re.split(r"\r\n|\r|\n", text.rstrip("\x1a")), 1):
        if len(content) > LONGEST_LINE:
            raise InputError(
                f"{source}, line {line}: longer than {LONGEST_LINE} characters. Put each row on"
                " its own line."
            )
        commented = max(commented + {"%{": 1, "%}": -1}.get(content.strip(), 0), 0)
        tokens = [] if commented else _TOKEN.findall(content)
        for token in [*tokens, ";"]:
            if token.startswith("..."):
                break
            if token.startswith(_NAMES):
                yield line, [token]
            elif token == ";" and words:
                yield line, words
                words = []
            elif token != ";" and token[0] != "%":
                words.append(token)
