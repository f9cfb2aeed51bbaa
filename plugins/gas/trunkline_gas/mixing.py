"""How gases blend at nodes."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from attrs import frozen

from trunkline import Expr, Mixing, Model


@frozen(kw_only=True)
class Perfect(Mixing):
    """Gases mix completely at each node, and the mass of each is conserved.

    Where no gas flows, the blend means nothing.
    """

    default: ClassVar[bool] = True

    def build(self, model: Model) -> None:
        ops, nodes = model.ops, model.network.nodes
        for gas, share in enumerate(model.shares[:-1]):
            net: Expr = np.zeros(len(nodes))
            for stream in model.streams:
                edges, (forward, backward) = stream.edges, stream.parts
                moved = forward * ops.take(share, edges.from_index) - backward * ops.take(share, edges.to_index)
                net = net + ops.scatter(moved, edges.to_index, len(nodes)) - ops.scatter(moved, edges.from_index, len(nodes))
            for exchange in model.exchanges:
                flow, local = exchange.flow, ops.take(share, exchange.node_index)
                if exchange.gas is None:
                    moved = flow * local
                else:
                    own = (exchange.gas == gas) * 1.0
                    moved = flow * own
                    if model.simulating or (exchange.lower < 0).any():
                        # What a supply takes back is the node's blend, not its own gas.
                        moved = moved + (flow - ops.abs(flow)) / 2 * (local - own)
                net = net + ops.scatter(moved, exchange.node_index, len(nodes))
            model.equal("mixing", nodes, net, 0.0, scale=model.throughput, defines=f"share {gas}")
