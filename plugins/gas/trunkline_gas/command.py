"""The command `trunkline gas`."""

import json
import re
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from trunkline import InputError
from trunkline_gas import analysis
from trunkline_gas.iso6976 import ZERO, Properties, properties
from trunkline_gas.node_gas import Span
from trunkline_gas.specification import BlendRange, blend, blend_range

# By JSON key: the attribute, its factor from SI, the label and the unit.
_SHOWN = {
    "gross_cv_mj_m3": ("gross_cv", 1e-6, "gross heating value", "MJ/m3"),
    "net_cv_mj_m3": ("net_cv", 1e-6, "net heating value", "MJ/m3"),
    "wobbe_gross_mj_m3": ("wobbe_gross", 1e-6, "gross Wobbe index", "MJ/m3"),
    "wobbe_net_mj_m3": ("wobbe_net", 1e-6, "net Wobbe index", "MJ/m3"),
    "relative_density": ("relative_density", 1, "relative density", ""),
    "density_kg_m3": ("density", 1, "density", "kg/m3"),
    "z": ("z", 1, "compressibility Z", ""),
    "molar_mass_kg_kmol": ("molar_mass", 1e3, "molar mass", "kg/kmol"),
    "gross_cv_mj_kg": ("gross_cv_mass", 1e-6, "gross heating value", "MJ/kg"),
    "net_cv_mj_kg": ("net_cv_mass", 1e-6, "net heating value", "MJ/kg"),
    "gross_cv_kj_mol": ("gross_cv_molar", 1e-3, "gross heating value", "kJ/mol"),
    "net_cv_kj_mol": ("net_cv_molar", 1e-3, "net heating value", "kJ/mol"),
}
_FOR_LAWS = {
    "critical_pressure_bar": ("critical_pressure", 1e-5, "pseudocritical pressure", "bar"),
    "critical_temperature_k": ("critical_temperature", 1, "pseudocritical temperature", "K"),
    "viscosity_upa_s": ("viscosity", 1e6, "viscosity", "uPa s"),
    "heat_capacity_ratio": ("heat_capacity_ratio", 1, "heat capacity ratio", ""),
}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SHARES = {"": 1.0, "%": 100.0, "ppm": 1e6}


def _range(help: str) -> Any:
    return typer.Option(metavar="MIN:MAX", help=f"{help} Either end may be empty.")


def gas(
    components: Annotated[
        list[str],
        typer.Argument(metavar="NAME=AMOUNT...", help="Mole fractions or percent: CH4=95 N2=5."),
    ],
    combustion: Annotated[
        str, typer.Option(metavar="°C", help="Combustion temperature: 0, 15, 60F, 20 or 25.")
    ] = "15",
    metering: Annotated[str, typer.Option(metavar="°C", help="Metering temperature.")] = "15",
    other: Annotated[
        str | None,
        typer.Option("--with", metavar="GAS", help="Find how much of this gas the limits allow."),
    ] = None,
    wobbe: Annotated[str | None, _range("Gross Wobbe index in MJ/m3.")] = None,
    calorific_value: Annotated[str | None, _range("Gross heating value in MJ/m3.")] = None,
    relative_density: Annotated[str | None, _range("Relative density.")] = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=[MIN:]MAX", help="Of a component, such as H2=10%. Repeatable."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")] = False,
) -> None:
    """Give a gas's properties by ISO 6976, or the blends of two that meet a specification."""
    at = {
        "combustion": _kelvin("combustion", combustion),
        "metering": _kelvin("metering", metering),
    }
    first = properties(" ".join(components), **at)
    limited = any(each is not None for each in (wobbe, calorific_value, relative_density, limit))
    if limited != (other is not None):
        raise InputError(
            "A blend range needs a second gas and a limit, as in --with H2 --wobbe 47.2:51.4."
        )
    gases, found = [first], None
    if other is not None:
        try:
            gases.append(properties(other, **at))
        except InputError as error:
            raise InputError(f"--with: {error}") from None
        found = blend_range(
            *gases,
            wobbe=_span("--wobbe", wobbe, {"": 1e-6, "mj/m3": 1e-6}),
            calorific_value=_span("--calorific-value", calorific_value, {"": 1e-6, "mj/m3": 1e-6}),
            relative_density=_span("--relative-density", relative_density, {"": 1.0}),
            components=_component_limits(limit or []),
        )
    record = _record(first) | {"reference": _reference(first)}
    if found:
        record |= {"with": _record(gases[1]), **_blends(found, *gases)}
    print(json.dumps(record, indent=2) if as_json else "\n".join(_lines(gases, record)))
    if found and not found.intervals:
        raise typer.Exit(1)


def _kelvin(name: str, text: str) -> float:
    if not (match := re.fullmatch(rf"({_NUMBER}) ?(?:°|deg)?([CFK]?)", text.strip(), re.I)):
        raise InputError(f"--{name} {text[:40]}: write a temperature in °C, such as 15, or 60F.")
    number = float(match[1])
    return {"F": (number + 459.67) / 1.8, "K": number}.get(match[2].upper(), number + ZERO)


def _span(option: str, text: str | None, units: dict[str, float]) -> Span:
    """MIN:MAX in SI. `units` has how many of each make one; a unit at one end serves both."""
    if text is None:
        return None, None
    end = rf"(?:({_NUMBER})({'|'.join(units)}))?"
    match = re.fullmatch(f"{end}:{end}", re.sub(r"\s", "", text).lower())
    if not match or not (match[1] or match[3]):
        raise InputError(f"{option} {text[:40]}: write MIN:MAX, MIN: or :MAX, with decimal points.")
    low, high = (
        float(match[n]) / units[match[n + 1] or match[5 - n] or ""] if match[n] else None
        for n in (1, 3)
    )
    return low, high


def _component_limits(texts: list[str]) -> dict[str, Span]:
    limits: dict[str, Span] = {}
    for text in texts:
        name, equals, span = text.partition("=")
        if not equals:
            raise InputError(f"--limit {text[:40]}: write it like H2=10% or CH4=85%:100%.")
        if (name := analysis.group([name])[0]) in limits:
            raise InputError(f"--limit: {name} is there twice. Write {name}=MIN:MAX.")
        limits[name] = _span(f"--limit {name}", span if ":" in span else f":{span}", _SHARES)
    return limits


def _record(gas: Properties) -> dict[str, Any]:
    shown = (_SHOWN | _FOR_LAWS).items()
    numbers = {key: getattr(gas, name) * factor for key, (name, factor, *_) in shown}
    return numbers | {"composition": dict(gas.composition), "notes": list(gas.notes)}


def _reference(gas: Properties) -> dict[str, float]:
    at = gas.conditions
    return {
        "combustion_c": round(at.combustion - ZERO, 6),
        "metering_c": round(at.metering - ZERO, 6),
        "pressure_kpa": at.pressure / 1e3,
    }


def _blends(found: BlendRange, first: Properties, second: Properties) -> dict[str, Any]:
    def end(share: float, limit: str | None) -> dict[str, Any]:
        mixed = blend(first, second, share)
        mass = share * second.molar_mass / mixed.molar_mass
        keys = ("wobbe_gross_mj_m3", "gross_cv_mj_m3", "relative_density")
        shares = {"mole_share": share, "mass_share": mass, "limit": limit}
        return shares | {key: _record(mixed)[key] for key in keys}

    ranges = [
        {"start": end(each.start, each.start_limit), "end": end(each.end, each.end_limit)}
        for each in found.intervals
    ]
    return {"blend_range": ranges, "never_met": list(found.never_met)}


def _lines(gases: list[Properties], record: dict[str, Any]) -> Iterator[str]:
    def row(label: str, values: Iterator[float], unit: str, digits: int = 6) -> str:
        return f"  {label:<27}{''.join(f'{x:>12.{digits}g}' for x in values)}  {unit}".rstrip()

    yield f"By ISO 6976:2016, for {gases[0].conditions}."
    if len(gases) > 1:
        yield f"{'first':>41}{'second':>12}"
    for name in dict.fromkeys(name for gas in gases for name in gas.composition):
        yield row(name, (100 * gas.composition.get(name, 0) for gas in gases), "mol %")
    for title, shown, digits in (("", _SHOWN, 6), ("\nEstimates by mixing rules:", _FOR_LAWS, 4)):
        yield title
        for name, factor, label, unit in shown.values():
            yield row(label, (getattr(gas, name) * factor for gas in gases), unit, digits)
    if "blend_range" in record:
        yield from _range_lines(record)
    notes = [f"note: {each}" for each in gases[0].notes]
    others = (each for gas in gases[1:] for each in gas.notes if each not in gas.conditions.notes)
    yield from notes + [f"note: second gas: {each}" for each in others]


def _range_lines(record: dict[str, Any]) -> Iterator[str]:
    if record["blend_range"]:
        yield "\nThe limits allow these shares of the second gas:"
    elif never := record["never_met"]:
        yield f"\nNo blend meets the limit {', or '.join(never)}."
    else:
        yield "\nNo blend meets all limits together, though each alone can be met."
    for interval in record["blend_range"]:
        for word, end in zip(("from", "to"), interval.values(), strict=True):
            why = f", set by {end['limit']}" if end["limit"] else ""
            yield (
                f"  {word:<5}{100 * end['mole_share']:.5g} mol %"
                f" ({100 * end['mass_share']:.4g} % by mass){why}"
            )
