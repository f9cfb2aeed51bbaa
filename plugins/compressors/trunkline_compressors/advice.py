"""What a result says beyond its answer: the operator's choice, and why a duty cannot be met."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import evolve

from trunkline import Model, Problem, Result, Study, listing, simulate, solve
from trunkline_compressors.dispatch import Dispatch
from trunkline_compressors.duties import HOUR, NearestDuty
from trunkline_compressors.machines import Units
from trunkline_compressors.plant import Plant

EXPLAINING_SECONDS = 20.0
# A duty that changes by less than this share is met.
UNCHANGED = 1e-5


def compare(periods: Sequence[Model]) -> dict[str, Any] | None:
    """Price the operator's choice by simulating it, and set the optimum beside it."""
    model, objective = periods[0], periods[0].study.objective
    plants = [] if model.simulating else Plant.of(model)
    if not (plants and objective and plants[0].units.picked.any()):
        return None
    if isinstance(objective, NearestDuty):
        return None
    best = float(sum(objective.terms(periods).values()))
    result = simulate(model.study)
    found = _priced(result, best, model, "The operator's choice")
    if found["cost"] is not None and len(periods) == 1 and (fair := _rescaled(plants[0], result)):
        title = "With its hours scaled to the service times, it"
        found["at_service_time"] = _priced(simulate(fair), best, model, title)
    return {"operator": found}


def _priced(result: Result, best: float, model: Model, title: str) -> dict[str, Any]:
    cost, broken = result.objective["value"], result.audit["violations"]
    if cost is None:
        model.note(f"{title} cannot be priced: its simulation ends as {result.status}.")
        return {"cost": None}
    saving = (best - cost) if getattr(model.study.objective, "maximise", False) else cost - best
    share = saving / abs(cost) if cost else None
    names = [f"{each['name']} ({each['id']})" for each in broken]
    model.note(
        f"{title} comes to {cost:,.6g} {result.objective['unit']}, so this answer saves"
        f" {saving:,.6g}{'' if share is None else f' ({share:.1%})'}. It breaks"
        f" {listing(names, 12) if names else 'no rule'}."
    )
    return {
        "cost": cost,
        "terms": result.objective["terms"],
        "saving": saving,
        "saving_share": share,
        "violations": broken,
        "units": result.rows("units") if "units" in result.tables else [],
    }


def _rescaled(plant: Plant, result: Result) -> Study | None:
    """The choice with hours that move as much gas as the optimum does, if its own do not."""
    layout, study = plant.layout, plant.model.study
    if "units" not in result.tables or list(result.column("units", "id")) != list(plant.units.id):
        return None
    flow = result.column("units", "flow_kg_s") * (layout.feeding | layout.configured)
    moved = plant.total(flow * result.column("units", "hours") * HOUR)
    due = plant.total(flow) * plant.service_time
    factor = np.divide(due, moved, out=np.ones(len(due)), where=moved > 0)
    if np.allclose(factor, 1):
        return None
    hours = study.network.all(Units)[0].chosen_hours.copy()
    hours[plant.units.row] *= factor[layout.station]
    return study.with_column("units", "chosen_hours", hours)


def explain(problem: Problem) -> dict[str, Any] | None:
    """Find the nearest duties that can be met, and the limits that the units reach there."""
    study = problem.study
    if isinstance(study.objective, NearestDuty) or not Plant.of(problem.periods[0]):
        return None
    seconds = min(max(problem.remaining, 1.0), EXPLAINING_SECONDS)
    # A thousandth of the change is far below the digits that are shown.
    strategy = Dispatch(time_limit=seconds, gap=1e-3)
    result = solve(evolve(study, objective=NearestDuty(), strategy=strategy, compiled={}))
    if result.status == "infeasible":
        problem.note(
            "No other duty of the stations would help: the network or a rule is the cause."
        )
    if not result.audit["passed"]:
        return None
    nearest = [
        _nearest(station, result, problem)
        for station in result.rows("edges")
        if (station.get("duty_change") or 0) > UNCHANGED
    ]
    return {"nearest_duties": nearest}


def _nearest(station: dict[str, Any], result: Result, problem: Problem) -> dict[str, Any]:
    place = station["id"], station.get("period")
    units = [row for row in result.rows("units") if (row["station"], row.get("period")) == place]
    running = [row for row in units if row["running"]]
    limits = [name for row in running for name in row["limits"].split(", ") if name]
    own = {station["id"], *(row["id"] for row in units)}
    limits += [
        each["name"]
        for each in result.audit["tightest"]
        if each["margin"] < UNCHANGED and own & set(str(each["id"]).split(" and "))
        if each["name"] == "reserve" or " between " in each["name"]
    ]
    limits = list(dict.fromkeys(limits))
    flow, pressure = station["nearest_flow_kg_s"], station["nearest_discharge_pa"]
    how = "with no unit running"
    if running:
        how = f"with {listing(row['id'] for row in running)} running"
        how += f", limited by {listing(limits)}" if limits else ""
    problem.note(
        f"{' in '.join(filter(None, place))} cannot deliver {station['flow_kg_s']:.5g} kg/s at"
        f" {station['asked_discharge_pa'] / 1e5:.5g} bar. The nearest duty"
        f"{'' if result.status == 'optimal' else ' found'} is {flow:.5g} kg/s at"
        f" {pressure / 1e5:.5g} bar, {how}."
    )
    return {
        "station": place[0],
        "period": place[1],
        "flow_kg_s": flow,
        "discharge_pressure_pa": pressure,
        "limits": limits,
        "units": [row["id"] for row in running],
    }
