"""Where gas enters and leaves a network."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from attrs import frozen

from trunkline import (
    PRICE_UNITS,
    Attachment,
    Expr,
    Flags,
    Floats,
    Index,
    Model,
    Network,
    Rates,
    Study,
    Texts,
    column,
    filled,
)


@frozen(kw_only=True, eq=False)
class Supplies(Attachment):
    """Gas that enters at a node, at a set pressure, a set flow, or as an optimisation chooses.

    In a simulation a set pressure wins, and the flow is what the network draws.
    """

    gas: Texts = column(None, refers="gases", help="Which gas it is; needed if there are several.")
    pressure: Floats = column(None, unit="Pa", gt=0, help="Set pressure.")
    flow: Rates = column(None, load=True, help="Set flow.")
    flow_min: Rates = column(None, help="Least flow; 0 if empty, unless it is reversible.")
    flow_max: Rates = column(None, help="Largest flow.")
    adjustable: Flags = column(
        False, help="Whether an optimisation may leave the set pressure and flow."
    )
    reversible: Flags = column(False, help="Whether it may also take gas out.")
    price: Rates = column(None, unit=PRICE_UNITS, help="What the gas costs, for the cost purchase.")
    # The pressure that a simulation holds: the set one, or a stand-in if no supply has any.
    anchor: Floats = attrs.field(default=None, repr=False)

    def prepare(self, study: Study) -> Self:
        anchor, network = self.pressure.copy(), study.network
        if np.isnan(anchor[self.in_service]).all():
            import networkx as nx

            mass = network.gases.mass
            size = filled(mass(self.flow, 0), filled(mass(self.flow_max, 0), np.inf))
            limit = network.nodes.p_max[self.node_index]
            parts = nx.weakly_connected_components(network.graph())
            part = {node: number for number, nodes in enumerate(parts) for node in nodes}
            usable = np.flatnonzero(self.in_service & ~np.isnan(limit))
            largest = {
                part[self.node[row]]: row for row in usable[np.argsort(size[usable], kind="stable")]
            }
            for row in largest.values():
                anchor[row] = limit[row]
        return attrs.evolve(self, anchor=anchor)

    def check(self, study: Study) -> Iterator[str]:
        if len(study.network.gases) > 1:
            yield from self.faults(
                self.gas == "", "there are several gases. Name this one in the column 'gas'."
            )
        held = np.flatnonzero(~np.isnan(self.pressure) & self.in_service & ~self.adjustable)
        for period in dict.fromkeys(self.period[held]):
            rows = self.select(held[np.isin(self.period[held], ["", period])])
            highest = np.zeros(len(study.network.nodes))
            np.maximum.at(highest, rows.node_index, rows.pressure)
            yield from rows.faults(
                rows.pressure < highest[rows.node_index] * (1 - 1e-9),
                "another supply holds the same node at a higher pressure. Give them one pressure.",
            )

    @property
    def has_set_point(self) -> Flags:
        return np.asarray(~np.isnan(self.pressure) | self.flow.given)

    def anchors(self) -> Flags:
        return ~np.isnan(self.anchor)

    def feeds(self, simulating: bool) -> Flags:
        set_flow = filled(self.flow.value, filled(self.flow_min.value, 0))
        return self.anchors() | (set_flow > 0) | (not simulating)

    def required(self, network: Network, simulating: bool) -> Floats:
        flow = filled(network.gases.mass(self.flow, self._gas_index(network)), 0)
        return np.where(self.anchors(), 0, -flow)

    def _gas_index(self, network: Network) -> Index:
        return np.asarray((self.gas[:, None] == network.gases.id).argmax(axis=1))

    def _least_share(self, model: Model) -> float | None:
        """If the objective frees set demands while all supplies are set, they must follow."""
        if (self.adjustable | ~self.flow.given).any():
            return None
        shares = [each.freed(model) for each in model.network.all(Demands)]
        least = np.fmin.reduce(np.concatenate([[np.nan], *shares]))
        return None if np.isnan(least) else float(least)

    def build(self, model: Model) -> None:
        gases, gas = model.network.gases, self._gas_index(model.network)
        flow, least, most = (
            gases.mass(each, gas) for each in (self.flow, self.flow_min, self.flow_max)
        )
        if model.simulating:
            pressure = self.anchor
            fixed = np.where(self.anchors(), np.nan, filled(flow, filled(least, 0)))
            stand_in = self.anchors() & np.isnan(self.pressure)
            model.note(
                "no supply has a set pressure, so it holds its node's p_max and balances the"
                " network.",
                self,
                stand_in,
            )
            model.note(
                "it has no set point, so it gives its least flow.",
                self,
                ~self.anchors() & np.isnan(flow),
            )
            model.note(
                "it holds its pressure, so its set flow is not kept.",
                self,
                ~np.isnan(self.pressure) & ~np.isnan(flow),
            )
        else:
            pressure, fixed = (
                np.where(self.adjustable, np.nan, each) for each in (self.pressure, flow)
            )
            if (share := self._least_share(model)) is not None:
                model.note(
                    "no supply could follow the demands, so it may leave its set flow.",
                    self,
                    rising := fixed >= 0,
                )
                least = np.where(rising, np.fmax(least, share * fixed), least)
                fixed = np.where(rising, np.nan, fixed)
        least = filled(least, np.where(self.reversible, -np.inf, np.fmin(fixed, 0)))
        supplied = model.exchange(self, gas=gas, lower=least, upper=most, fixed=fixed)
        model.hold_pressure(self, self.node_index, pressure)
        nodes = self.node_index
        _publish_change(
            self, model, lambda: model.ops.take(model.pressure, nodes), self.pressure, 1.0
        )
        _publish_change(self, model, lambda: supplied, flow, model.flow_scale)
        if self.price.given.any():
            price = filled(self.price.value * gases.per_kg[self.price.basis, gas], 0)
            model.publish(self, "purchase_rate", lambda: supplied * price, report=False)
        _describe(self, model, lambda basis: supplied * gases.per_kg[basis, gas])


@frozen(kw_only=True, eq=False)
class Demands(Attachment):
    """Gas that leaves at a node, by mass, volume or energy. The node's blend settles the mass.

    A column `demand` in the node table is short for one row here.
    """

    shorthand: ClassVar[str] = "demand"

    flow: Rates = column(None, load=True, help="What it takes.")
    flow_min: Rates = column(None, help="The least that it takes if adjustable; 0 if empty.")
    flow_max: Rates = column(None, help="The most that it takes if adjustable.")
    adjustable: Flags = column(
        False, help="Whether an optimisation chooses the flow; so it does if none is set."
    )
    priority: Floats = column(1.0, ge=0, help="Its weight among the deliveries.")
    price: Rates = column(
        None, unit=PRICE_UNITS, help="What the customer pays, for the cost sales."
    )

    def check(self, study: Study) -> Iterator[str]:
        return self.faults(
            ~(self.flow.given | self.flow_min.given | self.flow_max.given),
            "flow is empty. Give it, or a range by flow_min and flow_max.",
        )

    @property
    def has_set_point(self) -> Flags:
        return self.flow.given

    def feeds(self, simulating: bool) -> Flags:
        return (self.flow.value < 0) | ((self.flow_min.value < 0) & (not simulating))

    def required(self, network: Network, simulating: bool) -> Floats:
        least = np.maximum(filled(network.gases.mass(self.flow_min, 0), 0), 0)
        free = (self.adjustable | ~self.flow.given) & (not simulating)
        return np.where(free, least, network.gases.mass(self._set_flow(), 0))

    def _set_flow(self) -> Rates:
        if (given := self.flow.given).all():
            return self.flow
        value = np.where(given, self.flow.value, filled(self.flow_min.value, 0))
        return Rates(value, np.where(given, self.flow.basis, self.flow_min.basis))

    def _least_shares(self, model: Model) -> Floats:
        """The share of its set flow to which each may fall; NaN if it keeps that flow.

        An objective that defines `least_shares(study)` decides this in place of `adjustable`.
        """
        wishes = [each.least_shares(model.study) for each in _deciding(model.study.objective)]
        shares = (
            np.fmin.reduce(wishes)[self.row] if wishes else np.where(self.adjustable, 0, np.nan)
        )
        return np.where(self.flow.given, shares, 0.0)

    def freed(self, model: Model) -> Floats:
        """The least shares of the rows that only the objective frees; NaN for the others."""
        shares = self._least_shares(model) * ~self.flow_min.given
        return np.where(self.flow.given & ~self.adjustable, shares, np.nan)

    def least(self, model: Model) -> Rates:
        """What each must take in an optimisation, before the period's factor."""
        shares, asked = self._least_shares(model), self._set_flow()
        stated = self.flow_min.given & ~np.isnan(shares)
        return Rates(
            np.where(stated, self.flow_min.value, filled(shares, 1) * asked.value),
            np.where(stated, self.flow_min.basis, asked.basis),
        )

    def _range(self, model: Model, alone: Floats, held: Flags, known: Flags) -> dict[str, Any]:
        """The bounds in kg/s that an optimisation has on each flow."""
        floor = self.least(model)
        there = np.where(model.may_have[:, self.node_index], alone, np.nan)
        least, most = np.fmin.reduce(there), np.fmax.reduce(there)
        margin = 1e-3 * (most - least)
        lower = np.where(held, least - margin, _masses(model, floor).min(axis=0))
        upper = np.where(held, most + margin, _masses(model, self.flow_max).max(axis=0))
        # Around a set flow these are no limits of the user's; they only help a global solver.
        hidden = held & (known | model.numeric)
        # Nor are those around a range by volume or energy, which has a limit of its own.
        loose = ~held & (len(alone) > 1 and model.numeric)
        return {
            "lower": np.where(hidden | (loose & (floor.basis > 0) & (lower > 0)), np.nan, lower),
            "upper": np.where(hidden | (loose & (self.flow_max.basis > 0)), np.nan, upper),
        }

    def build(self, model: Model) -> None:
        gases, factor = model.network.gases, model.demand_factor
        asked, held = self._set_flow(), np.ones(len(self), dtype=bool)
        if not model.simulating:
            held = np.isnan(self._least_shares(model))
        alone = _masses(model, asked)
        known = held & (alone == alone[0]).all(axis=0)
        taken = model.exchange(
            self,
            taken=True,
            fixed=np.where(known, alone[0], np.nan),
            **({} if model.simulating else self._range(model, alone, held, known)),
        )

        def counted(basis: Index | int) -> Expr:
            return taken * model.blend(filled(gases.per_kg[basis], 0), self.node_index)

        if len(gases) > 1:
            value = model.variable("set flow", self, fixed=factor * asked.value)
            model.equal("demand", self, value, counted(asked.basis), when=held & ~known)
            for rates, side in ((self.least(model), (1, np.nan)), (self.flow_max, (np.nan, 1))):
                low, high = (factor * rates.value * each for each in side)
                blended = ~held & (rates.basis > 0)
                model.limit("demand", self, counted(rates.basis), low, high, when=blended)
        if model.numeric:
            least, most = (_masses(model, each)[0] for each in (self.flow_min, self.flow_max))
            outside = (alone[0] > most) | (alone[0] < least)
            model.note(
                "its set flow is kept, though it lies outside its range.", self, held & outside
            )
        model.note("the demand is negative, so gas enters there.", self, asked.value < 0)
        model.publish(
            self,
            "may_take",
            np.where(held, asked.value > 0, ~(self.flow_max.value <= 0)),
            report=False,
        )
        model.publish(
            self, "weighted_delivery", lambda: taken * (self.priority * ~held), report=False
        )
        model.publish(
            self,
            "set_flow_kg_s",
            lambda: factor * asked.value / model.blend(gases.per_kg[asked.basis], self.node_index),
            report=False,
        )
        if self.adjustable.any():
            usual = model.flow_scale * gases.per_kg[asked.basis, 0]
            stated = factor * self.flow.value
            _publish_change(self, model, lambda: counted(asked.basis), stated, usual)
        if self.price.given.any():
            model.publish(
                self,
                "sales_rate",
                lambda: counted(self.price.basis) * filled(self.price.value, 0),
                report=False,
            )
        _describe(self, model, counted)


def _masses(model: Model, rates: Rates) -> Floats:
    """This period's kg/s if the node had each gas alone; a blend lies between."""
    gases = model.network.gases
    return model.demand_factor * np.array([gases.mass(rates, gas) for gas in range(len(gases))])


def _deciding(objective: Any) -> Iterator[Any]:
    """The objective and those of its parts that say which demands may change."""
    if hasattr(objective, "least_shares"):
        yield objective
    for part in getattr(objective, "parts", ()):
        yield from _deciding(part)


def _publish_change(
    rows: Supplies | Demands, model: Model, value: Callable[[], Expr], stated: Floats, usual: Any
) -> None:
    """The share by which adjustable rows are off a set point, or of `usual` if that is zero."""
    if (counted := rows.adjustable & ~np.isnan(stated)).any():
        per = np.where(counted, 1 / np.where(stated == 0, usual, stated), 0)
        model.publish(
            rows, "set_point_change", lambda: (value() - filled(stated, 0)) * per, report=False
        )


def _describe(rows: Attachment, model: Model, counted: Callable[[int], Expr]) -> None:
    model.publish(rows, "volume_m3_s", lambda: counted(1) / model.study.reference.normal_volume)
    if not np.isnan(model.network.gases.heating_value).any():
        model.publish(rows, "energy_w", lambda: counted(2))
