"""The blends of two gases that meet a specification."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise

import numpy as np
from attrs import frozen

from trunkline import InputError
from trunkline_gas import analysis
from trunkline_gas.iso6976 import Properties, of_fractions
from trunkline_gas.node_gas import Span

_OPEN: Span = (None, None)


@frozen
class Interval:
    """Mole shares of the second gas, with the limit at each end; None where a pure gas ends it."""

    start: float
    end: float
    start_limit: str | None
    end_limit: str | None


@frozen
class BlendRange:
    """The blends that meet all limits, and the limits that no blend meets even alone."""

    intervals: tuple[Interval, ...]
    never_met: tuple[str, ...]


@frozen
class _Limit:
    name: str
    measure: Callable[[Properties], float]
    level: float
    sign: float
    # The margin in this power, times Z and M to one power less, is at most cubic in the share.
    power: int

    def margin(self, gas: Properties) -> float:
        over = self.measure(gas) ** self.power - self.level**self.power
        return self.sign * over / (self.level or 1) ** self.power


def blend(first: Properties, second: Properties, share: float) -> Properties:
    """The gas with this mole share of the second."""
    one, other = first.composition, second.composition
    fractions = {k: (1 - share) * one.get(k, 0) + share * other.get(k, 0) for k in {**one, **other}}
    return of_fractions(fractions, first.conditions)


def blend_range(
    first: Properties,
    second: Properties,
    *,
    wobbe: Span = _OPEN,
    calorific_value: Span = _OPEN,
    relative_density: Span = _OPEN,
    components: Mapping[str, Span] | None = None,
) -> BlendRange:
    """The shares of `second` that keep each measure within its (least, most); None is no limit.

    The gases come from `properties`. Wobbe index and calorific value are gross, in J/m3 at their
    conditions, and `components` are mole fractions by name.
    """
    if first.conditions != second.conditions:
        raise InputError("The two gases are at different conditions. Give both the same.")
    limits = [
        *_limits("Wobbe index", lambda gas: gas.wobbe_gross, wobbe, power=2),
        *_limits("calorific value", lambda gas: gas.gross_cv, calorific_value),
        *_limits("relative density", lambda gas: gas.relative_density, relative_density),
    ]
    for text, span in (components or {}).items():
        name, members = analysis.group([text])
        if any((each or 0) > 1 for each in span):
            raise InputError(f"The limit on {name} is above 100 %. Write 10 % as 0.1.")
        limits += _limits(name, _content(members), span)

    def at(share: float) -> Properties:
        return blend(first, second, share)

    def met(limit: _Limit, share: float) -> bool:
        return limit.margin(at(share)) >= -1e-11

    cuts = {0.0, 1.0, *(share for limit in limits for share in _crossings(limit, at))}
    # Between two cuts no margin changes its sign. A cut alone may be all that is allowed.
    pieces = [p for a, b in pairwise(sorted(cuts)) for p in ((a, a), (a, b))] + [(1.0, 1.0)]
    broken = [[each.name for each in limits if not met(each, sum(p) / 2)] for p in pieces]
    edges = np.flatnonzero(np.diff([0, *(not names for names in broken), 0])).tolist()
    intervals = (
        Interval(
            pieces[start][0],
            pieces[stop - 1][1],
            broken[start - 1][0] if start else None,
            broken[stop][0] if stop < len(pieces) else None,
        )
        for start, stop in zip(edges[::2], edges[1::2], strict=True)
    )
    never = (each.name for each in limits if all(each.name in names for names in broken))
    return BlendRange(tuple(intervals), tuple(never))


def _content(members: frozenset[str]) -> Callable[[Properties], float]:
    return lambda gas: sum(x for name, x in gas.composition.items() if name in members)


def _limits(
    name: str, measure: Callable[[Properties], float], span: Span, power: int = 1
) -> Iterator[_Limit]:
    low, high = span
    if not all(0 <= each < math.inf for each in span if each is not None):
        raise InputError(f"The limits on {name} must be finite, and not negative.")
    if low is not None and high is not None and low > high:
        raise InputError(f"The least {name} is above the largest. Swap or correct them.")
    for level, sign, side in ((low, 1, "min"), (high, -1, "max")):
        if level is not None:
            yield _Limit(f"{name} {side}", measure, level, sign, power)


def _crossings(limit: _Limit, at: Callable[[float], Properties]) -> Iterator[float]:
    """Every share at which the margin is zero. The cubic's turning points keep them apart."""
    from scipy.optimize import brentq

    def cubic(share: float) -> float:
        gas = at(share)
        return limit.margin(gas) * gas.z * gas.molar_mass ** (limit.power - 1)

    points = np.linspace(0, 1, 4)
    turns = np.polynomial.Polynomial.fit(points, [*map(cubic, points)], 3).deriv().roots()
    knots = sorted({0.0, 1.0, *np.clip(turns.real, 0, 1).tolist()})
    for start, end in pairwise(knots):
        if cubic(start) * cubic(end) <= 0:
            yield float(brentq(cubic, start, end, xtol=1e-18, rtol=1e-15))
