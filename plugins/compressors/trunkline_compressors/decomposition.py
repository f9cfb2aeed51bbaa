"""Lagrangian decomposition of a dispatch into its stations.

If no two means differ by more than d, then Σ μ × mean ≤ d Σ max(μ, 0) for any prices μ that add up
to zero. So the least of cost + Σ μ × mean, less that constant, bounds the cost whatever μ is. The
stations' marginal costs at the best answer make the bound tight.
"""

from __future__ import annotations

import numpy as np
from attrs import evolve, frozen

from trunkline import Expr, Floats, Model, Problem, Solution
from trunkline_compressors.plant import Plant
from trunkline_compressors.rules import StationBalance

ROUGH_GAP = 0.002
ROUNDS = 3


@frozen(kw_only=True)
class _Means(StationBalance):
    """The stations' means, with no limit on them."""

    def impose(self, plant: Plant, model: Model) -> None:
        stations = plant.layout.stations
        for name, (_, factor, _) in self.largest().items() if len(stations) > 1 else ():
            model.publish(
                stations, f"mean {name}", self.means(plant, name, factor)[0], report=False
            )


def _near(point: Solution) -> dict[str, tuple[Floats, Floats]]:
    """Which unit runs longest makes separate local optima, between which Ipopt must not drift."""
    hours = point.get("units.hours")
    return {} if hours is None else {"units.hours": (0.95 * hours - 1, 1.05 * hours + 1)}


class Decomposition:
    """Offers answers and proves bounds, as far as the stations are independent."""

    def __init__(self, problem: Problem) -> None:
        study = problem.study
        rules = [each for each in study.constraints if type(each) is StationBalance]
        loose = tuple(
            _Means(speed=each.speed, hours=each.hours) if type(each) is StationBalance else each
            for each in study.constraints
        )
        self.problem = problem
        self.free = Problem(evolve(study, constraints=loose, compiled={}))
        self.program = self.free.program()
        model = self.program.periods[0]
        # For the key of each mean, its variables and how far they may differ.
        self.links: dict[str, tuple[Expr, float]] = {
            model.key(f"mean {name}", rows): (mean, most * factor)
            for rule in rules
            for name, (most, factor, _) in rule.largest().items()
            for rows, mean in model.published(f"mean {name}")
        }

    def run(self) -> None:
        problem = self.problem
        count = sum(1 for _ in self.program.parts())
        if count == 1:
            return
        if self.links:
            self._solve({}, ROUGH_GAP, count)
        for _ in range(ROUNDS):
            before = problem.best
            if problem.settled or not problem.remaining:
                return
            self._solve(self._prices(), 0.9 * problem.gap, count)
            if not (self.links and problem.best) or (before and before.value <= problem.best.value):
                return

    def _solve(self, prices: dict[str, Floats], gap: float, count: int) -> None:
        problem, program = self.problem, self.program
        loss, bound = program.loss, 0.0
        for key, price in prices.items():
            mean, most = self.links[key]
            loss = loss + program.periods[0].ops.sum(price * mean)
            bound -= most * float(np.maximum(price, 0).sum())
        program.minimise(loss, nonlinear=True)
        merged: dict[str, Floats] = {}
        complete = True
        for done, part in enumerate(program.parts()):
            seconds = 2 * problem.remaining / (count - done + 2)
            outcome = program.solve(seconds, gap=gap)
            if outcome.status == "infeasible":
                problem.prove_bound(np.inf)
                return
            bound += outcome.bound
            complete &= outcome.solution is not None
            for key, values in (outcome.solution or {}).items():
                merged[key] = np.where(part[key], values, merged.get(key, values))
        problem.prove_bound(bound)
        if complete and not problem.settled:
            start = {key: merged[key] for key in problem.variables}
            problem.solve_locally({**problem.fixing(start), **_near(start)}, start)

    def _prices(self) -> dict[str, Floats]:
        """What each station would save if its mean alone could lie further out."""
        if not (best := self.problem.best):
            return {}
        point = best.solution
        window = {
            key: (
                np.full_like(point[key], point[key].min()),
                np.full_like(point[key], point[key].max()),
            )
            for key, (_, most) in self.links.items()
            if np.ptp(point[key]) > most * (1 - 1e-4) - 1e-6
        }
        prices = {}
        for key, (low, high) in window.items():
            step, gains = 1e-3 * max(self.links[key][1], 1e-3 * high[0], 1e-3), []
            for edge, out in ((low, (step, 0)), (high, (0, step))):
                there = abs(point[key] - edge) < step / 10
                gain = 1e-12 * there
                for row in np.flatnonzero(there):
                    own = np.arange(len(low)) == row
                    wider = window | {key: (low - out[0] * own, high + out[1] * own)}
                    gain[row] += max(best.value - self._local(point, wider), 0) / step
                gains.append(gain)
            # A side that sits at a kink gains less than it would cost to push it further in.
            totals = [float(gain.sum()) for gain in gains]
            prices[key] = max(totals) * (gains[1] / totals[1] - gains[0] / totals[0])
        return prices

    def _local(self, point: Solution, window: dict[str, tuple[Floats, Floats]]) -> float:
        outcome = self.free.solve_locally(
            {**self.problem.fixing(point), **_near(point), **window}, point
        )
        return outcome.value if outcome.status == "local" else np.inf
