"""What the commands that solve many cases write: a document, its tables, and whole results."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from trunkline.cases.summary import Row, table_files
from trunkline.files import write_files
from trunkline.registry import Registry
from trunkline.result import Result, _plain

FORMAT = 1
Document = dict[str, Any]


def document(kind: str, title: str, notes: Iterable[str], **content: Any) -> Document:
    """The content of KIND.json, as plain data."""
    head = {"format": FORMAT, "kind": kind, "title": title}
    return dict(_plain({**head, **content, "notes": list(dict.fromkeys(notes))}))


def as_json(found: Document) -> str:
    # A TOML value may be a date.
    return json.dumps(found, allow_nan=False, default=str)


def write_output(
    folder: Path,
    found: Document,
    tables: Mapping[str, Sequence[Row]],
    registry: Registry,
    inputs: Iterable[Path],
    results: Mapping[str, Result] | None = None,
) -> list[Path]:
    """KIND.json, each table as CSV and as a workbook, and each result as NAME.json."""
    files = {f"{found['kind']}.json": as_json(found).encode()}
    for stem, rows in tables.items():
        files |= table_files(rows, registry, stem)
    files |= {f"{name}.json": each.to_json().encode() for name, each in (results or {}).items()}
    return write_files(folder, files, inputs)
