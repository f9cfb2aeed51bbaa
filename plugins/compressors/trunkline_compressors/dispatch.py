"""The strategy for stations that are modelled unit by unit."""

from __future__ import annotations

from typing import ClassVar

from attrs import frozen

from trunkline import Problem, Solution, Strategy
from trunkline_compressors.decomposition import Decomposition
from trunkline_compressors.plant import Plant


@frozen(kw_only=True)
class Dispatch(Strategy):
    """Solves stations with fixed duties one by one, with a proof, and together only if need be.

    The rule station-balance enters each station as a price on its mean speed and hours, so that
    the sum of the stations' bounds is a bound of the study.
    """

    backends: ClassVar[tuple[str, ...]] = ("pyomo",)

    @classmethod
    def suitability(cls, problem: Problem) -> float:
        model = problem.periods[0]
        return 3.0 if Plant.of(model) and not model.drops else 0.0

    def solve(self, problem: Problem) -> None:
        if len(problem.periods) == 1:
            Decomposition(problem).run()
        if not problem.settled and problem.remaining:
            self._together(problem)

    def _together(self, problem: Problem) -> None:
        def found(solution: Solution, value: float) -> bool:
            # Once there is an answer, a quick audit is enough until the search ends.
            if not problem.offer(solution).passed and problem.best is None:
                problem.polish(solution)
            return problem.settled

        def proved(bound: float) -> bool:
            problem.prove_bound(bound)
            return problem.settled

        program = problem.program()
        program.minimise(program.loss, nonlinear=True)
        outcome = program.solve(
            0.95 * problem.remaining,
            gap=problem.gap / 2,
            cutoff=problem.cutoff,
            on_solution=found,
            on_bound=proved,
        )
        if outcome.solution is not None:
            problem.polish(outcome.solution)
        problem.prove_bound(outcome.bound)
