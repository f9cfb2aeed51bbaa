"""A start for simulations in which the flows depend on the blend.

A node's blend is a ratio of flows, whose tangent misleads far from the answer. With the flows
known, though, mixing is linear, so the two are solved in turn.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from trunkline import Floats, System
from trunkline_strategies.newton.iteration import balanced, iterate, linear_start

MOST_TURNS = 10
# Newton's method on the whole system is tried once no share changes by more than this.
NEAR = 0.05


def substitute(system: System, start: Callable[[System], Floats] = linear_start) -> Floats:
    """A steady state, or the point at which the turns ended."""
    held, shares = system.unmixed(), system.shares
    x, weight, before = start(held), 1.0, np.inf
    for turn in range(MOST_TURNS):
        change = mixing_step(system, x)
        size = abs(change).max()
        if not np.isfinite(size):
            break
        if size < NEAR or turn % 5 == 4:
            trial = x.copy()
            trial[shares] += change
            if balanced(system, trial := iterate(system, trial)):
                return trial
        # A flow that turns round with each turn is calmed by shorter ones.
        weight, before = max(weight / 2, 0.1) if size > before else weight, size
        x[shares] += weight * change
        if not balanced(held, x := iterate(held, x)):
            break
    return x


def mixing_step(system: System, x: Floats) -> Floats:
    """The change of the shares that balances each gas at these flows."""
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import splu

    shares = system.shares
    slopes = csr_array((system.jacobian(x), (system.rows, system.columns)), (system.size,) * 2)
    try:
        step = splu(slopes[shares][:, shares].tocsc()).solve(system.residual(x)[shares])
    except RuntimeError:
        return np.full(len(shares), np.nan)
    return np.asarray(np.clip(x[shares] - step, 0, 1) - x[shares])
