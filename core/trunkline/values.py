"""Reads one value of a study or one cell of a table."""

from __future__ import annotations

import math
import re
import unicodedata
from typing import Any

from attrs import Factory, define

from trunkline.errors import InputError, suggest
from trunkline.fields import Field
from trunkline.units import ATMOSPHERE, Conversion, Reference, conversion, example, split_quantity

_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "1.0", "on", "wahr", "vrai", "истина"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "0", "0.0", "off", "falsch", "faux", "ложь"), False)
_MARKS = str.maketrans({"\u2212": "-", "\u066b": ".", **dict.fromkeys("\u200b\u200e\u200f\ufeff")})


@define
class Units:
    """What the units of one study share: its reference state and its currency."""

    reference: Reference = Reference()
    currencies: dict[str, None] = Factory(dict)

    def conversion(self, unit: str, field: Field) -> Conversion:
        if unit in ("", "-", "1"):
            if field.units not in (("",), ("money",)):
                raise InputError(f"needs a unit, such as {example(field.units)}.")
            return Conversion()
        found = conversion(unit, field.units, self.reference)
        if found.gauge and field.difference:
            raise InputError(f"is a pressure difference, so '{unit}' cannot be gauge. Write bar.")
        if found.currency:
            self.currencies[found.currency] = None
            if len(self.currencies) > 1:
                first, *_ = self.currencies
                del self.currencies[found.currency]
                raise InputError(
                    f"is in {found.currency}, but other prices are in {first}. Use one currency."
                )
        return found


def clean(text: str) -> str:
    """Text without stray spaces and the invisible marks that editors leave."""
    return text.strip() if text.isascii() else text.translate(_MARKS).strip()


def read_quantity(value: Any, decimal: str = ".") -> tuple[float, str]:
    """A number and the unit written after it, if any."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{value!r} is no number.")
    text = clean(str(value))
    if isinstance(value, str):
        text = "".join(str(unicodedata.decimal(each, each)) for each in text)
        text = re.sub(r"(?<=\d)[ \u00a0\u202f'](?=\d{3}(?:[.,]\d+)?$)", "", text)
        if decimal == ",":
            if re.fullmatch(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?", text) and "," not in text:
                raise InputError(
                    f"'{text}' is ambiguous in a file with decimal commas. "
                    "Write it without a thousands separator, or with a decimal comma."
                )
            text = text.replace(".", "").replace(",", ".") if "," in text else text
    number, unit = split_quantity(text)
    if not number or not math.isfinite(float(number)):
        hint = " Use a decimal point and no thousands separator." if "," in text else ""
        raise InputError(f"'{str(value)[:40]}' is no finite number.{hint or ' Write one.'}")
    return float(number), unit


def read_flag(value: Any) -> bool:
    flag = _FLAGS.get(clean(str(value)).casefold())
    if flag is None:
        raise InputError(f"'{value}' is neither true nor false. Write one of them.")
    return flag


def read_text(value: Any, field: Field) -> str:
    if isinstance(value, dict | list | tuple):
        raise InputError("must be a single text, in quotes.")
    text = clean(str(value))
    if not field.choices or not text:
        return text
    if text.casefold() not in field.choices:
        raise InputError(f"'{text}' is not allowed. {suggest(text, field.choices)}")
    return text.casefold()


def read_parameter(value: Any, field: Field, units: Units) -> Any:
    """A study value in SI, checked against its declaration."""
    if field.kind == "flag":
        return read_flag(value)
    if field.kind == "text":
        return read_text(value, field)
    many = value if isinstance(value, list | tuple) else [value]
    if field.kind == "texts":
        return tuple(read_text(each, field) for each in many)
    if field.kind == "numbers":
        return tuple(_read_number(each, field, units) for each in many)
    return _read_number(value, field, units)


def _read_number(value: Any, field: Field, units: Units) -> float:
    number, unit = read_quantity(value)
    to_si = units.conversion(unit, field)
    number = number * to_si.factor + to_si.offset + (ATMOSPHERE if to_si.gauge else 0)
    for broken, rule in field.outside(number):
        if broken:
            raise InputError(f"{rule}, but is {value}.")
    if field.kind == "integer":
        if number != int(number):
            raise InputError(f"must be a whole number, but is {value}.")
        return int(number)
    return number
