"""The layout that moves gas least: the smallest Σ length × flow."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from trunkline import Bounds, Drop, Edge, Expr, Formulation, Model, Problem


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


def shorten_haul(problem: Problem) -> None:
    """Of the ways to supply a design at one cost, take the one that moves least gas."""
    best = problem.best
    if best and problem.discrete and problem.remaining > 1 and (haul := _haul(best.periods)):
        weight = 1e-4 * (abs(best.value) or 1) / haul
        problem.solve_locally(
            problem.fixing(best.solution), best.solution, lambda periods: weight * _haul(periods)
        )


def unused_corridors(problem: Problem, seconds: float) -> Bounds | None:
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
            idle = np.array(
                [{a, b} not in used for a, b in zip(rows.from_node, rows.to_node, strict=True)]
            )
            if (idle := idle & (rows.lengths() > 0) & (rows.status == "candidate")).any():
                bounds[key] = variable.lower, np.where(idle, 0, variable.upper)
    return bounds
