"""How much gas the weight of its own column can drive round a loop.

With one Z and one temperature, none. Otherwise the columns up and down a loop weigh differently,
and so they do where a device takes no account of height.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from trunkline.arrays import Floats, Index
from trunkline.model.model import Model
from trunkline.model.ops import Ops
from trunkline.units import GRAVITY

# As multiples of the typical flow.
FLOWS = np.geomspace(1e-6, 1e7, 66)


class Gravity:
    """Edges are numbered through all streams of the model, in order."""

    def __init__(
        self, model: Model, tails: Index, heads: Index, squared: tuple[Floats, Floats]
    ) -> None:
        self.model, physics = model, model.physics
        finite = squared[1][np.isfinite(squared[1])]
        self.top = finite.max() if len(finite) == len(squared[1]) else (300e5) ** 2
        self.levels = np.linspace(max(squared[0].min(), 1), self.top, 5)
        self.first = dict(
            zip(
                map(id, model.streams),
                np.cumsum([0, *(len(s.edges) for s in model.streams)]).tolist(),
                strict=False,
            )
        )
        self.is_pipe = np.zeros(len(tails), dtype=bool)
        for drop in model.drops:
            self.is_pipe[self.first[id(drop.stream)] + drop.owner] = True
        weights = [
            GRAVITY
            / (
                gas.gas_constant
                * t
                * physics.compressibility.factor(self.levels**0.5, t, gas, Ops())
            )
            for t, gas in product(model.temperature_range, model.law_gases)
        ]
        height = model.network.nodes.height
        uncertain = np.max(weights) - np.where(self.is_pipe, np.min(weights), 0)
        self.lift = abs(height[heads] - height[tails]) * uncertain
        self._climb = abs(height[heads] - height[tails]) * np.max(weights)
        self._losses: Floats | None = None

    def circulation(self, edges: Index, parallel: bool) -> Floats:
        """The most that each edge of a block of loops can carry round them, in kg/s."""
        pipes = self.is_pipe[edges]
        drive = 1.1 * self.top * np.expm1(2 * self.lift[edges].sum())
        # Side by side, warm or light gas may rise in one pipe and sink in the other.
        if not drive or (parallel and pipes.all() and not self.model.local_gas):
            return np.zeros(len(edges))
        # No pipe on a circuit can lose more than the whole drive.
        caps = self._capacities(edges, drive)
        return np.asarray(np.where(pipes, caps, caps[pipes].sum()))

    def returning(self, edges: Index) -> Floats:
        """The most that a block's pipes can carry back to each of its machines, in kg/s."""
        pipes, lift = self.is_pipe[edges], 2 * self._climb[edges]
        drive = 1.1 * (self.top * np.exp(lift) - self.levels[0] * np.exp(-lift))
        return np.where(pipes, 0, self._capacities(edges, drive)[pipes].sum())

    def _capacities(self, edges: Index, drive: Floats | float) -> Floats:
        steps = (self.losses[:, edges] <= drive).sum(axis=0)
        return np.asarray(np.append(FLOWS * self.model.flow_scale, np.inf)[steps])

    @property
    def losses(self) -> Floats:
        """Each pipe's least loss at each of FLOWS, over its sizes and the gas's states."""
        if self._losses is None:
            self._losses = np.full((len(FLOWS), len(self.is_pipe)), np.inf)
            for drop in self.model.drops:
                step, option = (each.ravel() for each in np.indices((len(FLOWS), len(drop.owner))))
                for law, level in product(drop.extremes or [drop.law], self.levels):
                    squared = np.full(len(step), level)
                    loss = law(
                        option, FLOWS[step] * self.model.flow_scale, squared, squared, Ops()
                    )[1]
                    np.minimum.at(
                        self._losses, (step, self.first[id(drop.stream)] + drop.owner[option]), loss
                    )
        return self._losses
