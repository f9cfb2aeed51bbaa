"""Solves or simulates a study, and decides the status of what comes back."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import frozen

from trunkline import result as results
from trunkline.errors import InputError, listing
from trunkline.fields import declared
from trunkline.interfaces import Strategy
from trunkline.plugin import Plugin
from trunkline.problem import Problem, Verdict
from trunkline.result import Result
from trunkline.study import Study
from trunkline.supervisor import supervise
from trunkline.tables import Attachment, Edge, Table
from trunkline.tabulate import tabulate

TIGHTEST = 10


@frozen
class Progress:
    """The state of a running solve. What is not known yet is None."""

    elapsed: float
    value: float | None
    bound: float | None
    gap: float | None


def solve(study: Study, progress: Callable[[Progress], object] | None = None) -> Result:
    """Solve a study by its strategy. One with neither a strategy nor an objective is simulated.

    `progress` is called several times a second. Ctrl-C returns the best audited answer so far.
    """
    started, strategy = time.monotonic(), study.strategy
    if _simulated(study):
        return simulate(study)
    problem = _problem(study, simulating=False)
    strategy = _strategy(study, problem, strategy)
    problem._deadline = started + strategy.time_limit
    if lost := _lost(problem):
        nodes = listing(dict.fromkeys(finding["node"] for finding in lost))
        problem.prove_infeasible(f"no supply can reach the demand at {nodes}")
    else:
        supervise(
            strategy, problem, lambda: progress(_progress(problem, started)) if progress else None
        )
    return _result(problem, strategy, started, [])


def simulate(study: Study) -> Result:
    """Find the flows and pressures under the study's set points, with no candidate built."""
    started = time.monotonic()
    problem = _problem(study, simulating=True)
    strategy = _strategy(
        study, problem, study.strategy if study.strategy and study.strategy.simulates else None
    )
    problem._deadline = started + strategy.time_limit
    with study.registry.blaming():
        strategy.solve(problem)
    return _result(problem, strategy, started, _lost(problem))


def remarks(study: Study) -> list[str]:
    """What can be said of a study without solving it."""
    problem = _problem(study, _simulated(study))
    _lost(problem)
    return [*problem.notes, *problem.periods[0].notes]


def _simulated(study: Study) -> bool:
    return study.strategy.simulates if study.strategy else not study.objective


def _problem(study: Study, simulating: bool) -> Problem:
    problem = Problem(study, simulating)
    if not len(problem._setting.network.nodes):
        raise InputError(
            f"{study.title}: no node has a supply in service. Add one that sets a pressure or"
            " offers gas."
        )
    return problem


def _strategy(study: Study, problem: Problem, strategy: Strategy | None) -> Strategy:
    if strategy is None:
        fit = [
            cls for cls in study.registry.of_kind(Strategy) if cls.simulates == problem.simulating
        ]
        with study.registry.blaming():
            scores = {cls: cls.suitability(problem) for cls in fit}
        if not any(score > 0 for score in scores.values()):
            raise InputError(
                f"strategy: none offers itself for this study. Name one.{study.registry.missing()}"
            )
        strategy = max(scores, key=scores.__getitem__)(**study._strategy_parameters)
    if strategy.backend and strategy.backend not in strategy.backends:
        raise InputError(
            f"strategy.backend: '{strategy.name}' does not run on {strategy.backend}. "
            f"Write {listing(strategy.backends)}, or leave it out."
        )
    problem.gap = strategy.gap
    return strategy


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


def _progress(problem: Problem, started: float) -> Progress:
    objective, best = problem.study.objective, problem.best
    sense = -1 if objective and objective.maximise else 1
    bound = (
        problem.bound
        if objective and math.isfinite(problem.bound) and not problem.infeasible
        else None
    )
    gap = None
    if best and bound is not None:
        bound = min(bound, best.value)
        gap = (
            0.0
            if best.value - bound <= 1e-8
            else (best.value - bound) / max(abs(best.value), abs(bound) * 1e-9, 1e-9)
        )
    value = sense * best.value if best and objective else None
    return Progress(
        time.monotonic() - started, value, None if bound is None else sense * bound, gap
    )


def _status(problem: Problem, lost: bool) -> str:
    best = problem.best
    if best is None:
        return "infeasible" if problem.infeasible else "unknown"
    if problem.simulating:
        return "feasible" if best.passed and not lost else "violated"
    if (
        problem.infeasible
        or problem.bound > best.value + max(problem.gap, 1e-5) * abs(best.value) + 1e-6
    ):
        problem.note("A solver's proof contradicts an audited solution, so the proof is discarded.")
        problem.infeasible, problem.bound = False, -math.inf
    return "optimal" if best._built.terms and problem.settled else "feasible"


def _result(
    problem: Problem, strategy: Strategy, started: float, lost: list[dict[str, Any]]
) -> Result:
    study, best = problem.study, problem.best
    status, objective = _status(problem, bool(lost)), study.objective
    state, notes = _progress(problem, started), [*study.notes]
    audit: dict[str, Any] = {"passed": False, "residual": None, "violations": lost, "tightest": []}
    extras: dict[str, Any] = {}
    with study.registry.blaming():
        tables = tabulate(study.network, best.periods if best else [])
        if best:
            audit |= {
                "passed": best.passed and not lost,
                "residual": best._audit.residual,
                "violations": lost + best.findings,
                "tightest": best._audit.tightest(TIGHTEST),
            }
            for found in study.registry.hook.trunkline_result(
                periods=best.periods, problem=problem
            ):
                extras |= found
            notes += _unpriced(problem, best) if objective and not problem.simulating else []
            for model in best.periods:
                notes += model.notes
                notes += model.physics.compressibility.cautions(
                    model.pressure, model.temperature, model.physics.gas
                )
        elif status == "infeasible":
            for found in study.registry.hook.trunkline_explain(problem=problem):
                extras |= found
    for finding in audit["violations"] + audit["tightest"]:
        period = finding.pop("period")
        finding |= {"period": study.network.periods.id[period]} if study.network.periods else {}
    if status == "unknown":
        problem.note(f"'{strategy.name}' found neither a solution nor a proof that there is none.")
        from trunkline.probe import diagnosis

        problem.notes += diagnosis(problem)
    summary = {
        "format": results.FORMAT,
        "title": study.title,
        "status": status,
        "objective": {
            "name": objective.name if objective else None,
            "value": state.value,
            "unit": objective.unit.replace("money", study.currency or "money") if objective else "",
            "bound": state.bound,
            "gap": state.gap,
            "terms": (
                {name: float(value) for name, value in best._built.terms.items()} if best else {}
            ),
        },
        "periods": [
            {
                "period": study.network.periods.id[model.period],
                "terms": {name: float(value) for name, value in model._terms.items()},
            }
            for model in (best.periods if best else ())
            if study.network.periods
        ],
        "audit": audit,
        "strategy": strategy.name,
        "seconds": time.monotonic() - started,
        "reference": {
            "temperature_k": study.reference.temperature,
            "pressure_pa": study.reference.pressure,
        },
        "notes": list(dict.fromkeys(notes + problem.notes)),
        "plugins": [_record(study, plugin) for plugin in (*study._plugins(), strategy)]
        + study.registry.hook_records(),
        "extras": extras,
    }
    return Result(summary, tables, study)


def _unpriced(problem: Problem, best: Verdict) -> list[str]:
    """Warn of a table's new edges, or of what is added to them, if the objective ignores them."""
    groups: dict[tuple[str, bool], dict[str, Any]] = {}
    for key, variable in problem.variables.items():
        if variable.design and variable.rows is not None:
            group = variable.rows.name, key.partition("@")[0].endswith(".build")
            groups.setdefault(group, {})[key] = np.nan_to_num(variable.fixed)
    return [
        f"Nothing prices the {'new' if edges else 'stations or units added to'} {table}, so they "
        "were free to build. Add a cost for them."
        for (table, edges), without in groups.items()
        if any((best.solution.get(key, none) > none + 0.5).any() for key, none in without.items())
        if problem.study.costs and problem.audit({**best.solution, **without}).value == best.value
    ]


def _record(study: Study, plugin: Plugin) -> dict[str, Any]:
    entry, cls = study.registry.entry(type(plugin)), type(plugin)
    fields = {} if isinstance(plugin, Table) else declared(cls)
    return {
        "kind": cls.kind,
        "name": cls.name,
        "package": entry.package,
        "version": entry.version,
        "parameters": {key: getattr(plugin, field.name) for key, field in fields.items()},
    }
