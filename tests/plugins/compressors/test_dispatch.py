"""Costs, rules, the operator's choice and duties that cannot be met."""

import itertools
import math
import runpy
from pathlib import Path

import networks
import numpy as np
import pytest
from plants import (
    BAND,
    ENERGY,
    PLAIN,
    RT,
    SIGMA,
    T,
    head,
    of_units,
    per_hour,
    simulated,
    solved,
    station,
)
from pytest import approx
from scipy.optimize import minimize

import trunkline

REGION9 = Path(__file__).parents[3] / "examples" / "region9"
FUEL_PER_HOUR = 60 * head(1.25) / 0.8 / 0.25 * 3600 / 1e9


def least_by_enumeration(units, flow):
    """Each on/off choice by SLSQP from several starts, over volumes and speeds in thousands."""
    best, total = math.inf, per_hour(flow) / 1e3
    for on in itertools.product([False, True], repeat=len(units)):
        peak, centre, size = units[list(on)].T
        if not 5 * size.sum() <= total <= 16 * size.sum():
            continue

        def cost(y, peak=peak, centre=centre, size=size):
            q, s = np.split(y, 2)
            efficiency = peak - 0.3 * (q / s / size - centre) ** 2
            fuel = flow * q / total * head(1.25) / efficiency / 0.25 * 3600 / 1e9
            return fuel.sum() + 0.5 * s.sum()

        def band(y, size=size):
            q, s = np.split(y, 2)
            return np.r_[q - size * s, 2 * size * s - q]

        n = len(size)
        rules = [
            {"type": "ineq", "fun": band},
            {"type": "eq", "fun": lambda y, n=n: y[:n].sum() - total},
        ]
        for start in (5.0, 8.0):
            y = np.r_[total * size / size.sum(), np.full(n, start)]
            found = minimize(
                cost,
                y,
                method="SLSQP",
                bounds=[(1, 20)] * n + [(5, 8)] * n,
                constraints=rules,
                tol=1e-10,
            )
            best = min(best, found.fun) if found.success else best
    return best


@pytest.mark.parametrize(("seed", "count"), [(0, 2), (1, 3), (2, 4), (3, 5), (4, 6)])
def test_the_optimum_equals_enumeration(seed, count):
    random = np.random.default_rng(seed)
    units = random.uniform([0.75, 1.3, 0.5], [0.87, 1.7, 1.2], (count, 3))
    flow = 35 * units[:, 2].sum()
    rows = [
        BAND
        | {
            "efficiency": None,
            "efficiency_a": peak - 0.3 * centre**2,
            "efficiency_b": 0.6 * centre / size,
            "efficiency_c": -0.3 / size**2,
            "flow_per_speed_min": f"{size} m3/h/rpm",
            "flow_per_speed_max": f"{2 * size} m3/h/rpm",
        }
        for peak, centre, size in units.tolist()
    ]
    costs = [ENERGY, {"use": "auxiliaries", "price": "0.5 EUR/h", "speed": "1000 rpm"}]
    result = solved(rows, flow, settings={"costs": costs})
    assert result.objective["value"] == approx(least_by_enumeration(units, flow), rel=1e-4)


def test_the_four_costs():
    upkeep = {"price": "1e6 EUR", "hours_run": "500 h", "cci_hours": "1000 h", "hot_start": "10 h"}
    upkeep |= {"cci_1": 0.1, "cci_2": 0.2, "cci_3": 0.3, "cci_exp": 0.4}
    costs = [
        ENERGY,
        "unit-maintenance",
        {"use": "auxiliaries", "price": "3 EUR/h", "speed": "3000 rpm"},
        {"use": "idle-units", "weight": 0.5},
    ]
    units = [
        BAND | upkeep | {"chosen_speed": "6000 rpm", "chosen_hours": "100 h"},
        *[BAND | upkeep] * 2,
    ]

    def index(x):
        return 0.1 * x + 0.2 * x**2 + 0.3 * x**3 + 0.4 * math.exp(x)

    assert simulated(units, settings={"costs": costs}).objective["terms"] == approx(
        {
            "unit-energy": 100 * FUEL_PER_HOUR,
            "unit-maintenance": 1e6 * (index(0.6) - index(0.5)),
            "auxiliaries": 600,
            "idle-units": 2 * 0.5 * 10 * FUEL_PER_HOUR,
        }
    )


@pytest.mark.parametrize(
    ("rule", "hours"),
    [({"use": "hot-start"}, [35, 5]), ({"use": "unit-balance", "hours": "4 h"}, [22, 18])],
)
def test_hours_go_to_the_better_unit_as_far_as_the_rules_allow(rule, hours):
    half = {"volume_flow_max": f"{per_hour(30.0001)} m3/h", "hot_start": "5 h"}
    units = [half | {"efficiency": 0.85}, half | {"efficiency": 0.7}]
    result = solved(
        units, own={"service_time": "20 h"}, settings={"constraints": ["service-time", rule]}
    )
    assert of_units(result, "hours") == approx(hours, rel=1e-3)


def test_the_service_time_may_be_the_time_to_pack_a_pipe():
    pipe = {"pack_pressure": "45 bar", "pack_length": "100 km", "pack_diameter": "1 m"}
    hours = math.pi / 4 * 1e5 * 5e5 / RT / 60 / 3600
    for run in (solved, simulated):
        assert of_units(run([PLAIN], own=pipe), "hours") == approx([hours])


def test_the_operators_choice_is_priced_with_what_it_breaks():
    units = [BAND, BAND | {"efficiency": 0.64, "chosen_speed": "8200 rpm"}]
    operator = solved(units).to_dict()["extras"]["operator"]
    assert (operator["cost"], operator["saving_share"]) == approx((1.25 * FUEL_PER_HOUR, 0.2))
    assert {each["name"] for each in operator["violations"]} == {"speed", "surge"}


def reachable(ratio):
    return {"discharge_pressure_pa": 40e5 * ratio, "flow_kg_s": 60}


@pytest.mark.parametrize(
    ("flow", "unit", "drive", "limit", "duty"),
    [
        (30, {}, {}, "surge", {"flow_kg_s": 5000 / per_hour(1)}),
        (130, {}, {}, "choke", {"flow_kg_s": 16000 / per_hour(1)}),
        (60, {"speed_per_ratio": "6500 rpm"}, {}, "speed", reachable(8000 / 6500)),
        (
            60,
            {},
            {"rating": "2 MW"},
            "power",
            reachable((1 + 2e6 * 0.8 / 60 * SIGMA / RT) ** (1 / SIGMA)),
        ),
        (
            60,
            {"temperature_max": "300 K"},
            {},
            "temperature",
            reachable((1 + 0.8 * (300 / T - 1)) ** (1 / SIGMA)),
        ),
    ],
)
def test_a_duty_out_of_reach_names_the_limit_and_the_nearest(flow, unit, drive, limit, duty):
    result = trunkline.solve(station([BAND | unit], flow, drive=drive))
    assert result.status == "infeasible"
    (nearest,) = result.to_dict()["extras"]["nearest_duties"]
    assert limit in nearest["limits"]
    assert {key: nearest[key] for key in duty} == approx(duty, rel=1e-3)
    assert "The nearest duty is" in networks.notes(result)


def test_a_reserve_can_put_a_duty_out_of_reach():
    result = trunkline.solve(station([BAND, BAND], 130, settings={"constraints": ["reserve"]}))
    assert "reserve" in result.to_dict()["extras"]["nearest_duties"][0]["limits"]


def test_region9_is_proved_and_keeps_its_rules():
    result = trunkline.solve(trunkline.load(REGION9))
    assert result.status == "optimal"
    running = result.frame("units").query("running == True").groupby("station")
    assert running.size().tolist() == [2, 2, 1, 2]
    assert np.ptp(running.speed_rpm.mean()) <= 1000.01
    assert (running.speed_rpm.max() - running.speed_rpm.min()).max() <= 150.01
    operator = result.to_dict()["extras"]["operator"]
    assert "Noor" in {each["id"] for each in operator["violations"]}
    assert operator["at_service_time"]["saving"] > 0


def test_region9_has_the_flows_and_fuel_that_follow_from_the_published_duties():
    plain = {"physics.head_model": "one-stage", "physics.efficiency_model": "constant"}
    stations = (
        trunkline.simulate(trunkline.load(REGION9, settings=plain))
        .frame("units")
        .groupby("station")
    )
    assert (3600 * stations.inlet_flow_m3_s.sum()).tolist() == approx(
        [15141, 12630, 11208, 11291], rel=1e-4
    )
    assert (3600 * stations.fuel_m3_s.sum()).tolist() == approx([1542, 1155, 776, 778], abs=0.6)


def test_region9_is_what_its_script_writes(tmp_path):
    runpy.run_path(str(REGION9 / "generate.py"))["write"](tmp_path)
    written = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert "units.csv" in written
    assert written == {name: (REGION9 / name).read_text() for name in written}


def test_scip_on_the_whole_of_region9_does_not_cut_off_an_audited_answer():
    """With its perspective cuts on, SCIP calls this infeasible. The stations alone reach 47,380."""
    problem = trunkline.Problem(trunkline.load(REGION9))
    program = problem.program()
    program.minimise(sum(problem.study.objective.terms(program.periods).values()), nonlinear=True)
    assert program.solve(4, cutoff=47386).bound <= 47380


def test_each_period_has_its_own_dispatch():
    periods = [
        {"period": "summer", "duration": "2 h"},
        {"period": "winter", "duration": "3 h", "demand_factor": 2},
    ]
    result = solved([BAND, BAND, BAND | {"efficiency": 0.9, "in_service": False}], periods=periods)
    assert result.objective["value"] == approx((2 + 2 * 3) * FUEL_PER_HOUR, rel=1e-4)
    assert sum(of_units(result, "running")[3:]) == 2


def test_an_electric_drive_pays_the_price_of_electricity_under_a_yearly_objective():
    result = solved([PLAIN], drive={"type": "electric"}, settings={"objective": "annual-cost"})
    assert result.objective["value"] == approx(2 * FUEL_PER_HOUR * 8760)
    assert of_units(result, "fuel_m3_s") == [0]
