"""Limits on the components of the gas."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
from attrs import frozen

from trunkline import Floats, InputError, Model, Study, parameter
from trunkline_gas import analysis
from trunkline_gas.node_gas import crossed, numbers
from trunkline_gas.zones import AtNodes


@frozen(kw_only=True)
class ComponentLimit(AtNodes):
    """Limits the mole fraction of a component, or of several together.

    With mass shares w and molar masses M of the gases, it is Σ w x / M over Σ w / M.
    """

    component: tuple[str, ...] = parameter(help="A name or formula, or a list to add up.")
    min: float | None = parameter(None, ge=0, le=1, help="Least mole fraction.")
    max: float | None = parameter(None, ge=0, le=1, help="Largest mole fraction, such as 10 %.")

    def check(self, study: Study) -> Iterator[str]:
        gases = study.network.gases
        yield from super().check(study)
        try:
            analysis.group(self.component)
        except InputError as error:
            yield str(error)
        if self.min is None and self.max is None:
            yield "it has no limit. Give min or max."
        yield from crossed((self.min, self.max))
        known = next(iter(gases.mole_fractions.values()), np.full(len(gases), np.nan))
        yield from gases.faults(np.isnan(known), "give its composition.")

    def content(self, study: Study) -> tuple[str, Floats]:
        """What is limited, and its mole fraction in each gas."""
        gases, (name, members) = study.network.gases, analysis.group(self.component)
        parts = (x for each, x in gases.mole_fractions.items() if each in members)
        return name, sum(parts, np.zeros(len(gases)))

    def build(self, model: Model) -> None:
        nodes, molar_mass = model.network.nodes, model.network.gases.molar_mass
        name, fractions = self.content(model.study)
        part, moles = (
            model.blend(x * molar_mass.max() / molar_mass, np.arange(len(nodes)))
            for x in (fractions, 1.0)
        )
        model.limit_blend(
            f"mole fraction of {name}",
            self.where(model),
            part,
            *numbers((self.min, self.max)),
            per=moles,
            unit="mol/mol",
            # A limit far below the richest gas's content is met only as well as the shares are.
            scale=0.1 * fractions.max(),
        )
        key = re.sub(r"\W+", "_", name.lower().replace("+", " plus"))
        model.publish(nodes, f"mole_fraction_{key}", lambda: part / moles)
