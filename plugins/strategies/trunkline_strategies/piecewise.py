"""The whole study as one mixed-integer linear program."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from attrs import frozen

from trunkline import Problem, Strategy, parameter
from trunkline_strategies.curves import Curves
from trunkline_strategies.lanes import Lanes, Members
from trunkline_strategies.search import Polisher, open_design

# Attempts on one grid before it is made twice as fine, and how many grids are tried.
REPAIRS, GRIDS = 10, 3


@frozen(kw_only=True)
class Piecewise(Strategy):
    """Everything at once in HiGHS, with each nonlinear term cut into straight segments.

    The answer is then made exact and audited. An approximation proves nothing, so there is no bound.
    """

    backends: ClassVar[tuple[str, ...]] = ("pyomo",)

    segments: int = parameter(8, ge=2, le=200, help="Segments of each nonlinear term.")

    def solve(self, problem: Problem) -> None:
        from trunkline_strategies.linearise import Unbounded, linearise

        polisher, design = Polisher(problem), open_design(problem, {})
        for segments in (self.segments * 2**grid for grid in range(GRIDS)):
            program = problem.program(formulation=Segments(segments))
            try:
                linearise(program.pyomo, segments)
            except Unbounded:
                problem.note("A nonlinear term has no bounds to cut into segments. Give every node a p_min and a p_max.")
                return
            for _ in range(REPAIRS if design else 1):
                outcome = program.solve(problem.remaining, solver="highs", gap=max(self.gap, 1e-3), on_solution=polisher.consider)
                if outcome.solution is None:
                    break
                if problem.polish(outcome.solution).passed or not problem.remaining:
                    return
                program.exclude(outcome.solution, design)
            if problem.best or not problem.remaining:
                return
            problem.note(f"With {segments} segments, no answer passed the audit ({outcome.message}).")


class Segments(Lanes):
    """The incremental model: m = m₁ + Σ Δm_k φ_k, with φ_k+1 ≤ η_k ≤ φ_k and η binary.

    Only one lane of a pipe is taken, so all its lanes share the η.
    """

    def __init__(self, count: int) -> None:
        super().__init__()
        self.count = count

    def shapes(self, curves: Curves) -> bool:
        return True

    def tie(self, members: Members) -> None:
        model, rows, edges = members.model, members.rows, members.curves.drop.stream.edges
        flows = np.linspace(members.least, members.most, self.count + 1)
        least, most = members.curves.loss(members.option, members.sign, flows)
        losses = (least + most) / 2
        ranged = members.most - members.least > 1e-9 * model.flow_scale
        flow, loss, before = flows[0] * members.taken, losses[0] * members.taken, members.taken
        single = np.bincount(members.edge, ranged, len(edges)) == 0
        for k in range(self.count):
            fill = model.variable(f"fill {k}", rows, lower=0, upper=ranged * 1.0, helper=True)
            model.limit("fill order", rows, before - fill, lower=0, when=ranged)
            if k:
                full = model.switch(f"full {k}", edges, np.where(single, 0, np.nan), helper=True).value
                for sign, amount in ((1, before), (-1, fill)):
                    total = model.ops.scatter(amount, members.edge, len(edges))
                    model.limit("fill order", edges, sign * (total - full), lower=0, when=~single)
            flow, loss, before = flow + (flows[k + 1] - flows[k]) * fill, loss + (losses[k + 1] - losses[k]) * fill, fill
        model.equal("segments", rows, members.flow, flow, when=ranged)
        model.equal("segments", rows, members.loss, loss, scale=model.pressure_scale**2)
