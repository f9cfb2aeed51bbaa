"""The nodes at which a rule on gas quality holds."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from attrs import frozen

from trunkline import (
    Attachment,
    Constraint,
    Flags,
    Model,
    Study,
    Table,
    Texts,
    column,
    parameter,
    suggest,
)


@frozen(kw_only=True, eq=False)
class NodeZones(Table):
    """A further column of the table nodes, which groups them for rules on gas quality."""

    extends: ClassVar[str] = "nodes"

    id: Texts = column(help="The node.")
    zone: Texts = column(None, help="The name of its zone.")


def _zones(study: Study) -> Texts:
    empty = np.full(len(study.network.nodes), "", dtype=object)
    return next((table.zone for table in study.network.all(NodeZones)), empty)


def customers(model: Model) -> Flags:
    found = np.zeros(len(model.network.nodes), dtype=bool)
    for demands, takes in model.published("may_take"):
        assert isinstance(demands, Attachment)
        found[demands.node_index[takes]] = True
    return found


@frozen(kw_only=True)
class AtNodes(Constraint):
    """A rule for the nodes listed and those of a zone; with neither, for every customer."""

    nodes: tuple[str, ...] = parameter(
        (), help="Where it holds; with no zone either, at customers."
    )
    zone: str = parameter("", help="It holds at all nodes with this text in their column zone.")

    def check(self, study: Study) -> Iterator[str]:
        ids, zones = study.network.nodes.id, sorted(set(_zones(study)) - {""})
        for name in sorted(set(self.nodes) - set(ids)):
            yield f"'{name}' is not in nodes. {suggest(name, ids)}"
        if self.zone and self.zone not in zones:
            yield f"no node has '{self.zone}' in its column zone. {suggest(self.zone, zones)}"

    def where(self, model: Model) -> Flags:
        if not (self.nodes or self.zone):
            return customers(model)
        nodes, listed = model.network.nodes, set(self.nodes)
        zoned = (_zones(model.study)[nodes.row] == self.zone) & bool(self.zone)
        return np.asarray(zoned | np.array([each in listed for each in nodes.id], dtype=bool))
