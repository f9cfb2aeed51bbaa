"""Cuts which say that customers must be connected. Flow bounds alone say it far more weakly."""

from __future__ import annotations

import numpy as np
from attrs import frozen

from trunkline import Expr, Index, Model, Stream

# The most variables that are spent on paths to customers.
MOST_PATH_VARIABLES = 12_000


@frozen(eq=False)
class Arcs:
    """Lanes from `tail` to `head`, the ends of bundles that always take one, and other edges."""

    tail: Index
    head: Index
    taken: Expr
    firm: Index
    others: list[tuple[Stream, Index]]

    @property
    def joined(self) -> Index:
        """The ends of all that needs no lane to be chosen."""
        ends = (
            np.array([s.edges.from_index, s.edges.to_index])[:, rows] for s, rows in self.others
        )
        return np.hstack([self.firm, *ends])


def connect(model: Model, arcs: Arcs) -> None:
    """A node that takes gas needs a way in, and one that gives gas a way out.

    So does one that only passes gas on, if it has two edges: any idle part of a graph can be
    directed so that each such node in it has one in and one out.
    """
    ops, nodes = model.ops, model.network.nodes
    least, most = np.zeros((2, len(nodes)))
    for exchange in model.exchanges:
        np.add.at(least, exchange.node_index, exchange.lower)
        np.add.at(most, exchange.node_index, exchange.upper)
    ways_in, ways_out = (
        ops.scatter(arcs.taken, ends, len(nodes)) for ends in (arcs.head, arcs.tail)
    )
    for stream, rows in arcs.others:
        edges, flow = stream.edges.select(rows), stream.flow[rows]
        fixed = np.where(stream.lower[rows] > 0, 1, np.where(stream.upper[rows] < 0, 0, np.nan))
        along = model.switch("directed", edges, fixed, helper=True)
        model.limit("direction", edges, flow, lower=0, when=along, scale=model.flow_scale)
        model.limit("direction", edges, flow, upper=0, when=~along, scale=model.flow_scale)
        for on, start, end in (
            (along, edges.from_index, edges.to_index),
            (~along, edges.to_index, edges.from_index),
        ):
            ways_in = ways_in + ops.scatter(on.value, end, len(nodes))
            ways_out = ways_out + ops.scatter(on.value, start, len(nodes))
    through = np.bincount(arcs.joined.ravel(), minlength=len(nodes)) > 1
    model.limit("way in", nodes, ways_in, lower=1, when=(most < 0) | (through & (most == 0)))
    model.limit("way out", nodes, ways_out, lower=1, when=(least > 0) | (through & (least == 0)))
    _require_paths(model, arcs, np.flatnonzero(most > 0), np.flatnonzero(most < 0))


def _require_paths(model: Model, arcs: Arcs, sources: Index, customers: Index) -> None:
    """Send one unit to each part with a customer, along lanes that are taken."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ops, nodes = model.ops, model.network.nodes
    links = np.hstack([arcs.joined, [sources, np.roll(sources, 1)]])
    count, part = connected_components(
        coo_array((np.ones(links.shape[1]), links), shape=(len(nodes),) * 2), directed=False
    )
    targets = np.setdiff1d(part[customers], part[sources])
    tail, head = part[arcs.tail], part[arcs.head]
    lanes = np.flatnonzero((tail != head) & ~np.isin(head, part[sources]))
    pairs, pair = np.unique(tail[lanes] * count + head[lanes], return_inverse=True)
    # With no more pairs than a tree has, nothing is left to choose.
    if not len(sources) or len(pairs) < count or len(pairs) * len(targets) > MOST_PATH_VARIABLES:
        return
    node_of = np.unique(part, return_index=True)[1]
    tail, head, rows = pairs // count, pairs % count, nodes.select(node_of[pairs // count])
    used = model.variable("used", rows, lower=0, upper=1, helper=True)
    model.limit("used", rows, ops.scatter(arcs.taken[lanes], pair, len(pairs)) - used, lower=0)
    for target in targets.tolist():
        path = model.variable(
            f"path {target}", rows, lower=0, upper=(tail != target) * 1.0, helper=True
        )
        model.limit("path", rows, used - path, lower=0, when=tail != target)
        arriving = ops.scatter(path, head, count) - ops.scatter(path, tail, count)
        parts = np.arange(count)
        model.equal(
            "path",
            nodes.select(node_of),
            arriving,
            (parts == target) * 1.0,
            when=parts != part[sources[0]],
        )
