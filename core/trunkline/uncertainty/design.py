"""One design for all scenarios, with its price over the design for the nominal state alone."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, cast

import attrs
import numpy as np

from trunkline.fields import declared
from trunkline.interfaces import Strategy
from trunkline.network import TableNetwork
from trunkline.result import Result
from trunkline.stages import Stage
from trunkline.study import Study
from trunkline.supervisor import INTERRUPTED
from trunkline.tables import Attachment
from trunkline.uncertainty.measure import in_all_states, is_worst
from trunkline.uncertainty.states import States
from trunkline.uncertainty.table import ONLY_NOMINAL, Scenarios
from trunkline.verdicts import progress_of, result_of, status_of

# The most of the time limit that the nominal design gets.
NOMINAL_SHARE = 0.25


def has_scenarios(study: Study) -> bool:
    return bool(study.network.tables.get(Scenarios.name))


def nominal(study: Study) -> Study:
    """The study without its scenarios, and without the rows that apply only in them."""
    if not has_scenarios(study):
        return study
    network, stated = (
        TableNetwork({k: v for k, v in each.tables.items() if k != Scenarios.name}).replace(
            *map(_general, each.all(Attachment))
        )
        for each in (study.network, study._stated_network)
    )
    return attrs.evolve(study, network=network, stated_network=stated, compiled={})


def _general(table: Attachment) -> Attachment:
    return attrs.evolve(table, in_service=table.in_service & (table.period == ""))


def with_time_limit(study: Study, seconds: float) -> Study:
    if study.strategy:
        return attrs.evolve(study, strategy=attrs.evolve(study.strategy, time_limit=seconds))
    return attrs.evolve(
        study, strategy_parameters={**study._strategy_parameters, "time_limit": seconds}
    )


def time_limit(study: Study) -> float:
    if study.strategy:
        return study.strategy.time_limit
    return float(
        study._strategy_parameters.get("time_limit", declared(Strategy)["time_limit"].default)
    )


def solve_robustly(
    study: Study, started: float, run: Callable[[Study, bool], list[Stage]]
) -> Result:
    """`run` solves a study, and is told whether its progress is of interest."""
    study = attrs.evolve(study, notes=tuple(n for n in study.notes if n != ONLY_NOMINAL))
    # Bad input is refused before any time is spent.
    in_all_states(study)
    stages = run(with_time_limit(nominal(study), NOMINAL_SHARE * time_limit(study)), False)
    first = stages[-1].problem
    statuses = [status_of(stage.problem, False) for stage in stages]
    complete = not study.objective or len(stages) >= len(study.objective.stages())
    state = progress_of(first, started)
    base = {
        "status": "feasible" if first.best and "feasible" in statuses else statuses[-1],
        "value": state.value if complete else None,
        "bound": state.bound if complete else None,
    }
    whole = in_all_states(study, abs(state.value or 0.0) or 1.0)
    if INTERRUPTED in first.notes:
        whole = attrs.evolve(with_time_limit(whole, 1e-3), notes=(*whole.notes, INTERRUPTED))
    result = result_of(whole, run(whole, True), started, [])
    return _described(result, whole, base, started)


def _described(result: Result, study: Study, base: dict[str, Any], started: float) -> Result:
    states, objective = cast(States, study.network.periods), result.objective
    _mark_failures(result, states)
    terms = {each["period"]: each["terms"] for each in result._summary["periods"]}
    price = None
    notes, measure = result.notes, "worst-case" if is_worst(study) else "expected"
    if objective["terms"] and base["value"] is not None:
        assert study.objective
        sense = -1 if study.objective.maximise else 1
        price = sense * (objective["value"] - base["value"]) + 0.0
        share = f" ({price / abs(base['value']):.2%})" if base["value"] else ""
        proved = result.status == base["status"] == "optimal"
        notes.append(
            f"The value is the {measure} one over the scenarios, which are shown as periods. Its"
            f" price over the nominal design's {base['value']:,.7g} is {price:,.7g}"
            f" {objective['unit']}{share}" + ("." if proved else ", but not both are proved best.")
        )
    elif objective["terms"]:
        notes.append(
            "No design was found for the nominal state alone in time, so no price is given."
        )
    uncertainty = {
        "measure": measure,
        "nominal": base,
        "price": price,
        "scenarios": [
            {
                "scenario": name,
                "probability": chance,
                "value": sum(terms[name].values()) if terms.get(name) else None,
            }
            for name, chance in zip(states.id, states.duration.tolist(), strict=True)
        ],
    }
    more = {"uncertainty": uncertainty, "notes": notes, "seconds": time.monotonic() - started}
    return Result({**result._summary, **more}, result._tables, study)


def _mark_failures(result: Result, states: States) -> None:
    """An edge that has failed is still built, with the size that it has in the nominal state."""
    blocks = cast(list[dict[str, Any]], result._tables["edges"])
    count = len(blocks) // len(states)
    for number, block in enumerate(blocks):
        failed = states.failed[number // count].get(block["table"][0])
        block["failed"] = np.zeros(len(block["id"]), dtype=bool) if failed is None else failed
        block["built"] = blocks[number % count]["built"]
