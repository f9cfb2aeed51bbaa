import numpy as np
import pytest
from attrs import frozen
from networks import demand, notes, pipe, resistance, study

import trunkline
from trunkline import Problem, Strategy

LINE = {
    "nodes": [{"id": "b", "p_min": "50 bar"}],
    "corridors": [pipe("a", "b", construction_cost=7)],
    "demands": [demand("b", 50)],
}


def exact(flow=50.0):
    return {
        "nodes.pressure": np.array([70e5**2 - resistance() * flow**2, 70e5**2]),
        "supplies.flow": np.array([flow]),
        "demands.flow": np.array([flow]),
        "corridors.flow": np.array([flow]),
        "corridors.build": np.array([1.0]),
    }


def test_the_closed_form_passes():
    verdict = Problem(study({"objective": "build-cost"}, **LINE)).audit(exact())
    assert (verdict.passed, verdict.value) == (True, 7)


@pytest.mark.parametrize("key", list(exact()))
@pytest.mark.parametrize("factor", [0.9999, 0.0, np.nan])
def test_any_corrupted_value_fails(key, factor):
    problem = Problem(study(**LINE))
    verdict = problem.offer(exact() | {key: exact()[key] * factor})
    assert not verdict.passed
    assert verdict.findings
    assert problem.best is None


def test_a_missing_variable_fails():
    solution = exact()
    del solution["corridors.flow"]
    assert not Problem(study(**LINE)).audit(solution).passed


def test_a_broken_limit_is_named():
    verdict = Problem(study(**LINE | {"demands": [demand("b", 100)]})).audit(exact(100.0))
    assert (verdict.solved, verdict.passed) == (True, False)
    (finding,) = verdict.findings
    assert (finding["name"], finding["id"], finding["limit"]) == ("pressure", "b", 50e5)


@frozen(kw_only=True)
class Corrupt(Strategy):
    def solve(self, problem):
        problem.offer(exact() | {"corridors.build": np.zeros(1)})
        problem.prove_bound(0)


@frozen(kw_only=True)
class Boastful(Strategy):
    def solve(self, problem):
        problem.offer(exact())
        problem.prove_bound(8)


def test_a_strategy_cannot_pass_off_a_wrong_solution():
    result = trunkline.solve(study({"objective": "build-cost", "strategy": Corrupt()}, **LINE))
    assert (result.status, result.objective["value"], result.audit["passed"]) == (
        "unknown",
        None,
        False,
    )


def test_a_bound_above_an_audited_answer_is_discarded():
    result = trunkline.solve(study({"objective": "build-cost", "strategy": Boastful()}, **LINE))
    assert (result.status, result.objective["bound"]) == ("feasible", None)
    assert "contradicts" in notes(result)
