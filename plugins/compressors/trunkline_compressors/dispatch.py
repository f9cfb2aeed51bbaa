"""The strategy for stations that are modelled unit by unit."""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np
from attrs import frozen

from trunkline import Problem, Solution, Strategy
from trunkline_compressors.plant import Plant


@frozen(kw_only=True)
class Dispatch(Strategy):
    """Solves stations with fixed duties one by one, with a proof, and together only if need be.

    Without the rules between stations, the sum of their bounds is a bound of the study. If their
    optima keep those rules anyway, that settles it.
    """

    backends: ClassVar[tuple[str, ...]] = ("pyomo",)

    @classmethod
    def suitability(cls, problem: Problem) -> float:
        model = problem.periods[0]
        return 3.0 if Plant.of(model) and not model.drops else 0.0

    def solve(self, problem: Problem) -> None:
        self._apart(problem)
        if not problem.settled and problem.remaining:
            self._together(problem)

    def _apart(self, problem: Problem) -> None:
        program = problem.program()
        for model in program.periods:
            for _, link in model.published("station_link"):
                program.drop_rows_with(link)
        count = sum(1 for _ in program.parts())
        if count == 1:
            return
        merged: Solution = {}
        bound, complete = 0.0, True
        for done, part in enumerate(program.parts()):
            outcome = program.solve(problem.remaining / (count - done + 1), gap=problem.gap / 2)
            if outcome.status == "infeasible":
                problem.prove_bound(math.inf)
                return
            bound += outcome.bound
            complete &= outcome.solution is not None
            for key, values in (outcome.solution or {}).items():
                merged = {**merged, key: np.where(part[key], values, merged.get(key, values))}
        problem.prove_bound(bound)
        if complete:
            problem.polish(merged)

    def _together(self, problem: Problem) -> None:
        def found(solution: Solution, value: float) -> bool:
            # Once there is an answer, a quick audit is enough until the search ends.
            if not problem.offer(solution).passed and problem.best is None:
                problem.polish(solution)
            return problem.settled

        def proved(bound: float) -> bool:
            problem.prove_bound(bound)
            return problem.settled

        outcome = problem.program().solve(
            0.95 * problem.remaining,
            gap=problem.gap / 2,
            cutoff=problem.cutoff,
            on_solution=found,
            on_bound=proved,
        )
        if outcome.solution is not None:
            problem.polish(outcome.solution)
        problem.prove_bound(outcome.bound)
