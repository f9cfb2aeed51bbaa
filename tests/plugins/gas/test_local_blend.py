"""The local blend in the laws, against closed forms."""

import math

import networks
import pytest
from attrs import frozen
from blend_networks import DATA, GASES, LOCAL, R, at
from networks import bar, demand, edges, notes, pipe, resistance

import trunkline

KELVIN = 288.15
R_CH4, R_H2 = (R / DATA[name][0] for name in ("methane", "hydrogen"))
CP_CH4, CP_H2 = R_CH4 * 1.3 / 0.3, R_H2 * 1.41 / 0.41
# 19 kg/s of methane and 1 kg/s of hydrogen.
R_MIX, CP_MIX = 0.95 * R_CH4 + 0.05 * R_H2, 0.95 * CP_CH4 + 0.05 * CP_H2
MIDDLE = math.sqrt(70e5**2 - resistance(gas_constant=R_CH4) * 19**2)
END = math.sqrt(MIDDLE**2 - resistance(gas_constant=R_MIX) * 20**2)
SOLVERS = [
    {},
    {"objective": "feasibility", "strategy": "nlp"},
    {"objective": "feasibility", "strategy": {"use": "nlp", "backend": "pyomo"}},
]


def line(settings=LOCAL, plugins=(), **tables):
    stated = {
        "gases": GASES[:2],
        "nodes": [{"id": name, "p_min": "20 bar", "p_max": "100 bar"} for name in "abc"],
        "supplies": [
            {"node": "a", "gas": "methane", "pressure": "70 bar"},
            {"node": "b", "gas": "hydrogen", "flow": "1 kg/s"},
        ],
        "pipes": [pipe("a", "b"), pipe("c", "b")],
        "demands": [demand("c", 20)],
    }
    return trunkline.solve(networks.study(settings, plugins, **stated | tables))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_line_with_an_injection_midway(solver):
    result = line(LOCAL | solver)
    assert bar(result) == pytest.approx({"a": 70, "b": MIDDLE / 1e5, "c": END / 1e5})
    assert "alone" not in notes(result)


def test_one_gas_in_the_laws_is_warned_of():
    result = line({})
    assert bar(result)["c"] == pytest.approx(math.sqrt(MIDDLE**2 - resistance() * 400) / 1e5)
    assert f"differs from it by up to {1 - R_CH4 / R_MIX:.0%}" in notes(result)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("by_unit", [False, True])
def test_the_power_to_compress_a_blend(solver, by_unit):
    tables = {"compressors": [{"id": "k", "from": "b", "to": "c", "ratio": 1.25}]}
    if by_unit:
        tables["compressors"][0]["by_unit"] = True
        tables["units"] = [{"id": "u", "station": "k", "efficiency": 0.8, "drive": "d"}]
        tables["drives"] = [
            {"id": "d", "station": "k", "type": "electric", "thermal_efficiency": 0.9}
        ]
    result = line(LOCAL | solver, pipes=[pipe("a", "b")], **tables)
    power = 20 * CP_MIX * KELVIN * (1.25 ** (R_MIX / CP_MIX) - 1) / 0.8
    assert edges(result, "power_w")["k"] == pytest.approx(power, rel=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_idle_riser_holds_the_blend_at_its_foot(solver):
    nodes = [{"id": name, "p_max": "100 bar"} for name in "abc"]
    result = line(
        LOCAL | solver,
        nodes=[*nodes, {"id": "top", "height": "500 m", "p_max": "100 bar"}],
        pipes=[pipe("a", "b"), pipe("c", "b"), pipe("c", "top")],
    )
    top = END * math.exp(-9.80665 * 500 / (R_MIX * KELVIN))
    assert bar(result)["top"] == pytest.approx(top / 1e5)


def test_a_resistor_takes_the_gas_that_enters_it():
    resistor = {"from": "b", "to": "c", "diameter": "200 mm", "loss_coefficient": 50}
    result = line(pipes=[pipe("a", "b")], valves=[resistor])
    loss = 50 * R_MIX * KELVIN * (20 / (math.pi * 0.01)) ** 2
    assert bar(result)["c"] == pytest.approx(math.sqrt(MIDDLE**2 - loss) / 1e5)


def test_velocity_and_linepack():
    area, mean = math.pi / 16, 2 / 3 * (MIDDLE + END - MIDDLE * END / (MIDDLE + END))
    rules = [{"use": "velocity", "max": "1 m/s"}, {"use": "linepack", "energy_max": "1 MWh"}]
    result = line(LOCAL | {"constraints": rules})
    found = [(each["name"], each["value"]) for each in result.audit["violations"]]
    fastest = max(value for name, value in found if name == "velocity")
    assert fastest == pytest.approx(20 * R_MIX * KELVIN / (END * area))
    held = edges(result, "linepack_kg")
    assert held["c-b"] == pytest.approx(area * 50e3 * mean / (R_MIX * KELVIN))
    energy = held["a-b"] * 55.5e6 + held["c-b"] * (0.95 * 55.5e6 + 0.05 * 141.8e6)
    assert dict(found)["linepack"] == pytest.approx(energy)


@pytest.mark.parametrize("solver", SOLVERS)
def test_gases_mix_their_heat_by_their_capacities(solver):
    nodes = [{"id": name, "p_min": "20 bar", "p_max": "100 bar"} for name in "abc"]
    nodes[1]["temperature"] = "330 K"
    heat = {"physics.thermal": {"use": "heat", "soil_temperature": "15 degC"}}
    kelvin = at(line(LOCAL | heat | solver, nodes=nodes), "temperature_k")
    excess = (330 - KELVIN) * CP_H2 / (20 * CP_MIX)
    assert kelvin["b"] == pytest.approx(KELVIN + excess)
    decay = math.exp(-math.pi * 0.5 * 50e3 * 2 / (20 * CP_MIX))
    assert kelvin["c"] == pytest.approx(KELVIN + excess * decay)


@frozen(kw_only=True)
class Gravimetric(trunkline.PipeLaw):
    """A third party's law, in which the loss goes with the relative density."""

    def loss(self, pipes, state, ops):
        return 1e10 * state.gas.relative_density * ops.signed_square(state.flow)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_third_partys_law_gets_the_blend(solver):
    result = line(LOCAL | solver | {"physics.pipe_law": "gravimetric"}, [Gravimetric])
    pressure = bar(result)
    loss = pressure["b"] ** 2 - pressure["c"] ** 2
    assert loss == pytest.approx(R / R_MIX / 0.0289647 * 400, rel=1e-5)


@pytest.mark.parametrize(
    "law", ["general", "weymouth", "panhandle-a", "panhandle-b", "renouard-medium", "darcy"]
)
@pytest.mark.parametrize("z", ["papay", "aga", "cnga"])
def test_a_blend_equals_one_gas_of_its_composition(law, z):
    laws = {"physics.pipe_law": law, "physics.compressibility": z}
    moles = 19 / 16.04246, 1 / 2.01588
    mixed = {"CH4": moles[0] / sum(moles), "H2": moles[1] / sum(moles)}
    shared = {"pipes": [pipe("b", "c")], "nodes": []}
    gases = [{"id": "methane", "composition": "CH4=1"}, {"id": "hydrogen", "composition": "H2=1"}]
    supplies = [
        {"node": "b", "gas": "methane", "pressure": "70 bar"},
        {"node": "b", "gas": "hydrogen", "flow": "1 kg/s"},
    ]
    two = line(LOCAL | laws, gases=gases, supplies=supplies, **shared)
    one = line(
        laws, gases=[{"id": "methane", "composition": mixed}], supplies=supplies[:1], **shared
    )
    # A blend's real density is not quite the mean of its parts'.
    assert 70 - bar(two)["c"] == pytest.approx(70 - bar(one)["c"], rel=2e-3)
    assert "out of range at a relative density" in notes(two)


@pytest.mark.parametrize(("p_min", "millimetres"), [(END - 1e3, 500), (END + 1e3, 600)])
def test_sizing_is_proved_on_the_blend(p_min, millimetres):
    """With methane's loss, 500 mm would do in both cases."""
    nodes = [{"id": name, "p_max": "100 bar", "p_min": f"{p_min} Pa"} for name in "abc"]
    result = line(
        LOCAL | {"objective": "build-cost", "costs": ["pipe-length"]},
        nodes=nodes,
        pipes=[pipe("a", "b"), pipe("c", "b", mm=None, status="planned")],
        catalogue=[{"diameter": f"{mm} mm", "price": f"{mm} EUR/m"} for mm in (400, 500, 600)],
    )
    assert result.status == "optimal"
    assert edges(result, "diameter_m")["c-b"] == pytest.approx(millimetres / 1e3)
