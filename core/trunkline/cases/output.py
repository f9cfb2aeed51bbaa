"""What the commands that solve many cases write: a document, its tables, and whole results."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from trunkline.cases.summary import Row, table_files
from trunkline.files import write_files
from trunkline.reporting import overview
from trunkline.result import Result, _plain
from trunkline.study import Study

FORMAT = 1
Document = dict[str, Any]


def document(kind: str, title: str, notes: Iterable[str], **content: Any) -> Document:
    """The content of KIND.json, as plain data."""
    head = {"format": FORMAT, "kind": kind, "title": title}
    return dict(_plain({**head, **content, "notes": list(dict.fromkeys(notes))}))


def as_json(found: Document) -> str:
    # A TOML value may be a date.
    return json.dumps(found, allow_nan=False, default=str)


def remove_outdated(files: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Remove results of an earlier run, which would pass for those of this one."""
    kept = {path.resolve() for path in inputs}
    for file in files:
        if file.resolve() not in kept:
            with contextlib.suppress(OSError):
                file.unlink()


def write_output(
    folder: Path,
    found: Document,
    tables: Mapping[str, Sequence[Row]],
    study: Study | None,
    inputs: Iterable[Path],
    results: Mapping[str, Result] | None = None,
    units: str | None = None,
) -> list[Path]:
    """KIND.json, each table as CSV and as a workbook, each result as NAME.json, and the page."""
    files = {f"{found['kind']}.json": as_json(found).encode()}
    for stem, rows in tables.items():
        files |= table_files(rows, stem)
    files |= {f"{name}.json": each.to_json().encode() for name, each in (results or {}).items()}
    return write_files(folder, files | overview(found, study, units), inputs)
