"""The strategy for studies in which blends matter."""

from __future__ import annotations

import numpy as np
from attrs import frozen

from trunkline import InputError, Problem, Solution, Strategy, parameter


@frozen(kw_only=True)
class Pooling(Strategy):
    """For blending with nothing to switch or build: Ipopt from several blends, then SCIP.

    Mixing gives a study several local optima. SCIP proves the best or finds a better one; the
    back end `casadi` leaves that out.
    """

    starts: int = parameter(4, ge=0, help="Random starts that Ipopt gets after the first.")
    proof_time: float = parameter(
        10.0, unit="s", gt=0, help="The longest that SCIP runs once there is an answer."
    )

    @classmethod
    def suitability(cls, problem: Problem) -> float:
        return 2.5 if problem.periods[0].blends and not problem.discrete else 0.0

    def solve(self, problem: Problem) -> None:
        if not problem.discrete:
            self._locally(problem)
        if self.backend != "casadi" and not problem.settled and problem.remaining:
            self._globally(problem)
        if problem.best and not problem.settled:
            problem.note(
                "Blending has local optima, and this one is not proved the best. The strategy"
                " 'integrated' seeks a proof until the time limit."
            )

    def _locally(self, problem: Problem) -> None:
        random, spare = np.random.default_rng(0), problem.remaining / 2
        # An earlier stage of a prioritised study leaves its answer.
        earlier = problem.best.solution if problem.best else None
        state = _simulated(problem) if problem.periods[0].local_gas else None
        if state:
            problem.offer(state)
            if not problem.settled:
                problem.solve_locally(start=state)
        if not problem.settled:
            problem.solve_locally(start=earlier)
        for _ in range(self.starts):
            if problem.settled or problem.remaining < spare:
                return
            problem.solve_locally(start=_scattered(problem, random))

    def _globally(self, problem: Problem) -> None:
        def found(solution: Solution, value: float) -> None:
            if value < problem.cutoff:
                problem.polish(solution)
            if value < problem.cutoff:
                # Ipopt may have drifted from a degenerate point that was exact enough.
                problem.offer({key: solution[key] for key in problem.variables})

        def bounded(bound: float) -> bool:
            problem.prove_bound(bound)
            return problem.settled

        outcome = problem.program().solve(
            min(self.proof_time, problem.remaining) if problem.best else problem.remaining,
            gap=problem.gap / 4,
            cutoff=problem.cutoff,
            on_solution=found,
            on_bound=bounded,
        )
        if outcome.obvious and not problem.best:
            problem.prove_infeasible(outcome.message)
        if outcome.solution is not None:
            found(outcome.solution, outcome.value)
        problem.prove_bound(outcome.bound)


def _simulated(problem: Problem) -> Solution | None:
    """The state under the set points. Where light gas meets hills, Ipopt needs such a start."""
    twin = Problem(problem.study, simulating=True, seconds=min(problem.remaining / 10, 5))
    try:
        problem.study.registry.default(Strategy)().solve(twin)
    except InputError:
        # The study lacks the set points for a simulation.
        return None
    found = twin.best.solution if twin.best else {}
    start = {key: each.start for key, each in problem.variables.items()}
    return found and {
        key: found[key] if key in found and len(found[key]) == len(value) else value
        for key, value in start.items()
    }


def _scattered(problem: Problem, random: np.random.Generator) -> Solution:
    """Other flows, and for each period one random blend at all nodes."""
    start = {
        key: each.start + each.scale * random.uniform(-0.3, 0.3, len(each.start))
        for key, each in problem.variables.items()
    }
    for model in problem.periods:
        nodes = model.network.nodes
        masses = random.dirichlet(np.full(len(model.shares), 0.5)) * model.network.gases.molar_mass
        for gas, share in enumerate(masses[:-1] / masses.sum()):
            start[model.key(f"share {gas}", nodes)] = np.full(len(nodes), share)
    return start
