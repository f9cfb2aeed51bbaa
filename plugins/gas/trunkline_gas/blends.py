"""Customers for whom no blend of the gases that can reach them has the Wobbe index required."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from trunkline import Flags, Floats, Model, Table, listing
from trunkline_gas.mixing import Perfect
from trunkline_gas.wobbe import Wobbe

# Well above the audit's tolerance.
MARGIN = 2e-5


def trunkline_screen(model: Model) -> Iterator[tuple[str, Table]]:
    rules = [each for each in model.study.constraints if isinstance(each, Wobbe)]
    if not (rules and isinstance(model.physics.mixing, Perfect)):
        return
    gases, nodes = model.network.gases, model.network.nodes
    calorific = gases.calorific_value * model.study.reference.normal_volume
    net, customers = np.zeros(len(nodes)), np.zeros(len(nodes), dtype=bool)
    for exchange in model.exchanges:
        np.add.at(net, exchange.node_index, exchange.upper if exchange.gas is None else 0)
    for demands, takes in model.published("may_take"):
        customers[demands.node_index[takes]] = True  # type: ignore[attr-defined]
    # Where nothing need flow, the blend is open.
    customers &= net < -1e-4 * model.flow_scale
    reach = _reach(model)
    for present in np.unique(reach[:, customers].T, axis=0):
        if not present.any():
            continue
        least, most = _span(calorific[present], gases.relative_density[present])
        here = nodes.select(customers & (present == reach.T).all(axis=1))
        for rule in rules:
            middle = (calorific / gases.relative_density**0.5)[gases.id == rule.reference][0]
            low, high = middle * (1 - rule.tolerance), middle * (1 + rule.tolerance)
            if most < low * (1 - MARGIN) or least > high * (1 + MARGIN):
                nearest = (
                    f"at most {most / 1e6:.5g}" if most < low else f"at least {least / 1e6:.5g}"
                )
                yield (
                    f"the Wobbe index at {listing(here.id)} must be {low / 1e6:.5g} to"
                    f" {high / 1e6:.5g} MJ/m3, but any blend of the gases that can come"
                    f" ({listing(gases.id[present])}) has {nearest} MJ/m3",
                    here,
                )


def _reach(model: Model) -> Flags:
    """For each gas and node, whether it can come. What enters as a node's own blend may be any."""
    import networkx as nx

    count = len(model.network.gases)
    graph = nx.DiGraph()
    graph.add_nodes_from(range(-count, 0))
    for stream in model.streams:
        start, end = stream.edges.from_index, stream.edges.to_index
        graph.add_edges_from(zip(start[stream.upper > 0], end[stream.upper > 0], strict=True))
        graph.add_edges_from(zip(end[stream.lower < 0], start[stream.lower < 0], strict=True))
    reach = np.zeros((count, len(model.network.nodes)), dtype=bool)
    for gas in range(count):
        for each in model.exchanges:
            feeds = (each.upper > 0) & (each.gas is None or each.gas == gas)
            graph.add_edges_from((-1 - gas, node) for node in each.node_index[feeds])
        reach[gas, list(nx.descendants(graph, -1 - gas))] = True
    return reach


def _span(calorific: Floats, gravity: Floats) -> tuple[float, float]:
    """The range of H / √G over all blends. The least may lie between two gases; the most cannot."""
    pure = calorific / np.sqrt(gravity)
    least = pure.min()
    for one, other in combinations(range(len(pure)), 2):
        h, g = calorific[one], gravity[one]
        dh, dg = calorific[other] - h, gravity[other] - g
        if dh * dg and 0 < (share := h / dh - 2 * g / dg) < 1:
            least = min(least, (h + share * dh) / np.sqrt(g + share * dg))
    return float(least), float(pure.max())
