"""A network as a folder of CSV tables."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar

from attrs import frozen

from trunkline import Reader, Sheet, Source, read_text


@frozen(kw_only=True)
class CsvReader(Reader):
    """A folder of CSV files, each named after its table."""

    name: ClassVar[str] = "csv"
    suffixes: ClassVar[tuple[str, ...]] = (".csv",)

    def accepts(self, paths: Sequence[Path]) -> bool:
        return all(path.is_dir() or path.suffix.lower() in self.suffixes for path in paths)

    def read(self, paths: Sequence[Path]) -> Source:
        files = [
            file
            for path in paths
            for file in (sorted(path.glob("*.csv")) if path.is_dir() else [path])
        ]
        sheets = []
        for file in files:
            header, *rows = csv.reader(io.StringIO(read_text(file)))
            columns = {name: [row[n] for row in rows] for n, name in enumerate(header)}
            sheets.append(Sheet(file.stem, columns, str(file), range(2, len(rows) + 2)))
        return Source(sheets, files=files)
