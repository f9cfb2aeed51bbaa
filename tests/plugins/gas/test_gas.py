import numpy as np
import pytest
from networks import METHANE, demand, notes, pipe, simulate, study

import trunkline
from trunkline import Ops

HYDROGEN = {"id": "hydrogen", "molar_mass": "2.016 g/mol", "heating_value": "141.8 MJ/kg"}
WOBBE = {"constraints": [{"use": "wobbe", "reference": "methane", "tolerance": 0.04}]}


def z(name, bar, kelvin=288.15):
    gas = METHANE | {"critical_pressure": "45.99 bar", "critical_temperature": "190.56 K"}
    physics = study({"physics.compressibility": name}, gases=[gas]).physics
    return physics.compressibility.factor(np.array([bar * 1e5]), kelvin, physics.gas, Ops())[0]


@pytest.mark.parametrize("name", ["papay", "aga", "cnga", "linear"])
@pytest.mark.parametrize("bar", [1, 20, 50])
def test_correlations_are_near_the_virial_equation_of_methane(name, bar):
    # B = −46.8 cm³/mol and C = 2500 cm⁶/mol² at 15 °C.
    ideal, exact = bar * 1e5 / (8.314462618 * 288.15), 1.0
    for _ in range(50):
        exact = 1 - 46.8e-6 * ideal / exact + 2500e-12 * (ideal / exact) ** 2
    assert z(name, bar) == pytest.approx(exact, abs=4e-4 * bar + 2e-3)


def test_correlations_by_hand():
    # At p_r = 1 and T_r = 1.5.
    assert z("papay", 45.99, 285.84) == pytest.approx(
        1 - 3.52 * 0.0337087 + 0.274 * 0.0597848, abs=1e-6
    )
    assert z("aga", 45.99, 285.84) == pytest.approx(1 + 0.257 - 0.355333, abs=1e-6)
    # 1000 psig, 520 °R and a gravity of 0.6 give 0.8590.
    physics = study({"physics.compressibility": "cnga"}, gases=[{"relative_density": 0.6}]).physics
    assert physics.compressibility.factor(
        1014.696 * 6894.757, 520 / 1.8, physics.gas, Ops()
    ) == pytest.approx(1 / (1 + 1000 * 344400 * 11.77606 / 520**3.825))


@pytest.mark.parametrize("name", ["papay", "aga", "cnga"])
def test_hydrogen_is_out_of_range(name):
    tables = {"supplies": [{"node": "a", "pressure": "60 bar"}], "pipes": [pipe("a", "b")]}
    assert "out of range" not in notes(simulate({"physics.compressibility": name}, **tables))
    tables["supplies"][0]["pressure"] = "80 bar"
    assert "out of range at a relative density" in notes(
        simulate({"physics.compressibility": name}, gases=[HYDROGEN], **tables)
    )


def blend(settings=None, **tables):
    supplies = [
        {"node": "a", "pressure": "70 bar", "gas": "methane"},
        {"node": "h", "flow": "20 Nm3/s", "gas": "hydrogen"},
    ]
    pipes = [pipe("a", "b"), pipe("b", "h"), pipe("b", "c"), pipe("c", "idle")]
    return study(
        settings,
        **{
            "gases": [METHANE, HYDROGEN],
            "supplies": supplies,
            "pipes": pipes,
            "demands": [demand("c", "100 Nm3/s")],
            **tables,
        },
    )


def test_methane_and_hydrogen_80_to_20():
    result = trunkline.simulate(blend(WOBBE))
    nodes, taken = result.frame("nodes"), result.rows("demands")[0]
    assert nodes.mass_share_hydrogen["c"] == pytest.approx(0.0305, abs=5e-5)
    assert nodes.mass_share_hydrogen["idle"] == pytest.approx(nodes.mass_share_hydrogen["c"])
    given = result.rows("supplies")[0]
    assert taken["energy_w"] / taken["volume_m3_s"] / (
        given["energy_w"] / given["volume_m3_s"]
    ) == pytest.approx(0.864, abs=5e-4)
    assert nodes.wobbe_j_m3["c"] / nodes.wobbe_j_m3["a"] == pytest.approx(0.951, abs=5e-4)
    assert [(each["name"], each["id"]) for each in result.audit["violations"]] == [
        ("Wobbe index", "c")
    ]


@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
def test_three_gases_at_least_cost(backend):
    """Equal densities make W linear in the shares: the cheap poor gas is offset by the rich one."""
    gases = [
        {"id": name, "relative_density": 0.6, "heating_value": f"{value} MJ/kg"}
        for name, value in (("methane", 50), ("poor", 40), ("rich", 60))
    ]
    supplies = [
        {"node": name[0], "gas": name, "price": f"{price} EUR/kg", "flow_max": "20 kg/s"}
        for name, price in (("methane", 3), ("poor", 1), ("rich", 4))
    ]
    settings = WOBBE | {
        "objective": {"use": "annual-cost", "hours": "1 s"},
        "costs": ["purchase"],
        "strategy": {"use": "nlp", "backend": backend},
    }
    settings["network.defaults.nodes"] = {"p_min": "30 bar", "p_max": "70 bar"}
    result = trunkline.solve(
        blend(
            settings,
            gases=gases,
            supplies=supplies,
            pipes=[pipe(each, "c") for each in "mpr"],
            demands=[demand("c", 10)],
        )
    )
    assert result.column("supplies", "flow_kg_s") == pytest.approx([0, 6, 4], abs=1e-4)
    assert result.objective["value"] == pytest.approx(22, rel=1e-5)
