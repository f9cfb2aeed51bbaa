"""The layout that moves gas least: the smallest Σ length × flow."""

from __future__ import annotations

import numpy as np

from trunkline import (
    Bounds,
    Edge,
    Expr,
    Flags,
    Formulation,
    Model,
    Outcome,
    Problem,
    Program,
    Solution,
)


class _NoDrops(Formulation):
    def hydraulic(self, period: int) -> bool:
        return False


def layout_program(problem: Problem, bounds: Bounds, blends: bool = True) -> Program:
    """The study without pressures: balances, and limits on supplies, flows and blends."""
    program = problem.program(bounds, _NoDrops())
    program.minimise(_haul(program.periods))
    dropped = [m.squared_pressure for m in program.periods]
    dropped += [share for m in program.periods for share in m.shares if not blends]
    program.drop_rows_with(np.concatenate(dropped))
    return program


def shortest_layout(problem: Problem, seconds: float) -> Solution | None:
    """The best layout that the time allows."""
    spare, best = problem.remaining - seconds, Outcome(status="failed")
    if len(problem.study.network.gases) > 1:
        # Blends make it non-convex, but the corridors of the layout without them often do.
        loose = layout_program(problem, {}, blends=False).solve(seconds).solution
        best = layout_program(problem, only_used(problem, loose)).solve(seconds) if loose else best
    outcome = layout_program(problem, {}).solve(
        problem.remaining - spare, gap=1e-5, cutoff=best.value * (1 - 1e-5)
    )
    best = min(best, outcome, key=lambda each: each.value)
    if best.solution is not None:
        haul = best.value / 1e3 / len(problem.periods)
        problem.note(f"The shortest layout's Σ length × flow is {haul:,.1f} km·kg/s.")
    elif outcome.status == "infeasible":
        reason = "the supplies cannot meet the demands and limits at any pressure"
        problem.prove_infeasible(outcome.message if outcome.obvious else reason)
    return best.solution


def has_corridors(problem: Problem) -> bool:
    """Whether a candidate would join nodes that nothing joins yet, so that a layout is chosen."""
    joined: set[frozenset[str]] = set()
    offered: set[frozenset[str]] = set()
    for stream in problem.periods[0].streams:
        edges = stream.edges
        for start, end, optional in zip(
            edges.from_node, edges.to_node, _is_corridor(edges), strict=True
        ):
            (offered if optional else joined).add(frozenset((start, end)))
    return bool(offered - joined)


def only_used(problem: Problem, solution: Solution) -> Bounds:
    """Bounds that forbid building between nodes where a layout moves no gas."""
    streams = [stream for model in problem.periods for stream in model.streams]
    used = set()
    for stream in streams:
        edges = stream.edges.select(abs(solution[stream.key]) > 1e-7 * stream.model.flow_scale)
        used |= set(map(frozenset, zip(edges.from_node, edges.to_node, strict=True)))
    return only_building(
        problem,
        {
            (stream.edges.name, row)
            for stream in streams
            for row, ends in enumerate(
                zip(stream.edges.from_node, stream.edges.to_node, strict=True)
            )
            if frozenset(ends) in used
        },
    )


def only_building(problem: Problem, allowed: set[tuple[str, int]]) -> Bounds:
    """Bounds that forbid every corridor but these, given by table and position in the model."""
    barred = {
        edges.name: edges.row[
            _is_corridor(edges) & [(edges.name, n) not in allowed for n in range(len(edges))]
        ]
        for edges in problem.periods[0].network.all(Edge)
    }
    bounds = {}
    for key, variable in problem.variables.items():
        rows = variable.rows
        if (
            variable.design
            and isinstance(rows, Edge)
            and (idle := np.isin(rows.row, barred[rows.name])).any()
        ):
            bounds[key] = variable.lower, np.where(idle, 0, variable.upper)
    return bounds


def shorten_haul(problem: Problem) -> None:
    """Of the ways to supply a design at one cost, take the one that moves least gas."""
    best = problem.best
    if best and problem.discrete and problem.remaining > 1 and (haul := _haul(best.periods)):
        weight = 1e-4 * (abs(best.value) or 1) / haul
        problem.solve_locally(
            problem.fixing(best.solution), best.solution, lambda periods: weight * _haul(periods)
        )


def _is_corridor(edges: Edge) -> Flags:
    return np.asarray((edges.lengths() > 0) & (edges.status == "candidate"))


def _haul(periods: list[Model]) -> Expr:
    return sum(
        model.ops.sum(stream.edges.lengths() * sum(stream.parts))
        for model in periods
        for stream in model.streams
    )


def following(problem: Problem, solution: Solution) -> Bounds:
    """Bounds that keep to a layout: only its corridors, each in the direction that it has there."""
    bounds = dict(only_used(problem, solution))
    for stream in (stream for model in problem.periods for stream in model.streams if bounds):
        flow = solution[stream.key] * _is_corridor(stream.edges) / stream.model.flow_scale
        bounds[stream.key] = np.where(flow > 1e-7, 0, -np.inf), np.where(flow < -1e-7, 0, np.inf)
    return bounds
