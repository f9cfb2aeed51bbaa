"""Simulates an optimisation's own model at chosen set points, again and again.

A regime is a set of decisions, and values for as many unknowns as the equations leave free. Since
the model is the optimisation's, each state is a solution that can be offered as it is.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from attrs import frozen

from trunkline import Bounds, Equations, Floats, Index, Model, Problem, Solution, Station, Table

NONE: Index = np.zeros(0, dtype=np.intp)
# A margin counts as kept down to this, which is well within what the audit allows.
SLACK = 1e-9
SOLVED = 2e-12
NEARLY_SOLVED = 1e-10
# Lets equations repeat each other, and unknowns that nothing settles stay where they are.
DAMPING = 1e-9


@frozen(eq=False)
class State:
    """A steady state, with the objective as minimised and the margin of each limit."""

    x: Floats
    loss: float
    margins: Floats

    @property
    def excess(self) -> float:
        """By how much the limits are broken, all told."""
        return float(-self.margins[self.margins < -SLACK].sum())

    @property
    def rank(self) -> tuple[float, float]:
        """Orders states: keeping the limits comes first."""
        return self.excess, self.loss


class Regimes:
    """The steady states of a problem under one set of discrete decisions."""

    def __init__(self, problem: Problem, decisions: Bounds) -> None:
        self.problem, self.decisions = problem, decisions
        self.model = model = Equations(problem, decisions)
        self.first_limit = 1 + len(model.equations)
        # The limits whose two sides meet. A search must keep them like equations.
        self.exact = join([each.at[each.exact] for each in model.relations if each.side == "lower"])
        self.generic = self._generic()
        size = np.zeros(self.first_limit + len(model.limits))
        np.fmax.at(size, model.rows, abs(model.slopes(self.generic)))
        self.weights = 1 / np.where((size > 0) & np.isfinite(size), size, 1)
        self.equations = model.equations
        self._steps: dict[tuple[bytes, bytes], _Steps] = {}

    def without(self, equations: Index) -> Regimes:
        """The same, with these equations no longer kept."""
        other = copy.copy(self)
        other.equations, other._steps = np.setdiff1d(self.equations, equations), {}
        return other

    def settle(
        self, x: Floats, held: Index, tight: Index = NONE, model: Equations | None = None
    ) -> State | None:
        """The state with the unknowns `held` as in `x`, and the limits `tight` just reached.

        The rest of `x` is the first guess. `model` is a variant of this one, with other loads.
        """
        model = model or self.model
        with np.errstate(all="ignore"):
            found = self._stepper(held, tight).run(model, x)
        if found is None:
            return None
        loss, margins = model.assess(*found)
        sound = np.isfinite(loss) and np.isfinite(margins).all()
        return State(found[0], loss, margins) if sound else None

    def approach(self, x: Floats, held: Index, tight: Index = NONE) -> State | None:
        """The same from a poor guess, by way of a model whose kinks are rounded off."""
        for softness in (3e-2, 1e-3, 1e-6):
            state = self.settle(x, held, tight, self.model.varied(softness=softness))
            x = state.x if state else x
        return self.settle(x, held, tight)

    def controls(self, x: Floats, tight: Index = NONE, wanted: Index | None = None) -> Index:
        """Unknowns that can be set independently near `x`: those `wanted`, as far as possible.

        By default these are what an operator sets, and then whatever else is still free.
        """
        free = self._stepper(NONE, tight).freedoms(self.model, x)
        chosen: list[int] = []
        for position in self._candidates(x) if wanted is None else wanted:
            if len(chosen) == free.shape[1]:
                break
            # An unknown that hardly responds would make a poor handle.
            if (size := np.linalg.norm(free[position])) > 1e-4:
                direction = free[position] / size
                free = free - np.outer(free @ direction, direction)
                chosen.append(position)
        return np.array(chosen, dtype=np.intp)

    def offer(self, state: State) -> bool:
        """Offer a state to the problem, and say whether it passed the audit."""
        return not state.excess and self.problem.offer(self.solution(state)).passed

    def solution(self, state: State) -> Solution:
        # Flows that are only rounding noise become zero.
        return self.model.solution(np.where(abs(state.x) < 1e-12, 0.0, state.x))

    def stations(self) -> Iterator[tuple[Any, Any, Index]]:
        """Each period's streams of stations, the rows to be set, and the places of the outlets."""
        for period in self.model.periods:
            pressures = self.model.positions(period.key("pressure", period.network.nodes))
            for stream in period.streams:
                if isinstance(edges := stream.edges, Station):
                    active = stream.open.sure
                    for rows, value in period.published("mode active"):
                        active = value > 0.5 if rows is edges else active
                    yield stream, active & ~edges.held(period), pressures[edges.to_index]

    def set_points(self) -> Index:
        """The unknowns that an operator would set, the most natural first. Some exclude others."""
        model = self.model
        outlets, through, inlets, supplies, demands = ([NONE] for _ in range(5))
        for stream, free, places in self.stations():
            outlets.append(places[free])
            through.append(model.positions(stream.key)[free])
        for period in model.periods:
            pressures = model.positions(period.key("pressure", period.network.nodes))
            demands += [model.positions(period.key("flow", rows)) for rows in demands_of(period)]
            for exchange in period.exchanges:
                if exchange.gas is not None:
                    supplies.append(model.positions(period.key("flow", exchange.rows)))
                    # Those that may vary their flow are the first to hold a pressure.
                    order = np.argsort(supplies[-1] < 0, kind="stable")
                    inlets.append(pressures[exchange.node_index[order]])
        order = join([*demands, *outlets, *inlets, *supplies, *through])
        return order[order >= 0]

    def _candidates(self, x: Floats) -> Index:
        model, named = self.model, self.set_points()
        pressures = [model.positions(m.key("pressure", m.network.nodes)) for m in model.periods]
        streams = (each for period in model.periods for each in period.streams)
        passive = [model.positions(each.key) for each in streams if each.edges.passive]
        rest = np.setdiff1d(np.arange(len(x)), join([named, *pressures, *passive]))
        resting = np.minimum(x - model.lower, model.upper - x)[rest] < 1e-6
        order = join([named, rest[resting], rest[~resting], *pressures])
        return order[order >= 0]

    def _generic(self) -> Floats:
        """A first guess in which gas flows everywhere, so that no equation is degenerate."""
        model, random = self.model, np.random.default_rng(0)
        x = model.start.copy()
        for period in model.periods:
            keys = [each.key for each in period.streams]
            keys += [period.key("flow", each.rows) for each in period.exchanges]
            flows = join([model.positions(key) for key in keys])
            x[flows[flows >= 0]] = random.uniform(0.3, 0.5, (flows >= 0).sum())
        return np.asarray(np.clip(x, model.lower, model.upper))

    def _stepper(self, held: Index, tight: Index) -> _Steps:
        key = held.tobytes(), tight.tobytes()
        if key not in self._steps:
            if len(self._steps) > 50:
                self._steps.clear()
            rows = join([self.equations, tight])
            self._steps[key] = _Steps(self.model, held, rows, self.weights[rows])
        return self._steps[key]


class _Steps:
    """Newton steps of the least length, whose factors serve for as long as they converge well."""

    def __init__(self, model: Equations, held: Index, rows: Index, weights: Floats) -> None:
        self.rows, self.weights = rows, weights
        self.free = np.setdiff1d(np.arange(len(model.scale)), held)
        count, size = len(self.free), len(self.free) + len(rows)
        row = np.full(1 + len(model.equations) + len(model.limits), -1)
        column = np.full(len(model.scale), -1)
        row[rows], column[self.free] = np.arange(len(rows)), np.arange(count)
        self.entries = np.flatnonzero((row[model.rows] >= 0) & (column[model.columns] >= 0))
        self.row, self.column = row[model.rows[self.entries]], column[model.columns[self.entries]]
        # The pattern of [[δ, Jᵀ], [J, −δ]], by columns.
        down = join([self.row + count, self.column, np.arange(size)])
        across = join([self.column, self.row + count, np.arange(size)])
        self.order = np.lexsort((down, across))
        starts = np.searchsorted(across[self.order], np.arange(size + 1))
        self.pattern = down[self.order].astype(np.int32), starts.astype(np.int32)
        self.diagonal = np.where(np.arange(size) < count, DAMPING, -DAMPING)
        self.lu: Any = None

    def run(self, model: Equations, x: Floats) -> tuple[Floats, Floats] | None:
        values = model.values(x)
        error, fresh, slow = self._error(values), False, 0
        for _ in range(60):
            if error < SOLVED or not np.isfinite(error) or slow > 6:
                break
            if self.lu is None and not (fresh := self._factorise(model, x)):
                return None
            step = self._solve(values[self.rows] * self.weights)
            for length in (1.0, 0.4, 0.1, 0.01) if fresh else (1.0,):
                trial = x.copy()
                trial[self.free] -= length * step
                reached = model.values(trial)
                # A full step may raise the error for a while, as it does from zero flow.
                if (new := self._error(reached)) < error * (3 if fresh and slow < 2 else 1):
                    break
            if not new < 0.1 * error:
                self.lu, slow = None, slow + (fresh and not new < 0.7 * error)
                if fresh and error < NEARLY_SOLVED:
                    break
            if new < error or (fresh and np.isfinite(new)):
                x, values, error = trial, reached, new
            fresh = False
        return (x, values) if error < NEARLY_SOLVED else None

    def freedoms(self, model: Equations, x: Floats) -> Floats:
        """Orthonormal columns that span the moves from `x` which keep the equations."""
        random, count = np.random.default_rng(0), len(self.free)
        if not self._factorise(model, x):
            return np.zeros((count, 0))
        tried = 16
        while True:
            moves = np.zeros((len(self.diagonal), tried))
            moves[:count] = random.standard_normal((count, tried))
            for _ in range(2):
                moves[:count] = DAMPING * self.lu.solve(moves)[:count]
            basis, sizes, _ = np.linalg.svd(moves[:count], full_matrices=False)
            if (rank := int((sizes > 1e-2).sum())) < tried - 4:
                return np.asarray(basis[:, :rank])
            tried *= 3

    def _error(self, values: Floats) -> float:
        return float(abs(values[self.rows] * self.weights).max(initial=0))

    def _solve(self, residual: Floats) -> Floats:
        count = len(self.free)
        return np.asarray(self.lu.solve(np.concatenate([np.zeros(count), residual]))[:count])

    def _factorise(self, model: Equations, x: Floats) -> bool:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        slopes = model.slopes(x)[self.entries] * self.weights[self.row]
        if not np.isfinite(slopes).all():
            return False
        data, size = np.concatenate([slopes, slopes, self.diagonal]), len(self.diagonal)
        try:
            self.lu = splu(csc_array((data[self.order], *self.pattern), shape=(size, size)))
        except RuntimeError:
            return False
        return True


def demands_of(period: Model) -> list[Table]:
    return [rows for rows, _ in period.published("may_take")]


def join(parts: list[Index]) -> Index:
    return np.concatenate([NONE, *parts])
