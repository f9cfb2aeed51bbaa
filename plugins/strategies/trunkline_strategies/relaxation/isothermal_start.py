"""A first answer for studies that calculate temperatures, from the same study without."""

from __future__ import annotations

import attrs

from trunkline import Problem, Strategy, Thermal

# The share of the time that it may take, and a gap that is close enough for a start.
SHARE, GAP = 0.3, 0.02


def start_isothermal(problem: Problem, strategy: Strategy) -> None:
    """Take the decisions that suit given temperatures, and make the rest exact. It proves nothing.

    With given temperatures pipe laws relax to lines, so that the decisions are found far sooner.
    """
    study = problem.study
    if not study.physics.thermal.varies or (given := study.registry.default(Thermal)()).varies:
        return
    plain = attrs.evolve(study, physics=attrs.evolve(study.physics, thermal=given), compiled={})
    twin = Problem(plain, gap=max(problem.gap, GAP), seconds=SHARE * problem.remaining)
    strategy.solve(twin)
    if twin.best:
        start = {key: each.start for key, each in problem.variables.items()}
        problem.polish(start | dict(twin.best.solution))
