"""Temperatures on synthetic networks, against closed forms, integration and balances."""

import math

import numpy as np
import pytest
from networks import R_METHANE, bar, demand, edges, notes, pipe, resistance, simulate, study
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import trunkline
from trunkline.testing import check
from trunkline_pipes import Heat, Linepack
from trunkline_strategies.design.strategy import Integrated
from trunkline_strategies.relaxation.envelopes import Envelopes
from trunkline_strategies.relaxation.isothermal_start import start_isothermal

SIGMA = 1 - 1 / 1.3
CP = R_METHANE / SIGMA
SOIL, FEED = 280.0, 320.0


def heat(more=None, **keys):
    thermal = {"use": "heat", "soil_temperature": f"{SOIL} K", **keys}
    return {"physics.thermal": thermal, "physics.temperature": f"{FEED} K", **(more or {})}


def kelvin(result):
    return {row["id"]: row["temperature_k"] for row in result.rows("nodes")}


def decay(flow, km=50, mm=500, transfer=2.0):
    return math.pi * mm * km * transfer / (flow * CP)


def station(**more):
    return {"id": "s", "from": "a", "to": "b", **more}


def running(backend="casadi", cooling=0.0):
    costs = [("electricity", 0.1), ("cooling", cooling)]
    return {
        "objective": "annual-cost",
        "costs": [{"use": name, "price": f"{price} EUR/kWh"} for name, price in costs],
        "strategy": {"use": "nlp", "backend": backend, "time_limit": "30 s"},
    }


@pytest.mark.parametrize("ends", ["ab", "ba"])
@pytest.mark.parametrize("flow", [0.5, 60])
def test_gas_decays_to_the_soil_and_its_mean_enters_the_law(ends, flow):
    settings = heat({"constraints": ["linepack"]})
    result = simulate(settings, pipes=[pipe(*ends, id="p")], demands=[demand("b", flow)])
    n = decay(flow)
    outlet, mean = (SOIL + (FEED - SOIL) * x for x in (math.exp(-n), -math.expm1(-n) / n))
    assert kelvin(result) == pytest.approx({"a": FEED, "b": outlet})
    assert edges(result, "mean_temperature_k")["p"] == pytest.approx(mean)
    assert edges(result, "heat_loss_w")["p"] == pytest.approx(flow * CP * (FEED - outlet))
    end = math.sqrt(70e5**2 - resistance(kelvin=mean) * flow**2)
    assert bar(result)["b"] == pytest.approx(end / 1e5)
    held = 2 / 3 * (70e5 + end**2 / (70e5 + end)) / (R_METHANE * mean) * math.pi / 16 * 50e3
    assert edges(result, "linepack_kg")["p"] == pytest.approx(held)


@pytest.mark.parametrize("ends", ["ab", "ba"])
@pytest.mark.parametrize("transfer", [0, 2])
def test_joule_thomson_in_a_pipe_against_integration(ends, transfer):
    own = {"heat_transfer": f"{transfer} W/m2/K", "soil_temperature": "290 K"}
    tables = {"pipes": [pipe(*ends, **own)], "demands": [demand("b", 60)]}
    result = simulate(heat(joule_thomson="0.45 K/bar", heat_capacity="2.6 kJ/kg/K"), **tables)

    def slopes(_, state):
        fall = resistance(kelvin=state[1]) * 60**2 / (2 * state[0])
        return [
            -fall,
            -0.45e-5 * fall - decay(60 * 2600 / CP, transfer=transfer) * (state[1] - 290),
        ]

    pressure, outlet = solve_ivp(slopes, (0, 1), [70e5, FEED], rtol=1e-10).y[:, -1]
    # The model spreads the fall of pressure evenly.
    assert kelvin(result)["b"] == pytest.approx(outlet, abs=0.05)
    assert bar(result)["b"] == pytest.approx(pressure / 1e5, abs=0.005)


def test_a_regulator_cools_by_joule_thomson():
    tables = {"regulators": [station(outlet_pressure="20 bar")], "demands": [demand("b", 5)]}
    assert kelvin(simulate(heat(), **tables))["b"] == pytest.approx(FEED)
    cooled = simulate(heat(joule_thomson="0.45 K/bar"), **tables)
    assert kelvin(cooled)["b"] == pytest.approx(FEED - 50 * 0.45)


def test_streams_mix_by_mass():
    result = simulate(
        heat(),
        nodes=[{"id": "b", "temperature": "10 degC"}],
        supplies=[{"node": "a", "pressure": "70 bar"}, {"node": "b", "flow": "10 kg/s"}],
        short_pipes=[{"from": "a", "to": "c"}, {"from": "c", "to": "b"}],
        demands=[demand("c", 40)],
    )
    mixed = (30 * FEED + 10 * 283.15) / 40
    assert kelvin(result) == pytest.approx({"a": FEED, "b": 283.15, "c": mixed})


@pytest.mark.parametrize("z", ["ideal", "papay"])
@pytest.mark.parametrize("cooler", [None, 300.0, 400.0])
def test_compression_heats_and_a_cooler_never_does(z, cooler):
    row = station(ratio=1.5, efficiency=0.75, cooler_temperature=cooler and f"{cooler} K")
    settings = heat({"physics.compressibility": z})
    result = simulate(settings, compressors=[row], demands=[demand("b", 20)])
    hot = FEED * (1 + (1.5**SIGMA - 1) / 0.75)
    assert edges(result, "discharge_temperature_k")["s"] == pytest.approx(hot)
    assert kelvin(result)["b"] == pytest.approx(min(hot, cooler or hot))
    duty = cooler and pytest.approx(20 * CP * max(hot - cooler, 0), abs=1)
    assert edges(result, "cooling_w")["s"] == duty


def test_a_station_that_runs_in_reverse_heats_its_from_node():
    row = {"from": "b", "to": "a", "may_reverse": True, "ratio_max": 2}
    tables = {"nodes": [{"id": "b", "p_min": "84 bar"}], "demands": [demand("b", 20)]}
    settings = heat(running() | {"strategy": {"time_limit": "30 s"}})
    result = trunkline.solve(study(settings, compressors=[row], **tables))
    assert kelvin(result)["b"] == pytest.approx(FEED * (1 + (1.2**SIGMA - 1) / 0.8), abs=0.01)


def mesh(seed, load=1):
    """A hilly mesh with two feeds, dead ends, and a cooled station."""
    random = np.random.default_rng(seed)
    names = ["b", *(f"n{number}" for number in range(1, 12))]
    links = [(names[random.integers(n)], names[n]) for n in range(1, 12)]
    links += [random.choice(names, 2, replace=False).tolist() for _ in range(3)]
    pipes = [
        pipe(*random.permutation(ends).tolist(), random.integers(1, 40), 600, id=f"p{n}")
        | {"heat_transfer": f"{random.choice([0, 1, 5])} W/m2/K"}
        for n, ends in enumerate(links)
    ]
    return {
        "nodes": [{"id": name, "height": f"{random.integers(300)} m"} for name in names],
        "supplies": [{"node": "a", "pressure": "50 bar"}, {"node": "n5", "flow": f"{load} kg/s"}],
        "compressors": [station(ratio=1.4, cooler_temperature="330 K")],
        "pipes": pipes,
        "demands": [demand(name, load * random.choice([0, 2, 9])) for name in names[1:]],
    }


@pytest.mark.parametrize("seed", range(12))
def test_energy_balances_on_meshes(seed):
    result = simulate(heat(), **mesh(seed))
    assert result.status == "feasible"
    at = kelvin(result)
    given = sum(row["flow_kg_s"] * FEED for row in result.rows("supplies"))
    taken = sum(row["flow_kg_s"] * at[row["node"]] for row in result.rows("demands"))
    power, cooling = (edges(result, name)["s"] for name in ("power_w", "cooling_w"))
    # Each pipe's loss is worked out afresh, as U × wall × mean excess.
    lost = sum(
        float(row["heat_transfer"].split()[0])
        * (math.pi * 0.6 * edges(result, "length_m")[row["id"]])
        * (edges(result, "mean_temperature_k")[row["id"]] - SOIL)
        for row in mesh(seed)["pipes"]
    )
    assert CP * (given - taken) + power == pytest.approx(cooling + lost, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_with_no_demand_all_is_at_the_soils_temperature(seed):
    result = simulate(heat(joule_thomson="0.45 K/bar"), **mesh(seed, load=0))
    assert result.status == "feasible"
    assert list(kelvin(result).values()) == pytest.approx([SOIL] * 13, abs=0.01)


@pytest.mark.parametrize("optimising", [False, True])
def test_an_idle_branch_has_its_own_soils_temperature(optimising):
    tables = {
        "nodes": [{"id": "c", "height": "200 m"}],
        "pipes": [pipe("a", "b"), pipe("b", "c", 1, soil_temperature="275 K")],
        "valves": [{"from": "b", "to": "d"}],
        "demands": [demand("b", 60)],
    }
    result = trunkline.solve(study(heat(running() if optimising else {}), **tables))
    assert kelvin(result)["c"] == pytest.approx(275, abs=0.01)
    assert kelvin(result)["d"] == pytest.approx(SOIL, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_ipopt_and_newton_agree(seed):
    settings = heat(joule_thomson="0.45 K/bar")
    # On hills, convection allows several steady states.
    level = mesh(seed) | {"nodes": []}
    one, other = simulate(settings, **level), trunkline.solve(study(settings | running(), **level))
    assert bar(other) == pytest.approx(bar(one), rel=1e-5)
    for row in one.rows("demands"):
        if row["flow_kg_s"]:
            assert kelvin(other)[row["node"]] == pytest.approx(kelvin(one)[row["node"]], abs=0.01)


def line(**cooler):
    return {
        "nodes": [
            {"id": "b", "p_max": "120 bar", "t_max": cooler.pop("t_max", None)},
            {"id": "c", "p_min": "70 bar"},
        ],
        "compressors": [station(ratio_max=2, **cooler)],
        "pipes": [pipe("b", "c")],
        "demands": [demand("c", 60)],
    }


def least_ratio(cooled=math.inf):
    def outlet(ratio):
        hot, n = min(FEED * (1 + (ratio**SIGMA - 1) / 0.8), cooled), decay(60)
        mean = SOIL - (hot - SOIL) * math.expm1(-n) / n
        return (70e5 * ratio) ** 2 - resistance(kelvin=mean) * 60**2 - 70e5**2

    return brentq(outlet, 1, 2)


@pytest.mark.parametrize(("backend", "status"), [("casadi", "feasible"), ("pyomo", "optimal")])
@pytest.mark.parametrize("cooled", [math.inf, 290])
def test_the_least_ratio_on_both_back_ends(backend, status, cooled):
    tables = line(cooler_temperature="290 K") if cooled == 290 else line()
    result = trunkline.solve(study(heat(running(backend)), **tables))
    assert result.status == status
    assert edges(result, "ratio")["s"] == pytest.approx(least_ratio(cooled), rel=1e-5)


@pytest.mark.parametrize(("price", "expected"), [(0, 290), (1, 315)])
def test_an_adjustable_cooler_does_what_pays_or_what_a_limit_asks(price, expected):
    tables = line(cooler_temperature="290 K", cooler_adjustable=True, t_max="315 K")
    result = trunkline.solve(study(heat(running(cooling=price)), **tables))
    assert kelvin(result)["b"] == pytest.approx(expected, abs=0.01)
    hot = FEED * (1 + (least_ratio(expected) ** SIGMA - 1) / 0.8)
    cost = 60 * CP * (hot - expected) / 1e3 * 8760 * price
    assert result.objective["terms"]["cooling"] == pytest.approx(cost, rel=1e-4)


def test_a_temperature_limit_is_listed_by_a_simulation_and_proved_out_of_reach():
    tables = line(ratio=1.2, t_max="50 degC")
    assert simulate(heat(), **tables).audit["violations"][0]["name"] == "temperature"
    assert trunkline.solve(study(heat(running()), **line(t_max="50 degC"))).status == "infeasible"
    assert 'physics.thermal = "heat"' in notes(simulate(**tables))


def test_a_size_that_only_cooled_gas_fits_through_is_found():
    """At the feed's temperature, which a relaxation might assume, 400 mm would be too small."""
    n = decay(30, mm=400, transfer=20)
    mean = SOIL - (FEED - SOIL) * math.expm1(-n) / n
    least = math.sqrt(70e5**2 - resistance(mm=400, kelvin=mean + 2) * 30**2)
    tables = {
        "nodes": [{"id": "b", "p_min": f"{least} Pa", "p_max": "70 bar"}],
        "pipes": [pipe("a", "b", mm=None, status="candidate")],
        "catalogue": [{"diameter": f"{mm} mm", "price": f"{mm} EUR/m"} for mm in (300, 400, 500)],
        "demands": [demand("b", 30)],
    }
    plan = {"objective": "build-cost", "costs": ["pipe-length"]}
    result = trunkline.solve(study(heat(plan, heat_transfer="20 W/m2/K"), **tables))
    assert (result.status, edges(result, "diameter_m")) == ("optimal", {"a-b": 0.4})


def test_flow_bounds_leave_room_for_convection():
    """Warm gas rises in the insulated pipe, and more than is taken: the rest sinks in the other."""
    tables = {
        "nodes": [{"id": "b", "height": "900 m"}],
        "pipes": [
            pipe("a", "b", 1, id="warm", heat_transfer="0 W/m2/K"),
            pipe("a", "b", 1, 300, id="cold", heat_transfer="100 W/m2/K"),
        ],
        "demands": [demand("b", 20)],
    }
    flows = edges(simulate(heat(), **tables))
    assert flows["cold"] < -1
    tables["pipes"][1]["flow_max"] = "-1 kg/s"
    result = trunkline.solve(study(heat(running("pyomo")), **tables))
    assert edges(result) == pytest.approx(flows, rel=1e-4)


def test_what_cannot_be_calculated_is_refused():
    with pytest.raises(trunkline.InputError, match=r"physics\.thermal"):
        study(running(), **line())
    with pytest.raises(trunkline.InputError, match="needs cooler_temperature"):
        study(heat(), **line(cooler_adjustable=True))
    route = pipe("a", "b", stations_max=1, station_ratio=1.4, p_max="70 bar", status="planned")
    with pytest.raises(trunkline.InputError, match="stations along a corridor"):
        trunkline.solve(study(heat(running()), corridors=[route], demands=[demand("b", 1)]))


def test_an_overload_is_no_proof_once_temperatures_vary():
    result = simulate(heat(), pipes=[pipe("a", "b")], demands=[demand("b", 200)])
    assert result.status == "unknown"
    assert "the pressure at node b falls to zero" in notes(result)


def test_the_plugins_conform_with_their_options():
    check(Heat, {"joule_thomson": "0.45 K/bar"})
    check(Linepack, {"mass_min": "1 t"})


def test_given_temperatures_give_a_start_but_no_proof():
    tables = line(may_bypass=True, may_close=True)
    problem = trunkline.Problem(study(heat(running()), **tables))
    start_isothermal(problem, Integrated())
    pressure = problem.best.periods[0].pressure
    assert pressure.max() / 70e5 == pytest.approx(least_ratio(), rel=1e-5)
    assert not problem.settled


def test_insulated_pipes_on_hills_are_not_proved_infeasible():
    """SCIP's bound tightening by LP cut off every point of this study."""
    heights = {"a": 283, "n1": 181, "n2": 184, "n3": 236}
    limits = {"p_min": "55 bar", "p_max": "90 bar"}
    nodes = [{"id": name, "height": f"{m} m", **limits} for name, m in heights.items()]
    ends = [("a", "n1", 1, 600), ("n1", "n2", 36, 400), ("n2", "n3", 39, 600)]
    ends += [("n3", "n2", 12, 400), ("n1", "e", 0.3, 500)]
    costs = [
        {"use": "electricity", "price": "0.1 EUR/kWh"},
        {"use": "cooling", "price": "0.001 EUR/kWh"},
    ]
    settings = {
        "physics.thermal": {"use": "heat", "joule_thomson": "0.45 K/bar"},
        "physics.thermal.heat_transfer": "0 W/m2/K",
        "physics.temperature": "40 degC",
        "objective": "annual-cost",
        "costs": costs,
    }
    stated = study(
        settings,
        nodes=[*nodes, {"id": "s"}],
        pipes=[pipe(*each) for each in ends],
        demands=[demand(*each) for each in (("n1", 8), ("n2", 8), ("n3", 28), ("e", 5))],
        supplies=[{"node": "s", "pressure": "50 bar"}],
        compressors=[{"from": "s", "to": "a", "ratio_max": 2.2, "cooler_temperature": "35 degC"}],
    )
    problem = trunkline.Problem(stated)
    problem.solve_locally()
    outcome = problem.program({}, Envelopes(exact=True)).solve(2, gap=2e-5)
    assert outcome.bound <= problem.best.value * (1 + 1e-5)
