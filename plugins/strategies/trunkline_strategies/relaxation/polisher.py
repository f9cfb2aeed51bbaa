"""Makes approximate solutions exact while a solver runs."""

from __future__ import annotations

import time

import numpy as np

from trunkline import Problem, Solution


class Polisher:
    """Makes a solver's solutions exact as they come, in no more than a third of its time."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._started, self._spent = time.monotonic(), 0.0
        self._last: Solution | None = None
        self._rejected: list[Solution] = []
        self.succeeded = False

    def consider(self, solution: Solution, value: float) -> None:
        affordable = self._spent <= (time.monotonic() - self._started) / 3
        if value < self.problem.cutoff and affordable:
            self.polish(solution)

    def take_rejected(self) -> list[Solution]:
        """The last few solutions that could not be made exact, apart from the very last."""
        rejected, self._rejected = self._rejected[-4:], []
        return [each for each in rejected if each is not self._last]

    def polish(self, solution: Solution) -> None:
        if self._last is None or any(
            not np.array_equal(solution[k], v) for k, v in self._last.items()
        ):
            started, self._last = time.monotonic(), solution
            self.succeeded = self.problem.polish(solution).passed
            if not self.succeeded:
                self._rejected.append(solution)
            self._spent += time.monotonic() - started
