"""Blends at nodes, idle branches, and pooling."""

import networks
import numpy as np
import pytest
from blend_networks import (
    ANALYSED,
    DATA,
    GASES,
    LOCAL,
    at,
    haverly,
    imbalance,
    mesh,
)
from networks import demand, notes, pipe

import trunkline
from trunkline.testing import check
from trunkline_gas import Perfect, properties
from trunkline_objectives import Injection

REAL = LOCAL | {"physics.compressibility": "papay", "physics.friction": "colebrook"}
GRAMS = {"methane": 16.04246, "ethane": 30.06904, "nitrogen": 28.0134, "hydrogen": 2.01588}
GRAMS["carbon_dioxide"] = 44.0095
SUPPLIED = [
    {"methane": 0.96, "ethane": 0.03, "nitrogen": 0.01},
    {"hydrogen": 1.0},
    {"methane": 0.82, "nitrogen": 0.14, "carbon_dioxide": 0.04},
]


def assert_balanced(result):
    def moles(fractions, name):
        return fractions.get(name, 0) / sum(x * GRAMS[each] for each, x in fractions.items())

    nodes = {
        row["id"]: {name: row[f"mole_fraction_{name}"] for name in GRAMS}
        for row in result.rows("nodes")
    }
    for name in GRAMS:
        content = {node: moles(fractions, name) for node, fractions in nodes.items()}
        assert imbalance(result, content, [moles(each, name) for each in SUPPLIED]) < 1e-6
    # The heating value per kg is that per volume over the density, which is G times that of air.
    heat = {
        row["id"]: row["calorific_value_j_m3"] / row["relative_density"]
        for row in result.rows("nodes")
    }
    pure = [properties(gas["composition"]) for gas in ANALYSED]
    own = [gas.gross_cv / gas.relative_density for gas in pure]
    assert imbalance(result, heat, own) < 1e-4 * own[0]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("settings", "hills"), [({}, 0), (LOCAL, 0), (REAL, 300)])
def test_each_species_and_the_energy_balance_at_every_node(seed, settings, hills):
    result = trunkline.simulate(mesh(seed, settings, hills))
    assert result.status == "feasible"
    assert min(networks.edges(result).values()) < 0
    assert_balanced(result)
    assert at(result, "wobbe_j_m3")["spur"] == pytest.approx(at(result, "wobbe_j_m3")["n3"])


@pytest.mark.parametrize("settings", [{}, LOCAL])
def test_an_optimisation_finds_the_blends_of_the_simulation(settings):
    simulated = trunkline.simulate(mesh(1, settings))
    solved = trunkline.solve(mesh(1, settings | {"objective": "feasibility"}))
    assert_balanced(solved)
    column = "mole_fraction_hydrogen"
    assert at(solved, column) == pytest.approx(at(simulated, column), abs=1e-5)


def recycling(settings, taken):
    return networks.study(
        settings,
        gases=GASES[:2],
        supplies=[
            {"node": "a", "gas": "methane", "pressure": "50 bar"},
            {"node": "d", "gas": "hydrogen", "flow": f"{taken / 20} kg/s"},
        ],
        pipes=[pipe("a", "s"), pipe("d", "s", 20, 200), pipe("d", "town")],
        compressors=[{"from": "s", "to": "d", "ratio": 1.3}],
        demands=[demand("town", taken)],
    )


@pytest.mark.parametrize("settings", [{}, LOCAL, LOCAL | {"objective": "feasibility"}])
def test_a_return_line_carries_hydrogen_back_to_the_suction(settings):
    result = trunkline.solve(recycling(settings, 20))
    back, share = networks.edges(result)["d-s"], at(result, "mass_share_hydrogen")
    assert back > 1
    assert share["town"] == pytest.approx(1 / 20)
    assert share["s"] == pytest.approx(back / 20 / (19 + back))


def test_gas_that_only_circles_has_the_blend_around_it():
    share = at(trunkline.simulate(recycling({}, 0)), "mass_share_hydrogen")
    # Methane, a, the loop and hydrogen form a chain of three like links.
    assert share == pytest.approx({"a": 1 / 3, "s": 2 / 3, "d": 2 / 3, "town": 2 / 3})


@pytest.mark.parametrize("strategy", [None, "nlp", "integrated"])
def test_an_idle_node_has_its_neighbours_blend_and_no_quality_limit(strategy):
    """Only hydrogen can reach the spur, so the best is to sell it nothing."""
    settings = {
        "objective": "running-cost",
        "constraints": [{"use": "component-limit", "component": "H2", "max": "25 %"}],
    }
    study = networks.study(
        settings | ({"strategy": strategy} if strategy else {}),
        gases=ANALYSED[:2],
        nodes=[{"id": name, "p_max": "70 bar"} for name in ("a", "h", "town", "spur")],
        supplies=[
            {"node": "a", "gas": "methane", "pressure": "60 bar", "price": "1 EUR/kg"},
            {"node": "h", "gas": "hydrogen", "flow_min": "0.1 kg/s", "flow_max": "0.2 kg/s"},
        ],
        pipes=[pipe("a", "town"), pipe("h", "spur")],
        check_valves=[{"from": "h", "to": "town"}],
        demands=[demand("town", 10), {"node": "spur", "flow_max": "1 kg/s", "price": "5 EUR/kg"}],
    )
    result = trunkline.solve(study)
    assert result.status == ("feasible" if strategy == "nlp" else "optimal")
    assert result.objective["value"] == pytest.approx(9.8, abs=1e-3)
    assert at(result, "mole_fraction_hydrogen")["spur"] == pytest.approx(1)


def test_the_audit_does_not_believe_the_blend_that_a_solver_claims():
    problem = trunkline.Problem(mesh(0, {"objective": "feasibility"}))
    solution = dict(problem.solve_locally().solution)
    true = problem.audit(solution).periods[0].shares[0]
    solution["nodes.share 0"] = np.full(len(true), 0.123)
    verdict = problem.audit(solution)
    assert not verdict.solved
    assert verdict.periods[0].shares[0] == pytest.approx(true)


def test_shares_are_no_unknowns_where_nothing_depends_on_them():
    assert "nodes.share 0" not in trunkline.Problem(recycling({}, 20)).variables
    assert "nodes.share 0" in trunkline.Problem(recycling(LOCAL, 20)).variables


@pytest.mark.parametrize(("case", "profit"), [(1, 400), (2, 600), (3, 750)])
@pytest.mark.parametrize("settings", [{}, {"strategy": "integrated"}])
def test_haverlys_pools_reach_their_global_optima(case, profit, settings):
    result = trunkline.solve(haverly(case, settings))
    assert result.status == "optimal"
    assert -result.objective["value"] == pytest.approx(profit, rel=1e-4)


def test_a_local_answer_is_called_one():
    result = trunkline.solve(haverly(3, {"strategy.backend": "casadi"}))
    assert result.status == "feasible"
    assert "not proved the best" in notes(result)


def market(objective, **hydrogen):
    """1,000 MW with at most 20 % hydrogen by mole. Hydrogen is the cheaper by energy."""
    return networks.study(
        {
            "objective": objective,
            "constraints": [{"use": "component-limit", "component": "H2", "max": "20 %"}],
        },
        gases=[
            GASES[0] | {"composition": "CH4=100"},
            GASES[1] | {"composition": "H2=100"},
        ],
        nodes=[{"id": name, "p_max": "70 bar"} for name in ("a", "h", "town")],
        supplies=[
            {"node": "a", "gas": "methane", "pressure": "60 bar", "price": "36 EUR/MWh"},
            {"node": "h", "gas": "hydrogen", "price": "18 EUR/MWh", **hydrogen},
        ],
        pipes=[pipe("a", "town"), pipe("h", "town")],
        demands=[demand("town", "1000 MW")],
    )


PER_MOLE = {name: mass * heat for name, (mass, heat, _) in DATA.items()}
HYDROGEN_W = 1e9 * PER_MOLE["hydrogen"] / (PER_MOLE["hydrogen"] + 4 * PER_MOLE["methane"])


def test_the_cheapest_mix_lies_on_the_specification():
    result = trunkline.solve(market("purchase-cost"))
    assert result.status == "optimal"
    assert result.objective["value"] == pytest.approx(10 - HYDROGEN_W * 0.5e-8, rel=1e-5)


@pytest.mark.parametrize(
    ("by", "unit", "most"),
    [
        ("energy", "W", HYDROGEN_W),
        ("mass", "kg/s", HYDROGEN_W / DATA["hydrogen"][1]),
        ("volume", "m3/s", HYDROGEN_W / PER_MOLE["hydrogen"] * 0.023645),
    ],
)
def test_the_largest_injection(by, unit, most):
    result = trunkline.solve(market({"use": "injection", "supplies": ["h"], "by": by}))
    assert (result.status, result.objective["unit"]) == ("optimal", unit)
    assert result.objective["value"] == pytest.approx(most, rel=1e-3)


def test_injection_needs_a_supply_that_can_rise():
    with pytest.raises(trunkline.InputError, match="'x' is no supply"):
        market({"use": "injection", "supplies": ["x"]})
    with pytest.raises(trunkline.InputError, match="Make it adjustable"):
        market({"use": "injection", "supplies": ["h"]}, flow="1 kg/s")


@pytest.mark.parametrize("objective", [{}, {"objective": "feasibility"}])
@pytest.mark.parametrize(
    "files",
    [
        ("GasLib-24/GasLib-24.net", "GasLib-24/GasLib-24.scn"),
        ("GasLib-582/GasLib-582.net", "GasLib-582/nominations/nomination_cold_1202.scn"),
    ],
)
def test_gaslib_sources_bring_their_calorific_values(files, objective):
    paths = [networks.data("gaslib", name) for name in files]
    study = trunkline.load(*paths, settings={"network.reader.gases": "sources"} | objective)
    result = trunkline.solve(study)
    heat = {node: value or 0 for node, value in at(result, "calorific_value_j_m3").items()}
    own = [row["energy_w"] / (row["volume_m3_s"] or 1) for row in result.rows("supplies")]
    assert np.ptp([value for value in heat.values() if value]) > 1e5
    assert imbalance(result, heat, own) < 1e-4 * max(own)


def test_the_plugins_conform_with_their_options():
    tables = {
        "nodes": [{"id": "a"}, {"id": "b", "demand": "5 kg/s"}],
        "supplies": [{"node": "a", "pressure": "50 bar"}],
        "pipes": [pipe("a", "b")],
    }
    check(Perfect, {"local": True})
    check(Injection, {"supplies": ["a"]}, study={"network": {"tables": tables}})
