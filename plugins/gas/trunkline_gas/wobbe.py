"""The Wobbe index at customers."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from attrs import frozen

from trunkline import Attachment, Constraint, Model, Study, parameter, suggest


@frozen(kw_only=True)
class Wobbe(Constraint):
    """Keeps W = H / √G at each customer within a band around a reference gas.

    H is the heating value per volume and G the relative density; both mix by volume.
    """

    reference: str = parameter(help="The gas whose Wobbe index is the middle of the band.")
    tolerance: float = parameter(
        0.05, ge=0, lt=1, help="Half the band, as a share of the reference."
    )

    def check(self, study: Study) -> Iterator[str]:
        gases = study.network.gases
        if self.reference not in gases.id:
            yield (
                f"the reference '{self.reference}' is not in gases."
                f" {suggest(self.reference, gases.id)}"
            )
        yield from gases.faults(
            np.isnan(gases.calorific_value), "give its calorific_value or heating_value."
        )

    def build(self, model: Model) -> None:
        gases, nodes = model.network.gases, model.network.nodes
        calorific = gases.calorific_value * model.study.reference.normal_volume
        middle = (calorific / np.sqrt(gases.relative_density))[gases.id == self.reference][0]
        everywhere = np.arange(len(nodes))
        volume, energy, air = (
            model.blend(each / gases.density, everywhere)
            for each in (np.ones(len(gases)), calorific, gases.relative_density)
        )
        customers = np.zeros(len(nodes), dtype=bool)
        for demands, takes in model.published("may_take"):
            assert isinstance(demands, Attachment)
            customers[demands.node_index[takes]] = True
        model.limit(
            "Wobbe index",
            nodes,
            energy * energy,
            middle * (1 - self.tolerance),
            middle * (1 + self.tolerance),
            per=volume * air,
            squared=True,
            when=customers,
            unit="J/m3",
        )
        model.publish(nodes, "wobbe_j_m3", lambda: energy / np.sqrt(volume * air))
