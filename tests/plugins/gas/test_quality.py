"""Compositions in studies, and the rules on gas quality."""

import numpy as np
import pytest
from networks import METHANE, demand, notes, pipe, simulate, study

import trunkline
from trunkline import InputError
from trunkline.inputs.conversion import convert
from trunkline.testing import check
from trunkline_gas import (
    Interchangeability,
    Wobbe,
    blend_range,
    properties,
)

# The first worked example of ISO 6976:2016.
EXAMPLE = {"CH4": 0.933212, "C2H6": 0.025656, "C3H8": 0.015368, "N2": 0.01035, "CO2": 0.015414}
GASES = [{"id": "ng", **EXAMPLE}, {"id": "h2", "composition": "hydrogen"}]
BIO = {"id": "bio", "methane [%]": 96, "carbon dioxide [%]": 4}
LINE = {"pipes": [pipe("a", "b")], "demands": [demand("b", "1e5 m3/h")]}


def single(settings=None, **row):
    return study(settings, gases=[{"id": "g", **row}], **LINE)


@pytest.mark.parametrize(
    ("row", "settings"),
    [
        (EXAMPLE, {}),
        ({"composition": EXAMPLE}, {}),
        ({"composition": " ".join(f"{k}={100 * x}" for k, x in EXAMPLE.items())}, {}),
        ({f"{k} [mol %]": 100 * x for k, x in EXAMPLE.items()}, {}),
        ({k: 100 * x for k, x in EXAMPLE.items()} | {"N2": "10350 ppm"}, {}),
        (EXAMPLE | {"N2": 0.5}, {"network.edits.gases.g.nitrogen": "1.035 %"}),
        ({}, {"network.tables.compositions": [{"id": "g", **EXAMPLE}]}),
        (EXAMPLE | {"N2": ""}, {"network.defaults.gases.N2": 0.01035}),
    ],
)
def test_a_study_takes_the_standards_values(row, settings):
    result = trunkline.simulate(single(settings, **row))
    (taken,) = result.rows("demands")
    assert taken["energy_w"] == pytest.approx(38.410611e6 * 1e5 / 3600, rel=1e-7)
    assert taken["energy_w"] / taken["flow_kg_s"] == pytest.approx(52.113961e6, rel=1e-7)
    assert "gross heating values by ISO 6976, for combustion at 15 °C" in notes(result)


def test_the_reference_state_and_the_basis():
    settings = {"reference.temperature": "0 degC", "reference.pressure": "1 bar"}
    row = {"methane": 1, "combustion_temperature": "25 degC", "heating_basis": "net"}
    (taken,) = trunkline.simulate(single(settings, **row)).rows("demands")
    moles = 1e5 / (8.3144621 * 273.15 * (1 - 0.04886**2 / 1.01325))
    assert taken["energy_w"] == pytest.approx((890.58e3 - 2 * 44.013e3) * moles * 1e5 / 3600)


def test_stated_numbers_win():
    loaded = single(**EXAMPLE, calorific_value="38.6 MJ/m3", viscosity="0.012 cP")
    gas = loaded.physics.gas
    assert gas.calorific_value * 273.15 / 288.15 == pytest.approx(38.6e6)
    assert gas.heating_value * gas.density == pytest.approx(gas.calorific_value)
    assert gas.viscosity == pytest.approx(1.2e-5)
    assert gas.molar_mass == pytest.approx(17.38843e-3)
    assert "where its composition gives 38.411 MJ/m3" in notes(trunkline.simulate(loaded))
    assert single(H2=1).physics.gas.heat_capacity_ratio == pytest.approx(1.407, abs=2e-3)


def test_gases_with_and_without_a_composition():
    supplies = [{"node": "a", "pressure": "70 bar", "gas": "bio"}]
    gases = study(gases=[METHANE, BIO, GASES[0]], supplies=supplies, **LINE).network.gases
    assert gases.mole_fractions["carbon dioxide"] == pytest.approx(
        [np.nan, 0.04, 0.015414], nan_ok=True
    )
    assert (gases.viscosity[0], gases.heat_capacity_ratio[0]) == (1.1e-5, 1.3)


@pytest.mark.parametrize(
    ("row", "settings", "message"),
    [
        ({"methane": 0.9}, {}, r"gases, row 1 \(g\): the components sum to 90 %"),
        ({"metane": 1}, {}, "column 'metane': nothing uses it. Did you mean 'methane'"),
        ({"CH4": 0.9, "C4H10": 0.1}, {}, "column 'C4H10': 'c4h10' has isomers"),
        ({"CH4": 0.5, "methane": 0.5}, {}, "'methane' is there twice"),
        ({"CH4": 0.5, "composition": "C1=0.5"}, {}, "methane is there twice"),
        ({"CH4": "much"}, {}, "row 1, column 'CH4': 'much' is no finite number"),
        ({"CH4 [wt %]": 100}, {}, "by mole"),
        ({"CH4": 1, "relative_density": 0.6}, {}, "where its composition gives 0.5547"),
        ({"CH4": 1, "heating_value": "50 MJ/kg"}, {}, "set heating_basis to net"),
        ({"CH4": 1, "calorific_value": "39.8 MJ/m3"}, {}, "check the reference state, 15 °C"),
        ({"CH4": 1, "combustion_temperature": "18 degC"}, {}, "combustion at 18 °C"),
        ({"CH4": 1}, {"reference.pressure": "1.5 bar"}, "does not hold at 150 kPa"),
        ({"CH4": 1}, {"network.tables.compositions": [{"id": "f", "N2": 1}]}, "not in gases"),
    ],
)
def test_bad_compositions(row, settings, message):
    with pytest.raises(InputError, match=message):
        single(settings, **row)


def blended(*rules, gases=GASES, settings=None, **more):
    """Hydrogen joins at m on the way to c; the customer d is upstream of that."""
    tables = {
        "gases": gases,
        "nodes": [{"id": "m", "zone": "east"}, {"id": "c", "zone": "east"}],
        "supplies": [
            {"node": "a", "gas": gases[0]["id"], "pressure": "70 bar"},
            {"node": "m", "gas": "h2", "flow": "0.5 kg/s"},
        ],
        "pipes": [pipe("a", "d"), pipe("d", "m"), pipe("m", "c")],
        "demands": [demand("d", 5), demand("c", 10)],
    }
    return study({"constraints": list(rules), **(settings or {})}, **tables | more)


@pytest.mark.parametrize("out", ["tables", "book.xlsx"])
def test_compositions_and_zones_survive_conversion(out, tmp_path):
    settings = {"network.defaults.gases.combustion_temperature": "25 degC"}
    first = blended({"use": "wobbe", "zone": "east", "min": "45 MJ/m3"}, settings=settings)
    written = convert(first, tmp_path / out)
    assert not {"compositions.csv", "node_zones.csv"} & {path.name for path in written}
    again = trunkline.load(written[0].parent / "study.toml")
    assert trunkline.simulate(again).rows("nodes") == trunkline.simulate(first).rows("nodes")


def test_methane_and_hydrogen_80_to_20_by_composition():
    """An ideal gas has the ratios 0.864 and 0.951; the blend's Z is 0.09 % above methane's."""
    mass = 0.2 * 2.01588 / (0.2 * 2.01588 + 0.8 * 16.04246)
    result = trunkline.simulate(
        blended(
            {"use": "interchangeability", "wobbe_min": "40 MJ/m3"},
            {"use": "component-limit", "component": "H2", "max": "25 mol%"},
            gases=[{"id": "ch4", "CH4": 1}, GASES[1]],
            demands=[demand("c", 0.5 / mass)],
        )
    )
    mixed, pure = (result.frame("nodes").loc[name] for name in "ca")
    z = (1 - (0.8 * 0.04452 - 0.2 * 0.01) ** 2) / (1 - 0.04452**2)
    assert mixed.mole_fraction_hydrogen == pytest.approx(0.2)
    assert mixed.mass_share_h2 == pytest.approx(0.0305, abs=5e-5)
    assert mixed.calorific_value_j_m3 / pure.calorific_value_j_m3 * z == pytest.approx(
        0.864, abs=5e-4
    )
    assert mixed.wobbe_j_m3 / pure.wobbe_j_m3 * z**0.5 == pytest.approx(0.951, abs=5e-4)


@pytest.mark.parametrize(("celsius", "kpa"), [(0, 101.325), (15, 101.325), (20, 100)])
def test_a_node_has_the_standards_values_for_its_blend(celsius, kpa):
    supplies = [
        {"node": "a", "gas": "ng", "pressure": "70 bar"},
        {"node": "m", "gas": "h2", "flow": "0.5 kg/s"},
        {"node": "m", "gas": "bio", "flow": "3 kg/s"},
    ]
    loaded = blended(
        {"use": "interchangeability", "relative_density_max": 0.7},
        {"use": "component-limit", "component": ["N2", "CO2"], "max": "5 %"},
        gases=[*GASES, BIO],
        supplies=supplies,
        settings={"reference": {"temperature": f"{celsius} degC", "pressure": f"{kpa} kPa"}},
    )
    result = trunkline.simulate(loaded)
    moles = {name: 6.5 / 17.38843 * x for name, x in EXAMPLE.items()} | {"H2": 0.5 / 2.01588}
    for name, x in (("CH4", 0.96), ("CO2", 0.04)):
        moles[name] += 3 * x / (0.96 * 16.04246 + 0.04 * 44.0095)
    x = {name: n / sum(moles.values()) for name, n in moles.items()}
    iso = properties(x, metering=273.15 + celsius, pressure=kpa * 1e3)
    node = result.frame("nodes").loc["c"]
    assert node.wobbe_j_m3 == pytest.approx(iso.wobbe_gross, rel=1e-8)
    assert node.calorific_value_j_m3 == pytest.approx(iso.gross_cv, rel=1e-8)
    assert node.relative_density == pytest.approx(iso.relative_density, rel=1e-8)
    assert node.mole_fraction_nitrogen_and_carbon_dioxide == pytest.approx(x["N2"] + x["CO2"])
    assert f"Gas quality is per m3 at {celsius} °C and {kpa} kPa" in notes(result)


@pytest.mark.parametrize(
    ("place", "broken"),
    [({}, "c"), ({"zone": "east"}, "cm"), ({"nodes": ["d"]}, ""), ({"nodes": ["a", "m"]}, "m")],
)
def test_where_a_rule_holds(place, broken):
    rule = {"use": "component-limit", "component": "H2", "max": "1000 ppm", **place}
    found = trunkline.simulate(blended(rule)).audit["violations"]
    assert sorted(each["id"] for each in found) == list(broken)


def cheapest(rule, backend, gases=GASES, hydrogen="10 kg/s"):
    supplies = [
        {"node": "a", "gas": "ng", "price": "1 EUR/kg", "flow_max": "20 kg/s"},
        {"node": "m", "gas": "h2", "price": "0.1 EUR/kg", "flow_max": hydrogen},
    ]
    settings = {
        "objective": {"use": "annual-cost", "hours": "1 s"},
        "costs": ["purchase"],
        "strategy": {"use": "nlp", "backend": backend},
        "network.defaults.nodes": {"p_min": "30 bar", "p_max": "70 bar"},
    }
    return trunkline.solve(blended(rule, gases=gases, supplies=supplies, settings=settings))


@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
@pytest.mark.parametrize(
    ("rule", "limits"),
    [
        ({"use": "wobbe", "min": "47.2 MJ/m3"}, {"wobbe": (47.2e6, None)}),
        (
            {"use": "interchangeability", "calorific_value_min": "36 MJ/m3"},
            {"calorific_value": (36e6, None)},
        ),
        (
            {"use": "interchangeability", "relative_density_min": 0.555},
            {"relative_density": (0.555, None)},
        ),
        (
            {"use": "component-limit", "component": "H2", "max": "0.1 %"},
            {"components": {"H2": (None, 0.001)}},
        ),
    ],
)
def test_cheap_hydrogen_enters_up_to_the_end_of_the_blend_range(rule, limits, backend):
    result = cheapest(rule, backend, gases=[BIO, *GASES])
    x = blend_range(properties(EXAMPLE), properties("H2"), **limits).intervals[0].end
    mass = x * 2.01588 / (x * 2.01588 + (1 - x) * 17.38843)
    assert result.column("supplies", "flow_kg_s")[1] == pytest.approx(10 * mass, rel=2e-4, abs=1e-6)


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ({"use": "wobbe", "min": "52 MJ/m3"}, "must be at least 52 MJ/m3, but any blend"),
        ({"use": "component-limit", "component": "C3", "min": "2 %"}, "has at most 1.5368 mol %"),
    ],
)
def test_a_quality_that_no_blend_has(rule, cause):
    result = cheapest(rule, "casadi")
    assert result.status == "infeasible"
    assert cause in result.to_json()


def test_a_wobbe_index_that_only_the_real_blend_reaches_is_not_ruled_out():
    shares = np.linspace(0.7, 0.9, 41)
    blends = ({k: v * (1 - x) for k, v in EXAMPLE.items()} | {"H2": x} for x in shares)
    least = min(properties(each).wobbe_gross for each in blends)
    result = cheapest({"use": "wobbe", "max": f"{least + 200} J/m3", "nodes": ["c"]}, "casadi")
    assert result.audit["passed"]


def test_heavy_ends_add_up():
    gases = [{"id": "ng", "composition": "C1=99 nC5=.3 C6=.1 iC6=.2 C7+=.3 benzene=.1"}, GASES[1]]
    rules = [{"use": "component-limit", "component": name, "max": 1} for name in ("C6+", "C7")]
    node = trunkline.simulate(blended(*rules, gases=gases)).frame("nodes").loc["a"]
    assert (node.mole_fraction_c6_plus, node.mole_fraction_c7) == pytest.approx((0.007, 0.003))


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"use": "wobbe"}, "it has no limit"),
        ({"use": "wobbe", "min": "50 MJ/m3", "max": "40 MJ/m3"}, "min is above max"),
        ({"use": "wobbe", "min": "60 MJ/m3", "reference": "ng"}, "lies beyond min or max"),
        ({"use": "wobbe", "min": "40 MJ/m3", "tolerance": 0.1}, "tolerance needs a reference"),
        ({"use": "wobbe", "reference": "ng", "zone": "eats"}, "Did you mean 'east'"),
        ({"use": "wobbe", "reference": "ng", "nodes": ["x"]}, "'x' is not in nodes"),
        ({"use": "interchangeability"}, "it has no limit"),
        ({"use": "component-limit", "component": "H2", "max": 10}, "must be at most 1"),
        ({"use": "component-limit", "component": "hydrogn", "max": 0.1}, "Did you mean 'hydrogen'"),
        ({"use": "component-limit", "component": [], "max": 0.1}, "name a component"),
    ],
)
def test_bad_rules(rule, message):
    with pytest.raises(InputError, match=message):
        blended(rule)


def test_gases_that_do_not_go_together():
    with pytest.raises(InputError, match=r"\(methane\): give its composition"):
        blended(
            {"use": "component-limit", "component": "H2", "max": 0.1}, gases=[METHANE, GASES[1]]
        )
    gases = [
        each | {"combustion_temperature": f"{t} degC"}
        for each, t in zip(GASES, (15, 25), strict=True)
    ]
    with pytest.raises(InputError, match="combustion_temperature differs"):
        blended(gases=gases)


def test_the_plugins_conform_with_their_options():
    tables = {
        "nodes": [{"id": "a"}, {"id": "b", "demand": "5 kg/s", "zone": "east"}],
        "gases": GASES,
        "supplies": [
            {"node": "a", "gas": "ng", "pressure": "50 bar"},
            {"node": "b", "gas": "h2", "flow": "0.1 kg/s"},
        ],
        "pipes": [pipe("a", "b")],
    }
    mixed = {"network": {"tables": tables}}
    check(Wobbe, {"min": "45 MJ/m3"}, study=mixed)
    check(Interchangeability, {"wobbe_min": "45 MJ/m3", "relative_density_max": 0.7}, study=mixed)


@pytest.mark.parametrize("basis", ["gross", "net"])
def test_fuel_by_a_gross_heating_value_is_flagged(basis):
    result = simulate(
        gases=[{"id": "ng", "composition": "CH4=95 N2=5", "heating_basis": basis}],
        compressors=[{"from": "a", "to": "b", "ratio": 1.2, "drive": "gas"}],
        demands=[demand("b", 5)],
    )
    assert ("rests on the gross heating value" in notes(result)) == (basis == "gross")
