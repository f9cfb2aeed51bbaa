"""One step on a linearised model: a linear program, which may also change the decisions.

A curved row may be missed, at a price. Moving an unknown is priced too, at what its curvature
would make the rows miss, which stands in for a trust region.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import frozen

from trunkline import Flags, Floats, Index, Linearised
from trunkline_strategies.matrix import Matrix

# Where the price of a move rises, in moves whose error equals the rows' present violation.
KNEES = {
    "decide": (0.1, 0.6, 3.0),
    "relax": (0.03, 0.1, 0.3, 1, 2, 4, 8),
    "keep": (0.02, 0.1, 0.5, 2),
}
# The move by which curvature is measured, and how far an unknown with no bound may go.
PROBE, REACH = 0.02, 10.0
LARGEST_MISS = 0.05


@frozen(eq=False)
class Cut:
    """Not all of these gates may be 1 together. Each is `gates @ x + open`."""

    gates: Any
    open: Floats


@frozen(kw_only=True, eq=False)
class Prices:
    """What a step pays for: `miss` is the violation that counts as one.

    `rows` weighs each curved row, `caution` the moves, `gradient` is the objective's, and `flip`
    is charged for each decision that changes.
    """

    miss: float
    caution: float
    rows: Floats | float = 1.0
    gradient: Floats | float = 0.0
    flip: Floats | float = 0.0


class Step:
    """The model linearised at `x`. The unknowns that are `held` stay where they are."""

    def __init__(self, model: Linearised, x: Floats, held: Flags | bool = False) -> None:
        self.model, self.x = model, x
        self.values, self.slopes = np.nan_to_num(model.values(x)), model.slopes(x)
        self.slopes.data = np.nan_to_num(self.slopes.data, posinf=0, neginf=0)
        reach = np.where(held, 0, REACH + 2 * abs(x))
        self.lower, self.upper = np.fmax(model.lower, x - reach), np.fmin(model.upper, x + reach)

    def keep(self, prices: Prices, seconds: float) -> tuple[Floats, Index] | None:
        """A step with the decisions kept, and the gated rows that stand in its way."""
        model, x = self.model, self.x
        rows = np.flatnonzero(model.holding(x))
        # In units of the present error, the solver's tolerances shrink along with it.
        unit = min(1.0, 1e3 * prices.miss)
        lower, upper = (np.where(model.integer, 0, b - x) for b in (self.lower, self.upper))
        program = Matrix(lower, upper, prices.gradient)
        least = -self.values[rows]
        most = np.where(model.equal[rows], least, np.inf)
        self._add(program, rows, self.slopes[rows], least, most, prices)
        self._price_moves(program, np.zeros(len(x)), model.holding(x), prices, "keep")
        found = program.solve(seconds, unit=unit, weight=min(1 / prices.miss, 1e4))
        if found is None:
            return None
        worth = abs(found[1][: len(rows)])
        blocking = (worth > 1e-2 * worth.max(initial=0)) & model.gated[rows]
        return np.clip(x + found[0], self.lower, self.upper), rows[blocking]

    def decide(
        self, prices: Prices, seconds: float, cuts: Sequence[Cut] = (), whole: bool = True
    ) -> Floats | None:
        """A step that chooses the decisions anew; they may be fractions unless `whole`."""
        from scipy.sparse import csr_array, diags_array

        model, x, slopes = self.model, self.x, self.slopes
        flips = model.integer * prices.flip * np.where(x > self.lower + 0.5, -1, 1)
        program = Matrix(self.lower, self.upper, prices.gradient + flips)
        level, possible = slopes @ x - self.values, model.holding(None)
        rows = np.flatnonzero(possible & ~model.gated)
        most = np.where(model.equal[rows], level[rows], np.inf)
        self._add(program, rows, slopes[rows], level[rows], most, prices)
        middle, radius = (self.upper + self.lower) / 2, abs(slopes) @ (self.upper - self.lower) / 2
        for sign, among in ((1.0, model.gated), (-1.0, model.gated & model.equal)):
            worst = sign * (slopes @ middle - level) - radius
            rows = np.flatnonzero(among & (worst < -1e-12))
            gated = sign * slopes[rows] + diags_array(worst[rows]) @ model.gates[rows]
            least = sign * level[rows] + worst[rows] * (1 - model.open[rows])
            self._add(program, rows, gated, least, np.full(len(rows), np.inf), prices)
        for cut in cuts:
            together = csr_array(cut.gates.sum(axis=0)[None])
            program.add_rows(together, -np.inf, len(cut.open) - 1 - cut.open.sum())
        self._price_moves(program, x, possible, prices, "decide" if whole else "relax")
        integer = np.flatnonzero(model.integer & whole)
        found = program.solve(seconds, weight=min(1 / prices.miss, 1e4), integer=integer)
        if found is None:
            return None
        found[0][integer] = np.round(found[0][integer])
        return np.clip(found[0], self.lower, self.upper)

    def _add(
        self, program: Matrix, rows: Index, slopes: Any, least: Floats, most: Floats, prices: Prices
    ) -> None:
        added = program.add_rows(slopes, least, most)
        price = np.broadcast_to(prices.rows, len(self.values))[rows]
        for sign, side in ((1.0, least), (-1.0, most)):
            soft = self.model.curved[rows] & np.isfinite(side)
            program.add_columns(added[soft], sign, np.inf, price[soft])

    def _price_moves(
        self, program: Matrix, origin: Floats, rows: Flags, prices: Prices, kind: str
    ) -> None:
        from scipy.sparse import eye_array

        model, bend = self.model, self._curvature(rows)
        # Pressures bend the rows only a little, but must stay put for the last digits to settle.
        still = 1e-3 * prices.miss**0.5 * ~model.integer * (kind == "keep")
        moved = np.flatnonzero((bend > 1e-6) | ((still > 0) & ~model.flows))
        bend, here = bend[moved], origin[moved]
        added = program.add_rows(eye_array(len(origin), format="csr")[moved], here, here)
        unit = np.sqrt(prices.miss / np.maximum(bend, 1e-6))
        knees = (0.0, *KNEES[kind])
        for start, end in zip(knees, (*knees[1:], np.inf), strict=True):
            slope = prices.caution * bend * unit * (start + min(end, 4 * start + knees[1])) / 2
            some = (bend > 1e-6) | (end == np.inf)
            for sign in (1.0, -1.0):
                width = unit[some] * (end - start)
                program.add_columns(added[some], sign, width, (slope + still[moved])[some])

    def _curvature(self, rows: Flags) -> Floats:
        """For each unknown, how fast its slopes in these rows change."""
        model, x = self.model, self.x
        moving = ~model.integer & ~model.pressures
        change = model.slopes(x + PROBE * moving * np.where(x >= 0, 1, -1))
        change.data = np.nan_to_num(abs(change.data - self.slopes.data), posinf=0)
        return np.asarray((rows & model.curved) @ change * moving / PROBE)


def miss_of(violations: Floats) -> float:
    """The size of these violations as a step should count it."""
    return float(np.clip(violations.sum(), 1e-11, LARGEST_MISS))
