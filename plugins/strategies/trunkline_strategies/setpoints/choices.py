"""The on/off decisions of a regime: where a search starts, and what it can change."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from trunkline import Bounds, Index, InputError, Problem, filled, listing

# Seconds for which single changes are tried, unless one attempt alone is slow.
PATIENCE = 15.0


def to_build(problem: Problem) -> list[str]:
    """The tables in which the study has something to build or to size."""
    return sorted(
        {
            key.partition(".")[0]
            for key, each in problem.variables.items()
            if each.design and np.isnan(each.fixed).any()
        }
    )


def refuse_building(problem: Problem, strategy: str) -> None:
    if tables := to_build(problem):
        raise InputError(
            f"strategy: '{strategy}' runs a network that exists, but this study decides what to"
            f" build in {listing(tables)}. Use 'integrated', or settle their status and sizes."
        )


def usual(problem: Problem, building: bool = True) -> Bounds:
    """Each row's first option: stations active, valves open and units running."""
    decisions = {}
    for key, each in problem.variables.items():
        if each.integer:
            owner, free = owners(problem, key), np.isnan(each.fixed)
            value = filled(each.fixed, 0)
            # What is not built has no mode either.
            absent = getattr(each.rows, "status", "") == "candidate"
            free &= building | ~(np.asarray(absent) | each.design)
            open_ = np.flatnonzero(free & ~np.isin(owner, owner[value > 0]))
            value[open_[np.unique(owner[open_], return_index=True)[1]]] = 1
            value = np.clip(value, each.lower, each.upper)
            decisions[key] = value, value
    return decisions


def alternatives(problem: Problem, decisions: Bounds) -> Iterator[tuple[str, int, Bounds]]:
    """The decisions with one row's changed, led by the variable's key and the changed entry."""
    for key, (value, _) in decisions.items():
        each, owner = problem.variables[key], owners(problem, key)
        free = np.isnan(each.fixed)
        for entry in np.flatnonzero(free).tolist():
            others = free & (owner == owner[entry])
            if each.upper[entry] > 1 or others.sum() == 1:
                levels = [value[entry] - 1, value[entry] + 1]
            else:
                levels = [] if value[entry] else [1]
            for level in levels:
                if each.lower[entry] <= level <= each.upper[entry]:
                    new = np.where(others, 0.0, value)
                    new[entry] = level
                    changed = {**decisions, key: (new, new)}
                    yield key, entry, _with_units(problem, changed, key, entry)
            # An idle unit may also take the place of one that runs at its station.
            if not value[entry] and (station := getattr(each.rows, "station", None)) is not None:
                for other in np.flatnonzero(free & (value > 0) & (station == station[entry])):
                    new = value.copy()
                    new[entry], new[other] = 1, 0
                    yield key, entry, {**decisions, key: (new, new)}


def switch(problem: Problem, attempt: Callable[[Bounds], float]) -> None:
    """Try the usual decisions, and then one change at a time for as long as that helps.

    `attempt` offers what it finds under some decisions, and returns by how much that breaks the
    limits. The search has a budget, since a town has many regulators and seldom gains by one.
    """
    decisions = problem.fixing(problem.best.solution) if problem.best else usual(problem)
    before = problem.remaining
    excess = attempt(decisions)
    spare = problem.remaining - max(PATIENCE, 3 * (before - problem.remaining))
    seen = {mark(decisions)}
    while True:
        for _, _, changed in alternatives(problem, decisions):
            if problem.settled or problem.remaining <= max(spare, 0):
                return
            if mark(changed) in seen:
                continue
            seen.add(mark(changed))
            best, left = problem.best, attempt(changed)
            if best and problem.best:
                better = problem.best.value < best.value - 1e-6 * abs(best.value) - 1e-9
            else:
                better = bool(problem.best) or left < 0.9 * excess
            if better:
                decisions, excess = changed, left
                break
        else:
            return


def mark(decisions: Bounds) -> bytes:
    return b"".join(value.tobytes() for value, _ in decisions.values())


def _with_units(problem: Problem, decisions: Bounds, key: str, entry: int) -> Bounds:
    """A station's units stop when it leaves its first mode, and start when it returns to it."""
    rows, result = problem.variables[key].rows, dict(decisions)
    for model in problem.periods:
        for units, _ in model.published("running"):
            running = model.key("running", units)
            if rows is not None and key == model.key("mode", rows) and running in decisions:
                trains = problem.variables[running]
                own = getattr(trains.rows, "station", None) == rows.id[entry]
                active = entry == np.argmax(rows.row == rows.row[entry])
                value = np.where(own & np.isnan(trains.fixed), float(active), decisions[running][0])
                result[running] = value, value
    return result


def owners(problem: Problem, key: str) -> Index:
    """For each entry of a variable, the row of the table that it belongs to."""
    rows = problem.variables[key].rows
    return np.zeros(1, dtype=np.intp) if rows is None else rows.row
