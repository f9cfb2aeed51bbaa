"""Times `trunkline run` on synthetic least-fuel studies, marginal values and audit included.

    python benchmarks/fuel.py [PIPES] [mesh | grid | tree | line ...] [--keep DIR]

Each network is a tree of 30 districts of pipes, or a chain of them for `line`. A station that
burns gas from the flow feeds each district. A district is a random tree of neighbours on a
square lattice, with 10 % more pipes as loops (`mesh`), all of the lattice (`grid`), no loop
(`tree`), or one path (`line`). Meshed districts have two stations, so the split is a decision too.
Lengths are set so that each district loses about 12 bar, which its stations must make up.
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

SHAPES = ("mesh", "grid", "tree", "line")
DISTRICTS, TOTAL_KG_S, LOSS_PA2 = 30, 300.0, 68e5**2 - 56e5**2
STUDY = """objective = "fuel"
[network]
path = "."
defaults.nodes = { p_min = "50 bar", p_max = "75 bar" }
defaults.compressors = { ratio_max = 1.6, efficiency = 0.8, drive = "gas" }
tables.gases = [{ id = "methane", molar_mass = "16.043 g/mol", heating_value = "50 MJ/kg" }]
tables.supplies = [{ node = "source", pressure = "60 bar" }]
[physics]
pipe_law = "darcy"
friction = { use = "nikuradse", roughness = "0.02 mm" }
compressibility = "papay"
temperature = "15 degC"
"""


def district(shape, pipes, random):
    """A graph on the nodes 0, 1, ..., which gas enters at the first and leaves at the last."""
    if shape == "line":
        return nx.path_graph(pipes + 1)
    side = int(np.ceil(np.sqrt(pipes / {"mesh": 1.1, "grid": 1.87, "tree": 0.99}[shape])))
    lattice = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side), ordering="sorted")
    if shape == "grid":
        return lattice
    nx.set_edge_attributes(lattice, {edge: random.random() for edge in lattice.edges}, "weight")
    graph = nx.minimum_spanning_tree(lattice)
    spare = [edge for edge in lattice.edges if not graph.has_edge(*edge)]
    loops = random.permutation(len(spare))[: len(graph) // 10 * (shape == "mesh")]
    graph.add_edges_from(spare[each] for each in loops)
    return graph


def sized(graph, taken, random):
    """Bores and lengths that suit the flows of a linear law."""
    incidence = sparse.csr_matrix(nx.incidence_matrix(graph, range(len(graph)), oriented=True))[1:]
    laplacian = (incidence @ incidence.T).tocsc()
    flow = incidence.T @ spsolve(laplacian, taken[1:])
    bore = np.clip(np.round(0.08 * np.sqrt(abs(flow)), 2), 0.1, 1.4)
    length = random.uniform(0.5, 1.5, len(flow))
    loss = 16 * 0.011 * 0.88 * 518 * 288 * length * flow * abs(flow) / (np.pi**2 * bore**5)
    return bore, length * LOSS_PA2 / spsolve(laplacian, incidence @ loss).max()


def write(folder, shape, pipes, seed=0, districts=DISTRICTS):
    """Write the study, and return its number of pipes."""
    random = np.random.default_rng(seed)
    parent = [n - 1 if shape == "line" else (n - 1) // 2 for n in range(districts)]
    onward = np.zeros(districts + 1)
    nodes, edges = [("id", "demand [kg/s]"), ("source", "")], []
    stations, graphs = [("id", "from", "to")], []
    for _ in range(districts):
        graphs.append(district(shape, -(-pipes // districts), random))
    for n, graph in reversed(list(enumerate(graphs))):
        demand = random.uniform(0, 2, len(graph)) * TOTAL_KG_S / districts / len(graph)
        nodes += [(f"{n}_{k}", f"{each:.6g}") for k, each in enumerate(demand)]
        onward[parent[n]] += onward[n] + demand.sum()
        demand[-1] += onward[n]
        for (a, b), bore, length in zip(graph.edges, *sized(graph, demand, random), strict=True):
            edges.append((f"{n}_{a}", f"{n}_{b}", f"{length:.1f}", f"{bore:.2f}"))
        for k in range(2 if shape in ("mesh", "grid") and n else 1):
            inlet = f"{parent[n]}_{len(graph) - 1 - k}" if n else "source"
            stations.append((f"station {n}{'ab'[k]}", inlet, f"{n}_{5 * k}"))
    edges.insert(0, ("from", "to", "length [m]", "diameter [m]"))
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, rows in (("nodes", nodes), ("pipes", edges), ("compressors", stations)):
        with Path(folder, f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    Path(folder, "study.toml").write_text(STUDY)
    return len(edges) - 1


def measure(folder, shape, pipes):
    count = write(folder, shape, pipes)
    before, started = os.times(), time.perf_counter()
    command = [sys.executable, "-m", "trunkline", "run", folder, "--json"]
    result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    seconds, cpu = time.perf_counter() - started, sum(os.times()[2:4]) - sum(before[2:4])
    ratios = [row["ratio"] for row in result["edges"] if row["kind"] == "compressor"]
    priced = sum(row.get("marginal_per_kg_s") is not None for row in result["nodes"])
    print(
        f"| {shape} | {count:,} | {sum(each > 1.01 for each in ratios)} of {len(ratios)} |"
        f" {result['status']} | {result['objective']['value']:.6g} |"
        f" {priced:,} of {len(result['nodes']):,} | {seconds:.1f} | {cpu:.1f} |",
        flush=True,
    )


def main():
    words = sys.argv[1:]
    kept = words[words.index("--keep") + 1] if "--keep" in words else None
    pipes = next((int(word) for word in words if word.isdecimal()), 10_000)
    print("| network | pipes | stations working | status | fuel, kg/s | nodes priced | s | CPU s |")
    print("|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        for shape in [word for word in words if word in SHAPES] or SHAPES:
            measure(Path(kept or scratch, shape), shape, pipes)


if __name__ == "__main__":
    main()
