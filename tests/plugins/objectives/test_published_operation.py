"""Optima from De Wolf and Smeers (2000), and from GasModels.jl."""

import csv
import math

import pytest
from attrs import frozen
from networks import BRIEF, bar, data, edges

import trunkline

DAY, GRAVITY = 86400, 0.616
# A million m³ in kg. The problem counts only volumes, so the density is a free choice.
MILLION = 0.8e6


@frozen(kw_only=True, eq=False)
class Boosted(trunkline.Edge):
    """An active arc of the Belgian problem, which must gain at least what a pipe would lose."""

    resistance: trunkline.Floats = trunkline.column(help="Pa² over (kg/s)².")

    def build(self, model):
        flow = model.flow(self, lower=0).flow
        start, end = model.squared_ends(self)
        spare = (end - start - self.resistance * flow**2) / model.pressure_scale**2
        model.limit("gain", self, spare, lower=0)


def table(name):
    with data("belgium", f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def belgium():
    """Each pipe gets the friction factor under which Darcy's law has the published C²."""
    tables = {name: [] for name in ("nodes", "supplies", "demands", "pipes", "boosted")}
    tables["gases"] = [{"id": "gas", "relative_density": GRAVITY}]
    for row in table("nodes"):
        node, limits = row["node"], {k: f"{row[f'{k}_bar']} bar" for k in ("p_min", "p_max")}
        low, high = (
            float(row[f"supply_{k}_1e6m3_per_day"]) * MILLION / DAY for k in ("min", "max")
        )
        tables["nodes"].append({"id": node, **limits})
        if high > 0:
            flows = {"flow_min": f"{low} kg/s", "flow_max": f"{high} kg/s"}
            price = f"{float(row['price']) / MILLION} money/kg"
            tables["supplies"].append({"node": node, "price": price, **flows})
        elif high < 0:
            tables["demands"].append({"node": node, "flow_min": f"{-high} kg/s"})
    zrt = 0.8 * 8.314462618 / (0.0289647 * GRAVITY) * 281.15
    for row in table("arcs"):
        arc = {"id": row["arc"], "from": row["from"], "to": row["to"]}
        resistance = 1e10 / float(row["c2_computed"]) * (DAY / MILLION) ** 2
        bore, length = float(row["diameter_mm"]) / 1e3, float(row["length_km"]) * 1e3
        friction = resistance * math.pi**2 * bore**5 / (16 * zrt * length)
        sizes = {"diameter": f"{bore} m", "length": f"{length} m", "friction_factor": friction}
        if row["active"] == "1":
            tables["boosted"].append(arc | {"resistance": resistance})
        else:
            tables["pipes"].append(arc | sizes)
    physics = {
        "friction": "constant",
        "compressibility": {"use": "constant", "z": 0.8},
        "temperature": "281.15 K",
    }
    return {"network": {"tables": tables}, "physics": physics, "objective": "purchase-cost"}


@pytest.mark.parametrize("strategy", ["nlp", "integrated"])
def test_belgium(strategy):
    study = trunkline.load(belgium(), settings={"strategy": strategy}, plugins=[Boosted])
    result = trunkline.solve(study)
    assert result.objective["value"] * DAY == pytest.approx(89.08584, abs=1e-5)
    # The merit order alone gives that value, so the published equations must hold too.
    pressure, flows = bar(result), edges(result)
    for row in table("nodes"):
        assert pressure[row["node"]] - float(row["p_min_bar"]) >= -1e-6
        assert pressure[row["node"]] - float(row["p_max_bar"]) <= 1e-6
    for row in table("arcs"):
        flow = flows[row["arc"]] * DAY / MILLION
        drive = float(row["c2_computed"]) * (pressure[row["from"]] ** 2 - pressure[row["to"]] ** 2)
        if row["active"] == "1":
            assert flow >= 0
            assert flow**2 <= -drive + 1e-4
        else:
            assert flow * abs(flow) == pytest.approx(drive, abs=1e-4)


def matgas(name, objective, **settings):
    settings |= {"objective": objective, "explanation": BRIEF}
    return trunkline.solve(trunkline.load(data("matgas", f"{name}.m"), settings=settings))


@pytest.mark.parametrize(
    ("name", "least"), [("case-6", -167.19), ("case-6-no-power-limits", -253.683)]
)
def test_purchases_less_sales_plus_weighted_power(name, least):
    result = matgas(name, "running-cost")
    assert result.objective["value"] == pytest.approx(least, abs=0.005)


@pytest.mark.parametrize("objective", ["purchase-cost", "feasibility", "throughput", "fuel"])
def test_other_objectives_need_no_more_than_the_file(objective):
    assert matgas("case-6", objective).audit["passed"]


def test_case_30_asks_more_than_its_first_station_and_pipe_can_carry():
    # All deliveries, less all that the transfers may give, pass compressor 1 and pipe 1.
    flow, sound, least = 163.795 - 27.083, 8.314 * 288.706 / (0.02896 * 0.6), 3447378.645
    ratio = (1 + 2609950 / (flow * sound * 3.5)) ** 3.5
    loss = 0.01 * 1e5 * sound * flow**2 / (0.9144 * (3.14159 / 4 * 0.9144**2) ** 2)
    assert (ratio * least) ** 2 - loss < (0.9 * least) ** 2
    assert matgas("case-30", "feasibility").status == "infeasible"
