"""Objectives for running a network that is already there."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from attrs import frozen

from trunkline import Expr, Model, Objective


@frozen(kw_only=True)
class Feasibility(Objective):
    """Asks only whether the flows can be carried. The first audited regime is the answer."""

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        return {}
