"""Underground storage, whose inventory links the periods of a study."""

from collections.abc import Iterator

import numpy as np
from attrs import frozen
from trunkline import Attachment, Flags, Floats, Model, Rates, Study, Texts, column, filled


@frozen(kw_only=True, eq=False)
class Storage(Attachment):
    """Underground storage. Its flow is positive while gas is withdrawn.

    Over a period, inventory_end = inventory_start − flow × duration. A study with no periods is
    a snapshot, in which only the rates are limited.
    """

    capacity: Floats = column(unit="Nm3", gt=0, help="Working gas when full.")
    inventory: Floats = column(unit="Nm3", ge=0, help="Working gas at the start.")
    final_inventory: Floats = column(
        None, unit="Nm3", ge=0, help="Least working gas at the end; if empty, that at the start."
    )
    withdrawal_max: Rates = column(ge=0, help="Largest withdrawal, when full.")
    injection_max: Rates = column(ge=0, help="Largest injection.")
    empty_share: Floats = column(
        1.0, ge=0, le=1, help="Share of withdrawal_max that is left when empty; linear between."
    )
    flow: Rates = column(None, help="Set flow. If empty, an optimisation chooses it.")
    gas: Texts = column(None, refers="gases", help="The gas in store; needed if there are several.")

    def check(self, study: Study) -> Iterator[str]:
        for name in ("inventory", "final_inventory"):
            too_much = getattr(self, name) > self.capacity
            yield from self.faults(too_much, f"{name} is above capacity. Correct one of them.")
        if len(study.network.gases) > 1:
            yield from self.faults(self.gas == "", "there are several gases. Name one in 'gas'.")

    def feeds(self, simulating: bool) -> Flags:
        return (self.flow.value > 0) | (~self.flow.given & (not simulating))

    def build(self, model: Model) -> None:
        gases, periods = model.network.gases, model.network.periods
        gas = (self.gas[:, None] == gases.id).argmax(axis=1)
        most, held = gases.mass(self.withdrawal_max, gas), gases.mass(self.flow, gas)
        flow = model.exchange(
            self,
            gas=gas,
            lower=-gases.mass(self.injection_max, gas),
            upper=most,
            fixed=filled(held, 0) if model.simulating else held,
        )
        start = end = self.inventory
        if model.previous:
            published = model.previous.published("inventory_nm3")
            start = next(value for rows, value in published if rows.name == self.name)
        if periods:
            end = start - flow * (periods.duration[model.period] / gases.density[gas])
            last = model.period == len(periods) - 1
            least = filled(self.final_inventory, self.inventory) if last else np.zeros(len(self))
            model.limit(
                "inventory", self, end, least, self.capacity, unit="Nm3", scale=self.capacity
            )
        # The rate holds for the whole period, so it must still be possible at its end.
        share = self.empty_share + (1 - self.empty_share) * end / self.capacity
        model.limit("deliverability", self, flow - most * share, upper=0, unit="kg/s", scale=most)
        model.publish(self, "inventory_nm3", end)
