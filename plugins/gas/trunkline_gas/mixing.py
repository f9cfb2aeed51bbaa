"""How gases blend at nodes."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from attrs import frozen

from trunkline import Expr, Floats, Mixing, Model, parameter
from trunkline_gas.blend_report import describe
from trunkline_gas.settling import settled

# The trace of a two-way flow, as a share of the typical one, that settles idle branches.
DIFFUSION = 1e-11


@frozen(kw_only=True)
class Perfect(Mixing):
    """Gases mix completely at each node, and the mass of each is conserved.

    A node with no flow has the mean blend of its neighbours across open edges, among which a
    supply of its own counts as one.
    """

    default: ClassVar[bool] = True

    local: bool = parameter(
        False, help="Whether pipes, fittings and compressors take the local blend as their gas."
    )

    def settle(self, model: Model) -> Floats:
        return settled(model)

    def build(self, model: Model) -> None:
        nodes, scale = model.network.nodes, model.throughput
        if model.numeric:
            describe(model)
            # The shares are exact, but for the flows that count as noise.
            scale = scale + 0.1 * model.flow_scale
        for gas, share in enumerate(model.shares[:-1]):
            # The mass balance lets each node count shares from any base. Its own share is the
            # best conditioned; zero gives a global solver each product at both ends of an edge.
            base = np.zeros(len(nodes)) if model.discrete else share
            net = _carried(model, share, base) + self._exchanged(model, gas, base)
            model.equal("mixing", nodes, net, 0.0, scale=scale, defines=f"share {gas}")

    def _exchanged(self, model: Model, gas: int, base: Expr) -> Expr:
        ops, size = model.ops, len(model.network.nodes)
        # An idle supply's trace would spoil Ipopt's first small flows, so it gets it only where
        # the weight of idle gas counts.
        traced = model.simulating or (self.local and np.ptp(model.network.nodes.height) > 0)
        net: Expr = np.zeros(size)
        for exchange in model.exchanges:
            flow, node = exchange.flow, exchange.node_index
            local = ops.take(model.shares[gas], node)
            own = local if exchange.gas is None else (exchange.gas == gas) * 1.0
            moved = flow * (own - ops.take(base, node))
            if exchange.gas is not None:
                trace, rounding = _traces(model, flow)
                if model.simulating or (exchange.lower < 0).any():
                    # What a supply takes back is the node's blend, not its own gas.
                    moved = moved + ((flow - ops.abs(flow)) / 2 + rounding) * (local - own)
                moved = moved + trace * (own - local) if traced else moved
            net = net + ops.scatter(moved, node, size)
        return net


def _carried(model: Model, share: Expr, base: Expr) -> Expr:
    """The kg/s of one gas that edges bring to each node, counted from `base`."""
    ops, size = model.ops, len(model.network.nodes)
    net: Expr = np.zeros(size)
    for stream in model.streams:
        start, end = stream.edges.from_index, stream.edges.to_index
        trace, rounding = _traces(model, stream.flow)
        either = (stream.lower < 0) & (stream.upper > 0)
        extra = trace * (1.0 * stream.open.possible) - rounding * (1.0 * either)
        forward, backward = (part + extra for part in stream.parts)
        for sign, node in ((1, end), (-1, start)):
            ahead, back = (ops.take(share, n) - ops.take(base, node) for n in (start, end))
            net = net + sign * ops.scatter(forward * ahead - backward * back, node, size)
    return net


def _traces(model: Model, flow: Expr) -> tuple[Expr, Expr]:
    """The kg/s that pass both ways while a local solver works, and how much of it |m| holds."""
    if model.numeric or model.discrete:
        return 0.0, 0.0
    if model.simulating:
        return (DIFFUSION + 1e-2 * model.ops.leak) * model.flow_scale, 0.0
    rounding = model.ops.abs(0 * flow) / 2
    return rounding, rounding
