"""Solves or simulates a study."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from trunkline.errors import listing
from trunkline.problem import Problem
from trunkline.result import Result
from trunkline.stages import Stage, problem_of, run_stages, strategy_for
from trunkline.study import Study
from trunkline.tables import Attachment, Edge
from trunkline.verdicts import Progress, progress_of, result_of

__all__ = ["Progress", "remarks", "simulate", "solve"]


def solve(study: Study, progress: Callable[[Progress], object] | None = None) -> Result:
    """Solve a study by its strategy. One with neither a strategy nor an objective is simulated.

    `progress` is called several times a second. Ctrl-C returns the best audited answer so far.
    """
    started = time.monotonic()
    if _simulated(study):
        return simulate(study)

    def screen(problem: Problem) -> None:
        if lost := _lost(problem):
            nodes = listing(dict.fromkeys(finding["node"] for finding in lost))
            problem.prove_infeasible(f"no supply can reach the demand at {nodes}")

    def tick(problem: Problem) -> None:
        if progress:
            progress(progress_of(problem, started))

    return result_of(study, run_stages(study, started, screen, tick), started, [])


def simulate(study: Study) -> Result:
    """Find the flows and pressures under the study's set points, with no candidate built."""
    started = time.monotonic()
    problem = problem_of(study, simulating=True)
    strategy = strategy_for(
        problem, study.strategy if study.strategy and study.strategy.simulates else None
    )
    problem._deadline = started + strategy.time_limit
    with study.registry.blaming():
        strategy.solve(problem)
    return result_of(study, [Stage(study.objective, problem, strategy)], started, _lost(problem))


def remarks(study: Study) -> list[str]:
    """What can be said of a study without solving it."""
    problem = problem_of(study, _simulated(study))
    _lost(problem)
    return [*problem.notes, *problem.periods[0].notes]


def _simulated(study: Study) -> bool:
    return study.strategy.simulates if study.strategy else not study.objective


def _lost(problem: Problem) -> list[dict[str, Any]]:
    """What must be exchanged at nodes that no supply reaches."""
    network, live = problem.study.network, problem._setting.network.nodes
    if len(live) == len(network.nodes):
        return []
    dead = np.ones(len(network.nodes), dtype=bool)
    dead[live.row] = False
    findings = []
    for table in network.all(Attachment):
        required = table.required(network, problem.simulating)
        if periods := network.periods:
            applies = (table.period[:, None] == periods.id) | (table.period[:, None] == "")
            required = required * (applies * periods.demand_factor).max(axis=1)
        for row in np.flatnonzero(dead[table.node_index] & table.in_service & (required > 0)):
            findings.append(
                {
                    "name": "cut off",
                    "table": table.name,
                    "id": table.id[row],
                    "node": table.node[row],
                    "period": 0,
                    "side": "lower",
                    "value": 0.0,
                    "limit": float(required[row]),
                    "unit": "kg/s",
                    "margin": -1.0,
                }
            )
    total = sum(finding["limit"] for finding in findings)
    barriers = [
        f"{edges.name} {name}"
        for edges in network.all(Edge)
        for name in edges.id[dead[edges.from_index] != dead[edges.to_index]]
    ]
    problem.note(
        f"No supply reaches the nodes {listing(network.nodes.id[dead], 20)}"
        + (f"; {total:.6g} kg/s is not served." if findings else ".")
        + (
            f" In the way, closed or drawn against the flow: {listing(barriers)}."
            if barriers
            else ""
        )
    )
    return findings
