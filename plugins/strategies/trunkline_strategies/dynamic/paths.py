"""One pass of dynamic programming: each stage's table of costs, and the cheapest path.

Each entry of a table is a simulation in which only that stage and its parent leave the current
regime. With T(a, b) for their two pressures and b₀ for the stage's current one, the sum of
T(a, b) − T(a, b₀) over the stages is the objective, up to a constant. What fuel and heat add to
that is right to first order, and the rest vanishes as the grid closes in.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from attrs import frozen

from trunkline import Floats, Index, Problem
from trunkline_strategies.dynamic.stages import Stage, Stages
from trunkline_strategies.setpoints import choices
from trunkline_strategies.setpoints.regimes import NONE, SLACK, Regimes, State, join

# A broken limit weighs this much more than the objective, so that a path exists even then.
PENALTY = 1e4
# Of equally cheap ways the one that draws less gas wins, which relieves the stages before it, and
# then the higher pressure, which relieves those behind.
THRIFT, TIE = 1e-5, 1e-10
MOST_EDGES = 8
# Pressures that agree to this many digits are one state.
DIGITS = 11


@frozen(eq=False)
class Entry:
    """A way from the parent's state number `source` to the pressure `level`.

    The station is active, or in another `mode`. `tight` is a limit that it just reaches.
    """

    source: int
    level: float
    cost: float
    broken: bool = False
    mode: int | None = None
    tight: int | None = None


class Paths:
    """Levels are pressures as shares of their typical size, with one for each stage."""

    def __init__(self, problem: Problem, base: Regimes) -> None:
        self.problem, self.base, self.stages = problem, base, Stages(base)
        self.modes = [self._modes(each) for each in self.stages.all]
        self.free = [n for n, each in enumerate(self.stages.all) if each.node is not None]
        self._nodes = np.array([each.node or 0 for each in self.stages.all])
        # The stages that may not be active, and the other modes on the last path that was followed.
        self.stopped: set[int] = set()
        self.taken: dict[int, int] = {}
        self._steering: dict[tuple[int, int], bool] = {}
        self._compiled: dict[tuple[tuple[int, int], ...], tuple[Regimes, Index]] = {
            (): (base, self.stages.owners(base))
        }

    def places(self, regimes: Regimes) -> Index:
        """Where each stage's pressure stands in a point."""
        return np.asarray(self.stages.places(regimes)[self._nodes])

    def held(self, regimes: Regimes, but: list[int]) -> Index:
        """The set points, except for those of some stages."""
        stages = [number for number in self.free if number not in but]
        return join([self.places(regimes)[stages], self.stages.spare(regimes)])

    def cheapest(self, around: State, grids: Floats) -> tuple[Regimes, State] | None:
        """Fill the tables from the roots out, and simulate the best path through them."""
        states: list[Floats] = []
        tables: list[list[Entry]] = []
        for number, stage in enumerate(self.stages.all):
            before = np.zeros(1) if stage.parent is None else states[stage.parent]
            grid = np.unique(grids[number])
            found = [Entry(0, 0, 0)]
            if stage.node is not None:
                found = _thinned(list(self._entries(around, number, before, grid)), grid)
            if not found or not self.problem.remaining:
                return None
            tables.append(found)
            states.append(np.unique([entry.level for entry in found]))
        path = _least(self.stages.all, states, tables)
        return self._followed(around, path) if path else None

    def _entries(self, around: State, number: int, before: Floats, grid: Floats) -> Iterator[Entry]:
        stage, size = self.stages.all[number], abs(around.loss) or 1.0
        reached = False
        for source, pressure in reversed(list(enumerate(before))):
            x = around.x.copy()
            if stage.parent in self.free:
                x[self.places(self.base)[stage.parent]] = pressure**2
            reference = self.base.settle(x, self.held(self.base, []))
            if not self.problem.remaining or (reference is None and reached):
                # Where the pressure has collapsed, it does so from lower ones too.
                return
            if reference is None:
                continue
            reached = True
            ways = list(self._ways(reference, number, grid))
            # The current regime may cost nothing, as when its stations face the wrong way.
            size = max([size, *(abs(x.loss) for x, mode, _ in ways if x and mode is not None)])
            for state, mode, tight in ways:
                if state:
                    regimes, owners = self._under({} if mode is None else {number: mode})
                    margins = state.margins[owners == number]
                    excess = -margins[margins < -SLACK].sum()
                    level = np.sqrt(max(state.x[self.places(regimes)[number]], 0))
                    cost = state.loss - reference.loss + size * (PENALTY * excess - TIE * level)
                    cost += size * THRIFT * (_drawn(regimes, state) - _drawn(self.base, reference))
                    yield Entry(source, level.round(DIGITS), cost, bool(excess), mode, tight)

    def _ways(
        self, reference: State, number: int, grid: Floats
    ) -> Iterator[tuple[State | None, int | None, int | None]]:
        """A station in each of its modes."""
        if number not in self.stopped:
            yield from self._levels(reference.x, number, None, grid)
        for mode in self.modes[number]:
            regimes, _ = self._under({number: mode})
            x = regimes.model.point(self.base.solution(reference))
            if self._steers(number, mode):
                yield from self._levels(x, number, mode, grid)
            else:
                yield regimes.settle(x, self.held(regimes, [number])), mode, None

    def _levels(
        self, x: Floats, number: int, mode: int | None, grid: Floats
    ) -> Iterator[tuple[State | None, int | None, int | None]]:
        """A station at each pressure of the grid, and on each of its limits."""
        regimes, owners = self._under({} if mode is None else {number: mode})
        place, held, states = self.places(regimes)[number], self.held(regimes, []), []
        for level in grid[::-1]:
            x = x.copy()
            x[place] = level**2
            if state := regimes.settle(x, held):
                x = state.x
                states.append(state)
                yield state, mode, None
            elif states:
                break
        if states:
            margins = np.array([each.margins for each in states])
            kept, own = margins >= -SLACK, owners == number
            crossed = kept.any(axis=0) & ~kept.all(axis=0) & own
            if not kept[:, own].all(axis=1).any():
                # The edge of what is allowed may lie beyond a narrow grid.
                crossed |= ~kept.any(axis=0) & own & (np.ptp(margins, axis=0) > SLACK)
            others = self.held(regimes, [number])
            for limit in np.flatnonzero(crossed)[:MOST_EDGES]:
                near, tight = states[abs(margins[:, limit]).argmin()], regimes.model.limits[[limit]]
                yield regimes.settle(near.x, others, tight), mode, int(tight[0])

    def _steers(self, number: int, mode: int) -> bool:
        """Whether the stage's pressure is still a choice in this mode, as it is in reverse."""
        if (number, mode) not in self._steering:
            regimes, _ = self._under({number: mode})
            wanted = join([self.held(regimes, [number]), self.places(regimes)[[number]]])
            chosen = regimes.controls(regimes.generic, NONE, wanted)
            self._steering[number, mode] = wanted[-1] in chosen
        return self._steering[number, mode]

    def _followed(self, around: State, path: list[Entry]) -> tuple[Regimes, State] | None:
        """Simulate a path as a whole. Stations that were on a limit stay on it, if that helps."""
        modes = {n: entry.mode for n, entry in enumerate(path) if entry.mode is not None}
        regimes, self.taken = self._under(modes)[0], modes
        x = regimes.model.point(self.base.solution(around))
        x[self.places(regimes)[self.free]] = [path[number].level ** 2 for number in self.free]
        limits = {
            n: _same(entry.tight, self._under({n: modes[n]} if n in modes else {})[0], regimes)
            for n, entry in enumerate(path)
            if entry.tight
        }
        passive = [n for n, mode in modes.items() if not self._steers(n, mode)]
        held = self.held(regimes, passive)
        state = regimes.settle(x, held) or regimes.approach(x, held)
        if state and limits:
            tight = join([*limits.values()])
            pinned = regimes.settle(state.x, self.held(regimes, [*passive, *limits]), tight)
            # Along a chain of stations on their limits, a small error can grow instead.
            state = pinned if pinned and pinned.rank < state.rank else state
        return (regimes, state) if state else None

    def _modes(self, stage: Stage) -> dict[int, str]:
        """The station's other modes: the key of their variable, by their entry in it."""
        if stage.station is None:
            return {}
        rows, row = stage.station
        key = self.stages.period.key("mode", rows)
        return {
            entry: key
            for other, entry, _ in choices.alternatives(self.problem, self.base.decisions)
            if other == key and choices.owners(self.problem, key)[entry] == rows.row[row]
        }

    def _under(self, modes: dict[int, int]) -> tuple[Regimes, Index]:
        """The model with these stages in other modes, and the stage of each of its limits."""
        name = tuple(sorted(modes.items()))
        if name not in self._compiled:
            decisions = self.base.decisions
            for stage, entry in name:
                change = self.modes[stage][entry], entry
                options = choices.alternatives(self.problem, decisions)
                decisions = next(each[2] for each in options if each[:2] == change)
            regimes = Regimes(self.problem, decisions)
            self._compiled[name] = regimes, self.stages.owners(regimes)
        return self._compiled[name]


def _same(position: int, source: Regimes, regimes: Regimes) -> Index:
    """Where a limit of one model stands in one with other modes."""
    if regimes is source:
        return np.array([position])
    own = next(each for each in source.model.relations if position in each.at)
    assert own.rows is not None
    name, row = (own.name, own.side, own.rows.name), own.rows.row[position - own.at[0]]
    same = (
        each.at[each.rows.row == row]
        for each in regimes.model.relations
        if each.rows is not None and (each.name, each.side, each.rows.name) == name
    )
    return next((each[:1] for each in same if len(each)), NONE)


def _drawn(regimes: Regimes, state: State) -> float:
    return float(state.x[regimes.supplies].sum())


def _thinned(entries: list[Entry], grid: Floats) -> list[Entry]:
    """Keep the pressures that can be had: the grid's, and an even spread of the others."""
    levels = np.unique([entry.level for entry in [e for e in entries if not e.broken] or entries])
    on_grid = np.isin(levels, grid.round(DIGITS))
    others, most = levels[~on_grid], 2 * len(grid) + 2
    if len(others) > most:
        others = others[np.linspace(0, len(others) - 1, most).round().astype(int)]
    kept = {*levels[on_grid], *others}
    return [entry for entry in entries if entry.level in kept]


def _least(stages: list[Stage], states: list[Floats], tables: list[list[Entry]]) -> list[Entry]:
    """Bellman's recursion from the leaves in, and then the path from the roots out."""
    ahead = [np.zeros(len(each)) for each in states]
    picks: list[dict[int, Entry]] = [{} for _ in stages]
    for number, stage in reversed(list(enumerate(stages))):
        least = np.full(1 if stage.parent is None else len(states[stage.parent]), np.inf)
        for entry in tables[number]:
            total = entry.cost + ahead[number][np.searchsorted(states[number], entry.level)]
            if total < least[entry.source]:
                least[entry.source], picks[number][entry.source] = total, entry
        if stage.parent is not None:
            ahead[stage.parent] += least
    path: list[Entry] = []
    for number, stage in enumerate(stages):
        up = stage.parent
        source = 0 if up is None else int(np.searchsorted(states[up], path[up].level))
        if source not in picks[number]:
            return []
        path.append(picks[number][source])
    return path
