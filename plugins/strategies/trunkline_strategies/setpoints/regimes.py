"""Simulates an optimisation's own model at chosen set points, again and again.

A regime is a set of decisions, and values for as many unknowns as the equations leave free. Since
the model is the optimisation's, each state is a solution that can be offered as it is.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from attrs import frozen

from trunkline import (
    Bounds,
    Equations,
    Floats,
    Index,
    InputError,
    Model,
    Problem,
    Solution,
    Station,
    Table,
)
from trunkline_strategies.setpoints.projection import Projection

NONE: Index = np.zeros(0, dtype=np.intp)
# A margin counts as kept down to this, which is well within what the audit allows.
SLACK = 1e-9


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
        self.supplies = self._flows(supplies_of)
        self.demands = self._flows(demands_of)
        self.generic = self._generic()
        size = np.zeros(self.first_limit + len(model.limits))
        np.fmax.at(size, model.rows, abs(model.slopes(self.generic)))
        self.weights = 1 / np.where((size > 0) & np.isfinite(size), size, 1)
        self.equations = model.equations
        self._steps: dict[tuple[bytes, bytes], Projection] = {}

    @property
    def ruled_out(self) -> bool:
        """Whether the decisions alone break a limit."""
        constant = np.setdiff1d(self.model.limits, self.model.rows)
        return bool((self.model.values(self.generic)[constant] < -1e-6).any())

    def refuse_black_box(self, method: str) -> None:
        if self.model.black_box:
            raise InputError(
                f"'{method}' needs derivatives, but the objective or a constraint of this study"
                " runs only on numbers. Write it with ops, or run the strategy 'stepwise'."
            )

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

    def approach(
        self, x: Floats, held: Index, tight: Index = NONE, model: Equations | None = None
    ) -> State | None:
        """The same from a poor guess, by way of a model whose kinks are rounded off."""
        model, steps = model or self.model, self._stepper(held, tight)
        for softness in (3e-2, 1e-3, 1e-6):
            soft = model.varied(softness=softness)
            with np.errstate(all="ignore"):
                found = steps.run(soft, x) or steps.run(soft, steps.boldly(soft, x))
            x = found[0] if found else x
        return self.settle(x, held, tight, model)

    def controls(
        self, x: Floats, tight: Index = NONE, wanted: Index | None = None, held: Index = NONE
    ) -> Index:
        """Unknowns that can be set independently near `x`: those `wanted`, as far as possible.

        By default these are what an operator sets, and then whatever else is still free. Those
        `held` count as set already.
        """
        steps = self._stepper(held, tight)
        moves = steps.freedoms(self.model, x)
        free = np.zeros((len(x), moves.shape[1]))
        free[steps.free] = moves
        chosen: list[int] = []
        for position in self._candidates(x) if wanted is None else wanted:
            if len(chosen) == free.shape[1]:
                break
            # An unknown that hardly responds would make a poor handle.
            if (size := np.linalg.norm(free[position])) > 1e-4:
                direction = free[position] / size
                free = free - np.outer(np.einsum("ij,j", free, direction), direction)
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

    def idling(self, held: Index) -> tuple[Index, Index, Floats]:
        """Outlet pressures among `held`, with the limit at which each station just passes gas.

        Then a compressor lies above its set point (+1), and a regulator below (−1).
        """
        outlets, limits, senses = [NONE], [NONE], [np.zeros(0)]
        for stream, free, places in self.stations():
            name = "ratio", stream.edges.name, stream.model.period
            for each in self.model.relations:
                if each.rows is not None and (each.name, each.rows.name, each.period) == name:
                    rows = np.searchsorted(stream.edges.row, each.rows.row)
                    idle = (stream.rise[rows] > 1) == (each.side == "lower")
                    idle &= free[rows] & np.isin(places[rows], held)
                    outlets.append(places[rows][idle])
                    limits.append(each.at[idle])
                    senses.append(np.full(idle.sum(), 1.0 if each.side == "lower" else -1.0))
        _, first = np.unique(join(outlets), return_index=True)
        return join(outlets)[first], join(limits)[first], np.concatenate(senses)[first]

    def set_points(self) -> Index:
        """The unknowns that an operator would set, the most natural first. Some exclude others."""
        model = self.model
        outlets, through, inlets = [NONE], [NONE], [NONE]
        for stream, free, places in self.stations():
            outlets.append(places[free])
            through.append(model.positions(stream.key)[free])
        for period in model.periods:
            pressures = model.positions(period.key("pressure", period.network.nodes))
            for exchange in period.exchanges:
                if exchange.gas is not None:
                    flows = model.positions(period.key("flow", exchange.rows))
                    # Those that may vary their flow are the first to hold a pressure.
                    order = np.argsort(flows < 0, kind="stable")
                    inlets.append(pressures[exchange.node_index[order]])
        order = join([self.open_demands(), *outlets, *inlets, self.supplies, *through])
        return order[order >= 0]

    def open_demands(self) -> Index:
        """The demands whose size is a decision."""
        return np.setdiff1d(self.demands, self._tied())

    def _tied(self) -> Index:
        """Demands that are set by volume or energy. Their mass is open, but follows the blend."""
        tied = []
        for each in self.model.relations:
            if (each.name, each.side) == ("demand", "equal") and each.rows is not None:
                key = self.model.periods[each.period].key("flow", each.rows)
                if (rows := getattr(self.model.variables.get(key), "rows", None)) is not None:
                    tied.append(self.model.positions(key)[np.isin(rows.row, each.rows.row)])
        return join(tied)

    def _flows(self, tables: Callable[[Model], list[Table]]) -> Index:
        """Where the open flows of these tables stand in a point."""
        keys = [
            period.key("flow", rows) for period in self.model.periods for rows in tables(period)
        ]
        places = join([self.model.positions(key) for key in keys])
        return places[places >= 0]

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
        # Open deliveries start low, where a network is the most likely to carry them.
        x[self.demands] *= 0.1 / max(len(self.demands), 1)
        return np.asarray(np.clip(x, model.lower, model.upper))

    def _stepper(self, held: Index, tight: Index) -> Projection:
        key = held.tobytes(), tight.tobytes()
        if key not in self._steps:
            if len(self._steps) > 50:
                self._steps.clear()
            rows = join([self.equations, tight])
            self._steps[key] = Projection(self.model, held, rows, self.weights[rows])
        return self._steps[key]


def supplies_of(period: Model) -> list[Table]:
    return [each.rows for each in period.exchanges if each.gas is not None]


def demands_of(period: Model) -> list[Table]:
    return [rows for rows, _ in period.published("may_take")]


def join(parts: list[Index]) -> Index:
    return np.concatenate([NONE, *parts])
