"""Objectives for running a network that is already there."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar

from attrs import frozen

from trunkline import Expr, Model, Objective
from trunkline_objectives.means import mean, unmetered


@frozen(kw_only=True)
class Feasibility(Objective):
    """Asks only whether the flows can be carried. The first audited regime is the answer."""

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        return {}


def _note_no_stations(model: Model, objective: Objective) -> None:
    if model.numeric and not any(len(rows) for rows, _ in model.published("power_w")):
        model.note(
            f"No compressor is in service, so '{objective.name}' is zero in every regime, and the"
            " answer only shows that the flows can be carried."
        )


@frozen(kw_only=True)
class Fuel(Objective):
    """The least gas burnt by the drives of all stations. Electric drives burn none."""

    unit: ClassVar[str] = "kg/s"

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        first = periods[0]
        _note_no_stations(first, self)
        for rows, _ in unmetered(first, "fuel_w"):
            first.note("it states its power but no fuel, so it counts as electric.", rows)
        if first.numeric and first.total("electricity_w") > 0:
            first.note("Electric drives burn no fuel, so they run for free. 'energy' counts them.")
        return mean(periods, lambda model: {"fuel": model.total("fuel_kg_s")})


@frozen(kw_only=True)
class Energy(Objective):
    """The least energy that all drives take, as fuel and as electricity."""

    unit: ClassVar[str] = "W"

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        def taken(model: Model) -> dict[str, Expr]:
            others = sum((model.ops.sum(power) for _, power in unmetered(model, "fuel_w")), 0.0)
            electricity = model.total("electricity_w") + others
            return {"fuel": model.total("fuel_w"), "electricity": electricity}

        _note_no_stations(periods[0], self)
        return mean(periods, taken)
