"""The blend at every node for known flows, which is a linear system."""

from __future__ import annotations

from typing import Any

import numpy as np

from trunkline import Floats, Index, Model

# Flows below this share of the typical one are a solver's noise.
NOISE = 1e-8


def settled(model: Model) -> Floats:
    """The mass share of each gas (rows) at each node.

    A node that supplied gas flows to has the mean of its inflows. The others have the mean of
    their neighbours; those among them that pass gas to each other count as one.
    """
    from scipy.sparse import diags_array
    from scipy.sparse.csgraph import breadth_first_order, connected_components
    from scipy.sparse.linalg import splu

    size, count = len(model.network.nodes), len(model.network.gases)
    total = size + count
    giver, taker, flow, joined = _arcs(model)
    moving = flow > NOISE * model.flow_scale
    gases = np.arange(size, total)

    def supplied(arcs: Any) -> Any:
        tails, heads = np.append(giver[arcs], gases * 0 + total), np.append(taker[arcs], gases)
        found = np.zeros(total + 1, dtype=bool)
        found[breadth_first_order(_matrix(tails, heads, 1.0, total + 1), total)[0]] = True
        return found[:total]

    fed, linked = supplied(moving), supplied(joined | moving)
    circling = moving & ~fed[giver] & ~fed[taker]
    group = connected_components(_matrix(giver[circling], taker[circling], 1.0, total))[1]
    leader = np.unique(group, return_index=True)[1][group]
    mixed = moving & fed[taker]
    beside = (joined | moving) & ~fed[taker] & linked[giver] & (group[giver] != group[taker])
    led, lost = np.flatnonzero((leader != np.arange(total)) & linked), np.flatnonzero(~linked)
    draws = (
        _matrix(taker[mixed], giver[mixed], flow[mixed], total)
        + _matrix(leader[taker[beside]], giver[beside], 1.0, total)
        + _matrix(led, leader[led], 1.0, total)
        + _matrix(lost, lost * 0 + size + model.physics.gas_index, 1.0, total)
    )[:size]
    draws = diags_array(1 / draws.sum(axis=1)) @ draws
    system = (diags_array(np.ones(size)) - draws[:, :size]).tocsc()
    shares = np.maximum(splu(system).solve(draws[:, size:].toarray()).T, 0)
    return np.asarray(shares / shares.sum(axis=0))


def _arcs(model: Model) -> list[Any]:
    """Each way that gas may go: from, to, the flow, and whether it is open.

    The gases are numbered after the nodes, and supplies lead from them.
    """
    size, arcs = len(model.network.nodes), []
    for stream in model.streams:
        start, end = stream.edges.from_index, stream.edges.to_index
        joined = np.broadcast_to(stream.open.value, len(start)) > 0.5
        arcs += [(start, end, stream.flow, joined), (end, start, -stream.flow, joined)]
    for each in model.exchanges:
        if each.gas is not None:
            always = np.ones(len(each.node_index), dtype=bool)
            arcs.append((size + each.gas * always, each.node_index, each.flow, always))
    none = np.zeros(0, dtype=np.intp)
    return [np.concatenate(each) for each in zip((none, none, none, none > 0), *arcs, strict=True)]


def _matrix(rows: Index, columns: Index, values: Any, size: int) -> Any:
    from scipy.sparse import csr_array

    return csr_array((np.broadcast_to(values, len(rows)), (rows, columns)), shape=(size, size))
