"""Synthetic networks with several gases, and their balances from a result's tables alone."""

import networks
import numpy as np
from networks import demand, pipe

R = 8.314462618
# Molar mass in kg/mol, heating value in J/kg and k.
DATA = {
    "methane": (0.016043, 55.5e6, 1.3),
    "hydrogen": (0.002016, 141.8e6, 1.41),
    "lean": (0.0186, 42.0e6, 1.33),
}
GASES = [
    {
        "id": name,
        "molar_mass": f"{mass} kg/mol",
        "heating_value": f"{heat} J/kg",
        "heat_capacity_ratio": k,
    }
    for name, (mass, heat, k) in DATA.items()
]
ANALYSED = [
    {"id": "methane", "composition": "CH4=96 C2H6=3 N2=1"},
    {"id": "hydrogen", "composition": "H2=100"},
    {"id": "lean", "composition": "CH4=82 N2=14 CO2=4"},
]
LOCAL = {"physics.mixing.local": True}


def mesh(seed, settings=None, hills=0.0, size=12):
    """Three gases, demands by energy, loops, pipes drawn either way, and an idle spur."""
    random = np.random.default_rng(seed)
    links = {(int(random.integers(n)), n) for n in range(1, size)}
    links |= {tuple(sorted(random.choice(size, 2, replace=False).tolist())) for _ in range(6)}
    pipes = [
        pipe(*random.permutation([f"n{a}", f"n{b}"]).tolist(), random.uniform(5, 40), 500)
        for a, b in sorted(links)
    ]
    names = [*(f"n{n}" for n in range(size)), "spur"]
    return networks.study(
        settings,
        gases=ANALYSED,
        nodes=[{"id": name, "height": f"{hills * random.random()} m"} for name in names],
        pipes=[*pipes, pipe("n3", "spur")],
        supplies=[
            {"node": "n0", "gas": "methane", "pressure": "70 bar"},
            {"node": f"n{random.integers(1, 6)}", "gas": "hydrogen", "flow": "1 kg/s"},
            {"node": f"n{random.integers(6, size)}", "gas": "lean", "flow": "12 kg/s"},
        ],
        demands=[demand(f"n{n}", f"{random.uniform(50, 300)} MW") for n in range(1, size)],
    )


def at(result, column):
    return {row["id"]: row[column] for row in result.rows("nodes")}


def imbalance(result, content, supplied):
    """The largest error at a node, given what a kg holds at each node and from each supply."""
    net = dict.fromkeys(content, 0.0)
    for edge in result.rows("edges"):
        flow = edge["flow_kg_s"]
        carried = flow * content[edge["from"] if flow > 0 else edge["to"]]
        net[edge["from"]] -= carried
        net[edge["to"]] += carried
    for row, own in zip(result.rows("supplies"), supplied, strict=True):
        flow = row["flow_kg_s"]
        net[row["node"]] += flow * (own if flow > 0 else content[row["node"]])
    for row in result.rows("demands"):
        net[row["node"]] -= row["flow_kg_s"] * content[row["node"]]
    return max(map(abs, net.values()))


def haverly(case, settings=None, table="short_pipes"):
    """Haverly's pools. The gases weigh alike, so CO in N2 mixes by mass as his sulphur does."""
    most_x, price_b = {1: (100, 16), 2: (600, 16), 3: (100, 13)}[case]
    feeds = (("A", 3, 6), ("B", 1, price_b), ("C", 2, 10))
    limits = (("X", 2.5), ("Y", 1.5))
    stated = {
        "objective": "running-cost",
        "constraints": [
            {"use": "component-limit", "component": "CO", "max": f"{most} %", "nodes": [node]}
            for node, most in limits
        ],
    }
    links = (("A", "pool"), ("B", "pool"), ("pool", "X"), ("pool", "Y"), ("C", "X"), ("C", "Y"))
    size = {"flow_min": "0 kg/s"} | (
        {"length": "1 km", "diameter": "1 m"} if table == "pipes" else {}
    )
    return networks.study(
        stated | (settings or {}),
        gases=[
            {"id": name, "composition": f"CO={x} N2={100 - x}", "molar_mass": "28.01 g/mol"}
            for name, x, _ in feeds
        ],
        nodes=[{"id": name, "p_min": "10 bar", "p_max": "70 bar"} for name in (*"ABCXY", "pool")],
        **{table: [{"from": start, "to": end, **size} for start, end in links]},
        supplies=[{"node": name, "gas": name, "price": f"{p} EUR/kg"} for name, _, p in feeds],
        demands=[
            {"node": "X", "flow_max": f"{most_x} kg/s", "price": "9 EUR/kg"},
            {"node": "Y", "flow_max": "200 kg/s", "price": "15 EUR/kg"},
        ],
    )
