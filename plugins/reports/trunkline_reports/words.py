"""Numbers and names as people read them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from trunkline import Display

Row = Mapping[str, Any]


def written(value: Any, digits: int = 6) -> str:
    """Significant digits, with no exponent at everyday sizes."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return "; ".join(written(each, digits) for each in value)
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return f"{value if abs(value) > 1e-12 else 0:,.{digits}g}"


def quantity(row: Row, key: str, display: Display, digits: int = 5) -> str:
    """A row's number with its unit; empty if it has none."""
    if row.get(key) is None:
        return ""
    shown = display.column(key)
    return f"{written(shown(row[key]), digits)} {shown.unit}".rstrip()


def named(row: Row) -> str:
    name = row.get("name")
    return f"{row['id']} ({name})" if name and name != row["id"] else str(row["id"])


def side(limit: Row) -> str:
    return {"lower": "min", "upper": "max"}.get(limit["side"], "=")


def limit_text(limit: Row, display: Display) -> str:
    shown = display.limit(limit["unit"])
    text = (
        f"{limit['name']}: {side(limit)} {written(shown(limit['limit']), 5)} {shown.unit}".strip()
    )
    return text + (f", is {written(shown(limit['value']), 5)}" if "value" in limit else "")


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + "." * (not text.endswith("."))
