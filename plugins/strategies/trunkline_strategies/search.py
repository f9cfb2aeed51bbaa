"""Global search: relax, make exact, audit, and cut off what is settled."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Literal

import numpy as np

from trunkline import Bounds, Outcome, Problem, Program, Solution
from trunkline_strategies.envelopes import Envelopes

# Edges times periods.
LARGE = 300
FIRST_TURN = 15.0
# After this many designs have been cut off, the exact model gets as long as they took.
TRY_EXACT = (3, 12, 48, 192)


class Search:
    """Finds the best solution within `bounds`.

    `proves` says that those hold the whole study, so that its bounds and its infeasibility are
    the study's. It stops `spare` seconds before the time limit.
    """

    def __init__(
        self, problem: Problem, bounds: Bounds | None = None, *, proves: bool, spare: float = 0.0
    ) -> None:
        self.problem, self.bounds, self.proves, self.spare = problem, bounds or {}, proves, spare
        self.polisher = Polisher(problem)
        # Designs that were cut off before they were settled, each with its bound.
        self.pending: list[tuple[float, Solution]] = []
        self.floor = math.inf
        self.solvers: list[Literal["scip", "highs"]] = ["scip", "highs"]

    @property
    def remaining(self) -> float:
        return self.problem.remaining - self.spare

    def run(self) -> None:
        problem = self.problem
        edges = sum(len(stream.edges) for model in problem.periods for stream in model.streams)
        if self.proves and problem.best and edges > LARGE and len(problem.periods) > 1:
            # The heaviest period alone gives nearly the same bound, and far sooner.
            peak = problem.program(self.bounds, Envelopes(period=heaviest_period(problem)))
            outcome = peak.solve(
                self.remaining,
                gap=10 * problem.gap,
                cutoff=problem.cutoff,
                relaxed=True,
                on_bound=self._prove,
            )
            if self._prove(outcome.bound) or outcome.status == "stopped":
                return
        envelopes = Envelopes()
        program = problem.program(self.bounds, envelopes)
        if envelopes.unshaped:
            problem.note(
                "Some pipes enter with their exact equation, which is slower: their law promises no"
                " convex loss, or their pressures have no upper limit."
            )
        design, excluded, began = open_design(problem, self.bounds), 0, self.remaining
        # A model that has been built is worth one short try, however late it is.
        self.spare = min(self.spare, max(problem.remaining - 1, 0))
        while self.remaining > 0:
            outcome = self._relax(program, relaxed=not envelopes.unshaped)
            self._prove(outcome.bound)
            if outcome.solution is None:
                break
            self.polisher.polish(outcome.solution)
            if outcome.bound >= problem.cutoff or outcome.status != "optimal":
                break
            if not design:
                self.exactly()
                return
            misled = envelopes.refine(outcome.solution)
            for rejected in self.polisher.take_rejected():
                envelopes.refine(rejected)
            if not misled:
                self._settle(outcome.solution, outcome.bound, max(self.remaining / 10, 1))
                program.exclude(outcome.solution, design)
                # Where the relaxation misleads time after time, the exact model may be quicker.
                excluded += 1
                if excluded in TRY_EXACT and self.exactly(began - self.remaining):
                    return
        else:
            return
        while self.pending and self.remaining > 0:
            bound, solution = self.pending.pop(0)
            self._settle(solution, bound, self.remaining / (len(self.pending) + 1))
            self._prove(outcome.bound)

    def exactly(self, seconds: float = math.inf) -> bool:
        """Give SCIP the exact model. Returns whether that settled the matter."""
        program = self.problem.program(self.bounds, Envelopes(exact=True))
        outcome = self._solve(program, min(seconds, self.remaining), self._prove)
        if outcome.solution is not None:
            self.polisher.polish(outcome.solution)
        self.polisher.take_rejected()
        return self._prove(outcome.bound) or outcome.status == "infeasible"

    def _relax(self, program: Program, relaxed: bool) -> Outcome:
        """SCIP and HiGHS each stall on models that the other finds easy, so they take turns."""
        linear, turn = program.linear, max(FIRST_TURN, self.remaining / 20)
        while True:
            last = not linear or self.remaining < 2 * turn
            seconds = self.remaining if last else turn
            outcome = self._solve(
                program, seconds, self._prove, relaxed, self.solvers[0] if linear else "scip"
            )
            if last or outcome.status in ("optimal", "infeasible") or self._prove(outcome.bound):
                return outcome
            self.solvers.reverse()
            turn *= 2

    def _settle(self, solution: Solution, bound: float, seconds: float) -> None:
        """Solve one design exactly. If time runs out first, its bound still counts."""
        problem = self.problem
        program = problem.program(
            {**self.bounds, **problem.fixing(solution, design_only=True)}, Envelopes(exact=True)
        )
        outcome = self._solve(program, min(seconds, self.remaining), None)
        if outcome.solution is not None:
            self.polisher.polish(outcome.solution)
        self.polisher.take_rejected()
        if outcome.status == "stopped":
            self.pending.append((max(bound, outcome.bound), solution))
        else:
            self.floor = min(self.floor, max(bound, outcome.bound))

    def _solve(
        self,
        program: Program,
        seconds: float,
        on_bound: Callable[[float], object] | None,
        relaxed: bool = False,
        solver: Literal["scip", "highs"] = "scip",
    ) -> Outcome:
        problem = self.problem
        return program.solve(
            seconds,
            gap=problem.gap / 4,
            cutoff=problem.cutoff,
            relaxed=relaxed,
            solver=solver,
            on_solution=self.polisher.consider,
            on_bound=on_bound,
        )

    def _prove(self, bound: float) -> bool:
        """Pass on a bound for all that is not cut off. Returns whether the search can stop."""
        bound = min(bound, self.floor, *(each for each, _ in self.pending))
        if self.proves:
            self.problem.prove_bound(bound)
        return bound >= self.problem.cutoff


class Polisher:
    """Makes a solver's solutions exact as they come, in no more than a third of its time."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._started, self._spent = time.monotonic(), 0.0
        self._last: Solution | None = None
        self._rejected: list[Solution] = []

    def consider(self, solution: Solution, value: float) -> None:
        affordable = self._spent <= (time.monotonic() - self._started) / 3
        if value < self.problem.cutoff and affordable:
            self.polish(solution)

    def take_rejected(self) -> list[Solution]:
        """The last few solutions that could not be made exact, apart from the very last."""
        rejected, self._rejected = self._rejected[-4:], []
        return [each for each in rejected if each is not self._last]

    def polish(self, solution: Solution) -> None:
        if self._last is None or any(
            not np.array_equal(solution[k], v) for k, v in self._last.items()
        ):
            started, self._last = time.monotonic(), solution
            if not self.problem.polish(solution).passed:
                self._rejected.append(solution)
            self._spent += time.monotonic() - started


def open_design(problem: Problem, bounds: Bounds) -> list[str]:
    """The keys of the variables that still decide what is built."""
    return [
        key
        for key, each in problem.variables.items()
        if each.design and each.integer
        if (np.isnan(each.fixed) & np.less(*bounds.get(key, (each.lower, each.upper)))).any()
    ]


def heaviest_period(problem: Problem) -> int:
    """The position of the period in which the most gas must be delivered."""
    due = [
        sum(np.maximum(-each.upper, 0).sum() for each in model.exchanges)
        for model in problem.periods
    ]
    return int(np.argmax(due))
