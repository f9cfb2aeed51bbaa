"""Replaces every nonlinear term of a Pyomo model by the incremental piecewise-linear model."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import expr as ex

_FUNCTIONS = {"exp": np.exp, "log": np.log, "abs": np.abs, "sqrt": np.sqrt}


class Unbounded(Exception):
    """A term cannot be cut into segments, since it has no finite range."""


def linearise(model: Any, segments: int) -> None:
    walker = _Walker(model, segments + segments % 2)
    for row in list(model.rows.values()):
        if row.body.polynomial_degree() not in (0, 1):
            body = walker.linear(row.body)
            # Ranged rows are avoided: their constants do not reach SCIP intact.
            row.set_value(
                body == row.ub
                if row.equality
                else body >= row.lb
                if row.has_lb()
                else body <= row.ub
            )
    model.objective.set_value(walker.linear(model.objective.expr))


class _Walker:
    def __init__(self, model: Any, segments: int) -> None:
        self.model, self.segments = model, segments
        # A term that appears twice gets one approximation, so that balances still cancel.
        self.seen: dict[str, Any] = {}

    def linear(self, x: Any) -> Any:
        if _constant(x) or x.polynomial_degree() in (0, 1):
            return x
        if isinstance(x, ex.SumExpression):
            return sum(self.linear(each) for each in x.args)
        if isinstance(x, ex.NegationExpression):
            return -self.linear(x.args[0])
        if isinstance(x, ex.ProductExpression) and any(map(_constant, x.args)):
            return self.linear(x.args[0]) * self.linear(x.args[1])
        key = (
            " * ".join(sorted(map(str, x.args))) if isinstance(x, ex.ProductExpression) else str(x)
        )
        if key not in self.seen:
            self.seen[key] = self._term(x, *map(self.linear, x.args))
        return self.seen[key]

    def _term(self, x: Any, first: Any, second: Any = None) -> Any:
        if isinstance(x, ex.ProductExpression):
            return self._product(first, second)
        if isinstance(x, ex.DivisionExpression):
            return self._product(first, self._curve(second, np.reciprocal))
        if isinstance(x, ex.PowExpression):
            return self._curve(
                first, lambda v: (v if second == int(second) else np.maximum(v, 0)) ** second
            )
        return self._curve(first, _FUNCTIONS[x.getname()], kink=x.getname() == "abs")

    def _product(self, x: Any, y: Any) -> Any:
        (x_low, x_high), (y_low, y_high) = _span(x), _span(y)
        if x_low == x_high or y_low == y_high:
            return x_low * y if x_low == x_high else y_low * x
        u, v = (x - x_low) / (x_high - x_low), (y - y_low) / (y_high - y_low)
        both = self._unknown(0, 1)
        for margin in (u - both, v - both, both - u - v + 1):
            self.model.rows.add(margin >= 0)
        # With a binary factor those rows are exact. Otherwise uv = ((u + v)² − (u − v)²) / 4.
        if not any(each.is_variable_type() and each.is_binary() for each in (x, y)):
            plus, minus = (
                self._curve(u + v, np.square, span=(0, 2)),
                self._curve(u - v, np.square, span=(-1, 1)),
            )
            self.model.rows.add(4 * both == plus - minus)
        product = x_low * y + y_low * x - x_low * y_low + (x_high - x_low) * (y_high - y_low) * both
        corners = np.outer([x_low, x_high], [y_low, y_high])
        return self._named(product, corners.min(), corners.max())

    def _curve(
        self,
        x: Any,
        function: Callable[[Any], Any],
        kink: bool = False,
        span: tuple[float, float] | None = None,
    ) -> Any:
        low, high = span or _span(x)
        points = np.unique(
            [low, min(max(0, low), high), high]
            if kink
            else np.linspace(low, high, self.segments + 1)
        )
        with np.errstate(all="ignore"):
            values = function(points)
        if not np.isfinite(values).all():
            raise Unbounded
        if len(points) == 1:
            return float(values[0])
        fills = [self._unknown(0, 1) for _ in points[1:]]
        for before, after in pairwise(fills):
            full = self._unknown(0, 1)
            full.domain = pyo.Binary
            self.model.rows.add(after <= full)
            self.model.rows.add(full <= before)
        along, value = (
            float(each[0])
            + sum(step * fill for step, fill in zip(np.diff(each).tolist(), fills, strict=True))
            for each in (points, values)
        )
        self.model.rows.add(x == along)
        return self._named(value, values.min(), values.max())

    def _named(self, x: Any, low: float, high: float) -> Any:
        unknown = self._unknown(float(low), float(high))
        self.model.rows.add(unknown == x)
        return unknown

    def _unknown(self, low: float, high: float) -> Any:
        unknown = self.model.unknowns.add()
        unknown.bounds = low, high
        return unknown


def _constant(x: Any) -> bool:
    return isinstance(x, int | float)


def _span(x: Any) -> tuple[float, float]:
    low, high = (x, x) if _constant(x) else compute_bounds_on_expr(x)
    if low is None or high is None:
        raise Unbounded
    return low, high
