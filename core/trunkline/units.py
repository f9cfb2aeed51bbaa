"""Turns the units that people write into SI, absolute pressure and normal volume."""

from __future__ import annotations

import re
import unicodedata
from functools import cache
from typing import Any

from attrs import frozen

from trunkline.errors import InputError, suggest

ATMOSPHERE = 101325.0
ZERO_CELSIUS = 273.15
GAS_CONSTANT = 8.314462618
GRAVITY = 9.80665
YEAR = 365 * 86400.0

# A vocabulary of our own: pint's default would read Nm3 as a yarn count and MMscfd not at all.
_DEFINITIONS = """
micro- = 1e-6 = μ- = u-
milli- = 1e-3 = m-
centi- = 1e-2 = c-
deci- = 1e-1 = d-
hecto- = 1e2 = h-
kilo- = 1e3 = k-
mega- = 1e6 = M-
giga- = 1e9 = G-
tera- = 1e12 = T-
peta- = 1e15 = P-
meter = [length] = m = metre
second = [time] = s = sec
gram = [mass] = g
kelvin = [temperature] = K
mole = [substance] = mol
money = [currency]
degree = [angle] = deg
normal_volume = [gas_volume]
percent = 0.01
ppm = 1e-6
inch = 0.0254 * meter = in = inches
foot = 12 * inch = ft = feet
mile = 5280 * foot = mi
litre = 1e-3 * meter ** 3 = L = l = liter
minute = 60 * second = min
hour = 60 * minute = h = hr
day = 24 * hour = d
week = 7 * day
year = 365 * day = yr = a
month = year / 12
rpm = 1 / minute
tonne = 1e6 * gram = t
pound = 453.59237 * gram = lb
newton = kilogram * meter / second ** 2 = N
pascal = newton / meter ** 2 = Pa
bar = 1e5 * pascal
atmosphere = 101325 * pascal = atm
psi = 9.80665 * pound * meter / second ** 2 / inch ** 2
poise = 0.1 * pascal * second = P
joule = newton * meter = J
watt = joule / second = W
watt_hour = watt * hour = Wh
calorie = 4.1868 * joule = cal
btu = 1055.05585262 * joule = Btu = BTU
million_btu = 1e6 * btu = MMBtu = MMBTU = mmbtu
therm = 1e5 * btu
dekatherm = 10 * therm = Dth
horsepower = 745.69987158227 * watt = hp
standard_volume = 273.15 / 288.15 * normal_volume
scf = 0.3048 ** 3 * 273.15 / (519.67 / 1.8) * normal_volume
"""
_TEMPERATURES = {
    **dict.fromkeys(("k", "kelvin"), (1.0, 0.0)),
    **dict.fromkeys(("c", "°c", "oc", "degc", "celsius"), (1.0, ZERO_CELSIUS)),
    **dict.fromkeys(("f", "°f", "degf", "fahrenheit"), (1 / 1.8, 459.67 / 1.8)),
    **dict.fromkeys(("r", "°r", "degr", "rankine"), (1 / 1.8, 0.0)),
}
_MULTIPLES = {"thousand": 1e3, "million": 1e6, "billion": 1e9, "trillion": 1e12}
_SPELLINGS = {
    word.casefold(): word
    for word in "bar mbar psi Pa hPa kPa km mm cm m kg h s d day hour year inch in ft kW kWh GW "  # noqa: SIM905
    "GWh kJ GJ mol kmol W deg rpm min".split()
} | {"mpa": "MPa", "mw": "MW", "mwh": "MWh", "mj": "MJ"}
_VAGUE = ("km3", "mm3")
_CURRENCIES = {"€": "EUR", "£": "GBP", "₹": "INR", "₽": "RUB"}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TOKEN = re.compile(rf"10\^\d+|{_NUMBER}|[^\W\d_]+(?:\^?-?\d)?|[$€£¥₹₽%/()]|[*·.\s]+")
_GAUGE = re.compile(r"(.*?(?:bar|psi|pa))\s*\(?(g|gauge|a|abs|absolute)\)?", re.IGNORECASE)
_FIELD_VOLUME = re.compile(r"(mm|m|b)?s?cf([dh])?", re.IGNORECASE)


def ambient_pressure(height: Any) -> Any:
    """The standard atmosphere's pressure in Pa at `height` metres above sea level."""
    return ATMOSPHERE * (1 - 0.0065 * height / 288.15) ** 5.255


@frozen
class Reference:
    """The state at which a plain m3 of gas is measured."""

    temperature: float = 288.15
    pressure: float = ATMOSPHERE

    @property
    def normal_volume(self) -> float:
        """Nm3 (0 °C, 101.325 kPa) in one m3 at this state."""
        return self.pressure / ATMOSPHERE * ZERO_CELSIUS / self.temperature

    def __str__(self) -> str:
        return f"{self.temperature - ZERO_CELSIUS:.4g} °C and {self.pressure / 1e3:.6g} kPa"


@frozen
class Conversion:
    """SI value = factor × value + offset, plus the ambient pressure if `gauge`."""

    factor: float = 1.0
    offset: float = 0.0
    gauge: bool = False
    basis: int = 0
    currency: str = ""

    def apply(self, values: Any) -> Any:
        """`values` in SI, but for the ambient pressure."""
        # 57 / 100 is the float 0.57, and 57 × 0.01 is not.
        divisor = round(1 / self.factor)
        if divisor > 1 and abs(divisor * self.factor - 1) < 1e-14:
            return values / float(divisor) + self.offset
        return values * self.factor + self.offset


def split_quantity(text: str) -> tuple[str, str]:
    """'5.4 MPa' as ('5.4', 'MPa'). The number is empty when the text starts with none."""
    match = re.match(rf"\s*({_NUMBER})(?![\d,.])\s*(.*)", text, re.DOTALL)
    return (match[1], match[2].strip()) if match else ("", text)


@cache
def conversion(unit: str, targets: tuple[str, ...], reference: Reference) -> Conversion:
    """How to turn `unit` into the first of the SI `targets` that has its dimension."""
    if unit in targets:
        return Conversion(basis=targets.index(unit))
    if len(unit) > 60:
        raise InputError(
            f"cannot read the unit '{unit[:60]}...'. Write one like {example(targets)}."
        )
    text = unicodedata.normalize("NFKC", unit).replace("\u2212", "-").strip()
    if targets == ("",):
        text = re.sub(r"(?i)mole?[ .-]*%|% ?mol", "%", text)
    if targets == ("K",):
        if (key := text.casefold().replace(" ", "")) not in _TEMPERATURES:
            raise InputError(f"'{unit}' is no temperature unit. Write K, degC or degF.")
        return Conversion(*_TEMPERATURES[key])
    gauge = False
    if match := _GAUGE.fullmatch(text):
        text, gauge = match[1], match[2][0] in "gG"
    if match := re.fullmatch(r"(.+?)\s*(?:\bat\b|@)\s*(.+)", text):
        number, scale = split_quantity(match[2])
        kelvin = conversion(scale, ("K",), reference).apply(float(number or "nan"))
        if not 200 < kelvin < 350:
            raise InputError(f"'{unit}' has no usable reference state. Write 'm3/h at 15 degC'.")
        if re.search(r"[ns]m\^?3|cf", match[1], re.IGNORECASE):
            raise InputError(f"'{unit}' has two reference states. Write 'm3/h at 15 degC'.")
        text, reference = match[1], Reference(kelvin)
    for basis, target in enumerate(targets):
        found, currency = _parse(text, reference if "Nm3" in target else None, "money" in target)
        wanted, _ = _parse(target, None, False)
        if found.dimensionality == wanted.dimensionality:
            factor = float(f"{(found / wanted).to('').magnitude:.15g}")
            if not 1e-60 < factor < 1e60:
                break
            return Conversion(factor, 0.0, gauge, basis, currency)
    raise InputError(f"'{unit}' is the wrong kind of unit here. Use one like {example(targets)}.")


def example(targets: tuple[str, ...]) -> str:
    """The units as a user might write them."""
    usual = {"Pa": "bar", "W": "MW", "Nm3/s": "m3/h", "K": "degC", "J/Nm3": "MJ/m3", "": "%"}
    return " or ".join(usual.get(each, each).replace("money", "EUR") for each in targets)


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(None)
    registry.load_definitions(_DEFINITIONS.strip().splitlines())
    return registry


def _parse(text: str, gas: Reference | None, priced: bool) -> tuple[Any, str]:
    """A pint quantity and the currency named. Everything after a slash divides."""
    tokens = _TOKEN.findall(text.replace("**", "^"))
    if "".join(tokens) != text.replace("**", "^"):
        raise InputError(
            f"cannot read the unit '{text[:60]}'. Write it like 'kg/s' or '1e6 m3/day'."
        )
    total, sign, currency = _registry().Quantity(1.0), 1, ""
    for token in tokens:
        if token in ("/", "per"):
            sign = -1
        elif token.strip("*·.() \t"):
            quantity = _factor(token, gas)
            if quantity is None and priced and not currency and sign == 1:
                currency = _CURRENCIES.get(token, token.upper() if len(token) == 3 else token)
                quantity = _registry().Quantity(1.0, "money")
            if quantity is None:
                hint = suggest(token, [*_SPELLINGS.values(), "barg", "Nm3", "Sm3", "MMscfd"])
                raise InputError(f"unknown unit '{token}'. {hint}")
            total = total * quantity**sign
    return total, currency


def _factor(token: str, gas: Reference | None) -> Any:
    quantity = _registry().Quantity
    folded = token.casefold().replace("^", "")
    if token.startswith("10^") or re.fullmatch(_NUMBER, token):
        number = float(token.replace("10^", "1e"))
        # Any other number is a slip, as in '12 5 km', which must not come out as 60 km.
        if not (1e-15 <= number <= 1e15 and f"{number:e}".startswith("1.000000e")):
            raise InputError(f"'{token}' cannot multiply a unit. Use a power of ten, or none.")
        return quantity(number)
    if folded in _MULTIPLES:
        return quantity(_MULTIPLES[folded])
    if token in ("Mm3", "Mm^3", "MM3") or folded in ("mcm", "mcmd") or (gas and folded in _VAGUE):
        raise InputError(
            f"'{token}' means different things to different people. Write '1000 m3' or '1e6 m3'."
        )
    if folded in ("nm3", "sm3"):
        return quantity(1.0, "normal_volume" if folded == "nm3" else "standard_volume")
    if gas and folded in ("m3", "ft3"):
        return quantity(gas.normal_volume * (1 if folded == "m3" else 0.3048**3), "normal_volume")
    if match := _FIELD_VOLUME.fullmatch(token):
        size = {"": 1, "m": 1e3, "mm": 1e6, "b": 1e9}[(match[1] or "").lower()]
        return quantity(size, "scf") / (quantity(1.0, match[2].lower()) if match[2] else 1)
    parts = re.fullmatch(r"(\D+?)\^?(-?\d)?", token.replace("%", "percent"))
    if parts is None or not parts[1].isalpha():
        return None
    word = _SPELLINGS.get(parts[1].casefold(), parts[1])
    if parts[1] == "mPa":
        word = "mPa"
    for spelling in (word, word.casefold() if len(word) > 3 else word):
        if _registry().parse_unit_name(spelling):
            return quantity(1.0, spelling) ** int(parts[2] or 1)
    return None
