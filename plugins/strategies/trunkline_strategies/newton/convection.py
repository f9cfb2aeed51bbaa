"""Steady states in which the weight of warm or light gas turns flows round.

There more flow can mean less loss, and Newton's method circles. With some inertia given to flows,
temperatures and shares, implicit steps in a made-up time run down to a stable state.
"""

from __future__ import annotations

import time

import numpy as np

from trunkline import Floats, System
from trunkline_strategies.newton.iteration import (
    algebra_of,
    balanced,
    fineness,
    iterate,
    linear_start,
    moved,
)

# The leaks with which the state is followed. They bring the gas nearer to the soil's temperature.
LEAKS = (1.0, *np.geomspace(0.1, 1e-9, 17).tolist(), 0.0)
# The inertia of flows and of temperatures, as entries of the scaled Jacobian.
FLOW_INERTIA, HEAT_INERTIA = 1e-2, 1e-1
MOST_STEPS, MOST_ITERATIONS = 60, 8


def settle(system: System, seconds: float) -> Floats:
    """A steady state of a system that is compiled for rounding, or the point at which it stuck."""
    x, deadline = linear_start(system), time.monotonic() + seconds
    for leak in LEAKS:
        softened = system.softened(min(leak, 0.1) ** 2, leak)
        x, steady = _run_down(softened, x, deadline)
        if not steady:
            break
        # Most states are exact long before the leak is gone.
        if leak < 1e-3 and balanced(system, trial := iterate(system, x)):
            return trial
    return x


def _run_down(system: System, x: Floats, deadline: float) -> tuple[Floats, bool]:
    inertia = 0.0
    for _ in range(MOST_STEPS):
        if time.monotonic() > deadline:
            break
        trial = _step(system, x, inertia)
        if trial is None:
            inertia = max(8 * inertia, 1e-3)
        elif not inertia:
            return trial, True
        else:
            x, inertia = trial, inertia / 4 * (inertia > 1e-5)
    return x, False


def _step(system: System, before: Floats, inertia: float) -> Floats | None:
    """The state one time step on, or None if the step is too long to find it."""
    algebra = algebra_of(system)
    mass = np.zeros(system.size)
    mass[algebra.gone] = FLOW_INERTIA * algebra.signs[algebra.gone]
    mass[system.temperatures] = mass[system.shares] = -HEAT_INERTIA
    mass *= inertia / (algebra.weights * algebra.scale)
    x = before
    for _ in range(MOST_ITERATIONS):
        jacobian = system.jacobian(x)
        jacobian[algebra.diagonal] += mass[system.rows[algebra.diagonal]]
        linear = algebra.linearised(jacobian, 0.0)
        step = linear.solve(system.residual(x) + mass * (x - before))
        if not np.isfinite(size := linear.size(step)):
            break
        x = moved(system, x, step * algebra.scale)
        if size < 1e-7 * fineness(system):
            return x
    return None
