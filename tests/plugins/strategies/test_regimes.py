"""Stepwise search and dynamic programming, against Ipopt, closed forms and enumeration."""

import math

import numpy as np
import plants
import pytest
from attrs import frozen
from networks import R_METHANE, bar, demand, edges, notes, pipe, resistance, study

import trunkline
from trunkline import CompressorModel, Constraint, InputError, Objective

BOTH = ["stepwise", "dynamic-programming"]
SIGMA = 0.3 / 1.3


def seeded(seed, strategy, loops=0, objective="fuel"):
    """A synthetic tree with four stations, and with some cross links if `loops`."""
    random = np.random.default_rng(seed)
    names, nodes, pipes, stations, demands = ["a"], [{"id": "a"}], [], [], []
    for k in range(1, 10):
        start = names[random.integers(max(0, k - 3), k)]
        names.append(f"n{k}")
        if k % 2 == 0:
            limits = {
                "ratio_max": random.uniform(1.3, 1.7),
                "efficiency": random.uniform(0.7, 0.85),
            }
            drive = "gas" if k % 4 or objective == "fuel" else "electric"
            stations.append({"from": start, "to": f"d{k}", "drive": drive, **limits})
            nodes.append({"id": (start := f"d{k}")})
        pipes.append(pipe(start, names[-1], km=random.uniform(40, 90), mm=650 - 25 * k))
        nodes.append({"id": names[-1], "p_min": f"{random.uniform(40, 55)} bar"})
        demands.append(demand(names[-1], random.uniform(4, 12)))
    for loop in range(loops):
        one, other = random.choice(10, 2, replace=False)
        pipes.append(pipe(names[one], names[other], km=150, mm=300, id=f"link{loop}"))
    return study(
        {"objective": objective, "strategy": strategy},
        nodes=[{"p_min": "30 bar", "p_max": "75 bar", **node} for node in nodes],
        supplies=[{"node": "a", "pressure": "62 bar"}],
        pipes=pipes,
        compressors=stations,
        demands=demands,
    )


def line(strategy, first=None, second=None, objective="energy", more=None, plugins=(), **tables):
    """Two electric stations, each with a pipe behind it: 50 bar in, 60 kg/s at 50 bar out."""
    station = {"drive": "electric", "efficiency": 0.8, "ratio_max": 1.6}
    return study(
        {"objective": objective, "strategy": strategy, **(more or {})},
        plugins,
        **{
            "nodes": [
                *({"id": name, "p_max": "80 bar"} for name in "abcd"),
                {"id": "e", "p_min": "50 bar"},
            ],
            "supplies": [{"node": "a", "pressure": "50 bar"}],
            "compressors": [
                {"id": "first", "from": "a", "to": "b", **station, **(first or {})},
                {"id": "second", "from": "c", "to": "d", **station, **(second or {})},
            ],
            "pipes": [pipe("b", "c"), pipe("d", "e")],
            "demands": [demand("e", 60)],
            **tables,
        },
    )


def power(ratio, efficiency=0.8, flow=60):
    return flow * R_METHANE * 288.15 * (ratio**SIGMA - 1) / SIGMA / efficiency


def value(result):
    assert (result.status, result.audit["passed"]) == ("feasible", True), result.notes
    assert "looked for one" not in notes(result)
    return result.objective["value"]


LOSS = resistance() * 60**2 / 1e10
# The bar that the second station must deliver.
NEEDED = math.sqrt(50**2 + LOSS)
PRICES = {"costs": [{"use": "electricity", "price": "0.1 EUR/kWh"}]}


@pytest.mark.parametrize(("seed", "objective"), [(0, "fuel"), (3, "energy"), (2, "fuel")])
def test_seeded_trees_agree_with_ipopt(seed, objective):
    found = [value(trunkline.solve(seeded(seed, s, 0, objective))) for s in ["nlp", *BOTH]]
    assert found[0] > 0
    assert found == pytest.approx([found[0]] * 3, rel=1e-3)


@pytest.mark.parametrize(("seed", "objective"), [(0, "fuel"), (1, "fuel"), (3, "throughput")])
def test_stepwise_agrees_with_ipopt_on_seeded_meshes(seed, objective):
    found = [value(trunkline.solve(seeded(seed, s, 2, objective))) for s in ("nlp", "stepwise")]
    assert found[1] == pytest.approx(found[0], rel=1e-3)


@pytest.mark.parametrize("strategy", BOTH)
def test_the_ridge_of_an_idle_station_is_followed(strategy):
    # The wasteful second station idles, so neither discharge pressure can fall alone.
    more = {"objective": "annual-cost", **PRICES}
    result = trunkline.solve(line(strategy, second={"efficiency": 0.3}, more=more))
    watts = power(math.sqrt(50**2 + 2 * LOSS) / 50)
    assert value(result) == pytest.approx(watts / 1e3 * 8760 * 0.1, rel=1e-3)


@pytest.mark.parametrize("strategy", BOTH)
def test_modes_equal_enumeration(strategy):
    modes = {"may_bypass": True, "ratio_min": 1.3}
    result = trunkline.solve(line(strategy, modes, modes | {"efficiency": 0.85}))
    best = math.inf
    for first in [1, *np.linspace(1.3, 1.6, 30001)]:
        need = NEEDED / math.sqrt((50 * first) ** 2 - LOSS)
        if need <= 1.6:
            best = min(best, power(first) + power(1 if need <= 1 else max(need, 1.3), 0.85))
    assert value(result) == pytest.approx(best, rel=1e-3)
    assert sorted(filter(None, edges(result, "mode").values())) == ["active", "bypass"]


@pytest.mark.parametrize("strategy", BOTH)
def test_throughput_equals_its_closed_form(strategy):
    result = trunkline.solve(line(strategy, objective="throughput", second={"ratio_max": 1.2}))
    # 1.2² (80² − K m²) − K m² = 50²
    most = math.sqrt((1.44 * 80**2 - 50**2) * 1e10 / 2.44 / resistance())
    assert value(result) == pytest.approx(most, rel=1e-3)


@frozen(kw_only=True)
class Quadratic(CompressorModel):
    """A made-up machine, on which sharing the work pays."""

    def power(self, duty, ops):
        return 1e6 * duty.flow * (duty.ratio - 1) ** 2


def scan(cost):
    first = np.linspace(1, 1.6, 60001)
    return np.min(cost(first, np.maximum(NEEDED / np.sqrt((50 * first) ** 2 - LOSS), 1)))


@pytest.mark.parametrize("strategy", BOTH)
def test_a_third_party_machine_changes_the_answer(strategy):
    more = {"physics.compressor_model": "quadratic"}
    result = trunkline.solve(line(strategy, more=more, plugins=[Quadratic]))
    best = scan(lambda one, two: 6e7 * ((one - 1) ** 2 + (two - 1) ** 2))
    assert value(result) == pytest.approx(best, rel=1e-4)


@frozen(kw_only=True)
class Tariff(Objective):
    """A table of prices, which takes only numbers."""

    def terms(self, periods):
        ((_, watts),) = periods[0].published("power_w")
        return {"tariff": sum(np.interp(np.array(watts, float), [0, 1e6, 9e6], [0, 1, 25]))}


@frozen(kw_only=True)
class Noise(Constraint):
    """A limit that takes only numbers."""

    def build(self, model):
        level = math.log(np.array(model.pressure, float).tolist()[1] / 1e5)
        model.limit("noise", None, level, upper=math.log(55))


def test_stepwise_takes_black_boxes():
    priced = trunkline.solve(line("stepwise", objective="tariff", plugins=[Tariff]))
    best = scan(lambda *both: sum(np.interp(power(r), [0, 1e6, 9e6], [0, 1, 25]) for r in both))
    assert value(priced) == pytest.approx(best, rel=1e-3)
    quiet = line("stepwise", more={"constraints": ["noise"]}, plugins=[Noise])
    assert bar(trunkline.solve(quiet))["b"] == pytest.approx(55, rel=1e-4)


def test_stepwise_chooses_units():
    units = [plants.BAND | {"efficiency": share} for share in (0.6, 0.85, 0.7)]
    result = trunkline.solve(plants.station(units, settings={"strategy": "stepwise"}))
    assert plants.of_units(result, "running") == [False, True, False]
    watts = sum(plants.of_units(result, "shaft_power_w"))
    assert watts == pytest.approx(60 * plants.head(1.25) / 0.85, rel=1e-5)


@pytest.mark.parametrize("strategy", BOTH)
def test_no_regime_is_unknown_and_not_infeasible(strategy):
    assert trunkline.solve(line(strategy, demands=[demand("e", 200)])).status == "unknown"


def test_a_loop_between_stations_is_no_obstacle():
    pipes = [pipe("b", "c"), pipe("b", "c", mm=300, id="loop"), pipe("d", "e")]
    found = [value(trunkline.solve(line(s, pipes=pipes))) for s in ("nlp", BOTH[1])]
    assert found[1] == pytest.approx(found[0], rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pipes": [pipe(*ends) for ends in ("bc", "de", "be")]}, "loop through second"),
        ({"more": {"constraints": [{"use": "linepack", "mass_min": "900 t"}]}}, "'linepack' ties"),
        ({"objective": "throughput", "demands": [demand("c", 1), demand("e", 9)]}, "common_factor"),
        ({"supplies": [{"node": n, "pressure": "55 bar"} for n in "ae"]}, "a set flow"),
        ({"objective": "tariff", "plugins": [Tariff]}, "cannot see into"),
    ],
)
def test_dynamic_programming_refuses_with_a_mend(changes, words):
    with pytest.raises(InputError, match="stepwise") as refusal:
        trunkline.solve(line("dynamic-programming", **changes))
    assert words in str(refusal.value)


@pytest.mark.parametrize("strategy", BOTH)
def test_building_is_refused(strategy):
    candidate = {"status": "candidate", "construction_cost": "1 EUR"}
    with pytest.raises(InputError, match="what to build in compressors"):
        trunkline.solve(line(strategy, candidate))


@pytest.mark.parametrize("strategy", BOTH)
def test_a_station_in_reverse_has_its_pressure_chosen_too(strategy):
    tables = {
        "nodes": [{"id": "b", "p_min": "60 bar", "p_max": "70 bar"}],
        "supplies": [{"node": "a", "pressure": "50 bar"}],
        "compressors": [{"from": "b", "to": "a", "may_reverse": True, "drive": "electric"}],
        "demands": [demand("b", 40)],
    }
    result = trunkline.solve(study({"objective": "energy", "strategy": strategy}, **tables))
    watts = 40 * R_METHANE * 288.15 * (1.2**SIGMA - 1) / SIGMA / 0.8
    assert result.objective["value"] == pytest.approx(watts, rel=1e-4)


def stoppable(seed, strategy):
    """A synthetic line of three stations, each bypassed or at a ratio of at least 1.12."""
    random = np.random.default_rng(seed)
    station = {"ratio_min": 1.12, "ratio_max": 1.6, "may_bypass": True, "drive": "gas"}
    tables = {"nodes": [], "compressors": [], "pipes": [], "demands": []}
    for k, start in enumerate(["a", "e0", "e1"]):
        least = f"{random.uniform(48, 58)} bar"
        tables["nodes"] += [{"id": f"d{k}", "p_max": "80 bar"}, {"id": f"e{k}", "p_min": least}]
        tables["compressors"].append({"from": start, "to": f"d{k}", **station})
        tables["pipes"].append(pipe(f"d{k}", f"e{k}", random.uniform(40, 100)))
        tables["demands"].append(demand(f"e{k}", random.uniform(10, 22)))
    tables["supplies"] = [{"node": "a", "pressure": "55 bar"}]
    return trunkline.solve(study({"objective": "fuel", "strategy": strategy}, **tables))


@pytest.mark.parametrize("seed", [3, 10])
def test_a_coarse_grid_does_not_settle_which_stations_work(seed):
    proved, found = stoppable(seed, "integrated"), stoppable(seed, "dynamic-programming")
    assert proved.status == "optimal"
    assert found.objective["value"] == pytest.approx(proved.objective["value"], rel=1e-3)
