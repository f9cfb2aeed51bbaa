"""Strategies for studies that decide what to build."""

from __future__ import annotations

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from attrs import frozen

from trunkline import Bounds, Drop, Edge, Expr, Formulation, Model, Problem, Strategy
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
        _shorten_haul(problem)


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
        _shorten_haul(problem)


class _NoDrops(Formulation):
    def pressure_drop(self, drop: Drop) -> Callable[[], Expr]:
        return drop.carried


def _haul(periods: list[Model]) -> Expr:
    """Σ length × flow."""
    return sum(
        model.ops.sum(stream.edges.lengths() * sum(stream.parts))
        for model in periods
        for stream in model.streams
    )


def _shorten_haul(problem: Problem) -> None:
    """A design can often be supplied in many ways at one cost. Take the one that moves least gas."""
    best = problem.best
    if best and problem.discrete and problem.remaining > 1 and (haul := _haul(best.periods)):
        weight = 1e-4 * (abs(best.value) or 1) / haul
        problem.solve_locally(problem.fixing(best.solution), best.solution, lambda periods: weight * _haul(periods))


def _layout_then_sizes(problem: Problem, seconds: float) -> None:
    spare = problem.remaining - seconds
    unused = _unused_corridors(problem, seconds / 2)
    if unused is not None:
        # If the layout rules nothing out, what is left is the whole study.
        Search(problem, unused, proves=not unused, spare=spare).run()


def _unused_corridors(problem: Problem, seconds: float) -> Bounds | None:
    """Bounds that forbid building between nodes where the best layout moves no gas."""
    program = problem.program(formulation=_NoDrops())
    program.minimise(_haul(program.periods))
    for model in program.periods:
        program.drop_rows_with(model.squared_pressure)
    outcome = program.solve(seconds)
    if outcome.status == "infeasible":
        problem.prove_infeasible("the supplies cannot meet the demands and limits at any pressure")
    if outcome.solution is None:
        return None
    problem.note(f"The layout's Σ length × flow is {outcome.value / 1e3:,.1f} km·kg/s.")
    used = set()
    for model in problem.periods:
        for stream in model.streams:
            edges = stream.edges.select(abs(outcome.solution[stream.key]) > 1e-7 * model.flow_scale)
            used |= set(map(frozenset, zip(edges.from_node, edges.to_node, strict=True)))
    bounds = {}
    for key, variable in problem.variables.items():
        if variable.design and isinstance(rows := variable.rows, Edge):
            idle = np.array([{a, b} not in used for a, b in zip(rows.from_node, rows.to_node, strict=True)])
            if (idle := idle & (rows.lengths() > 0) & (rows.status == "candidate")).any():
                bounds[key] = variable.lower, np.where(idle, 0, variable.upper)
    return bounds
