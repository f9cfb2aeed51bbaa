"""Synthetic towns of four pressure levels, in which many devices must find their mode at once."""

from collections import defaultdict

import numpy as np
import pytest
from networks import bar, demand, edges, pipe, simulate

# bar, mm, km and kg/s that are typical of each level.
LEVELS = ((70, 500, 30, 6), (16, 250, 4, 0.6), (2, 150, 0.6, 0.04), (1.04, 150, 0.1, 0.004))
SET_POINTS = (
    {"ratio": 1.1},
    {"discharge_pressure": "75 bar"},
    {"flow": "8 kg/s"},
    {"discharge_pressure": "85 bar", "power_max": "0.3 MW"},
)


def town(seed):
    random, tables, above = np.random.default_rng(seed), defaultdict(list), []
    for level, (pressure, mm, km, flow) in enumerate(LEVELS):
        names = [f"{level}.{n}x" if level or n else "a" for n in range(random.integers(3, 9))]
        links = [(names[random.integers(n)], names[n]) for n in range(1, len(names))]
        links += [random.choice(names, 2, replace=False).tolist() for _ in range(2)]
        for number, (start, end) in enumerate(links):
            kind, ends = random.random(), {"from": start, "to": f"{level} device {number}"}
            if kind < 0.1:
                tables["valves"].append({"from": start, "to": end})
                continue
            if kind < 0.15:
                tables["check_valves"].append(ends)
            elif kind < 0.3 and level == 0:
                tables["compressors"].append(
                    ends | {"ratio_max": 1.4} | SET_POINTS[random.integers(4)]
                )
            elif kind < 0.33 and level < 2:
                tables["resistors"].append(ends | {"pressure_loss": "0.3 bar"})
            else:
                ends["to"] = start
            tables["pipes"].append(pipe(ends["to"], end, km * random.uniform(0.2, 2), mm))
        tables["demands"] += [demand(name, flow * random.choice([0, 0.5, 2])) for name in names[1:]]
        for number, end in enumerate(
            [names[0], *random.choice(names, 2).tolist()] if above else []
        ):
            set_point = 1 + (pressure - 1) * random.choice([1, 0.99, 0.95])
            ends = {"id": f"{level} {number}", "from": str(random.choice(above)), "to": end}
            tables["regulators"].append(ends | {"outlet_pressure": f"{set_point} bar"})
        above = names
    return tables


@pytest.mark.parametrize("seed", range(40))
def test_every_regulator_ends_in_a_mode_that_it_can_have(seed):
    tables = town(seed)
    result = simulate({"physics.friction": "colebrook"} if seed % 2 else {}, **tables)
    assert result.status in ("feasible", "violated")
    pressure, flow = bar(result), edges(result)
    for row in tables["regulators"]:
        inlet, outlet = pressure[row["from"]], pressure[row["to"]]
        if inlet is not None:
            aim = min(float(row["outlet_pressure"].split()[0]), inlet)
            assert outlet == pytest.approx(aim) or (flow[row["id"]] == 0 and outlet > aim)
            assert flow[row["id"]] >= 0


def test_a_compressor_with_an_open_valve_across_it_is_explained():
    ends = {"from": "a", "to": "b"}
    result = simulate(compressors=[ends | {"ratio": 1.2}], valves=[ends], demands=[demand("b", 1)])
    assert result.status == "unknown"
    assert any("open valve across it" in note for note in result.notes)
