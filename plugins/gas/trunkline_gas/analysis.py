"""Reads a gas analysis: the names of components, and their amounts."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping

from attrs import frozen

from trunkline import InputError, suggest
from trunkline_gas.species import SPECIES

# How far from the whole a sum may be, and still be normalised.
SLACK = 0.02
_SPELLINGS = {
    "methane": "CH4 C1 methan",
    "ethane": "C2H6 C2 ethan",
    "propane": "C3H8 C3 propan",
    "n-butane": "nC4 nC4H10 butane normalbutane nbutan",
    "isobutane": "iC4 iC4H10 isoC4 isoC4H10 ibutane 2-methylpropane ibutan isobutan",
    "n-pentane": "nC5 nC5H12 pentane normalpentane npentan",
    "isopentane": "iC5 iC5H12 isoC5 isoC5H12 ipentane 2-methylbutane ipentan isopentan",
    "neopentane": "neoC5 neoC5H12 2,2-dimethylpropane neopentan",
    "n-hexane": "nC6 nC6H14 hexane",
    "2-methylpentane": "iC6 iC6H14 isohexane ihexane",
    "n-heptane": "nC7 nC7H16 heptane",
    "n-octane": "nC8 nC8H18 octane",
    "n-nonane": "nC9 nC9H20 nonane",
    "n-decane": "nC10 nC10H22 decane",
    "ethene": "C2H4 ethylene",
    "propene": "C3H6 propylene",
    "benzene": "C6H6",
    "toluene": "C7H8",
    "hydrogen": "H2",
    "carbon monoxide": "CO",
    "hydrogen sulphide": "H2S hydrogensulfide",
    "ammonia": "NH3",
    "water": "H2O watervapour watervapor",
    "nitrogen": "N2",
    "carbon dioxide": "CO2",
    "oxygen": "O2",
    "helium": "He",
    "argon": "Ar",
}
_HEAVY = {6: "hexane", 7: "heptane", 8: "octane", 9: "nonane", 10: "decane"}
# A chromatograph lumps the heavy ends. Each lump counts as its normal alkane.
_LUMPS = {f"C{n}{plus}": f"n-{name}" for n, name in _HEAVY.items() for plus in ("", "+")}
_AMBIGUOUS = {
    **dict.fromkeys(("c4", "c4h10", "butanes"), "n-butane (nC4) or isobutane (iC4)"),
    **dict.fromkeys(
        ("c5", "c5h12", "pentanes"), "n-pentane (nC5), isopentane (iC5) or neopentane (neoC5)"
    ),
}
_UNITS = {"%": 1e-2, "mol%": 1e-2, "mole%": 1e-2, "%mol": 1e-2, "ppm": 1e-6, "ppmv": 1e-6}
_UNITS |= {"percent": 1e-2, "mol/mol": 1.0, "-": 1.0, "fraction": 1.0}
_AMOUNT = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_UNIT = r"(?:mole?[ .-]{0,2}%|% ?mol|%|ppmv?|percent|mol/mol|fraction|-)"
_PAIR = re.compile(rf"([^=:;]{{1,60}})[=:]\s*{_AMOUNT}\s*({_UNIT})?(?:\s*[,;]|\s|$)\s*", re.I)
_EXAMPLE = "Write it like 'methane=0.95 ethane=0.05' or 'CH4=95% C2H6=5%', by mole."


def _folded(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_,.\u2010-\u2015-]", "", plain).replace("plus", "+")


_NAMES = (
    {_folded(name): name for name in (*SPECIES, *_LUMPS)}
    | {_folded(each): name for name, more in _SPELLINGS.items() for each in more.split()}
    | {each: f"C{n}" for n, name in _HEAVY.items() for each in (f"c{n}h{2 * n + 2}", f"{name}s")}
    | {f"{name}{s}+": f"C{n}+" for n, name in _HEAVY.items() for s in ("", "s")}
)
KNOWN = (*SPECIES, "CH4", "C2H6", "C3H8", "CO2", "H2S", "H2O", "N2", "H2", "O2", "C6+")


def named(text: str) -> str:
    """The usual name of a component or lump, or empty text if it is none."""
    if (key := _folded(text)) in _AMBIGUOUS:
        raise InputError(f"'{text}' has isomers. Write {_AMBIGUOUS[key]}.")
    return _NAMES.get(key, "")


def _require(text: str) -> str:
    if not (name := named(text)):
        raise InputError(f"'{text[:60]}' is no known component. {suggest(text[:60], KNOWN)}")
    return name


def amounts(text: str) -> list[tuple[str, float, float | None]]:
    """Each `name=amount` of a text: the usual name, the number, and its unit's size if any."""
    found, rest = [], " ".join(unicodedata.normalize("NFKC", text).split())
    if rest and not re.search("[=:]", rest) and (pure := named(rest)):
        return [(pure, 1.0, 1.0)]
    if comma := re.search(r"[=:] ?(\d+,\d+)(?![\d-])", rest):
        raise InputError(f"'{comma[1]}' has a comma. Write a decimal point.")
    while rest:
        if not (pair := _PAIR.match(rest)):
            raise InputError(f"cannot read '{rest[:40]}'. {_EXAMPLE}")
        name, number = pair[1].strip(), float(pair[2])
        if not 0 <= number < math.inf:
            raise InputError(f"{name} must be from 0 to 100 %, but is {pair[2]}.")
        unit = _UNITS[re.sub(r"(?<=\w)[ .-]+|\s", "", pair[3].lower())] if pair[3] else None
        found.append((_require(name), number, unit))
        rest = rest[pair.end() :]
    return found


def species(name: str) -> str:
    """The pure component that stands for a usual name."""
    return _LUMPS.get(name, name)


def group(texts: Iterable[str]) -> tuple[str, frozenset[str]]:
    """A name for these components together, and the pure ones that it covers."""
    if not (names := list(dict.fromkeys(map(_require, texts)))):
        raise InputError("name a component, such as H2.")
    members = {name for name in names if name in SPECIES}
    for lump in set(names) - members:
        least = int(lump.strip("C+"))
        members |= {
            name
            for name, each in SPECIES.items()
            # Only hydrocarbons are heavy enough to count six atoms of carbon this way.
            if (carbon := round((each.molar_mass * 1e3 - each.hydrogen_atoms) / 12)) == least
            or (carbon > least and lump.endswith("+"))
        }
    return " and ".join(names), frozenset(members)


@frozen
class Analysis:
    """Mole fractions that sum to 1, by component, with remarks on how they were read."""

    fractions: Mapping[str, float]
    notes: tuple[str, ...] = ()


def read(composition: str | Mapping[str, float | str]) -> Analysis:
    """Numbers with no unit are all fractions or all percent, whichever makes up the whole."""
    if not isinstance(composition, str):
        composition = "; ".join(f"{name}={amount}" for name, amount in composition.items())
    found = amounts(composition)
    if not found:
        raise InputError(f"the composition is empty. {_EXAMPLE}")
    names = [name for name, _, _ in found]
    if twice := next((name for name in names if names.count(name) > 1), ""):
        raise InputError(f"{twice} is there twice. Remove one.")
    bare, total = _whole(found)
    fractions: dict[str, float] = {}
    notes = []
    for name, number, unit in found:
        share = number * (unit or bare) / total
        fractions[species(name)] = fractions.get(species(name), 0.0) + share
        if name in _LUMPS and number:
            notes.append(f"{name} is taken as {species(name)}.")
    if abs(total - 1) > 1e-9:
        notes.append(f"The components sum to {total * 100:.9g} %, and were normalised.")
    return Analysis({name: fractions[name] for name in SPECIES if fractions.get(name)}, (*notes,))


def _whole(found: Iterable[tuple[str, float, float | None]]) -> tuple[float, float]:
    """What a number with no unit counts, and the sum with that."""
    plain = sum(number for _, number, unit in found if not unit)
    stated = sum(number * unit for _, number, unit in found if unit)
    totals = {size: stated + plain * size for size in (1.0, 1e-2)}
    size = min(totals, key=lambda each: abs(totals[each] - 1))
    fits = [each for each in totals.values() if abs(each - 1) <= SLACK + 1e-12]
    if not fits:
        total = totals[1e-2 if plain > 2 else 1.0]
        raise InputError(
            f"the components sum to {total * 100:.6g} %. Complete or correct them: only a sum"
            f" within {SLACK * 100:g} % of the whole is normalised."
        )
    if plain and len(fits) > 1 and abs(totals[size] - 1) > 1e-9:
        raise InputError("some amounts have no unit, and may be fractions or percent. Give it.")
    return size, totals[size]
