"""No strategy has physics of its own."""

from typing import ClassVar

import pytest
from attrs import frozen
from networks import demand, edges, notes, pipe, study

import trunkline
from trunkline import PipeLaw

DESIGNERS = ["hierarchical", "integrated", "piecewise"]


@frozen(kw_only=True)
class Fouled(PipeLaw):
    """A law of another exponent, which needs a wider pipe than Darcy's."""

    def loss(self, pipes, state, ops):
        return 9000 * pipes.length / pipes.diameter**5 * ops.signed_power(state.flow, 1.9)


@frozen(kw_only=True)
class FouledConvex(Fouled):
    convex: ClassVar[bool] = True


def design(strategy, **settings):
    settings |= {
        "strategy": strategy,
        "objective": "build-cost",
        "costs": [{"use": "pipe-length", "price_per_diameter": "1 EUR/m/m"}],
    }
    return trunkline.solve(
        study(
            settings,
            [Fouled, FouledConvex],
            nodes=[{"id": "b", "p_min": "50 bar", "height": "100 m"}],
            catalogue=[{"diameter": f"{mm} mm"} for mm in (300, 400, 500, 600, 700)],
            corridors=[pipe("a", "b", mm=None)],
            demands=[demand("b", 40)],
        )
    )


@pytest.mark.parametrize("strategy", DESIGNERS)
@pytest.mark.parametrize(
    ("law", "metres"), [("darcy", 0.4), ("fouled", 0.5), ("fouled-convex", 0.5)]
)
def test_a_third_party_law_changes_the_design(strategy, law, metres):
    # The drive is 2.4e13 Pa². Darcy needs 1.9e13 at 400 mm; the other 4.9e13, and 1.6e13 at 500.
    result = design(strategy, **{"physics.pipe_law": law})
    assert edges(result, "diameter_m") == {"a-b": pytest.approx(metres)}
    assert ("exact equation" in notes(result)) == (law == "fouled" and strategy != "piecewise")


@pytest.mark.parametrize("strategy", DESIGNERS)
def test_friction_and_z_that_vary(strategy):
    # Colebrook gives λ = 0.0166 at 400 mm; with Z near 0.87 that needs 2.7e13 Pa².
    result = design(
        strategy,
        **{
            "physics.friction": {"use": "colebrook", "roughness": "0.2 mm"},
            "physics.compressibility": "papay",
        },
    )
    assert edges(result, "diameter_m") == {"a-b": pytest.approx(0.5)}


@pytest.mark.parametrize(
    "strategy",
    [
        "newton",
        "nlp",
        {"use": "nlp", "backend": "pyomo"},
        *DESIGNERS,
        {"use": "piecewise", "solver": "highs"},
    ],
    ids=str,
)
def test_twice_the_diameter_carries_5_66_times_as_much(strategy):
    result = trunkline.solve(
        study(
            {"strategy": strategy},
            pipes=[pipe("a", "b", mm=600), pipe("b", "a", mm=300)],
            demands=[demand("b", 50)],
        )
    )
    assert edges(result)["a-b"] / -edges(result)["b-a"] == pytest.approx(2**2.5, rel=1e-5)
