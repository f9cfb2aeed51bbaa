"""Networks that pandapipes builds, saves and solves, in an interpreter of its own."""

import json
import math
import os
import subprocess
from pathlib import Path

import networks
import pytest

import trunkline

SCHUTTERWALD = "gas_net_schutterwald_1bar"
SEEDS = 12
# pandapipes has g = 9.81, which over 60 m of height is worth up to 2e-6 of the pressure.
PRESSURE = 3e-6
# Of the largest flow. In a loop of wide pipes, that small difference in head moves gas.
FLOW = 2e-3


@pytest.fixture(scope="session")
def solved(tmp_path_factory):
    python = os.environ.get("TRUNKLINE_PANDAPIPES_PYTHON")
    if not python:
        pytest.skip("TRUNKLINE_PANDAPIPES_PYTHON does not name a Python that has pandapipes")
    folder = tmp_path_factory.mktemp("pandapipes")
    public = Path(os.environ.get("TRUNKLINE_DATA", folder), "pandapipes", f"{SCHUTTERWALD}.json")
    script = Path(__file__).with_name("pandapipes_cases.py")
    command = [python, script, folder, str(SEEDS), *([public] if public.is_file() else [])]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 0, done.stderr
    return folder, json.loads((folder / "results.json").read_text())


def differences(file, reference):
    """For each junction the difference and the pressure in Pa, and the worst share of flow."""
    result = trunkline.simulate(trunkline.load(file))
    assert result.status in ("feasible", "violated")
    nodes, flows = {row["id"]: row for row in result.rows("nodes")}, networks.edges(result)
    bar = {node: value for node, value in reference["bar"].items() if not math.isnan(value)}
    assert {node for node in reference["bar"] if nodes[node]["pressure_pa"]} == set(bar)
    pressures = [
        (abs(nodes[node]["gauge_pressure_pa"] - 1e5 * value), nodes[node]["pressure_pa"])
        for node, value in bar.items()
    ]
    worst = max(abs(flows[edge] - flow) for edge, flow in reference["flows"].items())
    return pressures, worst / max(map(abs, reference["flows"].values()))


def test_random_networks_and_each_kind_of_element_agree(solved):
    folder, references = solved
    assert len(references) > SEEDS
    for name, reference in references.items():
        if name.startswith("heat"):
            continue
        pressures, flow = differences(folder / f"{name}.json", reference)
        assert max(off / pressure for off, pressure in pressures) < PRESSURE, name
        assert flow < FLOW, name


def test_schutterwald_agrees_to_a_tenth_of_a_millibar(solved):
    file = networks.data("pandapipes", f"{SCHUTTERWALD}.json")
    pressures, _ = differences(file, solved[1][SCHUTTERWALD])
    assert len(pressures) == 2559
    assert max(off for off, _ in pressures) < 10


# In pandapipes c_p follows the temperature, and a pipe has the mean of its two ends.
@pytest.mark.parametrize(("name", "within"), [("plain", 1e-4), ("hgas", 0.2), ("hydrogen", 0.2)])
def test_temperatures_agree_along_a_line(solved, name, within):
    file, reference = solved[0] / f"heat-{name}.json", solved[1][f"heat-{name}"]
    nodes = trunkline.simulate(trunkline.load(file)).rows("nodes")
    kelvin = {row["id"]: row["temperature_k"] for row in nodes}
    assert max(kelvin.values()) - min(kelvin.values()) > 15
    assert kelvin == pytest.approx(reference["kelvin"], abs=within)
    # The two means are up to 3 K apart, which is 1 % of the loss.
    off, pressures = zip(*differences(file, reference)[0], strict=True)
    assert max(off) < 0.01 * (max(pressures) - min(pressures))
