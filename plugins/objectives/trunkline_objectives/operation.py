"""Objectives for running a network that is already there."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar

from attrs import frozen

from trunkline import Expr, Model, Objective
from trunkline_objectives.means import (
    mean,
    never_negative,
    note_free_building,
    note_left_out,
    note_no_stations,
    unmetered,
)

# Typical for each kg carried: the kg of fuel, and the J.
FUEL_SHARE, WORK = 1e-3, 5e4


@frozen(kw_only=True)
class Feasibility(Objective):
    """Asks only whether the flows can be carried. The first audited regime is the answer.

    It is the default only in a sweep of nominations. Other studies with none are simulated.
    """

    default: ClassVar[bool] = True

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        note_free_building(self, periods[-1])
        return {}


@frozen(kw_only=True)
class Fuel(Objective):
    """The least gas burnt by the drives of all stations. Electric drives burn none."""

    unit: ClassVar[str] = "kg/s"

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        first = periods[0]
        note_no_stations(self, first)
        note_left_out(self, first, "fuel_kg_s")
        if first.numeric and first.total("electricity_w") > 0:
            first.note("Electric drives burn no fuel, so they run for free. 'energy' counts them.")

        def burnt(model: Model) -> dict[str, Expr]:
            scale = FUEL_SHARE * model.flow_scale
            return {"fuel": never_negative(self, model, "fuel", model.total("fuel_kg_s"), scale)}

        return mean(self, periods, burnt)


@frozen(kw_only=True)
class Energy(Objective):
    """The least energy that all drives take, as fuel and as electricity."""

    unit: ClassVar[str] = "W"

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        def taken(model: Model) -> dict[str, Expr]:
            others = sum((model.ops.sum(power) for _, power in unmetered(model, "fuel_w")), 0.0)
            electricity = model.total("electricity_w") + others
            terms = {"fuel": model.total("fuel_w"), "electricity": electricity}
            scale = WORK * model.flow_scale
            return {k: never_negative(self, model, k, x, scale) for k, x in terms.items()}

        note_no_stations(self, periods[0])
        return mean(self, periods, taken)
