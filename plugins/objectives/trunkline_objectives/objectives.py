"""Objectives that add up a study's costs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import numpy as np
from attrs import frozen

from trunkline import YEAR, Edge, Expr, InputError, Model, Objective, Study, parameter


def add(terms: dict[str, Expr], name: str, value: Expr | None, weight: float = 1.0) -> None:
    if value is not None:
        terms[name] = terms.get(name, 0.0) + weight * value


def investments(model: Model) -> dict[str, Expr]:
    """The price of all that is new, by cost structure, with the tables' own construction_cost."""
    terms: dict[str, Expr] = {}
    for cost in model.study.costs:
        add(terms, cost.name, cost.investment(model))
    if model.published("construction_cost"):
        add(terms, "construction", model.total("construction_cost"))
    return terms


class _Priced(Objective):
    def check(self, study: Study) -> Iterator[str]:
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

    With periods, the investment is that of the last, and running costs are weighted by duration.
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
        last, table = periods[-1], periods[0].network.periods
        invested = investments(last)
        terms = {name: self.recovery_factor() * value for name, value in invested.items()}
        shares = table.duration / table.duration.sum() if table else [1.0]
        for cost in last.study.costs:
            add(terms, cost.name, cost.upkeep(last, sum(invested.values(), 0.0)), YEAR)
            for model, share in zip(periods, shares, strict=True):
                add(terms, cost.name, cost.running(model), self.hours * float(share))
        return terms


@frozen(kw_only=True)
class BuildCost(_Priced):
    """The price of everything that is built, with no running cost."""

    unit: ClassVar[str] = "money"

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        return investments(periods[-1])
