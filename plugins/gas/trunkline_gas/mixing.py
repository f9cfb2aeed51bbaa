"""How gases blend at nodes."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from attrs import frozen

from trunkline import Expr, Mixing, Model

# The trace of a two-way flow, as a share of the typical one, that settles idle branches.
DIFFUSION = 1e-11


@frozen(kw_only=True)
class Perfect(Mixing):
    """Gases mix completely at each node, and the mass of each is conserved.

    In a simulation, a node with no flow takes the blend of its neighbours.
    """

    default: ClassVar[bool] = True

    def build(self, model: Model) -> None:
        ops, nodes = model.ops, model.network.nodes
        size = len(nodes)
        trace = DIFFUSION * model.flow_scale if model.simulating and not model.numeric else 0.0
        for gas, share in enumerate(model.shares[:-1]):
            # The mass balance lets each node count shares from any base. Its own share is the
            # best conditioned; zero gives a global solver each product at both ends of an edge.
            base = np.zeros(size) if model.discrete else share
            net: Expr = np.zeros(size)
            for stream in model.streams:
                start, end = stream.edges.from_index, stream.edges.to_index
                forward, backward = (part + trace for part in stream.parts)
                for sign, node in ((1, end), (-1, start)):
                    ahead, back = (ops.take(share, n) - ops.take(base, node) for n in (start, end))
                    net = net + sign * ops.scatter(forward * ahead - backward * back, node, size)
            for exchange in model.exchanges:
                flow, node = exchange.flow, exchange.node_index
                local = ops.take(share, node)
                own = local if exchange.gas is None else (exchange.gas == gas) * 1.0
                moved = flow * (own - ops.take(base, node))
                if exchange.gas is not None and (model.simulating or (exchange.lower < 0).any()):
                    # What a supply takes back is the node's blend, not its own gas.
                    moved = moved + ((flow - ops.abs(flow)) / 2 - trace) * (local - own)
                net = net + ops.scatter(moved, node, size)
            model.equal("mixing", nodes, net, 0.0, scale=model.throughput, defines=f"share {gas}")
