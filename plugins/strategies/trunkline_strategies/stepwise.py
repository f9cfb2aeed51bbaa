"""A search over set points that asks only for simulations."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from attrs import frozen

from trunkline import Bounds, Floats, Index, Problem, Solution, Strategy
from trunkline_strategies.setpoints import choices
from trunkline_strategies.setpoints.regimes import NONE, SLACK, Regimes, State, join

# Steps, as shares of each set point's typical size. Pressures count by their squares.
FIRST_STEP = 0.1
ROUGH_STEP = 2e-3
LAST_STEP = 1e-6
CORRECTIONS = 5
MOST_ROUNDS = 400
# Seconds for which decisions are switched in search of a first working regime.
PATIENCE = 20.0


@frozen(kw_only=True)
class Stepwise(Strategy):
    """For any network: tries each set point a step up and down by simulation, and keeps the best.

    The step shrinks when nothing is gained. Each round also tries the joint move that the single
    ones suggest, which follows limits that tie stations together. Stations, valves and units are
    switched one at a time. It takes no derivative of the objective, and proves nothing.
    """

    backends: ClassVar[tuple[str, ...]] = ("casadi",)

    def solve(self, problem: Problem) -> None:
        choices.refuse_building(problem, self.name)
        found = _switch(problem, _tried(problem, choices.usual(problem), None))
        if problem.best is None and problem.remaining and (start := _borrowed(problem)):
            found = _switch(problem, _tried(problem, problem.fixing(start), start))
        if found:
            descend(*found, ROUGH_STEP, LAST_STEP)


def descend(regimes: Regimes, state: State, step: float, last: float) -> State:
    """Improve a state until the step falls to `last`. One that breaks limits is mended first."""
    problem, controls = regimes.problem, regimes.controls(state.x, regimes.exact)
    regimes.offer(state)
    for _ in range(MOST_ROUNDS):
        if step < (min(last, 1e-4) if 0 < state.excess < step else last) or _over(problem):
            break
        trials, slopes = _poll(regimes, state, controls, step)
        trials += _joint_moves(regimes, state, controls, step, slopes)
        best = min([state, *trials], key=lambda each: each.rank)
        if state.excess:
            gained = best.excess < (1 - 0.2 * step) * state.excess
        else:
            gained = state.loss - best.loss > (0.03 * step**2 + 1e-9) * abs(state.loss) + 1e-12
        stretched = abs(best.x - state.x)[controls].max(initial=0) > 0.99 * step
        step = step / 4 if not gained else min(1.3 * step, 2 * FIRST_STEP) if stretched else step
        if best is not state and (problem.best is None or best.loss < problem.best.value):
            regimes.offer(best)
        state = best
    return state


def _over(problem: Problem) -> bool:
    return problem.settled or not problem.remaining


def _moved(regimes: Regimes, state: State, controls: Index, move: Floats) -> State | None:
    x = state.x.copy()
    x[controls] += move
    return regimes.settle(x, controls, regimes.exact)


def _room(regimes: Regimes, state: State, controls: Index, step: float) -> tuple[Floats, Floats]:
    """How far each control can go down and up."""
    model, x = regimes.model, state.x[controls]
    return np.clip(model.lower[controls] - x, -step, 0), np.clip(model.upper[controls] - x, 0, step)


def _poll(
    regimes: Regimes, state: State, controls: Index, step: float
) -> tuple[list[State], Floats]:
    """Each control moved alone, and what that does to the objective and margins for each step."""
    trials, slopes = [], np.zeros((1 + len(state.margins), len(controls)))
    for number, moves in enumerate(zip(*_room(regimes, state, controls, step), strict=True)):
        ends, alone = [state, state], np.arange(len(controls)) == number
        for side, move in enumerate(moves):
            worth = abs(move) > 1e-3 * step and regimes.problem.remaining
            if worth and (trial := _moved(regimes, state, controls, move * alone)):
                ends[side] = trial
                trials.append(trial)
        low, high = ends
        if apart := (high.x - low.x)[controls[number]] / step:
            slopes[:, number] = np.append(high.loss - low.loss, high.margins - low.margins) / apart
    return trials, slopes


def _joint_moves(
    regimes: Regimes, state: State, controls: Index, step: float, slopes: Floats
) -> list[State]:
    """The best move if the single ones added up, corrected by what its simulation shows."""
    if not slopes.any():
        return []
    room = np.column_stack(_room(regimes, state, controls, step)) / step
    margins, trials = state.margins, []
    for _ in range(CORRECTIONS):
        move = _planned(slopes, margins, room, mending=bool(state.excess))
        if move is None or not (trial := _moved(regimes, state, controls, step * move)):
            break
        trials.append(trial)
        if not trial.excess or (state.excess and trial.excess < 0.5 * state.excess):
            break
        # Aim a little inside of what was broken, since the correction is not exact either.
        margins = trial.margins - slopes[1:] @ move + 0.3 * np.minimum(trial.margins + SLACK, 0)
    return trials


def _planned(slopes: Floats, margins: Floats, room: Floats, mending: bool) -> Floats | None:
    """The move with the least objective that keeps the margins, or that breaks them the least."""
    from scipy import sparse
    from scipy.optimize import linprog

    reach = abs(slopes[1:]).sum(axis=1)
    near = (margins < reach) & (reach > 0.1 * SLACK)
    reach, gradient = reach[near], slopes[0] / (abs(slopes[0]).max() or 1)
    penalty = 1e4 * (reach / reach.max(initial=SLACK) + 1e-3 if mending else np.ones(len(reach)))
    answer = linprog(
        np.concatenate([gradient, penalty]),
        sparse.hstack([-slopes[1:][near] / reach[:, None], -sparse.eye_array(len(reach))]),
        (margins[near] + 0.1 * SLACK) / reach,
        bounds=np.vstack([room, np.tile([0, np.inf], (len(reach), 1))]),
    )
    return None if answer.x is None else np.clip(answer.x[: len(room)], *room.T)


def _tried(
    problem: Problem, decisions: Bounds, start: Solution | None
) -> tuple[Regimes, State] | None:
    """Roughly the best state under these decisions."""
    regimes = Regimes(problem, decisions)
    model = regimes.model
    constant = np.setdiff1d(model.limits, model.rows)
    if (model.values(regimes.generic)[constant] < -1e-6).any():
        return None
    controls = regimes.controls(regimes.generic, regimes.exact)
    state = _reached(regimes, model.point(start), controls) if start else None
    if state is None or state.excess:
        # From the highest pressures, or with every station just passing the gas on.
        outlets, idle, _ = regimes.idling(controls)
        x, rest = model.point(start) if start else regimes.generic, np.setdiff1d(controls, outlets)
        states = [state, regimes.approach(x, rest, join([regimes.exact, idle]))]
        states.append(None if state else _reached(regimes, regimes.generic, controls))
        state = min(filter(None, states), key=lambda each: each.rank, default=None)
    return (regimes, descend(regimes, state, FIRST_STEP, ROUGH_STEP)) if state else None


def _reached(regimes: Regimes, x: Floats, controls: Index) -> State | None:
    """The state at the set points of `x`, or else any that is near."""
    return (
        regimes.settle(x, controls, regimes.exact)
        or regimes.approach(x, controls, regimes.exact)
        or regimes.approach(x, NONE, regimes.exact)
    )


def _switch(problem: Problem, found: tuple[Regimes, State] | None) -> tuple[Regimes, State] | None:
    """Change one decision at a time, for as long as that helps."""
    seen: set[bytes] = set()
    # A solver needs the rest of the time, should no working regime turn up.
    spare = problem.remaining - min(problem.remaining / 4, PATIENCE)
    while found:
        before = found
        changes = [each[:2] for each in choices.alternatives(problem, found[0].decisions)]
        for change in dict.fromkeys(changes):
            for key, entry, decisions in choices.alternatives(problem, found[0].decisions):
                mark = b"".join(value.tobytes() for value, _ in decisions.values())
                if (key, entry) != change or mark in seen or _over(problem):
                    continue
                if problem.best is None and problem.remaining < spare:
                    return found
                seen.add(mark)
                other = _tried(problem, decisions, found[0].solution(found[1]))
                if other and _better(other[1], found[1]):
                    found = other
                    break
        if found is before:
            break
    return found


def _better(one: State, other: State) -> bool:
    if one.excess or other.excess:
        return one.excess < 0.9 * other.excess
    return one.loss < other.loss - 1e-6 * abs(other.loss) - 1e-9


def _borrowed(problem: Problem) -> Solution | None:
    """A working regime from a solver, where the steps have found none."""
    solver = "SCIP" if problem.discrete else "Ipopt"
    problem.note(f"The steps found no working regime, so {solver} looked for one to start from.")
    if problem.discrete:
        outcome = problem.program().solve(
            problem.remaining / 2, on_solution=lambda solution, _: problem.polish(solution).passed
        )
        if outcome.status == "infeasible":
            problem.prove_bound(np.inf)
        elif outcome.solution is not None and problem.best is None:
            problem.polish(outcome.solution)
    else:
        problem.solve_locally()
    return problem.best.solution if problem.best else None
