"""Customers for whom no blend of the gases that can reach them has the quality required."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from trunkline import Flags, Floats, Model, Study, Table, listing
from trunkline_gas.component_limit import ComponentLimit
from trunkline_gas.mixing import Perfect
from trunkline_gas.node_gas import numbers, summations
from trunkline_gas.wobbe import Interchangeability, Wobbe

# Well above the audit's tolerance.
MARGIN = 2e-5


def trunkline_screen(model: Model) -> Iterator[tuple[str, Table]]:
    kinds = Wobbe | Interchangeability | ComponentLimit
    rules = [each for each in model.study.constraints if isinstance(each, kinds)]
    if not (rules and isinstance(model.physics.mixing, Perfect)):
        return
    gases, nodes = model.network.gases, model.network.nodes
    net = np.zeros(len(nodes))
    for exchange in model.exchanges:
        np.add.at(net, exchange.node_index, exchange.upper if exchange.gas is None else 0)
    # Where nothing need flow, the blend is open.
    served = net < -1e-4 * model.flow_scale
    reach = _reach(model)
    for rule in rules:
        ruled = served & rule.where(model)
        for present in np.unique(reach[:, ruled].T, axis=0):
            if not present.any():
                continue
            what, unit, (low, high), (least, most) = _measure(rule, model.study, present)
            if most < low * (1 - MARGIN) or least > high * (1 + MARGIN):
                here = nodes.select(ruled & (present == reach.T).all(axis=1))
                nearest = f"at most {most:.5g}" if most < low else f"at least {least:.5g}"
                yield (
                    f"{what} at {listing(here.id)} must be {_between(low, high)} {unit}, but any"
                    f" blend of the gases that can come ({listing(gases.id[present])}) has"
                    f" {nearest} {unit}",
                    here,
                )


def _measure(
    rule: Wobbe | Interchangeability | ComponentLimit, study: Study, present: Flags
) -> tuple[str, str, tuple[float, float], tuple[float, float]]:
    """What a rule limits, a unit, the limits, and bounds on it over the blends of these gases."""
    if isinstance(rule, ComponentLimit):
        name, fractions = rule.content(study)
        span = 100 * fractions[present].min(), 100 * fractions[present].max()
        # The audit's tolerance is a share of the richest gas's content.
        room = 100 * MARGIN * fractions.max()
        low, high = numbers((rule.min, rule.max), 100)
        near = low - room <= span[1] < low or high < span[0] <= high + room
        return f"the content of {name}", "mol %", (low, high), (0.0, 100.0) if near else span
    gases, factor = study.network.gases, study.reference.normal_volume / 1e6
    least, most = _span(gases.calorific_value[present] * factor, gases.relative_density[present])
    if found := summations(study):
        # A real blend is larger than its parts, by at most a quarter of the squared range of s.
        s, ideal = found
        smallest = (gases.molar_mass / gases.density).min()
        least /= np.sqrt(1 + np.ptp(s[present]) ** 2 / 4 * ideal / smallest)
    return "the Wobbe index", "MJ/m3", numbers(rule.band(study), factor), (least, most)


def _between(low: float, high: float) -> str:
    if np.isnan(low) or np.isnan(high):
        return f"at most {high:.5g}" if np.isnan(low) else f"at least {low:.5g}"
    return f"{low:.5g} to {high:.5g}"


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
