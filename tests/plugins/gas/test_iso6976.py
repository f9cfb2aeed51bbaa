"""Gas properties from compositions, and the command `trunkline gas`."""

import csv
import json

import numpy as np
import pytest
from networks import data
from typer.testing import CliRunner

from trunkline import InputError
from trunkline.cli.commands import app
from trunkline_gas import blend_range, properties
from trunkline_gas.species import SPECIES

# ISO 6976:2016, annex D: the gas, both temperatures, and the results.
WORKED = [
    (
        "C1=0.933212 C2=0.025656 C3=0.015368 N2=0.01035 CO2=0.015414",
        "15",
        {"molar_mass_kg_kmol": 17.38843, "z": 0.99776224, "gross_cv_kj_mol": 906.179959}
        | {"gross_cv_mj_kg": 52.113961, "gross_cv_mj_m3": 38.410611},
    ),
    *(
        (
            "C1=0.931819 C2=0.025618 N2=0.010335 CO2=0.015391 H2O=0.016837",
            sixty,
            {"molar_mass_kg_kmol": 16.98917, "z": 0.997569, "gross_cv_kj_mol": 871.443916}
            | {"gross_cv_mj_kg": 51.294085, "gross_cv_mj_m3": 36.874304},
        )
        for sixty in ("15.55", "15.56", "60F")
    ),
    (
        "C1=0.922393 C2=0.025358 C3=0.01519 nC4=0.000523 iC4=0.001512 nC5=0.002846 iC5=0.002832"
        " neoC5=0.001015 nC6=0.002865 N2=0.01023 CO2=0.015236",
        "15",
        {"gross_cv_mj_m3": 39.73351, "net_cv_mj_m3": 35.86811, "density_kg_m3": 0.76462}
        | {"relative_density": 0.62391, "wobbe_gross_mj_m3": 50.30318, "wobbe_net_mj_m3": 45.40954},
    ),
]
# Zheng and others (2025): mol %, MJ/m3, MJ/kg and relative density.
COASTAL = [
    ("CH₄=94.70 C₂H₆=0.55 C₃H₈=0.08 i-C₄=0.03 n-C₄=0.01 CO₂=2.71 N₂=1.92", 36.27, 50.76, 0.5933),
    ("CH₄=96.64 C₂H₆=1.97 C₃H₈=0.34 i-C₄=0.15 N₂=0.90", 38.32, 55.44, 0.5739),
]


def gas(line):
    return CliRunner().invoke(app, ["gas", *line.split()])


@pytest.mark.parametrize(("text", "celsius", "expected"), WORKED)
def test_the_worked_examples(text, celsius, expected):
    found = json.loads(gas(f"{text} --combustion {celsius} --metering {celsius} --json").stdout)
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1e-5)
    assert found["notes"] == []


def test_every_component_at_every_temperature_against_the_standards_tables():
    older = {"ethene": "ethylene", "propene": "propylene"}
    with data("iso6976", "components.csv").open() as file:
        rows = {row["component"]: row for row in csv.DictReader(file)}
    for name in SPECIES:
        row, argon = rows[older.get(name, name)], rows["argon"]
        for t1, t2 in ((0, 20), (15, 15.55), (15.55, 15), (20, 0), (25, 0)):
            found = properties(
                {name: 1, "Ar": 99} if name != "argon" else "Ar",
                combustion=273.15 + t1,
                metering=273.15 + t2,
            )
            s = 0.01 * float(row[f"s_{t2}C"]) + 0.99 * float(argon[f"s_{t2}C"])
            assert found.z == pytest.approx(1 - s * s, abs=1e-12)
            assert found.gross_cv_molar == pytest.approx(
                10 * float(row[f"gross_cv_kJ_per_mol_{t1}C"])
            )


@pytest.mark.parametrize(("text", "per_m3", "per_kg", "gravity"), COASTAL)
def test_the_coastal_gases(text, per_m3, per_kg, gravity):
    """The paper's heating values per m3 are at 15 °C, and its densities at 20 °C."""
    cool, warm = properties(text), properties(text, metering=293.15)
    assert cool.gross_cv / 1e6 == pytest.approx(per_m3, rel=2e-3)
    assert cool.relative_density == pytest.approx(gravity, rel=2e-3)
    assert warm.density == pytest.approx(per_m3 / per_kg, rel=2e-3)


def test_the_mixing_rules():
    methane, mixed = properties("methane"), properties("CH4=80 H2=20")
    assert methane.heat_capacity_ratio == pytest.approx(1.31, abs=5e-3)
    assert properties("He").heat_capacity_ratio == pytest.approx(5 / 3, abs=1e-3)
    assert mixed.critical_temperature == pytest.approx(0.8 * 190.56 + 0.2 * 33.14)
    # Although hydrogen is the thinner gas, a little of it thickens methane.
    assert properties("H2").viscosity < methane.viscosity < mixed.viscosity
    air = properties("N2=78.09 O2=20.95 Ar=0.92 CO2=0.04")
    assert air.viscosity == pytest.approx(1.7894e-5, rel=5e-3)  # The standard atmosphere's.
    assert air.relative_density == pytest.approx(1, abs=2e-4)


@pytest.mark.parametrize(
    "text",
    [
        "methane=0.9 n-butane=0.04 isobutane=0.03 carbon monoxide=0.02 carbon dioxide=0.01",
        "C1=90, nC4=4, i-C4=3, Co=2, co2=1",
        "ch4: 90 %; N-Butane: 4 mol%; iso-butane: 3 mol-%; CO: 20000 ppm; Carbon_Dioxide: 1 % mol",
        "CH4=90% n-C4H10=4 2-methylpropane=3 CO=2 CO2=1 H2=0",
        {"CH4": 0.9, "nC4": "4 %", "iC4": 0.03, "CO": 0.02, "CO2": 0.01},
    ],
)
def test_spellings(text):
    expected = {"methane": 0.9, "n-butane": 0.04, "isobutane": 0.03}
    expected |= {"carbon monoxide": 0.02, "carbon dioxide": 0.01}
    assert properties(text).composition == pytest.approx(expected)
    assert properties(text).notes == ()


def test_what_is_assumed_is_said():
    shown = gas("CH4=99 C6+=0.3 nC6=0.2 --metering 25").stdout
    for text in ("sum to 99.5 %", "C6+ is taken as n-hexane", "metering at 25 °C", "extrapolated"):
        assert text in shown
    assert properties("CH4=99 C6+=0.3 nC6=0.2").composition["n-hexane"] == pytest.approx(0.5 / 99.5)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("methane=0.9", "sum to 90 %"),
        ("methane=95 ethane=0.05", "sum to 95.05 %"),
        ("methane=0", "sum to 0 %"),
        ("methane=1.05 ethane=-0.05", "ethane must be from 0"),
        ("methane=1e999", "methane must be from 0"),
        ("methane=nan", "cannot read"),
        ("methane=0,95 ethane=0,05", "has a comma"),
        ("methane=95wt% ethane=5wt%", "by mole"),
        ("methane 0.95", "cannot read"),
        ("metane=1", "Did you mean 'methane'"),
        ("CH4=0.98 C02=0.02", "Did you mean 'CO2'"),
        ("CH4=0.98 C4H10=0.02", "n-butane (nC4) or isobutane (iC4)"),
        ("CH4=0.5 methane=0.5", "methane is there twice"),
        ("CH4=99.5% N2=0.02", "fractions or percent"),
        ("decane=1", "no gas at the reference state"),
        ("CH4 --combustion 17", "combustion at 17 °C"),
        ("CH4 --metering 60", "metering at 60 °C"),
        ("CH4 --metering warm", "write a temperature"),
        ("CH4 --with H2", "needs a second gas and a limit"),
        ("CH4 --wobbe 40:50", "needs a second gas and a limit"),
        ("CH4 --with H2=0.5 --wobbe 40:50", "--with: the components sum"),
        ("CH4 --with H2 --wobbe 50:40", "Swap"),
        ("CH4 --with H2 --wobbe 50", "write MIN:MAX"),
        ("CH4 --with H2 --limit H2=10", "above 100 %"),
        ("CH4 --with H2 --limit H2=1% --limit hydrogen=2%", "twice"),
    ],
)
def test_bad_input(line, message):
    found = gas(line)
    assert (found.exit_code, found.stdout) == (2, "")
    assert message in found.stderr


def test_a_blend_range_in_two_parts():
    """Hydrogen lowers methane's Wobbe index, and raises it again near 100 %."""
    shown = json.loads(gas("CH4 --with H2 --wobbe 43:50 --limit H2=99% --json").stdout)
    ends = [end for part in shown["blend_range"] for end in part.values()]
    limits = ["Wobbe index max", "Wobbe index min", "Wobbe index min", "hydrogen max"]
    assert [end["limit"] for end in ends] == limits
    assert [end["wobbe_gross_mj_m3"] for end in ends[:3]] == pytest.approx([50, 43, 43])
    assert ends[3]["mole_share"] == pytest.approx(0.99)
    assert ends[3]["mass_share"] == pytest.approx(0.99 * 2.01588 / (0.99 * 2.01588 + 0.1604246))


def test_no_blend_range():
    assert "No blend meets the limit Wobbe index min" in gas("CH4 --with N2 --wobbe 52:").stdout
    found = gas("CH4 --with N2 --wobbe :45 --limit N2=2%")
    assert (found.exit_code, "each alone can be met" in found.stdout) == (1, True)


def test_narrow_blend_ranges():
    methane, hydrogen = properties("CH4"), properties("H2")
    (only,) = blend_range(methane, hydrogen, components={"H2": (None, 0)}).intervals
    assert (only.start, only.end, only.end_limit) == (0, 0, "hydrogen max")
    shares = np.linspace(0.7, 0.9, 201)
    least = min(properties({"CH4": 1 - x, "H2": x}).wobbe_gross for x in shares)
    (only,) = blend_range(methane, hydrogen, wobbe=(None, least + 1)).intervals
    assert 0 < only.end - only.start < 2e-3
    with pytest.raises(InputError, match="different conditions"):
        blend_range(methane, properties("H2", metering=273.15))


@pytest.mark.parametrize("seed", range(6))
def test_blend_ranges_against_enumeration(seed):
    random, names = np.random.default_rng(seed), ["CH4", "H2", "C3", "N2"]
    one, other = random.dirichlet([3, 0.3, 0.3, 0.3]), random.dirichlet([0.3, 2, 0.3, 0.3])
    shares = np.linspace(0, 1, 101)
    gases = [properties(dict(zip(names, one + x * (other - one), strict=True))) for x in shares]
    values = np.array([(g.wobbe_gross, g.gross_cv, g.relative_density) for g in gases])
    low, high = np.quantile(values, [0.155, 0.855], axis=0)
    spans = zip(low, high, strict=True)
    limits = dict(zip(("wobbe", "calorific_value", "relative_density"), spans, strict=True))
    found = blend_range(gases[0], gases[-1], **limits).intervals
    inside = [any(part.start <= x <= part.end for part in found) for x in shares]
    assert inside == ((low <= values) & (values <= high)).all(axis=1).tolist()
    assert any(inside)
