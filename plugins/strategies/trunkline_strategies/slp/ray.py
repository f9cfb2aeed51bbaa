"""Raises one load at held set points, until it reaches a limit."""

from __future__ import annotations

from typing import Any

import numpy as np

from trunkline import Floats, Index
from trunkline_strategies.matrix import Matrix
from trunkline_strategies.setpoints.regimes import NONE, Regimes, State, join
from trunkline_strategies.slp.ascent import MANY, Plan

SOLVED, MOST_STEPS = 1e-11, 40
# A margin that falls more slowly than this, for each typical load, does not move at all.
STILL = 1e-10
# A limit with no more margin than this has been reached.
REACHED = 1e-8


class Ray:
    """With the set points held, a load settles all else, and each LP is only a ratio test.

    So Newton's method finds the state and the load together, with factors that are kept for as
    long as they serve. Those of the base case serve every load.
    """

    def __init__(self, regimes: Regimes, loads: Index, x: Floats) -> None:
        self.model = model = regimes.model
        self.x, self.first = x, regimes.first_limit
        self.values, self.weights = model.values(x), regimes.weights[1 : self.first]
        freedoms = len(x) - len(loads) - len(model.equations)
        self.controls = regimes.controls(x, held=loads) if 0 < freedoms <= MANY else NONE
        held = join([loads, self.controls])
        self.free = np.setdiff1d(np.arange(len(x)), held)
        # CasADi lists the slopes by columns.
        self.starts = np.searchsorted(model.columns, np.arange(len(x) + 1))
        self.square = (model.rows > 0) & (model.rows < self.first) & ~np.isin(model.columns, held)
        places = np.searchsorted(model.columns[self.square], np.append(self.free, len(x)))
        self.pattern = (model.rows[self.square] - 1).astype(np.int32), places.astype(np.int32)
        on_pressure = join([each.at for each in model.relations if each.unit == "Pa"])
        self.on_pressure = on_pressure - self.first
        self.base = self._tangent(x) if len(self.free) == self.first - 1 else None

    def end(self, load: int) -> tuple[State, Plan | None] | None:
        """The state at which the load reaches a limit, and the LP there with free set points."""
        x, values, tangent, before = self.x, self.values, self.base, np.inf
        for step in range(MOST_STEPS):
            if tangent is None or not np.isfinite(values).all():
                return None
            slopes, lu = tangent
            along, back = self._following(slopes, lu, load), self._undoing(lu, values)
            falls = -(slopes @ along)[self.first :]
            margins = (values + slopes @ back)[self.first :]
            room = np.where(falls > STILL, (margins + 1e-13) / falls, np.inf)
            limit = int(room.argmin())
            if not np.isfinite(length := max(room[limit], -x[load])):
                return None
            size = max(1.0, x[load])
            error = max(abs(values[1 : self.first] * self.weights).max(), abs(length)) / size
            if error < SOLVED or (error < 100 * SOLVED and error > 0.5 * before):
                state = State(x, float(values[0]), values[self.first :])
                if len(self.controls):
                    return state, self._freed(state, slopes, lu, load)
                worth = self.model.scale[load] / falls[[limit]]
                return state, Plan(0 * x, 0.0, np.array([self.first + limit]), worth)
            if not step:
                length = self._shortened(along, length, falls)
            x = x + back + length * along
            values = self.model.values(x)
            # The last tangent also gives the limit's worth, so it must be from nearby.
            if error > 1e-3 * x[load] / size or error > 0.1 * before:
                tangent = self._tangent(x)
            before = error
        return None

    def _freed(self, state: State, slopes: Any, lu: Any, load: int) -> Plan | None:
        """The best move of the load and the set points that keeps the limits reached."""
        from scipy import sparse

        reached = self.first + np.flatnonzero(state.margins < REACHED)
        moves = np.column_stack([self._following(slopes, lu, k) for k in (load, *self.controls)])
        effects, ones = (slopes @ moves)[reached], np.ones(moves.shape[1])
        if not np.isfinite(effects).all():
            return None
        effects[abs(effects) < STILL] = 0
        weights = 1 / np.maximum(abs(effects).max(axis=1), STILL)
        program = Matrix(-ones, ones, -np.eye(1, len(ones))[0])
        program.add_rows(sparse.coo_array(effects * weights[:, None]), 0.0, np.inf)
        if (answer := program.solve(1.0, weight=1e3)) is None:
            return None
        size, binds = self.model.scale[load], answer[1] > 0
        worth = size * answer[1] / 1e3 * weights
        return Plan(moves @ answer[0], size * answer[0][0], reached[binds], worth[binds])

    def _following(self, slopes: Any, lu: Any, unknown: int) -> Floats:
        """How all unknowns move with one that is held."""
        column = np.zeros(len(self.values))
        entries = slice(self.starts[unknown], self.starts[unknown + 1])
        column[self.model.rows[entries]] = slopes.data[entries]
        move = self._undoing(lu, column)
        move[unknown] = 1
        return move

    def _shortened(self, along: Floats, length: float, falls: Floats) -> float:
        """Losses grow with the square of the load, so a first step by tangents is far too long."""
        assert self.base
        slopes, lu, rows = *self.base, self.on_pressure
        for _ in range(2):
            bend = slopes @ self._undoing(lu, self.model.values(self.x + length * along))
            bend = np.maximum(-bend[self.first :][rows], 0)
            fall, margin = length * falls[rows], np.maximum(self.values[self.first :][rows], 0)
            shares = 2 * margin / (fall + np.sqrt(fall**2 + 4 * bend * margin))
            share = np.fmin.reduce(shares[(bend > 1e-9) & (shares > 0)], initial=1.0)
            length *= share
            if share > 0.1:
                break
        return length

    def _undoing(self, lu: Any, values: Floats) -> Floats:
        """The move that takes these residuals away."""
        move = np.zeros(len(self.x))
        move[self.free] = -lu.solve(values[1 : self.first] * self.weights)
        return move

    def _tangent(self, x: Floats) -> tuple[Any, Any] | None:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        data, count = self.model.slopes(x), len(self.free)
        if not np.isfinite(data).all():
            return None
        slopes = csc_array((data, self.model.rows, self.starts), (len(self.values), len(x)))
        square = data[self.square] * self.weights[self.pattern[0]]
        try:
            return slopes, splu(
                csc_array((square, *self.pattern), (count, count)), relax=1, panel_size=1
            )
        except RuntimeError:
            return None
