"""Objectives that count the money which a regime takes in each second."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

from attrs import frozen

from trunkline import Cost, Edge, Expr, Model, Objective, Study
from trunkline_objectives.costs import Purchase, Sales, Transport
from trunkline_objectives.means import mean
from trunkline_objectives.objectives import add, cost_faults, factor, note_unused_prices


def _priced(study: Study, name: str) -> bool:
    table: Any = study.network.tables.get(name)
    return bool(table and (table.price.given & table.in_service).any())


def _costs(study: Study) -> Sequence[Cost]:
    """The study's, or with none, those of the prices in its tables."""
    edges: list[Edge] = study.network.all(Edge)
    implied = (
        (Purchase(), _priced(study, "supplies")),
        (Sales(), _priced(study, "demands")),
        (Transport(), any(each.transport_price.given.any() for each in edges)),
    )
    return study.costs or [cost for cost, priced in implied if priced]


def _runs(cost: Cost) -> bool:
    return type(cost).running is not Cost.running


@frozen(kw_only=True)
class RunningCost(Objective):
    """The least cost of operation: the study's running costs, with no investment or upkeep.

    A study with no costs has those of its tables' prices: purchase, sales and transport.
    """

    unit: ClassVar[str] = "money/s"

    def check(self, study: Study) -> Iterator[str]:
        yield from cost_faults(study)
        if not any(map(_runs, _costs(study))):
            yield (
                "nothing prices the operation. Add [[costs]], such as fuel or electricity, or give"
                " the supplies a price."
            )

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        first = periods[0]
        costs = _costs(first.study)

        def rates(model: Model) -> dict[str, Expr]:
            terms: dict[str, Expr] = {}
            for cost in costs:
                add(terms, cost.name, cost.running(model), factor(model, cost))
            return terms

        if unused := [cost.name for cost in costs if not _runs(cost)]:
            first.note(f"running-cost leaves out building and upkeep: {', '.join(unused)}.")
        if first.study.costs:
            note_unused_prices(first)
        for stations, drawn in () if first.study.costs else first.published("draws_fuel"):
            free = ~drawn
            first.note(
                "it draws no fuel and no cost prices its power, so it is free.", stations, free
            )
        return mean(self, periods, rates)


@frozen(kw_only=True)
class PurchaseCost(Objective):
    """The least cost of the gas bought, at the supplies' prices. That includes drawn fuel."""

    unit: ClassVar[str] = "money/s"

    def check(self, study: Study) -> Iterator[str]:
        yield from cost_faults(study)
        if not _priced(study, "supplies"):
            yield "no supply has a price. Add the column price to the table supplies."

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        first = periods[0]
        cost = next((each for each in first.study.costs if isinstance(each, Purchase)), None)
        supplies: Any = first.network.tables["supplies"]
        free = ~supplies.price.given & (supplies.adjustable | ~supplies.flow.given)
        first.note("it has no price, so its gas is free.", supplies, free)
        return mean(
            self, periods, lambda m: {"purchase": factor(m, cost) * m.total("purchase_rate")}
        )
