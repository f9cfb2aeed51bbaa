"""Times simulation beside pandapipes: the same files, in the same run.

    TRUNKLINE_PANDAPIPES_PYTHON=... python benchmarks/simulation.py [schutterwald | PIPES ...]

A repeated solve changes every load, and includes the audit and the result tables. The whole
process reads the file, solves and prints a summary. pandapipes gets the faster of numba on and
off. Each figure is the least of several tries.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import trunkline

FACTORS = (1.0, 0.9, 1.1, 0.8, 1.2, 0.95)
OTHER = [os.environ["TRUNKLINE_PANDAPIPES_PYTHON"], Path(__file__).with_name("pandapipes_side.py")]


def process(*command):
    """Seconds, and the peak memory in GB."""
    started = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = status
    assert status == 0, command
    return time.perf_counter() - started, usage.ru_maxrss / 2**20


def repeat(path):
    study = trunkline.load(path)
    lowest = np.nanmin(trunkline.simulate(study).column("nodes", "gauge_pressure_pa")) / 1e5
    loads, times = study.network.tables["demands"].flow.value, []
    for factor in FACTORS[: 3 if len(loads) > 50_000 else None]:
        started = time.perf_counter()
        result = trunkline.simulate(study.with_column("demands", "flow", factor * loads))
        times.append(time.perf_counter() - started)
        assert result.status == "feasible"
    return min(times), lowest


def compare(name, path):
    ours = [process(sys.executable, "-m", "trunkline", "simulate", path) for _ in range(2)]
    whole = min(process(*OTHER, "once", path, numba)[0] for numba in ("on", "off", "off"))
    again, lowest = repeat(path)
    runs = [subprocess.check_output([*OTHER, "repeat", path, numba]) for numba in ("on", "off")]
    theirs, their_lowest = min(tuple(map(float, each.split()[-2:])) for each in runs)
    seconds, memory = min(ours)
    print(
        f"| {name} | {again:.3g} | {theirs:.3g} | {theirs / again:.1f} | {seconds:.3g} |"
        f" {whole:.3g} | {whole / seconds:.1f} | {memory:.2f} |"
        f" {abs(lowest - their_lowest) * 1e3:.1g} |",
        flush=True,
    )


def main():
    print(
        "| network | repeat, s | pandapipes | ratio | process, s | pandapipes | ratio | GB | mbar"
        " apart |"
    )
    print("|---" * 9 + "|")
    for case in sys.argv[1:] or ["schutterwald", "1000", "10000", "100000"]:
        if case == "schutterwald":
            compare(
                "Schutterwald",
                Path(os.environ["TRUNKLINE_DATA"], "pandapipes", "gas_net_schutterwald_1bar.json"),
            )
            continue
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([*OTHER, "mesh", case, path := Path(folder, "mesh.json")], check=True)
            compare(f"{int(case):,} pipes", path)


if __name__ == "__main__":
    main()
