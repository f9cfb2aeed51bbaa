"""What the objectives of operation share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from trunkline import Expr, Model, Table


def mean(periods: Sequence[Model], of: Callable[[Model], Mapping[str, Expr]]) -> dict[str, Expr]:
    """The terms of all periods, weighted by duration."""
    table = periods[0].network.periods
    shares = table.duration / table.duration.sum() if table else [1.0]
    terms: dict[str, Expr] = {}
    for model, share in zip(periods, shares, strict=True):
        for name, value in of(model).items():
            part = float(share) * value
            model.publish_term(name, part)
            terms[name] = terms.get(name, 0.0) + part
    return terms


def unmetered(model: Model, quantity: str) -> list[tuple[Table, Expr]]:
    """The power of the tables that do not say what their drives take, by this quantity."""
    told = {rows.name for rows, _ in model.published(quantity)}
    return [(rows, power) for rows, power in model.published("power_w") if rows.name not in told]
