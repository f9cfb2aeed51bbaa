"""Cuts which say that customers must be connected. Flow bounds alone say it far more weakly."""

from __future__ import annotations

import numpy as np
from attrs import frozen

from trunkline import Expr, Index, Model

# The most variables that are spent on paths to customers.
MOST_PATH_VARIABLES = 12_000


@frozen(eq=False)
class Arcs:
    """Lanes from `tail` to `head`, with the other ways between nodes as pairs of rows.

    `free` arcs may be used without a lane. `sure` pairs are joined by a pipe in any design.
    """

    tail: Index
    head: Index
    taken: Expr
    free: Index
    sure: Index


def connect(model: Model, arcs: Arcs) -> None:
    nodes = model.network.nodes
    least, most = np.zeros((2, len(nodes)))
    for exchange in model.exchanges:
        np.add.at(least, exchange.node_index, exchange.lower)
        np.add.at(most, exchange.node_index, exchange.upper)
    # A node that must take gas needs a lane into it, and one that must give gas a lane out.
    for ends, free, needed in (
        (arcs.head, arcs.free[1], most < 0),
        (arcs.tail, arcs.free[0], least > 0),
    ):
        needed[free] = False
        lanes = model.ops.scatter(arcs.taken, ends, len(nodes))
        model.limit("lane needed", nodes, lanes, lower=1, when=needed)
    _require_paths(model, arcs, np.flatnonzero(most > 0), np.flatnonzero(most < 0))


def _require_paths(model: Model, arcs: Arcs, sources: Index, customers: Index) -> None:
    """Send one unit to each part with a customer, along lanes that are taken."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ops, nodes = model.ops, model.network.nodes
    links = np.hstack([arcs.free, arcs.sure, [sources, np.roll(sources, 1)]])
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
