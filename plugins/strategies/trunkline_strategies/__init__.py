"""Strategies: ways to simulate and to optimise a study."""

from collections.abc import Sequence
from typing import Any

from trunkline import Model, Problem
from trunkline_strategies import robustness
from trunkline_strategies.design import Hierarchical, Integrated
from trunkline_strategies.dynamic import DynamicProgramming
from trunkline_strategies.newton import Newton
from trunkline_strategies.nlp import Nlp
from trunkline_strategies.piecewise import Piecewise
from trunkline_strategies.robustness import DemandRange
from trunkline_strategies.slp import Slp
from trunkline_strategies.stepwise import Stepwise
from trunkline_strategies.switching import Switching

TRUNKLINE_API = 1
__all__: list[str] = []


def trunkline_plugins() -> list[type]:
    return [
        DemandRange,
        DynamicProgramming,
        Hierarchical,
        Integrated,
        Newton,
        Nlp,
        Piecewise,
        Slp,
        Stepwise,
        Switching,
    ]


def trunkline_result(periods: Sequence[Model], problem: Problem) -> dict[str, Any] | None:
    return robustness.report(periods, problem)
