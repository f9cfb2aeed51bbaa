"""A study as plain data: its TOML file, and changes to it by dotted key."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trunkline.errors import InputError
from trunkline.files import read_text
from trunkline.physics import SLOTS

FORMAT = 1
LISTS = ("constraints", "costs", "reports")
# Parameters of a plugin that was replaced. The new one takes those that it has too.
INHERITED = "(inherited)"
_PLUGIN_KEYS = {
    ("objective",),
    ("strategy",),
    ("network", "reader"),
    *(("physics", s) for s in SLOTS),
}


def read_study(path: Path) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", read_text(path))
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "Text and values with units need straight quotes; paths take forward slashes."
        raise InputError(f"{path}: not valid TOML: {error}. {hint}") from error


def copied(data: Any) -> Any:
    """A copy of nested tables and lists, sharing only the plugins and plain values in them."""
    if isinstance(data, Mapping):
        return {str(key): copied(value) for key, value in data.items()}
    return [copied(each) for each in data] if isinstance(data, list | tuple) else data


def merged(implied: Any, stated: Any, path: tuple[str, ...] = ()) -> Any:
    """What a study states, on top of what its network's format implies."""
    if path in _PLUGIN_KEYS and isinstance(implied, str | dict) and isinstance(stated, str | dict):
        implied, stated = _as_table(implied), _as_table(stated)
        if stated.get("use", implied.get("use")) != implied.get("use"):
            return {**stated, INHERITED: _parameters(implied) | stated.get(INHERITED, {})}
    if isinstance(implied, dict) and isinstance(stated, dict):
        return implied | {
            key: merged(implied[key], value, (*path, key)) if key in implied else value
            for key, value in stated.items()
        }
    if path == ("constraints",) and isinstance(stated, list):
        named = [_as_table(each).get("use") for each in stated]
        return [each for each in implied if _as_table(each)["use"] not in named] + stated
    return stated


def parse_assignment(text: str) -> tuple[str, Any]:
    """'KEY=VALUE' from the command line. A value that is no TOML is taken as text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write KEY=VALUE, such as strategy.time_limit='60 s'.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return key.strip(), value.strip()


def assign(data: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. An entry of a list goes by its plugin's name, or its position from 0."""
    parts = [a or b or c for a, b, c in re.findall(r"\"([^\"]*)\"|'([^']*)'|([^.]+)", key)]
    if parts[-1:] == ["use"] and tuple(parts[:-1]) in _PLUGIN_KEYS:
        parts.pop()
    if not parts:
        raise InputError(f"'{key}' is no study key. Write one like strategy.time_limit.")
    place: Any = data
    for depth, part in enumerate(parts):
        slot = _position(place, part, key) if isinstance(place, list) else part
        old = place[slot] if isinstance(place, list) else place.get(slot)
        if depth == len(parts) - 1:
            renamed = (
                tuple(parts) in _PLUGIN_KEYS and isinstance(value, str) and isinstance(old, dict)
            )
            if renamed:
                value = {"use": value, INHERITED: _parameters(old)}
            place[slot] = copied(value)
        else:
            if old is None:
                old = [] if depth == 0 and part in LISTS else {}
            elif isinstance(place, list) or tuple(parts[: depth + 1]) in _PLUGIN_KEYS:
                old = _as_table(old)
            if not isinstance(old, dict | list):
                raise InputError(f"{key}: '{part}' is a single value, with no keys below it.")
            place[slot] = place = old


def _position(entries: list[Any], name: str, key: str) -> int:
    if name.isdecimal():
        if int(name) >= len(entries):
            raise InputError(f"{key}: the list has {len(entries)} entries, counted from 0.")
        return int(name)
    found = [n for n, entry in enumerate(entries) if _as_table(entry).get("use") == name]
    if len(found) > 1:
        raise InputError(f"{key}: '{name}' is there more than once. Use a position: {found}.")
    if not found:
        entries.append({"use": name})
    return found[0] if found else len(entries) - 1


def _as_table(entry: Any) -> dict[str, Any]:
    return entry if isinstance(entry, dict) else {"use": entry}


def _parameters(entry: Mapping[str, Any]) -> dict[str, Any]:
    own = {key: value for key, value in entry.items() if key not in ("use", INHERITED)}
    return {**entry.get(INHERITED, {}), **own}
