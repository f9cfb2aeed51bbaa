"""The objective of capacity studies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from attrs import frozen

from trunkline import Expr, Flags, Floats, Model, Objective, Study, parameter, suggest
from trunkline_objectives.means import mean
from trunkline_objectives.naming import rows_named


def _demands(study: Study) -> Any:
    return study.network.tables.get("demands")


@frozen(kw_only=True)
class Throughput(Objective):
    """The most gas delivered: Σ priority × flow over the adjustable demands, or the chosen ones.

    If no demand is adjustable or chosen, all may rise. A demand that only this objective frees
    stays at or above its set flow, unless it has a flow_min or follows the common factor.
    """

    maximise: ClassVar[bool] = True
    unit: ClassVar[str] = "kg/s"

    demands: tuple[str, ...] = parameter(
        (), help="The demands to raise, by their ids or nodes. The others keep their set flows."
    )
    weights: tuple[float, ...] = parameter(
        (), ge=0, help="One for each of `demands`, in place of their priorities."
    )
    common_factor: bool = parameter(
        False, help="Whether their set flows are all multiplied by one factor."
    )

    def check(self, study: Study) -> Iterator[str]:
        if not (table := _demands(study)):
            yield "there are no demands, so nothing can be delivered. Add some."
            return
        known = [*table.id, *table.node]
        unknown = [name for name in self.demands if not rows_named(table, name).any()]
        for name in unknown:
            yield f"'{name}' is no demand, and no node with one. {suggest(name, known)}"
        if len(self.weights) not in (0, len(self.demands)):
            yield f"{len(self.weights)} weights for {len(self.demands)} demands. Give one for each."
        elif not unknown:
            chosen = self._chosen(table)
            if not self._weights(table)[chosen].any():
                yield "no demand in service has a weight above zero. Give one a priority."
            elif self.common_factor:
                yield from table.faults(
                    chosen & ~table.flow.given, "common_factor needs its flow. Give it."
                )
                if not (table.flow.value[chosen] > 0).any():
                    yield "common_factor needs a demand with a flow above zero. Give one."

    def least_shares(self, study: Study) -> Floats:
        """For each demand, the share of its set flow to which it may fall; NaN if it keeps it."""
        table = _demands(study)
        chosen, adjustable = self._chosen(table), table.adjustable | ~table.flow.given
        free = chosen | (adjustable & (not self.demands))
        return np.where(free, np.where(adjustable | self.common_factor, 0.0, 1.0), np.nan)

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        first = periods[0]
        table = _demands(first.study)
        chosen = self._chosen(table)
        weights = self._weights(table) * chosen
        if self.common_factor and not first.simulating:
            self._tie(periods, chosen)
        if not (self.demands or first.simulating or _adjustable(table).any()):
            verb = "follow the factor" if self.common_factor else "may rise above their set flows"
            first.note(f"No demand is adjustable, so all {verb}.")
        elif not self.demands and _unranked(table):
            first.note("All adjustable demands have priority 0, so they count alike.")

        def delivered(model: Model) -> dict[str, Expr]:
            flows = (weights[rows.row] * flow for rows, flow in _offers(model, "flow_kg_s"))
            return {"delivered": sum(map(model.ops.sum, flows), 0.0)}

        if not any(weights[r.row].any() for m in periods for r, _ in _offers(m, "flow_kg_s")):
            first.note("No supply reaches the demands that count, so the throughput is zero.")
        return mean(self, periods, delivered)

    def _tie(self, periods: Sequence[Model], chosen: Flags) -> None:
        name = " ".join(["common factor", *self.demands])
        factor = periods[0].variable(name, None, lower=0, start=1.0)
        for model in periods:
            offers = _offers(model, "flow_kg_s"), _offers(model, "set_flow_kg_s")
            for (rows, flow), (_, stated) in zip(*offers, strict=True):
                each, tied = model.ops.vector(factor, len(rows)), chosen[rows.row]
                scale = 1e-3 * model.flow_scale
                model.equal("common factor", rows, flow, each * stated, when=tied, scale=scale)
                if model.numeric:
                    model.publish(rows, "common_factor", np.where(tied, each, np.nan))
        if periods[0].numeric:
            periods[0].note(f"The common factor on the set flows is {float(factor[0]):.6g}.")

    def _chosen(self, table: Any) -> Flags:
        if self.demands:
            named = np.any([rows_named(table, name) for name in self.demands], axis=0)
            return np.asarray(named & table.in_service)
        if (adjustable := _adjustable(table)).any():
            return np.asarray(adjustable & ((table.priority > 0) | _unranked(table)))
        held = table.flow.given & ~table.adjustable & (table.flow.value >= 0)
        return np.asarray(held & table.in_service & ((table.priority > 0) | self.common_factor))

    def _weights(self, table: Any) -> Floats:
        weights = np.array(table.priority)
        if not self.demands and _unranked(table):
            weights[_adjustable(table)] = 1
        for name, weight in zip(self.demands, self.weights, strict=False):
            weights[rows_named(table, name)] = weight
        return weights


def _adjustable(table: Any) -> Flags:
    free = table.adjustable | ~table.flow.given
    return np.asarray(free & table.in_service)


def _unranked(table: Any) -> bool:
    """Whether there are adjustable demands, and none of them has a priority."""
    return bool(_adjustable(table).any() and not table.priority[_adjustable(table)].any())


def _offers(model: Model, quantity: str) -> list[tuple[Any, Expr]]:
    return [(rows, value) for rows, value in model.published(quantity) if rows.name == "demands"]
