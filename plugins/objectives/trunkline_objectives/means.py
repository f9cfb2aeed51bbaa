"""What the objectives of operation share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from trunkline import Expr, Model, Objective, Table

# Pa: far below the pressure of the air.
VACUUM = 0.5e5


def mean(
    objective: Objective, periods: Sequence[Model], of: Callable[[Model], Mapping[str, Expr]]
) -> dict[str, Expr]:
    """The terms of all periods, weighted by duration."""
    note_free_building(objective, periods[-1])
    table = periods[0].network.periods
    shares = table.duration / table.duration.sum() if table else [1.0]
    terms: dict[str, Expr] = {}
    for model, share in zip(periods, shares, strict=True):
        _note_vacuum(model)
        for name, value in of(model).items():
            part = float(share) * value
            if model.study.objective is objective:
                model.publish_term(name, part)
            terms[name] = terms.get(name, 0.0) + part
    return terms


def never_negative(
    objective: Objective, model: Model, name: str, total: Expr, scale: float
) -> Expr:
    """A sum to minimise, as a variable from 0 up where a global solver would not see that.

    Its relaxations dip below zero, so an optimum of zero would never be proved. A dispatch with
    no pipes keeps the sum, since one variable would tie its independent stations together.
    """
    if model.numeric:
        return np.maximum(total, 0.0)
    if not (model.discrete and model.drops) or isinstance(total, float):
        return total
    # A study may hold the same objective twice, inside others.
    name = f"{name} {id(objective)}"
    above = model.variable(name, None, lower=0, scale=scale, helper=True)
    model.limit(name, None, above - total, lower=0)
    return model.ops.sum(above)


def unmetered(model: Model, quantity: str) -> list[tuple[Table, Expr]]:
    """The power of the tables that do not say what their drives take, by this quantity."""
    told = {rows.name for rows, _ in model.published(quantity)}
    return [(rows, power) for rows, power in model.published("power_w") if rows.name not in told]


def note_left_out(objective: Objective, model: Model, quantity: str) -> None:
    """Name the machines that have power, but not this quantity."""
    # On a discrete back end, asking for the power would add its equations.
    for rows, _ in () if model.discrete else unmetered(model, quantity):
        model.note(f"it does not publish {quantity}, so '{objective.name}' leaves it out.", rows)


def note_no_stations(objective: Objective, model: Model) -> None:
    if model.numeric and not any(len(rows) for rows, _ in model.published("power_w")):
        model.note(
            f"No compressor is in service, so '{objective.name}' is zero in every regime, and the"
            " answer only shows that the flows can be carried."
        )


def note_free_building(objective: Objective, model: Model) -> None:
    if model.numeric and model.study.objective is objective:
        for stream in model.streams:
            built = stream.built.sure & (stream.edges.status == "candidate")
            text = f"built, since '{objective.name}' puts no price on building."
            model.note(text, stream.edges, built)


def _note_vacuum(model: Model) -> None:
    """With no p_min, only a pressure of zero stops an optimum. Idle nodes are no concern."""
    nodes = model.network.nodes
    if model.numeric and (low := (model.pressure < VACUUM) & ~(nodes.p_min > 0)).any():
        passed = np.zeros(len(nodes))
        for stream in model.streams:
            for end in (stream.edges.from_index, stream.edges.to_index):
                np.add.at(passed, end, abs(stream.flow))
        text = "the pressure falls to a vacuum, since no limit stops it. Give a p_min."
        model.note(text, nodes, low & (passed > 1e-6 * model.flow_scale))
