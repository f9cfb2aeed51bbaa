"""Ipopt on town networks whose regulators shut, or may be closed."""

import math

import pytest
from networks import demand, pipe, resistance, study
from towns import town

import trunkline
from trunkline_strategies import Nlp, Slp


def best(case, strategy):
    problem = trunkline.Problem(case)
    strategy.solve(problem)
    return problem.best.value


@pytest.mark.parametrize(
    ("seed", "settings", "regulator"),
    [
        (1, {"objective.demands": ["m11"]}, {}),
        (3, {}, {}),
        (2, {}, {"adjustable": True}),
    ],
)
def test_it_agrees_with_slp(seed, settings, regulator):
    case = town(seed, settings, **regulator)
    assert best(case, Nlp()) == pytest.approx(best(case, Slp()), rel=1e-3)


def test_a_regulator_is_closed_where_that_carries_more():
    case = study(
        {"objective": "throughput"},
        nodes=[{"id": "b", "p_min": "50 bar"}],
        supplies=[{"node": "a", "pressure": "70 bar"}, {"node": "x", "pressure": "45 bar"}],
        pipes=[pipe("a", "b")],
        regulators=[{"from": "x", "to": "b"}],
        demands=[demand("b", 20)],
    )
    assert -best(case, Nlp()) == pytest.approx(math.sqrt((70e5**2 - 50e5**2) / resistance()))
