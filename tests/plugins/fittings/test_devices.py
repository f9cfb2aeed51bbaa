import math

import pytest
from networks import R_METHANE, bar, demand, edges, notes, pipe, resistance, simulate, study

import trunkline


def fed(pressure):
    return [{"node": "a", "pressure": pressure}]


@pytest.mark.parametrize(("inlet", "outlet", "mode"), [(40, 16, "active"), (12, 12, "open")])
@pytest.mark.parametrize("strategy", ["newton", "nlp", "integrated"])
def test_a_regulator_never_gains(inlet, outlet, mode, strategy):
    regulators = [{"from": "a", "to": "b", "outlet_pressure": "16 bar"}]
    result = trunkline.solve(
        study(
            {"strategy": strategy},
            supplies=fed(f"{inlet} bar"),
            regulators=regulators,
            demands=[demand("b", 5)],
        )
    )
    assert (bar(result)["b"], edges(result, "mode")["a-b"]) == (pytest.approx(outlet), mode)
    assert ("wide open" in notes(result)) == (mode == "open")


def test_of_two_regulators_the_lower_one_closes():
    regulators = [
        {"from": "a", "to": node, "outlet_pressure": f"{p} bar"}
        for node, p in (("b", 16), ("c", 15))
    ]
    result = simulate(regulators=regulators, pipes=[pipe("b", "c", 5)], demands=[demand("c", 5)])
    assert (edges(result)["a-c"], edges(result, "mode")["a-c"]) == (0, "closed")
    result = simulate(regulators=regulators, pipes=[pipe("b", "c", 5)], demands=[demand("c", 50)])
    assert edges(result)["a-b"] == pytest.approx(math.sqrt((16e5**2 - 15e5**2) / resistance(5)))


def test_pressure_levels_from_100_bar_to_20_mbar():
    levels = [("b", "c", "16 barg"), ("d", "e", "1 barg"), ("f", "g", "20 mbarg")]
    result = simulate(
        nodes=[{"id": node, "height": "800 m"} for node in "abcdefgh"],
        supplies=fed("100 bar"),
        regulators=[{"from": a, "to": b, "outlet_pressure": p} for a, b, p in levels],
        pipes=[pipe("a", "b"), pipe("c", "d"), pipe("e", "f", 1, 200), pipe("g", "h", 0.1, 80)],
        demands=[demand("b", 80), demand("d", 5), demand("h", 0.02)],
    )
    start = 101325 * (1 - 0.0065 * 800 / 288.15) ** 5.255 + 2000
    assert bar(result)["h"] * 1e5 == pytest.approx(
        math.sqrt(start**2 - resistance(0.1, 80) * 0.02**2), abs=1e-4
    )


@pytest.mark.parametrize(("far", "flows"), [(60, True), (80, False)])
def test_a_check_valve(far, flows):
    supplies = [*fed("70 bar"), {"node": "c", "pressure": f"{far} bar", "reversible": True}]
    result = simulate(
        supplies=supplies, check_valves=[{"from": "a", "to": "b"}], pipes=[pipe("b", "c")]
    )
    assert edges(result)["a-b"] == (
        pytest.approx(math.sqrt((70e5**2 - 60e5**2) / resistance())) if flows else 0
    )


@pytest.mark.parametrize("ends", ["ab", "ba"])
def test_resistors_lose_pressure_along_the_flow(ends):
    ends = dict(zip(("from", "to"), ends, strict=True))
    assert bar(simulate(resistors=[ends | {"pressure_loss": "2 bar"}], demands=[demand("b", 5)]))[
        "b"
    ] == pytest.approx(68)
    assert bar(simulate(resistors=[ends | {"pressure_loss": "2 bar"}]))["b"] == pytest.approx(70)
    result = simulate(
        resistors=[ends | {"loss_coefficient": 30, "diameter": "300 mm"}], demands=[demand("b", 50)]
    )
    density = 70e5 / (R_METHANE * 288.15)
    assert 70 - bar(result)["b"] == pytest.approx(
        8 * 30 * 50**2 / (math.pi**2 * 0.3**4 * density) / 1e5
    )


def test_unsupplied_parts_are_named_and_the_rest_solves():
    result = simulate(
        supplies=[*fed("70 bar"), {"node": "x", "pressure": "5 bar"}],
        pipes=[pipe("a", "b"), pipe("x", "y"), pipe("lone", "some"), pipe("shut", "in")],
        valves=[{"from": "b", "to": "shut", "open": False}],
        demands=[demand("b", 50), demand("y", 1), demand("some", 2), demand("in", 3)],
    )
    assert result.status == "violated"
    assert {node for node, pressure in bar(result).items() if pressure is None} == {
        "lone",
        "some",
        "shut",
        "in",
    }
    assert bar(result)["b"] == pytest.approx(math.sqrt(70e5**2 - resistance() * 50**2) / 1e5)
    assert {each["node"]: each["limit"] for each in result.audit["violations"]} == {
        "some": 2,
        "in": 3,
    }
    assert "5 kg/s is not served" in notes(result)


def test_an_optimisation_closes_a_valve_that_harms():
    tables = {
        "nodes": [{"id": "b", "p_max": "65 bar"}],
        "pipes": [pipe("a", "b")],
        "demands": [demand("b", 50)],
    }
    valve = {"id": "v", "from": "a", "to": "b"}
    assert (
        trunkline.solve(study({"strategy": "integrated"}, valves=[valve], **tables)).status
        == "infeasible"
    )
    result = trunkline.solve(
        study({"strategy": "integrated"}, valves=[valve | {"adjustable": True}], **tables)
    )
    assert (result.status, edges(result, "open")["v"]) == ("feasible", False)
