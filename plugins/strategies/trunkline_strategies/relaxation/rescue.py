"""Ways to an answer where a large relaxation is slow to give one that is exact."""

from __future__ import annotations

from typing import Literal

import numpy as np

from trunkline import Bounds, Problem, Solution
from trunkline_strategies.relaxation.envelopes import Envelopes

# Seconds for one step.
STEP = 15.0


def build_more(
    problem: Problem, bounds: Bounds, solution: Solution | None, value: float = 0.0
) -> None:
    """Build what a relaxed solution does and as little more as will do; without one, all."""
    least = {}
    for key, variable in problem.variables.items():
        if variable.design and variable.integer:
            low, high = bounds.get(key, (variable.lower, variable.upper))
            if solution:
                least[key] = np.round(solution[key]), high
            elif variable.rows is not None and variable.upper.max(initial=0) <= 1:
                # Of a row's several options the last is taken, which is usually the largest.
                least[key] = (
                    np.maximum(low, high * (np.diff(variable.rows.row, append=-1) != 0)),
                    high,
                )
    envelopes = Envelopes()
    program = problem.program({**bounds, **least}, envelopes)
    solver: Literal["scip", "highs"] = "highs" if program.linear else "scip"
    # The cost counts for less each time, until the law wins.
    for weight in (10, 1, 0, 0, 0):
        if solution:
            program.minimise(
                envelopes.excess(solution) + weight / (abs(value) or np.inf) * program.loss
            )
        outcome = program.solve(
            min(problem.remaining / 4, 2 * STEP), gap=0.5, relaxed=True, solver=solver
        )
        if outcome.solution is None or problem.polish(outcome.solution).passed:
            return
        solution = outcome.solution
        envelopes.refine(solution)


def keeping_directions(problem: Problem, solution: Solution, loose: float) -> Bounds:
    """Bounds that keep the flows' directions, except for the `loose` share that is smallest."""
    bounds = {}
    for stream in (stream for model in problem.periods for stream in model.streams):
        flow = solution[stream.key]
        kept = abs(flow) > np.quantile(abs(flow), loose)
        bounds[stream.key] = (
            np.where(kept & (flow > 0), 0, -np.inf),
            np.where(kept & (flow < 0), 0, np.inf),
        )
    return bounds
