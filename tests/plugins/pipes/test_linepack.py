"""Linepack against numerical integration along synthetic pipes."""

import math

import pytest
from networks import R_METHANE, bar, demand, edges, notes, pipe, resistance, simulate, study
from scipy.integrate import quad

import trunkline


def integrated(start, end, km=50, mm=500):
    """kg of ideal methane between two pressures in bar, whose square falls evenly."""
    mean = quad(lambda x: math.sqrt(start**2 + (end**2 - start**2) * x), 0, 1)[0] * 1e5
    return mean / (R_METHANE * 288.15) * math.pi / 4 * (mm / 1e3) ** 2 * km * 1e3


def rule(**keys):
    return {"constraints": [{"use": "linepack", **keys}]}


def outlet(start, flow=60):
    return math.sqrt((start * 1e5) ** 2 - resistance() * flow**2) / 1e5


LINE = {"pipes": [pipe("a", "b")], "demands": [demand("b", 60)]}
FREE = {
    **LINE,
    "supplies": [{"node": "a", "pressure": "70 bar", "adjustable": True}],
    "nodes": [{"id": name, "p_min": "20 bar", "p_max": "80 bar"} for name in "ab"],
}


def test_a_simulation_reports_it_only_if_asked():
    tables = {**LINE, "pipes": [pipe("a", "b"), pipe("b", "a", status="candidate")]}
    result, held = simulate(rule(), **tables), integrated(70, outlet(70))
    assert edges(result, "linepack_kg") == pytest.approx({"a-b": held, "b-a": 0})
    volume = held * R_METHANE * 288.15 / 101325
    assert edges(result, "linepack_m3")["a-b"] == pytest.approx(volume)
    assert f"{volume:,.0f} m3" in notes(result)
    assert edges(simulate(**LINE), "linepack_kg") == {"a-b": None}


def test_a_simulation_lists_a_broken_limit():
    held = integrated(70, outlet(70))
    assert simulate(rule(mass=f"{held * 1.01} kg"), **LINE).status == "violated"
    assert simulate(rule(mass_max=f"{held * 1.01} kg"), **LINE).status == "feasible"


@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
@pytest.mark.parametrize(
    ("key", "per_kg", "unit"),
    [
        ("mass", 1e-3, "t"),
        ("volume_max", R_METHANE * 273.15 / 101325, "Nm3"),
        ("energy_max", 55.5e-3, "GJ"),
    ],
)
def test_the_most_linepack_stops_at_its_limit(backend, key, per_kg, unit):
    held = integrated(63, outlet(63))
    settings = rule(**{key: f"{held * per_kg} {unit}"})
    settings |= {"objective": "linepack", "strategy": {"use": "nlp", "backend": backend}}
    result = trunkline.solve(study(settings, **FREE))
    assert bar(result)["a"] == pytest.approx(63, rel=2e-4)
    assert result.objective["value"] == pytest.approx(held, rel=2e-4)


def test_a_zone_counts_only_its_pipes():
    tables = {**FREE, "pipes": [pipe("a", "b", zone="north"), pipe("a", "c", km=80)]}
    settings = rule(zone="north", mass=f"{integrated(63, outlet(63))} kg")
    result = trunkline.solve(study(settings | {"objective": "linepack"}, **tables))
    assert bar(result)["a"] == pytest.approx(63)
    with pytest.raises(trunkline.InputError, match="north"):
        study(rule(zone="nort"), **tables)


def test_the_cheapest_size_that_holds_enough_is_built():
    sizes = [{"diameter": f"{mm} mm", "price": f"{mm} EUR/m"} for mm in (300, 400, 500)]
    enough = integrated(70, 70, mm=350)
    settings = rule(mass_min=f"{enough} kg") | {"objective": "build-cost"}
    settings["costs"] = [{"use": "pipe-length"}]
    tables = {"pipes": [pipe("a", "b", mm=None, status="candidate")], "catalogue": sizes}
    result = trunkline.solve(study(settings, demands=[demand("b", 1)], **tables))
    assert result.status == "optimal"
    assert edges(result, "diameter_m") == {"a-b": 0.4}


def test_limits_that_contradict_each_other_are_refused():
    with pytest.raises(trunkline.InputError, match="at least 2000 kg and at most 1000 kg"):
        study(rule(mass="2 t", mass_max="1 t"), **LINE)


def branch(**valve):
    """A dead end behind a valve, whose limits would let it hold more than the feed can give."""
    return {
        "nodes": [{"id": name, "p_min": "20 bar", "p_max": "90 bar"} for name in "bcd"],
        "pipes": [pipe("a", "b"), pipe("c", "d")],
        "valves": [{"from": "b", "to": "c", "adjustable": True, **valve}],
        "demands": [demand("b", 60)],
    }


def test_a_section_is_not_shut_in_to_give_it_gas_that_no_supply_could():
    result, end = trunkline.solve(study({"objective": "linepack"}, **branch())), outlet(70)
    most = integrated(70, end) + integrated(end, end)
    assert (result.status, result.objective["value"]) == ("optimal", pytest.approx(most))
    beyond = {"objective": "feasibility", **rule(mass_min=f"{1.01 * most} kg")}
    assert trunkline.solve(study(beyond, **branch())).status == "infeasible"


def test_a_section_that_is_shut_in_is_left_out_with_a_note():
    held = integrated(70, outlet(70))
    settings = {"objective": "feasibility", **rule(mass_max=f"{1.01 * held} kg")}
    result = trunkline.solve(study(settings, **branch()))
    assert edges(result, "linepack_kg") == pytest.approx({"a-b": held, "c-d": 0, "b-c": None})
    assert "shut in" in notes(result)
