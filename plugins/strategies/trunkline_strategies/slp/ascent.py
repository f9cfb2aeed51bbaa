"""Successive linear programming on the model of a problem, with its decisions made.

Each round linearises the equations and limits at a steady state, solves the LP within a trust
region, and simulates its answer. Once a state keeps the limits, all later ones do.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import frozen

from trunkline import Edge, Floats, Index, Solution
from trunkline_strategies.matrix import Matrix
from trunkline_strategies.setpoints.regimes import NONE, SLACK, Regimes, State, join

# The trust region, in each unknown's typical size.
FIRST_RADIUS, LEAST_RADIUS = 0.2, 1e-8
# The LP and the simulation agree when the LP promises less than this share of the objective.
AGREED = 1e-8
# A slow creep ends when this many rounds together gain less than this share.
WINDOW, CREEP = 8, 2e-6
MOST_ROUNDS, CORRECTIONS, DOUBLINGS = 500, 4, 8
# The price of moving a set point, which keeps those that do not matter where they are.
STICKY = 1e-6
# A limit that nothing can mend counts as kept down to this margin, half of what the audit allows.
FORGIVEN = 5e-7
# With more freedoms than this, the open demands are taken as set points without a check.
MANY = 60
# The steps that are tried past a kink, as shares of the objective, and the most kinks in a climb.
ACROSS, MOST_KINKS = (0.05, 0.003), 20


@frozen(eq=False)
class Plan:
    """An LP's answer, with the `binding` limits and what a unit of margin in each is `worth`."""

    move: Floats
    gain: float
    binding: Index
    worth: Floats


class Ascent:
    """Improves states, while the unknowns `held` stay as they are."""

    def __init__(self, regimes: Regimes, held: Index = NONE) -> None:
        self.regimes, self.model, self.held = regimes, regimes.model, held
        self.set_points = np.setdiff1d(regimes.set_points(), held)
        # The last LP at a state that keeps the limits.
        self.plan: Plan | None = None
        self.converged = False
        self._forgiven = np.zeros(len(self.model.limits))
        self._kinks = join(
            [
                each.at[(each.bound == 0) | (each.unit == "share")]
                for each in self.model.relations
                if each.unit == "share" or (each.name == "flow" and isinstance(each.rows, Edge))
            ]
        )

    def start(self, solution: Solution | None = None) -> State | None:
        """A steady state at or near a solution, or else at the highest pressures."""
        regimes, model, held = self.regimes, self.model, self.held
        x = model.point(solution) if solution else regimes.generic.copy()
        if not solution:
            x[held] = model.start[held]
        elif state := regimes.settle(x, held) or regimes.approach(x, held):
            return state
        if len(x) - len(held) - len(model.equations) > MANY:
            held = np.union1d(held, regimes.open_demands())
        controls = regimes.controls(x, regimes.exact, held=held)
        outlets, idle, _ = regimes.idling(controls)
        for fixed, tight in (
            (join([held, controls]), regimes.exact),
            (join([held, np.setdiff1d(controls, outlets)]), join([regimes.exact, idle])),
            (self.held, NONE),
        ):
            if state := regimes.approach(x, fixed, tight):
                return state
        return None

    def busier(self, state: State) -> State | None:
        """Another start: all open demands raised alike, about as far as the limits allow.

        An LP loads a few nodes at a time, and so may never open a regulator that is shut.
        """
        demands, found = self.regimes.open_demands(), None
        step = 0.5 / max(len(demands), 1)
        for _ in range(DOUBLINGS if len(demands) > 1 else 0):
            x = (found or state).x.copy()
            x[demands] = np.minimum(x[demands] + step, self.model.upper[demands])
            trial = self.regimes.settle(x, join([self.held, demands]))
            if trial and trial.loss < (found or state).loss and not self.excess(trial):
                found, step = trial, 2 * step
            else:
                step /= 3
        return found

    def excess(self, state: State) -> float:
        margins = state.margins + self._forgiven
        return float(-margins[margins < -SLACK].sum())

    def mend(self, state: State) -> State:
        """A state that keeps the limits, or else breaks them as little as can be found."""
        radius, history = FIRST_RADIUS, list[float]()
        while (excess := self.excess(state)) and self._goes_on(radius, history):
            history.append(excess)
            plan = self._planned(state, radius, mending=True)
            if plan and plan.gain < 1e-6 * excess * min(radius, 1):
                break
            trial = self._simulated(state, plan) if plan else None
            gained = excess - self.excess(trial) if trial else 0.0
            radius = _next(radius, plan, gained)
            state = trial if trial and gained > 0 else state
            if len(history) > 2 * WINDOW and excess > 0.999 * history[-2 * WINDOW]:
                break
        if state.margins.min(initial=0) > -FORGIVEN:
            self._forgiven = np.where(state.margins < -SLACK, -state.margins, 0)
        return state

    def climb(self, state: State, found: Callable[[State], object] = lambda _: None) -> State:
        """From a state that keeps the limits to a local optimum. `found` may say to stop."""
        for _ in range(MOST_KINKS):
            state, stuck = self._smoothly(state, found)
            shut = (state.margins[self._kinks - self.regimes.first_limit] < FORGIVEN).any()
            if not (self.converged and self.plan and (stuck or shut or self.at_kink(self.plan))):
                return state
            if not (beyond := self._across(state)):
                return state
            state = beyond
        self.converged = False
        return state

    def at_kink(self, plan: Plan) -> bool:
        """Whether what binds may only be a device about to shut, or a flow about to turn."""
        return bool(not len(plan.binding) or np.isin(plan.binding, self._kinks).any())

    def _across(self, state: State) -> State | None:
        """A better state past a kink, of which the tangents on this side know nothing."""
        model = self.model
        gradient = np.zeros(len(state.x))
        gradient[model.columns[model.rows == 0]] = model.slopes(state.x)[model.rows == 0]
        gradient[self.held] = 0
        gradient[np.where(gradient < 0, state.x >= model.upper, state.x <= model.lower)] = 0
        if not (moving := np.flatnonzero(gradient)).size:
            return None
        size = max(abs(state.loss), 0.01 * abs(gradient).max())
        for share in ACROSS:
            x = state.x - share * size * gradient / (gradient @ gradient)
            trial = self.regimes.approach(x, join([self.held, moving]))
            if trial and self.excess(trial):
                forgiven, trial = self._forgiven, self.mend(trial)
                self._forgiven = forgiven
            if trial and not self.excess(trial) and trial.loss < state.loss - 1e-5 * size:
                return trial
        return None

    def _smoothly(self, state: State, found: Callable[[State], object]) -> tuple[State, bool]:
        """As far as tangents lead, and whether they still promised a gain that never came."""
        radius, history, self.converged = FIRST_RADIUS, [state.loss], False
        for _ in range(MOST_ROUNDS):
            if not self._goes_on(radius, history):
                self.converged = radius < LEAST_RADIUS and self.plan is not None
                break
            plan = self._planned(state, radius, mending=False)
            self.plan = plan or self.plan
            size = abs(state.loss) + 1e-12
            creeping = len(history) > WINDOW and history[-WINDOW] - state.loss < CREEP * size
            if plan and (plan.gain <= AGREED * size * min(1, radius / 1e-2) or creeping):
                self.converged = True
                break
            trial = self._corrected(state, plan, radius) if plan else None
            gained = state.loss - trial.loss if trial else 0.0
            radius = _next(radius, plan, gained)
            if trial and gained > 0:
                state = trial
                history.append(state.loss)
                if found(state):
                    break
        return state, radius < LEAST_RADIUS

    def _goes_on(self, radius: float, history: list[float]) -> bool:
        in_time = self.regimes.problem.remaining > 0
        return in_time and radius >= LEAST_RADIUS and len(history) < MOST_ROUNDS

    def _corrected(self, state: State, plan: Plan, radius: float) -> State | None:
        """The simulated answer, led back within any limits that the LP did not see coming."""
        trial, before = self._simulated(state, plan), np.inf
        for _ in range(CORRECTIONS):
            if trial is None or not 0 < (excess := self.excess(trial)) < 0.5 * before:
                break
            mend, before = self._planned(trial, radius, mending=True), excess
            trial = self._simulated(trial, mend) if mend else None
        return trial if trial and not self.excess(trial) else None

    def _simulated(self, state: State, plan: Plan) -> State | None:
        """The steady state at the LP's answer. Set points yield to keep its binding limits."""
        x, settle = state.x + plan.move, self.regimes.settle
        resting = self.set_points[abs(plan.move[self.set_points]) < 1e-14]
        tight = plan.binding[self._forgiven[plan.binding - self.regimes.first_limit] == 0]
        return (
            settle(x, join([self.held, resting]), tight)
            or (settle(x, self.held, tight) if len(resting) else None)
            or (settle(x, self.held) if len(tight) else None)
        )

    def _planned(self, state: State, radius: float, mending: bool) -> Plan | None:
        """The move with the least objective, or if `mending` the least excess, by the tangents."""
        from scipy import sparse

        model, first = self.model, self.regimes.first_limit
        slopes: Any = sparse.csr_array(
            (model.slopes(state.x), (model.rows, model.columns)),
            shape=(first + len(model.limits), len(state.x)),
        )
        if not np.isfinite(slopes.data).all():
            return None
        reach = np.full(len(state.x), radius)
        reach[self.held] = 0
        steepest = abs(slopes).max(axis=1).toarray().ravel()
        weights = 1 / np.where(steepest > 0, steepest, 1)
        gradient = slopes[[0]].toarray()[0] * weights[0]
        slopes = sparse.diags_array(weights) @ slopes
        margins = state.margins + self._forgiven
        margins = np.where(margins < -SLACK, margins, np.maximum(margins, 0))
        span = (abs(slopes) @ reach / weights)[first:]
        near = first + np.flatnonzero((margins < span) & (span > 0))
        margins = margins[near - first]

        program = Matrix(-reach, reach, 0.0 if mending else gradient)
        program.add_rows(slopes[1:first], 0.0, 0.0)
        rows = program.add_rows(slopes[near], -margins * weights[near], np.inf)
        broken = margins < 0
        if mending:
            prices = 1 / weights[near[broken]]
            program.add_columns(rows[broken], 1.0, np.inf, prices / prices.max(initial=1e-300))
        sticky = STICKY * (1.0 if mending else np.clip(abs(state.loss) * weights[0], 1e-3, 1))
        moves = program.add_rows(sparse.eye_array(len(reach), format="csr")[self.set_points], 0, 0)
        for sign in (1.0, -1.0):
            program.add_columns(moves, sign, np.inf, np.full(len(moves), sticky))
        answer = program.solve(self.regimes.problem.remaining, unit=min(radius, 1), weight=1e3)
        if answer is None:
            return None
        move, duals = answer[0], answer[1][rows] / 1e3
        left = margins + slopes[near] @ move / weights[near]
        binds = (duals > 1e-10) & ~(broken & (left * weights[near] < -1e-7 * radius))
        if mending:
            gain = np.minimum(left, 0)[broken].sum() - margins[broken].sum()
        else:
            gain = -gradient @ move / weights[0]
        worth = (duals * weights[near] / weights[0])[binds]
        return Plan(move, float(gain), near[binds], worth)


def _next(radius: float, plan: Plan | None, gained: float) -> float:
    """The next trust region, by how much of its promise the last step kept."""
    if plan is None:
        return radius / 4
    length = min(float(abs(plan.move).max(initial=0)), radius)
    if gained < 0.25 * plan.gain:
        return length / (2.5 if gained > 0 else 4)
    return max(radius, 3 * length) if gained > 0.75 * plan.gain else radius
