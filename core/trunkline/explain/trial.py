"""One elastic study: which limits may give way, and by how much they must."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from trunkline.arrays import Floats
from trunkline.errors import TrunklineError
from trunkline.interfaces import Strategy
from trunkline.model.elastic import SLACK, Elastic, Entry
from trunkline.model.records import Solution
from trunkline.problem import Problem
from trunkline.program import Program
from trunkline.study import Study
from trunkline.units import ATMOSPHERE

# A smaller slack is within the audit's tolerance.
NOISE = 3e-7
GAP = 1e-3
# How much more in total a remedy may change, if it then changes fewer limits.
SPARSER = 1.3
# Nodes beyond which a global solver would prove nothing in the time at hand.
LARGE = 100


class _Enough(BaseException):
    """Ends a strategy, past whatever would blame a plugin for an error."""


class _Unproved(Problem):
    """Stops a strategy that has an answer and turns to a global solver."""

    def program(self, *arguments: Any, **keywords: Any) -> Program:
        if self.best:
            raise _Enough
        return super().program(*arguments, **keywords)


class Trial:
    """`solution` and `slack` are those of the best audited answer, if there is one."""

    def __init__(
        self,
        study: Study,
        simulating: bool,
        entries: Sequence[Entry],
        aids: Mapping[str, tuple[Floats, Floats]],
    ) -> None:
        self.study, self.entries, self.aids = study, list(entries), aids
        parts = [] if simulating or not study.objective else [study.objective]
        if parts and (stages := parts[0].stages()):
            parts = [part for part, _ in stages]
        # Newton's method could not follow a simulation into a vacuum.
        self.elastic = Elastic(
            parts=tuple(parts), entries=self.entries, aids=aids, floor=ATMOSPHERE * simulating
        )
        self.large = len(study.network.nodes) > LARGE
        self.problem = (_Unproved if self.large else Problem)(
            attrs.evolve(study, objective=self.elastic, compiled={}), simulating, GAP
        )
        self.solution: Solution | None = None

    @property
    def slack(self) -> Floats:
        return self.solution.get(SLACK, np.zeros(0)) if self.solution else np.zeros(0)

    @property
    def moved(self) -> list[tuple[Entry, float]]:
        """The entries that give way with their slack, the weightiest first."""
        pairs = zip(self.entries, self.slack.tolist(), strict=True)
        found = [(entry, slack) for entry, slack in pairs if slack > NOISE]
        return sorted(found, key=lambda pair: -pair[0].weight * pair[1])

    @property
    def total(self) -> float:
        return float(self.slack @ self.elastic.weights)

    @property
    def proved(self) -> bool:
        """Whether no smaller total exists, beyond the reach of the entries either."""
        if self.solution and not self.moved:
            return True
        widened = any(np.isfinite(high[high > 1]).any() for _, high in self.aids.values())
        beyond = [e.weight * e.most for e in self.entries if abs(e.moved(e.most)) > abs(e.bound)]
        reach = min(beyond, default=np.inf)
        least = min(self.problem.bound, reach) >= self.total * (1 - 2 * GAP) - 1e-9
        return bool(self.solution and least and not widened and not self.problem.infeasible)

    def solve(self, seconds: float, rank: int = 0) -> bool:
        """By the strategy that suits best, or the one of this `rank`. Whether it found better."""
        problem, before = self.problem, self.problem.best
        problem._deadline = time.monotonic() + seconds
        if problem.simulating:
            if not rank:
                self.locally(None, seconds)
            return not rank and self.solution is not None
        kinds = [cls for cls in self.study.registry.of_kind(Strategy) if not cls.simulates]
        scores = {cls: score for cls in kinds if (score := cls.suitability(problem)) > 0}
        for cls in sorted(scores, key=lambda cls: -scores[cls])[rank:][:1]:
            with contextlib.suppress(TrunklineError, _Enough):
                cls(time_limit=max(seconds, 1e-3), gap=GAP).solve(problem)
        best = problem.best
        if not best or (before and best.value > before.value * (1 - GAP)):
            return False
        self.solution = best.solution
        return True

    def locally(self, start: Solution | None, seconds: float, prices: Floats | None = None) -> bool:
        """Ipopt, with the decisions of `start`. `prices` replace the weights of the slack."""
        if seconds <= 0:
            return False
        problem = self.problem
        problem._deadline = time.monotonic() + seconds
        begin = {
            key: start[key] if np.shape(start.get(key, ())) == each.start.shape else each.start
            for key, each in (problem.variables if start else {}).items()
            if start
        }
        extra = None if prices is None else prices - self.elastic.weights
        found = problem.solve_locally(
            problem.fixing(begin) if begin else None,
            begin or None,
            None
            if extra is None
            else lambda models: models[0].ops.sum(models[0]._variables[SLACK][1] * extra),
        ).solution
        if passed := found is not None and problem.audit(found).passed:
            self.solution = found
        return passed

    def sparsen(self, seconds: float, ties_only: bool) -> None:
        """Gather the slack on few entries. An interior point spreads it over all that tie."""
        deadline, weights, least = time.monotonic() + seconds, self.elastic.weights, self.total
        for ties in (True,) if ties_only else (True, False):
            before, count, size = self.solution, len(self.moved), self.slack * weights
            if before is None or count < 2 or time.monotonic() > deadline:
                return
            rank = np.argsort(np.argsort(-size, kind="stable"))
            factor = 1 + 0.02 * np.minimum(rank / count, 1) if ties else 2 / (1 + size / size.max())
            self.locally(
                before, deadline - time.monotonic(), weights * factor ** (1 if ties else 4)
            )
            if len(self.moved) >= count or self.total > least * (1 + GAP if ties else SPARSER):
                self.solution = before
