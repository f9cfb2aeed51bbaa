"""Simulation by Newton's method."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from attrs import frozen

from trunkline import Attachment, Floats, Problem, Strategy, System, parameter
from trunkline_strategies.elimination import Elimination

# A step this small, as a share of each unknown's typical size, ends the iteration.
SETTLED = 1e-11


@frozen(kw_only=True)
class Newton(Strategy):
    """Simulation: Newton's method on the plugins' own equations, with no start values needed.

    If the network cannot carry its loads, it finds the share of them that it can.
    """

    default: ClassVar[bool] = True
    simulates: ClassVar[bool] = True
    backends: ClassVar[tuple[str, ...]] = ("casadi",)

    iterations: int = parameter(80, ge=1, help="The most steps from one start.")

    @classmethod
    def suitability(cls, problem: Problem) -> float:
        return 1.0

    def solve(self, problem: Problem) -> None:
        system = problem.system()
        if "elimination" not in system.workspace:
            system.workspace["elimination"] = Elimination(system)
        x = self._iterate(system, _linear_start(system, problem))
        if not problem.offer(system.solution(_cleaned(system, x))).solved:
            self._raise_loads(problem, system)

    def _iterate(self, system: System, x: Floats) -> Floats:
        algebra: Elimination = system.workspace["elimination"]
        scale, previous, damping, fresh = system.scale, np.inf, 1.0, True
        with np.errstate(all="ignore"):
            for iteration in range(self.iterations):
                residual = system.residual(x)
                if fresh:
                    factors = algebra.factorise(system.jacobian(x), scale)
                step = factors(residual)
                size = np.max(abs(step) / scale)
                if not np.isfinite(size):
                    break
                # Devices that flip between modes make full steps cycle; shorter ones get out.
                stuck = iteration > 8 and size > 0.9 * previous
                damping = (0.37 if damping > 0.5 else 0.71) if stuck else 1.0
                x = x - damping * step
                if size < SETTLED or (size < 1e-8 and size > 0.7 * previous):
                    break
                # Close to the answer the Jacobian hardly changes, so its factors serve again.
                fresh, previous = not (size < 1e-5 and size < 0.03 * previous), size
        return x

    def _raise_loads(self, problem: Problem, system: System) -> None:
        """Approach the loads from below, which finds either the solution or the most that fits."""
        carried, step, best = 0.0, 0.5, None
        while step > 2e-5 and problem.remaining:
            share = min(carried + step, 1.0)
            part = system.with_loads(share)
            x = self._iterate(part, _linear_start(part, problem) if best is None else best)
            if (x[system.pressures] > 0).all() and system.workspace["elimination"].solved(part, x):
                carried, best = share, x
                if share == 1:
                    problem.offer(system.solution(_cleaned(system, x)))
                    return
            else:
                step /= 2
        if best is None:
            problem.note(
                "Newton's method found no steady state, even at small loads. Look for set points"
                " that contradict each other."
            )
            return
        model = problem.periods[0]
        lowest = best[system.pressures].argmin()
        if best[system.pressures][lowest] > 1e-2 * model.pressure_scale**2:
            problem.note(f"Newton's method found no steady state above {carried:.1%} of the loads.")
            return
        nodes = model.network.nodes
        demand = sum(
            np.maximum(each.required(model.network, True), 0).sum()
            for each in model.network.all(Attachment)
        )
        reason = (
            f"the pressure at node {nodes.id[lowest % len(nodes)]} falls to zero at {carried:.1%}"
            f" of the loads, so at most {carried * demand:.4g} of {demand:.4g} kg/s can be"
            " delivered"
        )
        # Only a network of rising losses has just one state, which makes the collapse a proof.
        if (
            model.physics.pipe_law.convex
            and all(stream.edges.passive for stream in model.streams)
            and not (x[system.pressures] > 0).all()
        ):
            problem.prove_infeasible(reason)
        else:
            problem.note(f"No steady state was found: {reason}.")


def _linear_start(system: System, problem: Problem) -> Floats:
    """The state under a law that is linear in the flow, with every device open."""
    x, scale = system.start, system.scale
    x[system.flows] = scale[system.flows]
    x[system.passive] = scale[system.passive] / np.sqrt(len(system.passive) + 1)
    with np.errstate(all="ignore"):
        factors = system.workspace["elimination"].factorise(system.jacobian(x), scale, start=True)
        x[system.passive] = 1e-20 * scale[system.passive]
        return np.asarray(x - factors(system.residual(x)))


def _cleaned(system: System, x: Floats) -> Floats:
    """Flows that are only rounding noise become zero."""
    return np.where(abs(x) < 1e-10 * system.scale / np.sqrt(len(x)) * 3, 0.0, x)
