"""Small random expansions, against every design solved by a method of the test's own."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from networks import demand, edges, pipe, resistance, study

import trunkline

SOURCE = 70e5


def network(seed):
    """Nodes (demand, p_min, p_max), pipes, and candidates with their (mm, price) options."""
    random = np.random.default_rng(seed)
    names = ["a", "b", "c", "d", "e", "f"]
    nodes = {
        name: (
            random.choice([0, 0, 15, 30]),
            random.choice([40e5, 55e5]),
            random.choice([70e5, 70e5, 70e5, 66e5]),
        )
        for name in names[1:]
    }
    links = [(names[random.integers(n)], names[n]) for n in range(1, len(names))]
    links += [tuple(random.choice(names, 2, replace=False).tolist()) for _ in range(3)]
    lines = [(*ends, int(random.integers(10, 60))) for ends in links]
    there = random.random(len(lines)) < np.where(np.arange(len(lines)) < 5, 0.7, 0.1)
    return nodes, list(itertools.compress(lines, there)), list(itertools.compress(lines, ~there))


def pressures(nodes, pipes):
    """Hardy Cross on the loops of the part around the source; None if a customer is cut off."""
    graph = nx.MultiGraph([(a, b) for a, b, _ in pipes])
    graph.add_node("a")
    live = sorted(nx.node_connected_component(graph, "a") - {"a"})
    if any(flow and name not in live for name, (flow, _, _) in nodes.items()):
        return None
    pipes = [each for each in pipes if each[0] in ["a", *live]]
    if not pipes:
        return {}
    incidence = np.array([[(b == n) - (a == n) for a, b, _ in pipes] for n in live], dtype=float)
    k = np.array([each[2] for each in pipes])
    flow = np.linalg.lstsq(
        incidence, np.array([nodes[n][0] for n in live], dtype=float), rcond=None
    )[0]
    loops = np.linalg.svd(incidence)[2][len(live) :].T
    for _ in range(60 if loops.size else 0):
        slope = loops.T @ ((2 * k * (abs(flow) + 1e-9))[:, None] * loops)
        flow -= loops @ np.linalg.solve(slope, loops.T @ (k * flow * abs(flow)))
    drops = np.linalg.lstsq(incidence.T, k * flow * abs(flow), rcond=None)[0]
    return dict(zip(live, SOURCE**2 - drops, strict=True))


def cheapest(nodes, existing, candidates, sizes):
    standing = [(a, b, resistance(km, 400)) for a, b, km in existing]
    best = math.inf
    for choice in itertools.product([0, *sizes], repeat=len(candidates)):
        cost = sum(km * mm for (_, _, km), mm in zip(candidates, choice, strict=True))
        if cost < best:
            new = [
                (a, b, resistance(km, mm))
                for (a, b, km), mm in zip(candidates, choice, strict=True)
                if mm
            ]
            squared = pressures(nodes, standing + new)
            if squared is not None and all(
                nodes[n][1] ** 2 <= p <= nodes[n][2] ** 2 * (1 + 1e-12) for n, p in squared.items()
            ):
                best = cost
    return best


def solve(nodes, existing, candidates, sizes, strategy="integrated", seen=None):
    settings = {
        "objective": "build-cost",
        "strategy": strategy,
        "explanation.time_limit": "0 s",
        "costs": [{"use": "pipe-length", "price_per_diameter": "1 EUR/km/mm"}],
    }
    limits = [
        {"id": n, "p_min": f"{low} Pa", "p_max": f"{high} Pa"}
        for n, (_, low, high) in nodes.items()
    ]
    return trunkline.solve(
        study(
            settings,
            nodes=limits,
            catalogue=[{"diameter": f"{mm} mm"} for mm in sizes],
            pipes=[pipe(a, b, km, 400) for a, b, km in existing],
            corridors=[pipe(a, b, km, None) for a, b, km in candidates],
            demands=[demand(name, flow) for name, (flow, _, _) in nodes.items()],
        ),
        seen,
    )


@pytest.mark.parametrize("seed", range(16))
def test_the_optimum_and_every_bound_on_the_way(seed):
    nodes, existing, candidates = network(seed)
    sizes = [300, 500] if len(candidates) < 6 else [400]
    expected, seen = cheapest(nodes, existing, candidates, sizes), []
    result = solve(nodes, existing, candidates, sizes, seen=seen.append)
    if math.isinf(expected):
        assert result.status == "infeasible"
    else:
        assert (result.status, result.objective["value"]) == (
            "optimal",
            pytest.approx(expected, abs=1e-6),
        )
        assert all((each.bound or 0) <= expected + 1e-6 for each in seen)


def test_an_added_pipe_can_make_things_worse():
    """The cheap link from b to c would feed c, but pull b below its limit."""
    nodes = {"b": (30, 62e5, 70e5), "c": (30, 40e5, 70e5), "idle": (0, 40e5, 70e5)}
    existing, candidates = [("a", "b", 40), ("b", "idle", 5)], [("b", "c", 1), ("a", "c", 90)]
    assert (
        pressures(
            nodes,
            [("a", "b", resistance(40, 400)), ("b", "c", 1e6), ("a", "c", resistance(90, 400))],
        )["b"]
        < 62e5**2
    )
    result = solve(nodes, existing, candidates, [400])
    assert (result.status, result.objective["value"]) == ("optimal", 90 * 400)
    assert (edges(result, "built")["b-c"], edges(result)["b-idle"]) == (
        False,
        pytest.approx(0, abs=1e-6),
    )
