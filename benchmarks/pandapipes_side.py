"""The pandapipes half of simulation.py, which runs it in pandapipes' own environment."""

import sys
import time

import numpy as np
import pandapipes as pp

FACTORS = (1.0, 0.9, 1.1, 0.8, 1.2, 0.95)


def mesh(pipes, path):
    """A synthetic street grid at 8 barg, with half of its cross streets and a load at each node."""
    random, side = np.random.default_rng(0), round((int(pipes) / 1.5) ** 0.5)
    node = np.arange(side**2).reshape(side, side)
    along = np.c_[node[:, :-1].ravel(), node[:, 1:].ravel()]
    across = np.c_[node[:-1].ravel(), node[1:].ravel()]
    order = np.argsort(random.random(len(across)) * (across[:, 0] % side > 0), kind="stable")
    ends = np.r_[along, across[order[: int(pipes) - len(along)]]]
    net = pp.create_empty_network(fluid="hgas")
    pp.create_junctions(net, side**2, 8.0, 283.15, height_m=random.uniform(0, 10, side**2))
    pp.create_pipes_from_parameters(
        net, ends[:, 0], ends[:, 1], length_km=random.uniform(0.05, 0.3, len(ends)),
        inner_diameter_mm=random.choice([100.0, 150.0, 200.0, 300.0], len(ends)), k_mm=0.1,
    )  # fmt: skip
    pp.create_sinks(net, node.ravel(), random.uniform(0, 10 / side**2, side**2))
    pp.create_ext_grid(net, node[side // 2, side // 2], p_bar=8.0, t_k=283.15)
    pp.to_json(net, path)


def once(path, numba):
    net = pp.from_json(path)
    pp.pipeflow(net, use_numba=numba == "on", max_iter_hyd=100)
    return net


def repeat(path, numba):
    net, times = once(path, numba), []
    lowest, loads = net.res_junction.p_bar.min(), net.sink.mdot_kg_per_s.to_numpy().copy()
    for factor in FACTORS[: 3 if len(net.pipe) > 50_000 else None]:
        started = time.perf_counter()
        net.sink.mdot_kg_per_s = factor * loads
        pp.pipeflow(net, use_numba=numba == "on", max_iter_hyd=100)
        times.append(time.perf_counter() - started)
    print(min(times), lowest)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
