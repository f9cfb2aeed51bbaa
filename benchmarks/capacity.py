"""Times the spare capacity of all Schutterwald customers, and checks a sample of them by Ipopt.

    TRUNKLINE_DATA=FOLDER python benchmarks/capacity.py [SAMPLE]

The limits are 0.5 bar gauge and 20 m/s. The time is that of the whole command. Each node of the
sample is solved again as a study of its own, with the objective throughput and the strategy nlp.
"""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np

import trunkline

PRESSURE, VELOCITY = "0.5 barg", "20 m/s"


def by_ipopt(path, node):
    settings = {
        "network.defaults.nodes.p_min": PRESSURE,
        "constraints.velocity.max": VELOCITY,
        "objective": {"use": "throughput", "demands": [node]},
        "strategy": "nlp",
    }
    study = trunkline.load(path, settings=settings)
    demands = study.network.tables["demands"]
    return (
        trunkline.solve(study).objective["value"] - demands.flow.value[demands.node == node].sum()
    )


def main():
    path = Path(os.environ["TRUNKLINE_DATA"], "pandapipes", "gas_net_schutterwald_1bar.json")
    command = [sys.executable, "-m", "trunkline", "capacity", path, "--json"]
    command += ["--min-pressure", PRESSURE, "--max-velocity", VELOCITY]
    started = time.perf_counter()
    rows = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["nodes"]
    seconds, cpu = time.perf_counter() - started, sum(os.times()[2:4])
    print(f"{len(rows):,} nodes in {seconds:.1f} s, {cpu:.1f} s of CPU")
    print("statuses:", dict(Counter(row["status"] for row in rows)))
    print("bottlenecks:", dict(Counter(row["bottlenecks"][0]["name"] for row in rows)))
    print(f"largest equation error: {max(row['residual'] for row in rows):.0e}")
    rows.sort(key=lambda row: row["spare_kg_s"])
    print(f"m3/h: {3600 * rows[0]['spare_m3_s']:.1f} to {3600 * rows[-1]['spare_m3_s']:.1f}")
    places = np.linspace(0, len(rows) - 1, int(sys.argv[1]) if sys.argv[1:] else 12).astype(int)
    errors = [abs(rows[k]["spare_kg_s"] / by_ipopt(path, rows[k]["id"]) - 1) for k in places]
    print(f"largest difference from nlp at {len(places)} nodes: {max(errors, default=0):.1e}")


if __name__ == "__main__":
    main()
