"""A result as a layout and pieces, one for each column.

Writing JSON takes several times as long as a simulation. Pieces are named by their content, so
that what cases share is stored once. Unlike a pickle, they are safe to open.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from trunkline.result import Result, _plain
from trunkline.study import Study


class Packer:
    """Packs results that are stored in the same order, and gives each piece only once."""

    def __init__(self) -> None:
        self._last: dict[tuple[str, int, str], tuple[Any, str, bytes | None, str]] = {}

    def pack(self, result: Result) -> tuple[str, dict[str, bytes]]:
        pieces: dict[str, bytes] = {}
        seen = {}

        def piece(place: tuple[str, int, str], values: Any) -> tuple[str, str]:
            same, form, content, name = self._last.get(place, (None, "", None, ""))
            # Ids and coordinates are the study's own arrays, which never change.
            if values is not same:
                before, (form, content) = content, _encoded(np.asarray(values))
                if content != before:
                    name = hashlib.sha256(content).hexdigest()[:32]
                    pieces[name] = content
            seen[place] = values, form, content, name
            return form, name

        tables = {
            name: [
                {key: piece((name, n, key), values) for key, values in block.items()}
                for n, block in enumerate(blocks)
            ]
            for name, blocks in result._tables.items()
        }
        layout = json.dumps({"summary": result._summary, "tables": tables}, default=_json)
        self._last = seen
        return layout, pieces


def _json(value: Any) -> Any:
    if (plain := _plain(value)) is value:
        raise TypeError(f"a result holds a {type(value).__name__}, which is no JSON data")
    return plain


def unpack(layout: str, piece: Callable[[str], bytes], study: Study | None = None) -> Result:
    saved = json.loads(layout)
    tables = {
        name: [
            {key: _decoded(form, piece(content)) for key, (form, content) in block.items()}
            for block in blocks
        ]
        for name, blocks in saved["tables"].items()
    }
    return Result(saved["summary"], tables, study)


def _encoded(values: Any) -> tuple[str, bytes]:
    if values.dtype.kind in "fiub" and values.ndim == 1:
        return values.dtype.str, values.tobytes()
    cells = values.tolist()
    try:
        text = "\0".join(cells)
        if text.count("\0") == len(cells) - 1:
            return "text", text.encode()
    except (TypeError, UnicodeError):
        pass
    return "json", json.dumps(cells, default=_json).encode()


def _decoded(form: str, content: bytes) -> Any:
    if form not in ("text", "json"):
        return np.frombuffer(content, dtype=form).copy()
    cells = content.decode().split("\0") if form == "text" else json.loads(content)
    return np.fromiter(cells, dtype=object, count=len(cells))
