"""Objectives that add up a study's costs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import numpy as np
from attrs import frozen

from trunkline import YEAR, Cost, Edge, Expr, InputError, Model, Objective, Study, parameter


def add(terms: dict[str, Expr], name: str, value: Expr | None, weight: float = 1.0) -> None:
    if value is not None:
        terms[name] = terms.get(name, 0.0) + weight * value


def factor(model: Model, cost: Cost | None = None) -> float:
    """What a cost's prices are multiplied by in this period."""
    periods = model.network.periods
    own = cost.factors[model.period] if cost and cost.factors else 1.0
    return own * (float(periods.price_factor[model.period]) if periods else 1.0)


def standing(model: Model) -> list[tuple[Cost | None, Expr]]:
    """The base price of all that is new, by cost. The tables' construction_cost always counts."""
    priced: list[tuple[Cost | None, Expr]] = [(c, c.investment(model)) for c in model.study.costs]
    if model.published("construction_cost"):
        priced.append((None, model.total("construction_cost")))
    return [(cost, value) for cost, value in priced if value is not None]


def spending(periods: Sequence[Model]) -> Iterator[tuple[Model, dict[str, Expr], Expr]]:
    """For each period, what is spent on building by term, and what stands at base prices."""
    before: dict[int, Expr] = {}
    for model in periods:
        terms: dict[str, Expr] = {}
        for number, (cost, value) in enumerate(standing(model)):
            name = cost.name if cost else "construction"
            add(terms, name, value - before.get(number, 0.0), factor(model, cost))
            before[number] = value
        yield model, terms, sum(before.values(), 0.0)


def note_unused_prices(model: Model) -> None:
    chosen = {cost.name for cost in model.study.costs}
    for cost, quantity in (("purchase", "purchase_rate"), ("sales", "sales_rate")):
        if model.numeric and cost not in chosen and model.published(quantity):
            model.note(f"The tables' gas prices count only with the cost '{cost}'.")


def cost_faults(study: Study) -> Iterator[str]:
    count = len(study.network.periods or [0])
    for cost in {each for each in study.costs if study.costs.count(each) > 1}:
        yield f"the cost '{cost.name}' is there twice, and would count twice. Remove one."
    for cost in study.costs:
        if cost.factors and len(cost.factors) != count:
            yield (
                f"the cost '{cost.name}' has {len(cost.factors)} factors for {count} periods."
                " Give one for each."
            )


class _Priced(Objective):
    def check(self, study: Study) -> Iterator[str]:
        yield from cost_faults(study)
        tables: list[Edge] = study.network.all(Edge)
        unpriced = [
            (edges.status != "existing") & np.isnan(edges.construction_cost) for edges in tables
        ]
        if not study.costs and any(rows.any() for rows in unpriced):
            yield (
                "nothing prices what may be built. Add [[costs]], or a construction_cost to each"
                " candidate."
            )


@frozen(kw_only=True)
class AnnualCost(_Priced):
    """Equivalent annual cost: investment × i / (1 − (1 + i)^−n), plus a year's upkeep and running.

    Periods count as the seasons of that year: all that is built is paid for in full, and running
    costs are weighted by duration.
    """

    unit: ClassVar[str] = "money/year"

    interest: float | None = parameter(
        None, ge=0, lt=1, help="Yearly rate i; needed if anything is priced to build."
    )
    life: float | None = parameter(
        None, unit="s", gt=0, help="Time n over which the investment is repaid."
    )
    hours: float = parameter(YEAR, unit="s", gt=0, le=366 * 86400, help="Operating time in a year.")

    def recovery_factor(self) -> float:
        if self.interest is None or self.life is None:
            raise InputError(
                "objective: annual-cost needs interest and life for the investment, such as"
                ' interest = 0.08 and life = "30 year".'
            )
        years = self.life / YEAR
        return float(
            self.interest / (1 - (1 + self.interest) ** -years) if self.interest else 1 / years
        )

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        table, last = periods[0].network.periods, periods[-1]
        shares = table.duration / table.duration.sum() if table else [1.0]
        built = standing(last)
        invested = sum((value for _, value in built), 0.0)
        terms: dict[str, Expr] = {}
        note_unused_prices(last)
        for model, share in zip(periods, shares, strict=True):
            for owner, value in built:
                weight = self.recovery_factor() * factor(model, owner) * float(share)
                add(terms, owner.name if owner else "construction", value, weight)
            for cost in model.study.costs:
                weight = factor(model, cost) * float(share)
                add(terms, cost.name, cost.upkeep(last, invested), YEAR * weight)
                add(terms, cost.name, cost.running(model), self.hours * weight)
        return terms


@frozen(kw_only=True)
class BuildCost(_Priced):
    """The price of everything that is built, with no running cost."""

    unit: ClassVar[str] = "money"

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        terms: dict[str, Expr] = {}
        last = periods[-1]
        priced = [cost for cost, _ in standing(last)] if last.numeric else last.study.costs
        if unused := [cost.name for cost in last.study.costs if cost not in priced]:
            last.note(f"build-cost leaves out the running costs: {', '.join(unused)}.")
        for _, built, _ in spending(periods):
            for name, value in built.items():
                add(terms, name, value)
        return terms


@frozen(kw_only=True)
class TotalCost(_Priced):
    """All costs over all periods: what is built, paid once in its period, upkeep and running.

    Investment is discounted from the start of its period, and the rest from the middle.
    """

    unit: ClassVar[str] = "money"

    discount_rate: float = parameter(
        0.0, ge=0, lt=1, help="Yearly rate by which later costs count less."
    )
    duration: float | None = parameter(
        None, unit="s", gt=0, help="The time that a study without periods covers."
    )

    def check(self, study: Study) -> Iterator[str]:
        yield from super().check(study)
        if bool(study.network.periods) == bool(self.duration):
            yield 'give either a table of periods or a duration, such as duration = "20 year".'

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        table, start = periods[0].network.periods, 0.0
        totals: dict[str, Expr] = {}
        note_unused_prices(periods[-1])
        for model, built, invested in spending(periods):
            seconds = float(table.duration[model.period]) if table else self.duration or 0.0
            now, later = (
                (1 + self.discount_rate) ** (-at / YEAR) for at in (start, start + seconds / 2)
            )
            terms = {name: now * value for name, value in built.items()}
            for cost in model.study.costs:
                weight = factor(model, cost) * seconds * later
                add(terms, cost.name, cost.upkeep(model, invested), weight)
                add(terms, cost.name, cost.running(model), weight)
            for name, value in terms.items():
                add(totals, name, value)
                model.publish_term(name, value)
            start += seconds
        return totals
