"""The examples three-stations and trunk-line."""

import math
from pathlib import Path

import numpy as np
import pytest
from networks import edges

import trunkline

EXAMPLES = Path(__file__).parents[2] / "examples"


def solved(example, **settings):
    result = trunkline.solve(trunkline.load(EXAMPLES / example / "study.toml", settings=settings))
    assert result.audit["passed"], result.notes
    return result


def scan():
    """The least power over the first ratio, and that ratio. The linepack settles the second."""
    zrt, flow, sigma = 0.9 * 8.314462618 / 0.016043 * 288.15, 130, 0.3 / 1.3
    area = math.pi * 0.8**2 / 4
    loss = 0.01 * 100e3 / 0.8 * zrt * (flow / area) ** 2

    def end(start):
        return np.sqrt(start**2 - loss)

    def held(start):
        return area * 100e3 / zrt * 2 / 3 * (start + end(start) ** 2 / (start + end(start)))

    first = np.linspace(50e5, 80e5, 30001)
    low, high = np.full_like(first, 40e5), np.full_like(first, 100e5)
    for _ in range(50):
        second = (low + high) / 2
        over = held(first) + held(second) > 4600e3
        low, high = np.where(over, low, second), np.where(over, second, high)
    ratios = np.array([first / 50e5, second / end(first), 65e5 / end(second)])
    allowed = ((ratios >= 1) & (ratios <= 1.6)).all(axis=0) & (second <= 80e5)
    power = np.where(allowed, flow * zrt / sigma / 0.8 * (ratios**sigma - 1).sum(axis=0), np.inf)
    return power.min(), ratios[:, power.argmin()]


@pytest.mark.parametrize("strategy", ["nlp", "stepwise"])
def test_three_stations_equal_a_scan(strategy):
    power, ratios = scan()
    result = solved("three-stations", strategy=strategy)
    assert result.objective["value"] == pytest.approx(power, rel=1e-6)
    found = [edges(result, "ratio")[f"station{number}"] for number in (1, 2, 3)]
    assert found == pytest.approx(ratios, abs=2e-3)


def test_three_strategies_agree_on_the_trunk_line():
    names = "nlp", "dynamic-programming", "stepwise"
    fuel = [solved("trunk-line", strategy=name).objective["value"] for name in names]
    assert max(fuel) < 1.005 * min(fuel)


@pytest.mark.parametrize(("objective", "sign"), [("fuel", -1), ("throughput", 1)])
def test_cooling_lowers_fuel_and_raises_throughput(objective, sign):
    key = "network.defaults.compressors.cooler_temperature"
    values = [
        solved("trunk-line", objective=objective, **{key: f"{celsius} degC"}).objective["value"]
        for celsius in (40, 20, 0)
    ]
    assert (sign * np.diff(values) > 0.01 * values[0]).all()
