"""Time the proof of the example region9, against SCIP on the plain model of all its stations.

Usage: python benchmarks/stations.py [SECONDS FOR THE BASELINE]
"""

import sys
import time
from pathlib import Path

from attrs import frozen

import trunkline

STUDY = Path(__file__).parents[1] / "examples" / "region9" / "study.toml"
TARGET_SECONDS = 5.0


@frozen(kw_only=True)
class Plain(trunkline.Strategy):
    """The whole model in one call of SCIP."""

    def solve(self, problem: trunkline.Problem) -> None:
        program, objective = problem.program(), problem.study.objective
        assert objective
        program.minimise(sum(objective.terms(program.periods).values()), nonlinear=True)
        outcome = program.solve(0.9 * problem.remaining, gap=0.9 * problem.gap)
        problem.prove_bound(outcome.bound)
        if outcome.solution is not None:
            problem.polish(outcome.solution)


def timed(strategy: str, limit: float) -> tuple[float, bool]:
    started = time.perf_counter()
    settings = {"strategy": {"use": strategy, "time_limit": f"{limit} s"}}
    result = trunkline.solve(trunkline.load(STUDY, settings=settings, plugins=[Plain]))
    seconds, objective = time.perf_counter() - started, result.objective
    print(
        f"{strategy:<9}{seconds:6.1f} s  {result.status}, cost {objective['value']}, gap"
        f" {objective['gap']}"
    )
    return seconds, result.status == "optimal"


def main(limit: float = 60.0) -> int:
    (seconds, proved), (plain, finished) = timed("dispatch", 60), timed("plain", limit)
    print(f"plain / dispatch: {'' if finished else 'over '}{plain / seconds:.1f}")
    print(f"target: proved within {TARGET_SECONDS} s")
    return 0 if proved and seconds <= TARGET_SECONDS else 1


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
