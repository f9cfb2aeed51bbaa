"""Pipe and friction laws against the fluids package and closed forms."""

import math

import fluids
import numpy as np
import pytest
from networks import R_METHANE, bar, demand, edges, notes, pipe, resistance, simulate, study

from trunkline import InputError, Ops, Pipes
from trunkline_pipes import Colebrook, Nikuradse, Pandapipes, SwameeJain

GRAVITY = 16.043 / 28.9647
DENSITY_15C = 101325 / (R_METHANE * 288.15)
LINE = {"SG": GRAVITY, "Tavg": 288.15, "L": 50e3, "D": 0.5, "P1": 70e5, "Ts": 288.15, "Zavg": 0.9}


def factor(law, reynolds, relative=1e-4):
    reynolds = np.atleast_1d(np.array(reynolds, dtype=float))
    ones = np.ones(len(reynolds))
    pipes = Pipes(
        length=ones, diameter=ones, roughness=relative * ones, friction_factor=np.nan * ones
    )
    return law.factor(pipes, reynolds, Ops())


@pytest.mark.parametrize("reynolds", [2400, 1e5, 1e7, 1e9])
@pytest.mark.parametrize("relative", [0, 1e-5, 1e-3, 0.03])
def test_turbulent_friction(reynolds, relative):
    # fluids writes Colebrook with 3.7 where we have 3.71, and Swamee-Jain with 6.97^0.9 for 5.74.
    assert factor(Colebrook(), reynolds, relative) == pytest.approx(
        fluids.Colebrook(reynolds, relative * 3.7 / 3.71), rel=1e-7
    )
    assert factor(SwameeJain(), reynolds, relative) == pytest.approx(
        fluids.Swamee_Jain_1976(reynolds, relative), rel=1e-5
    )


def test_fully_rough_friction():
    assert factor(Nikuradse(), [1e5, 1e7]) == pytest.approx(fluids.von_Karman(1e-4 * 3.7 / 3.71))
    assert factor(Pandapipes(), 1e5) == pytest.approx(64 / 1e5 + 9.14**-2)


@pytest.mark.parametrize("law", [Colebrook(), SwameeJain(), Nikuradse()])
def test_laminar_flow_and_a_drop_that_rises_continuously(law):
    assert factor(law, 500) == pytest.approx(64 / 500)
    reynolds = np.geomspace(100, 1e7, 5000)
    growth = np.diff(np.log(factor(law, reynolds) * reynolds**2))
    assert 0 < growth.min() < growth.max() < 0.02


@pytest.mark.parametrize(
    ("name", "reference", "tolerance"),
    # fluids has 2.667 for Weymouth's 8/3 as we do; the tolerance is the rounding of the constants.
    [
        ("weymouth", fluids.Weymouth, 2e-5),
        ("panhandle-a", fluids.Panhandle_A, 2e-5),
        ("panhandle-b", fluids.Panhandle_B, 1e-4),
    ],
)
def test_transmission_laws(name, reference, tolerance):
    settings = {
        "physics.pipe_law": {"use": name, "efficiency": 0.92},
        "physics.compressibility": {"use": "constant", "z": 0.9},
    }
    result = simulate(settings, pipes=[pipe("a", "b")], demands=[demand("b", 80)])
    flow = reference(**LINE, P2=bar(result)["b"] * 1e5, E=0.92) * DENSITY_15C
    assert flow == pytest.approx(80, rel=tolerance)


def test_darcy_against_isothermal_flow():
    end = bar(simulate(pipes=[pipe("a", "b")], demands=[demand("b", 50)]))["b"] * 1e5
    flow = fluids.isothermal_gas(70e5 / (R_METHANE * 288.15), 0.01, P1=70e5, P2=end, L=50e3, D=0.5)
    # fluids includes the acceleration of the gas, which adds 2 ln(p₁/p₂) to λ L / D = 1000.
    assert flow * math.sqrt(1 + 2 * math.log(70e5 / end) / 1000) == pytest.approx(50, rel=1e-9)


def test_the_general_flow_equation():
    result = simulate(
        {"physics.pipe_law": "general"},
        pipes=[pipe("a", "b")],
        demands=[demand("b", "6e6 Sm3/day")],
    )
    drop = 7000**2 - (100 * bar(result)["b"]) ** 2
    assert 1.1494e-3 * 288.15 / 101.325 * math.sqrt(
        drop / (GRAVITY * 288.15 * 50 * 0.01)
    ) * 500**2.5 == pytest.approx(6e6)


def test_renouard():
    term = GRAVITY * 200 * 60**1.82 / 80**4.82
    for law, barg, expected in (
        ("medium", 2, (3.01325**2 - 48.6 * term) ** 0.5),
        ("low", 0.022, 1.03525 - 23.2 * term),
    ):
        result = simulate(
            {"physics.pipe_law": f"renouard-{law}"},
            supplies=[{"node": "a", "pressure": f"{barg} barg"}],
            pipes=[pipe("a", "b", 0.2, 80)],
            demands=[demand("b", "60 Sm3/h")],
        )
        assert bar(result)["b"] == pytest.approx(expected, rel=1e-10)
        assert "outside" not in notes(result)
    assert "outside the pressures" in notes(
        simulate({"physics.pipe_law": "renouard-low"}, pipes=[pipe("a", "b")])
    )


def test_a_local_loss_is_an_equivalent_length():
    result = simulate(pipes=[pipe("a", "b", loss_coefficient=200)], demands=[demand("b", 50)])
    assert bar(result)["b"] == pytest.approx((70e5**2 - resistance(km=60) * 50**2) ** 0.5 / 1e5)


def test_gas_at_rest_on_a_hill():
    assert bar(simulate(nodes=[{"id": "b", "height": "500 m"}], pipes=[pipe("a", "b")]))[
        "b"
    ] == pytest.approx(67.74, abs=0.005)
    result = simulate(
        nodes=[{"id": "b", "height": "100 m"}],
        pipes=[pipe("a", "b")],
        supplies=[{"node": "a", "pressure": "22 mbarg"}],
    )
    assert result.frame("nodes").gauge_pressure_pa["b"] == pytest.approx(2700, abs=30)


def test_a_slope_against_integration():
    from scipy.integrate import solve_ivp

    slope = 2 * 9.80665 * (1500 / 50e3) / (R_METHANE * 288.15)
    squared = solve_ivp(
        lambda _, p2: -resistance() / 50e3 * 80**2 - slope * p2, (0, 50e3), [70e5**2], rtol=1e-11
    ).y[0, -1]
    result = simulate(
        nodes=[{"id": "b", "height": "1500 m"}], pipes=[pipe("a", "b")], demands=[demand("b", 80)]
    )
    assert bar(result)["b"] == pytest.approx(squared**0.5 / 1e5, rel=1e-8)


def test_a_metre_beside_a_hundred_kilometres():
    result = simulate(pipes=[pipe("a", "b", 0.001), pipe("a", "b", 100)], demands=[demand("b", 50)])
    short, long = edges(result).values()
    assert short / long == pytest.approx(1e5**0.5)


@pytest.mark.parametrize(
    ("row", "field"),
    [
        (pipe("a", "b", km=0), "length"),
        (pipe("a", "b", km=-1), "length"),
        (pipe("a", "b", mm=-5), "diameter"),
        (pipe("a", "b", diameter="0 mm"), "diameter"),
        (pipe("a", "b", mm=None), "diameter"),
        (pipe("a", "b", km=0.4), "length is less than the difference in height"),
        (pipe("a", "b", mm=None, outer_diameter="500 mm"), "needs a wall"),
    ],
)
def test_impossible_pipes_are_named(row, field):
    with pytest.raises(InputError, match=f"a-b.*{field}"):
        study(nodes=[{"id": "b", "height": "500 m"}], pipes=[row])


def test_a_law_that_lacks_its_data_is_refused():
    with pytest.raises(InputError, match="friction_factor"):
        study({"physics.friction": {"use": "constant"}}, pipes=[pipe("a", "b")])
    with pytest.raises(InputError, match="roughness above 0"):
        study({"physics.friction": "nikuradse"}, pipes=[pipe("a", "b", roughness="0 mm")])
