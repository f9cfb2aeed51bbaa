"""Times `trunkline run` on design and expansion cases, beside a plain SCIP model.

    python benchmarks/design.py [--limit SECONDS] [--baseline SECONDS] [CASE ...]

A case is an example, or a matgas file under $TRUNKLINE_DATA/matgas. Times are of the whole process.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).parent
CASES = [
    "coastal", "coastal-open", "iran", "A1", "case-6-ne",
    *(f"gaslib-40-E-{extra}" for extra in (5, 25, 50, 100, 125)),
    *(f"gaslib-135-F-{extra}" for extra in (5, 25, 125, 200)),
]  # fmt: skip


def run(case, *options):
    study = HERE.parent / "examples" / case / "study.toml"
    if not study.exists():
        study = Path(os.environ["TRUNKLINE_DATA"], "matgas", f"{case}.m")
        options += ("--objective", "build-cost")
    started = time.perf_counter()
    command = [sys.executable, "-m", "trunkline", "run", study, "--json", *map(str, options)]
    result = json.loads(subprocess.run(command, capture_output=True, check=False).stdout)
    value, gap = result["objective"]["value"], result["objective"]["gap"]
    text = result["status"] + ("" if value is None else f" {value:.7g}")
    text += f", gap {gap:.1%}" if result["status"] == "feasible" and gap is not None else ""
    return text, time.perf_counter() - started, result["status"] in ("optimal", "infeasible")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--limit", type=float, help="time limit; by default each study's own")
    parser.add_argument("--baseline", type=float, default=60, help="its time limit; 0 skips it")
    arguments = parser.parse_args()
    print("| case | integrated | s | plain SCIP | s | ratio |\n|---|---|---|---|---|---|")
    for case in arguments.cases:
        limit = ("--time-limit", arguments.limit) if arguments.limit else ()
        text, seconds, settled = run(case, "--strategy", "integrated", *limit)
        cells = [case, text, f"{seconds:.1f}", "", "", ""]
        if arguments.baseline:
            plain = ("--plugin", HERE / "plain.py", "--strategy", "plain")
            text, slow, done = run(case, *plain, "--time-limit", arguments.baseline)
            ratio = f"{'' if done else 'over '}{slow / seconds:.1f}" if settled else ""
            cells[3:] = text, f"{slow:.1f}", ratio
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
