"""Seeded synthetic town networks: a medium-pressure mesh, and a low one behind two regulators."""

import numpy as np
from networks import pipe, study


def _mesh(random, name, side, km, bores):
    """A random spanning tree of a lattice with half of its other pipes, drawn either way."""
    pipes = []
    for k in range(1, side * side):
        near = [k - 1] * bool(k % side) + [k - side] * (k >= side)
        for other in random.permutation(near)[: random.integers(1, 3)]:
            ends = random.permutation([f"{name}{other}", f"{name}{k}"]).tolist()
            pipes.append(pipe(*ends, round(km * random.uniform(0.5, 1.5), 3), random.choice(bores)))
    return pipes


def town(seed, settings=None, side=4, **regulator):
    random, count = np.random.default_rng(seed), side * side
    nodes = [{"id": f"m{k}", "p_min": "1 barg", "p_max": "4 barg"} for k in range(count)]
    nodes += [{"id": f"l{k}", "p_min": "20 mbarg", "p_max": "60 mbarg"} for k in range(count)]
    demands = [
        {"node": f"{name}{k}", "flow": f"{random.uniform(*span) / count:.2f} m3/h"}
        for name, span in (("m", (200, 1200)), ("l", (60, 300)))
        for k in range(1, count - 1)
        if random.random() < 0.6
    ]
    regulators = [
        {"from": f"m{count - 1}", "to": "l0", "outlet_pressure": "50 mbarg", **regulator},
        {"from": f"m{side}", "to": f"l{count - 1}", "outlet_pressure": "49 mbarg", **regulator},
    ]
    physics = {"physics.friction": "colebrook", "constraints.velocity.max": "20 m/s"}
    return study(
        physics | {"objective": "throughput", **(settings or {})},
        nodes=nodes,
        pipes=_mesh(random, "m", side, 1.5, [80, 100, 150])
        + _mesh(random, "l", side, 0.2, [80, 110]),
        demands=demands,
        regulators=regulators,
        supplies=[{"node": "m0", "pressure": "3.5 barg"}],
    )
