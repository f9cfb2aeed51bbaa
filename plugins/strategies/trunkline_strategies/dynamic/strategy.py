"""Dynamic programming over the discharge pressures of a line or a tree."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from attrs import frozen

from trunkline import Floats, Problem, Strategy, parameter
from trunkline_strategies.dynamic.paths import Paths
from trunkline_strategies.dynamic.stages import refuse
from trunkline_strategies.setpoints import choices
from trunkline_strategies.setpoints.regimes import Regimes, State

# The search ends at this spacing of the grid, as a share of the pressure.
FINEST = 2e-5
MOST_PASSES = 40
# For each value of a flow that is to be chosen too, and the last step between such values.
ROUGH_PASSES = 3
FINEST_FLOW = 2e-4


@frozen(kw_only=True)
class DynamicProgramming(Strategy):
    """For lines and trees: a grid of discharge pressures, stage by stage, refined around the best.

    At each pair of pressures a station takes its cheapest mode. The pressures at which it just
    reaches a limit join the grid. One flow may be open, as for the most throughput, and is then
    searched around all that. It proves nothing.
    """

    backends: ClassVar[tuple[str, ...]] = ("casadi",)

    points: int = parameter(9, ge=3, le=200, help="Pressures for each station in the first grid.")

    def solve(self, problem: Problem) -> None:
        choices.refuse_building(problem, self.name)
        if len(problem.periods) > 1:
            refuse("takes only one period", "Remove the periods, or use 'stepwise'.")
        if any(rows for rows, _ in problem.periods[0].published("running")):
            refuse(
                "does not dispatch single units",
                "Set by_unit = false for simple limits, or use 'stepwise' or 'integrated'.",
            )
        base = Regimes(problem, choices.usual(problem))
        if base.model.black_box:
            refuse("cannot see into this study's objective or constraints", "Use 'stepwise'.")
        search = _Search(Paths(problem, base), self.points)
        if len(list(choices.alternatives(problem, base.decisions))) > sum(
            map(len, search.paths.modes)
        ):
            problem.note("Dynamic programming keeps valves open, and held stations active.")
        search.stopping_stations(search.best_spare())


class _Search:
    def __init__(self, paths: Paths, points: int) -> None:
        self.paths, self.points = paths, points
        self.problem, self.base, model = paths.problem, paths.base, paths.base.model
        self.places, self.spare = paths.places(self.base), paths.stages.spare(self.base)
        self.bounds = np.sqrt(model.lower[self.places]), np.sqrt(model.upper[self.places])
        typical = paths.stages.period.pressure_scale / np.sqrt(model.scale[self.places])
        # Without a p_max the grid starts at what the study knows, and moves on from there.
        self.high = np.where(self.bounds[1] < np.inf, self.bounds[1], 1.2 * typical)
        self.low = np.minimum(np.maximum(self.bounds[0], 0.1 * self.high), self.high)
        # If only deliveries count, any path within the limits is as good as another.
        self.flat = bool(np.isin(model.columns[model.rows == 0], self.base.demands).all())

    def refined(self, spare: Floats, rough: bool = False) -> State | None:
        """The best path on ever finer grids, with the open flow at `spare`."""
        paths, base, places, free = self.paths, self.base, self.places, self.paths.free
        if (around := self._at_top(spare)) is None:
            return None
        grids = np.linspace(self.low, self.high, self.points).T
        spacing = np.maximum((self.high - self.low) / (self.points - 1), 0.01 * self.high)
        best: State | None = None
        for done in range(1, MOST_PASSES):
            before = centre = np.sqrt(around.x[places].clip(0))
            moving = False
            if found := paths.cheapest(around, grids):
                regimes, state = found
                regimes.offer(state)
                centre = np.sqrt(state.x[paths.places(regimes)].clip(0))
                # A path that ends on the rim of its grid may have further to go.
                far = (abs(centre - before) > 1.9 * spacing)[free].any()
                moving = far and best is not None and state.rank < best.rank
                best = state if best is None or state.rank < best.rank else best
                if self.flat and not best.excess:
                    break
                x = base.model.point(regimes.solution(state))
                around = base.settle(x, paths.held(base, [])) or around
            # A path that nearly keeps the limits may do so once fuel and heat have settled.
            nearly = best is not None and 0 < best.excess < 0.3**done
            if rough and not nearly and (best is None or best.excess or done >= ROUGH_PASSES):
                break
            spacing = spacing if moving else spacing / 2.5
            if self._over or not free or (spacing < FINEST * self.high).all():
                break
            grids = np.clip(centre + np.arange(-2, 3)[:, None] * spacing, *self.bounds).T
        return best

    def stopping_stations(self, spare: Floats) -> None:
        """The best path, and then the best without each station that works on it.

        A coarse grid favours a working station, which can meet a limit exactly. An idle one needs
        just enough pressure from the stages before it.
        """
        paths, problem = self.paths, self.problem
        best, idle = self.refined(spare), set(paths.taken)
        until = problem.remaining - choices.PATIENCE
        for number in reversed(range(len(paths.modes))):
            if best is None or self.flat or self._over or problem.remaining < until:
                return
            if paths.modes[number] and number not in idle:
                paths.stopped.add(number)
                trial = self.refined(spare, rough=True)
                trial = trial and (None if trial.excess else self.refined(spare))
                if trial and trial.rank < best.rank:
                    best, idle = trial, set(paths.taken)
                else:
                    paths.stopped.remove(number)

    def best_spare(self) -> Floats:
        """Step the open flow up and down from its least, with a rough path for each value."""
        model, spare = self.base.model, self.spare
        if not len(spare):
            return np.zeros(0)
        bounds = model.lower[spare], model.upper[spare]
        value = np.clip(np.where(bounds[0] > 0, bounds[0], model.start[spare]), *bounds)
        best, step, growth = self.refined(value, rough=True), 0.25, 2.0
        tried = {value.tobytes()}
        while step > FINEST_FLOW * max(abs(value[0]), 0.1) and step < 1e3 and not self._over:
            for trial in np.clip([value + step, value - step], *bounds):
                if trial.tobytes() in tried:
                    continue
                tried.add(trial.tobytes())
                known = self.flat and best and not best.excess and self._at_top(trial)
                if best and known and known.loss >= best.loss:
                    continue
                state = self.refined(trial, rough=True)
                if state and (best is None or state.rank < best.rank):
                    value, best, step = trial, state, growth * step
                    break
            else:
                step, growth = step / 2, 1.0
        return np.asarray(value)

    @property
    def _over(self) -> bool:
        return self.problem.settled or not self.problem.remaining

    def _at_top(self, spare: Floats) -> State | None:
        """The state with every station at the top of its grid."""
        base, free = self.base, self.paths.free
        x = base.generic.copy()
        x[self.places[free]], x[self.spare] = self.high[free] ** 2, spare
        return base.approach(x, self.paths.held(base, []))
