"""Small synthetic networks for tests, as studies built in code."""

import math
import os
from pathlib import Path

import pytest

import trunkline

COASTAL = Path(__file__).parents[1] / "examples" / "coastal" / "study.toml"
METHANE = {"id": "methane", "molar_mass": "16.043 g/mol", "heating_value": "55.5 MJ/kg"}
R_METHANE = 8.314462618 / 0.016043
FIXED_FRICTION = {"friction": {"use": "constant", "value": 0.01}}
# Too short to search for remedies, which takes seconds. Causes and plugins' hints still come.
BRIEF = {"time_limit": "1 ms"}


def data(*parts):
    """A path in the folder of public networks. The test is skipped if that is not at hand."""
    folder = os.environ.get("TRUNKLINE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("TRUNKLINE_DATA does not name the folder of public networks")
    return Path(folder, *parts)


def pipe(start, end, km=50, mm=500, **more):
    return {"from": start, "to": end, "length": f"{km} km", "diameter": mm and f"{mm} mm", **more}


def demand(node, flow, **more):
    return {"node": node, "flow": flow if isinstance(flow, str) else f"{flow} kg/s", **more}


def study(settings=None, plugins=(), **tables):
    """Ideal methane at 15 °C with λ = 0.01, fed at 70 bar at node a, unless told otherwise."""
    tables = {"gases": [METHANE], "supplies": [{"node": "a", "pressure": "70 bar"}], **tables}
    listed = {row["id"]: row for row in tables.get("nodes", [])}
    named = [
        row[k]
        for rows in tables.values()
        for row in rows
        for k in ("node", "from", "to")
        if k in row
    ]
    tables["nodes"] = [listed.get(name, {"id": name}) for name in dict.fromkeys([*listed, *named])]
    stated = {"network": {"tables": tables}, "physics": FIXED_FRICTION, "explanation": BRIEF}
    return trunkline.load(stated, settings=settings, plugins=plugins)


def simulate(settings=None, plugins=(), **tables):
    return trunkline.simulate(study(settings, plugins, **tables))


def resistance(km=50, mm=500, friction=0.01, gas_constant=R_METHANE, kelvin=288.15):
    """K of p₁² − p₂² = K m², from the textbook form of Darcy's law."""
    return 16 * friction * gas_constant * kelvin * km * 1e3 / (math.pi**2 * (mm / 1e3) ** 5)


def bar(result):
    return {
        row["id"]: row["pressure_pa"] and row["pressure_pa"] / 1e5 for row in result.rows("nodes")
    }


def edges(result, column="flow_kg_s"):
    return {row["id"]: row.get(column) for row in result.rows("edges")}


def notes(result):
    return " ".join(result.notes)
