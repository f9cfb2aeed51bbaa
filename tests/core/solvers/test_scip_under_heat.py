"""SCIP's proofs where temperatures are calculated."""

import pytest

from trunkline.solvers import scip
from trunkline.solvers.outcome import Outcome, Request

REFUSED = Outcome(status="infeasible", bound=float("inf"))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "other", [Outcome(status="stopped", bound=3.0), Outcome(status="optimal", value=3.0, bound=3.0)]
)
def test_a_refusal_that_only_one_search_reaches_proves_nothing(monkeypatch, order, other):
    outcomes, told = iter([REFUSED, other][::order]), []

    def search(request, settings):
        outcome = next(outcomes)
        request.on_bound(outcome.bound)
        return outcome

    monkeypatch.setattr(scip, "_solve", search)
    keys = {"time_limit": 1, "gap": 0, "cutoff": float("inf"), "relaxed": False}
    assert scip.solve_twice(Request(model=None, read=dict, on_bound=told.append, **keys)) == other
    assert told == [3.0]
