"""Strategies for studies that decide what to build."""

from __future__ import annotations

from typing import ClassVar

from attrs import frozen

from trunkline import Problem, Strategy
from trunkline_strategies.layout import shorten_haul, unused_corridors
from trunkline_strategies.nlp import solve_locally
from trunkline_strategies.search import Search


@frozen(kw_only=True)
class Hierarchical(Strategy):
    """First the layout with the least Σ length × flow, then sizes and stations on that layout.

    The layout keeps the balances and the supply and blend limits, and knows nothing of pressure.
    """

    backends: ClassVar[tuple[str, ...]] = ("pyomo",)

    def solve(self, problem: Problem) -> None:
        _layout_then_sizes(problem, problem.remaining)
        shorten_haul(problem)


@frozen(kw_only=True)
class Integrated(Strategy):
    """Everything at once, with a proof: relaxations give the bound, the exact model the answers.

    It starts from the hierarchical answer, so it is never worse.
    """

    @classmethod
    def suitability(cls, problem: Problem) -> float:
        return 1.0

    def solve(self, problem: Problem) -> None:
        if self.backend == "casadi" or not problem.discrete:
            solve_locally(problem, restarts=0)
        else:
            _layout_then_sizes(problem, problem.remaining / 3)
        if self.backend != "casadi" and not problem.settled:
            Search(problem, proves=True).run()
        shorten_haul(problem)


def _layout_then_sizes(problem: Problem, seconds: float) -> None:
    spare = problem.remaining - seconds
    unused = unused_corridors(problem, seconds / 2)
    if unused is not None:
        # If the layout rules nothing out, what is left is the whole study.
        Search(problem, unused, proves=not unused, spare=spare).run()
