import math

import pytest
from networks import R_METHANE, bar, demand, edges, pipe, resistance, simulate, study

import trunkline

WALL = {"use": "wall", "yield_strength": "400 MPa", "design_factor": 0.5, "pressure": "80 bar"}


def design(constraints, catalogue, costs=({"use": "pipe-steel", "price": "2 EUR/kg"},), **tables):
    settings = {"objective": "build-cost", "constraints": constraints, "costs": list(costs)}
    tables = {"corridors": [pipe("a", "b", 10, None)], "demands": [demand("b", 50)], **tables}
    return trunkline.solve(study(settings, catalogue=catalogue, **tables))


def speed(mm, km=10):
    end = math.sqrt(70e5**2 - resistance(km, mm) * 50**2)
    return 50 * R_METHANE * 288.15 / end / (math.pi / 4 * (mm / 1e3) ** 2)


def test_the_upper_velocity_binds_at_the_low_pressure_end():
    result = simulate(
        {"constraints": [{"use": "velocity", "max": "5 m/s"}]},
        pipes=[pipe("b", "a")],
        demands=[demand("b", 50)],
    )
    assert result.status == "violated"
    assert result.audit["violations"][0]["value"] == pytest.approx(speed(500, 50))


@pytest.mark.parametrize(
    ("limits", "mm"),
    [
        ({"max": speed(400) * 1.001}, 400),
        ({"max": speed(400) * 0.999}, 500),
        ({"max": speed(400) * 0.999, "min": 6}, None),
    ],
)
def test_velocity_picks_the_size(limits, mm):
    rule = {"use": "velocity", **{key: f"{value} m/s" for key, value in limits.items()}}
    result = design(
        [rule], [{"diameter": f"{each} mm", "wall": "8 mm"} for each in (300, 400, 500)]
    )
    assert result.status == ("optimal" if mm else "infeasible")
    assert edges(result, "diameter_m") == ({"a-b": pytest.approx(mm / 1e3)} if mm else {})


def test_a_size_with_no_wall_gets_the_thinnest_allowed():
    result = design([WALL], [{"outer_diameter": "500 mm"}])
    assert edges(result, "wall_m")["a-b"] == pytest.approx(0.010)
    assert result.objective["value"] == pytest.approx(10e3 * math.pi * 0.49 * 0.01 * 7850 * 2)


def test_a_wall_that_is_too_thin_is_not_chosen():
    result = design(
        [WALL], [{"outer_diameter": "500 mm", "wall": f"{wall} mm"} for wall in (9.9, 11)]
    )
    assert edges(result, "wall_m")["a-b"] == pytest.approx(0.011)


def test_pipes_by_length():
    sizes = [{"diameter": "400 mm", "price": "900 EUR/m"}, {"diameter": "500 mm"}]
    assert design([], sizes, [{"use": "pipe-length", "price": "0.8 million EUR/km"}]).objective[
        "value"
    ] == pytest.approx(8e6)
    assert design([], sizes, [{"use": "pipe-length", "price": "1 million EUR/km"}]).objective[
        "value"
    ] == pytest.approx(9e6)
    with pytest.raises(trunkline.InputError, match="no price"):
        design([], sizes, ["pipe-length"])
    with pytest.raises(trunkline.InputError, match="needs its wall"):
        design([], sizes)


def test_a_candidate_on_a_hill_feels_the_gas_column():
    nodes = [{"id": "b", "height": "500 m"}]
    result = design(
        [],
        [],
        [],
        nodes=nodes,
        corridors=[pipe("a", "b", construction_cost=1)],
        demands=[demand("b", 1e-3)],
    )
    assert bar(result)["b"] == pytest.approx(67.74, abs=0.005)


def test_a_wall_is_not_designed_for_the_p_max_of_some_nodes():
    rule = {key: value for key, value in WALL.items() if key != "pressure"}
    with pytest.raises(trunkline.InputError, match="some nodes have no p_max"):
        design([rule], [{"outer_diameter": "500 mm"}], nodes=[{"id": "b", "p_max": "20 bar"}])
