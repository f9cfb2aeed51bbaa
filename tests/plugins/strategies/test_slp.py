"""The strategy slp and the bottlenecks of a throughput, against closed forms and Ipopt."""

import math
from pathlib import Path

import pytest
from networks import R_METHANE, data, demand, pipe, resistance, study
from towns import town

import trunkline
from trunkline_strategies import Nlp, Slp

EXAMPLE = Path(__file__).parents[3] / "examples" / "distribution" / "study.toml"
FREE = {"adjustable": True, "may_close": False}
K = resistance()


def line(strategy, settings=None, **tables):
    usual = {"pipes": [pipe("b", "a")], "demands": [demand("b", 20)]}
    stated = {"objective": "throughput", "strategy": strategy, **(settings or {})}
    return trunkline.solve(study(stated, **usual | tables))


def best(case, strategy):
    problem = trunkline.Problem(case)
    strategy.solve(problem)
    return problem.best.value


@pytest.mark.parametrize("strategy", ["slp", "nlp", "integrated"])
def test_a_pipe_under_a_pressure_limit(strategy):
    result = line(strategy, nodes=[{"id": "b", "p_min": "40 bar"}])
    most = math.sqrt((70e5**2 - 40e5**2) / K)
    assert result.objective["value"] == pytest.approx(most, rel=1e-6)
    end, start = result.marginals["bottlenecks"]
    assert end["text"] == "the pressure at node b is at its minimum of 38.99 barg (40 bar)"
    assert end["relief"].endswith(f"({1e4 * 40e5 / (K * most):.4g} kg/s)")
    assert start["worth"] == pytest.approx(70e5 / (K * most), rel=1e-4)


@pytest.mark.parametrize("strategy", ["slp", "nlp", "integrated"])
def test_a_pipe_under_a_velocity_limit(strategy):
    result = line(strategy, {"constraints.velocity.max": "12 m/s"})
    c = 12 * math.pi * 0.5**2 / 4 / (R_METHANE * 288.15)
    most = 70e5 * c / math.sqrt(1 + K * c * c)
    assert result.objective["value"] == pytest.approx(most, rel=1e-6)
    limit = result.marginals["bottlenecks"][0]
    assert (limit["name"], limit["id"]) == ("velocity", "b-a")
    assert limit["worth"] == pytest.approx(most / 12 / (1 + K * c * c), rel=1e-4)


@pytest.mark.parametrize(
    ("mm", "hourly", "kpa", "published"),
    [
        (103.09, 400, 112.621, 6.51),
        (130.69, 500, 113.036, 5.06),
        (130.69, 300, 114.473, 3.02),
        (106.30, 150, 114.712, 2.28),
        (106.30, 200, 113.646, 3.05),
        (106.30, 100, 114.823, 1.52),
    ],
)
def test_published_velocities(mm, hourly, kpa, published):
    settings = {"physics.temperature": "10 degC", "constraints.velocity.max": "1 m/s"}
    case = study(
        settings,
        supplies=[{"node": "a", "pressure": f"{kpa} kPag"}],
        pipes=[pipe("a", "b", 0.001, mm)],
        demands=[demand("b", f"{hourly} Nm3/h")],
    )
    fastest = trunkline.simulate(case).audit["violations"][0]
    assert fastest["value"] == pytest.approx(published, rel=0.007)


@pytest.mark.parametrize(
    "objective", [{}, {"common_factor": True}, {"demands": ["M10", "M22", "L9"]}]
)
def test_slp_and_nlp_agree_on_the_example(objective):
    case = trunkline.load(EXAMPLE, settings={"objective": {"use": "throughput", **objective}})
    assert best(case, Slp()) == pytest.approx(best(case, Nlp()), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_slp_and_nlp_agree_on_meshes(seed):
    settings = [{}, {"objective.common_factor": True}, {"physics.pipe_law": "renouard-low"}, {}]
    case = town(seed, settings[seed], **FREE)
    assert best(case, Slp()) == pytest.approx(best(case, Nlp()), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_ipopt_cannot_improve_on_it_behind_held_regulators(seed):
    # Seed 2 has another local optimum, 0.2 % lower, at which Ipopt ends from a cold start.
    problem = trunkline.Problem(
        town(seed, {"physics.pipe_law": "renouard-low"} if seed == 2 else {})
    )
    Slp().solve(problem)
    found = problem.best
    problem.solve_locally(start=found.solution)
    problem.solve_locally()
    assert problem.best.value == pytest.approx(found.value, rel=1e-5)


@pytest.mark.parametrize("strategy", ["slp", "nlp"])
def test_the_simulated_answer_keeps_the_limits_and_one_percent_more_does_not(strategy):
    case = trunkline.load(EXAMPLE, settings={"strategy": strategy})
    result = trunkline.solve(case)
    pressure = result.column("nodes", "pressure_pa")
    for table, column in (("regulators", "outlet_pressure"), ("compressors", "discharge_pressure")):
        case = case.with_column(table, column, pressure[case.network.tables[table].to_index])
    loads = result.column("demands", "volume_m3_s")
    statuses = [
        trunkline.simulate(case.with_column("demands", "flow", k * loads)).status for k in (1, 1.01)
    ]
    assert statuses == ["feasible", "violated"]


def test_a_regulator_is_closed_where_that_carries_more():
    # While it is active, it keeps b below the 45 bar of x.
    result = line(
        "slp",
        nodes=[{"id": "b", "p_min": "50 bar"}],
        supplies=[{"node": "a", "pressure": "70 bar"}, {"node": "x", "pressure": "45 bar"}],
        regulators=[{"from": "x", "to": "b"}],
    )
    assert result.objective["value"] == pytest.approx(math.sqrt((70e5**2 - 50e5**2) / K))


def test_regulators_that_may_close_change_nothing_in_a_town():
    assert best(town(2, adjustable=True), Slp()) == pytest.approx(
        best(town(2, **FREE), Nlp()), 1e-3
    )


def test_an_infeasible_study_gets_no_answer():
    result = line("slp", nodes=[{"id": "b", "p_min": "69.9 bar"}])
    assert result.status == "infeasible"


def test_an_unbounded_study_gets_no_answer():
    assert line("slp", demands=[demand("a", 1)]).status == "unknown"


def test_another_objective():
    case = trunkline.load(EXAMPLE.parents[1] / "trunk-line" / "study.toml")
    assert best(case, Slp()) == pytest.approx(best(case, Nlp()), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "most"), [("case-6-ls", 5.0), ("case-6-ls-priority", 4.5), ("gaslib-40-E-ls", 420.91)]
)
def test_published_deliveries(name, most):
    case = trunkline.load(data("matgas", f"{name}.m"), settings={"objective": "throughput"})
    assert -best(case, Slp()) == pytest.approx(most, abs=0.01)
