"""The objective of studies that ask how much of a gas a network accepts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from attrs import frozen

from trunkline import Expr, Flags, Model, Objective, Study, parameter, suggest
from trunkline_objectives.means import mean
from trunkline_objectives.naming import rows_named

# What supplies publish for each basis, and its unit.
MEASURES = {
    "mass": ("flow_kg_s", "kg/s"),
    "volume": ("volume_m3_s", "m3/s"),
    "energy": ("energy_w", "W"),
}


@frozen(kw_only=True)
class Injection(Objective):
    """The most gas taken in from the chosen supplies. Over periods it is the mean by duration."""

    maximise: ClassVar[bool] = True

    supplies: tuple[str, ...] = parameter(help="The supplies to raise, by their ids or nodes.")
    by: str = parameter(
        "mass", choices=tuple(MEASURES), help="What counts; volume is at the reference state."
    )

    @property
    def unit(self) -> str:  # type: ignore[override]
        return MEASURES[self.by][1]

    def check(self, study: Study) -> Iterator[str]:
        table: Any = study.network.tables.get("supplies")
        if not (table and self.supplies):
            yield "it names no supply. List the ids or nodes of some under supplies."
            return
        for name in self.supplies:
            if not rows_named(table, name).any():
                known = [*table.id, *table.node]
                yield f"'{name}' is no supply, and no node with one. {suggest(name, known)}"
        chosen = self._chosen(table)
        if chosen.any() and not (chosen & table.in_service).any():
            yield "none of its supplies is in service. Name one that is."
        yield from table.faults(
            chosen & table.in_service & table.flow.given & ~table.adjustable,
            "its flow is set, so it cannot rise. Make it adjustable, or empty its flow.",
        )
        if self.by == "energy":
            gases = study.network.gases
            yield from gases.faults(
                np.isnan(gases.heating_value), "give its calorific_value or heating_value."
            )

    def _chosen(self, table: Any) -> Flags:
        return np.asarray(np.any([rows_named(table, name) for name in self.supplies], axis=0))

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        chosen = self._chosen(periods[0].study.network.tables["supplies"])

        def injected(model: Model) -> dict[str, Expr]:
            offers = model.published(MEASURES[self.by][0], table="supplies")
            parts = (model.ops.sum(value * (1.0 * chosen[rows.row])) for rows, value in offers)
            return {"injection": sum(parts, 0.0)}

        return mean(self, periods, injected)
