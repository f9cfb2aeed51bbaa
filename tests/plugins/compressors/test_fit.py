"""`trunkline fit`, and GasLib's maps against the points that they were fitted to."""

import json
from xml.etree import ElementTree

import networks
import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from plants import SIGMA, of_units, solved
from pytest import approx
from typer.testing import CliRunner

import trunkline
from trunkline.cli.commands import app
from trunkline_compressors.command import fit_units


def log(count=400, noise=1.0):
    """η = 0.4 + 0.56 x − 0.19 x², and S = 4000 r + 0.12 Q."""
    random = np.random.default_rng(0)
    ratio, flow = random.uniform([1.1, 6500], [1.4, 12000], (count, 2)).T
    rpm = 4000 * ratio + 0.12 * flow
    rise = 290 * (ratio**SIGMA - 1) / (0.4 + 0.56 * flow / rpm - 0.19 * (flow / rpm) ** 2)
    return pd.DataFrame(
        {
            "unit": "u0",
            "suction_temperature [K]": 290.0,
            "discharge_temperature [degC]": 16.85 + rise + noise * random.normal(0, 0.05, count),
            "suction_pressure [barg]": 40 - 1.01325,
            "discharge_pressure [bar]": 40 * ratio,
            "volume_flow [m3/h]": flow,
            "speed [rpm]": rpm + noise * random.normal(0, 5, count),
        }
    )


def fit(frame, folder, *options, name="log.csv"):
    (frame.to_csv if name.endswith("csv") else frame.to_excel)(folder / name, index=False)
    return CliRunner().invoke(app, ["fit", str(folder / name), *options])


def unit(*arguments, **keywords):
    return json.loads(fit(*arguments, "--json", **keywords).stdout)["units"][0]


@pytest.mark.parametrize("name", ["log.csv", "log.xlsx"])
def test_noisy_logs_give_back_their_coefficients(tmp_path, name):
    found = unit(log(), tmp_path, name=name)
    assert list(found["columns"].values())[:5] == approx([0.4, 0.56, -0.19, 4000, 0.12], rel=0.02)
    assert found["fits"][1]["standard_error"] == approx(5, rel=0.1)
    assert found["fits"][1]["r_squared"] == approx(1 - 25 / log()["speed [rpm]"].var(), abs=3e-5)


def test_the_polytropic_efficiency_is_a_little_higher(tmp_path):
    a, b, c = list(unit(log(), tmp_path, "--polytropic")["columns"].values())[:3]
    # At r = 1.25 and an isentropic 0.8125, σ ln r / ln(T₂/T₁) is 0.8172.
    assert a + 1.5 * b + 2.25 * c == approx(0.8172, abs=1e-3)


def test_the_fitted_table_is_ready_for_a_study(tmp_path):
    out = tmp_path / "units.csv"
    assert fit(log(noise=0), tmp_path, "--out", str(out)).exit_code == 0
    result = solved(pd.read_csv(out).to_dict("records"), flow=70)
    assert of_units(result, "efficiency") == approx([0.4 + 0.56**2 / 0.76], rel=1e-4)
    assert "Name a new file" in fit(log(), tmp_path, "--out", str(out)).output


def test_impossible_rows_are_listed_and_left_out(tmp_path):
    frame = log(20, noise=0)
    frame.iloc[0, 2], frame.iloc[1, 4], frame.iloc[2, 5], frame.iloc[3, 2] = 0, 30, np.nan, 17
    found = unit(frame, tmp_path)
    assert sorted(each.split(", ")[-1][:5] for each in found["rejected"]) == [
        f"row {n}" for n in range(2, 6)
    ]
    assert found["columns"]["efficiency_a"] == approx(0.4)


@pytest.mark.parametrize(
    ("frame", "message"), [(log(4), "needs 5 usable"), (pd.concat([log(2)] * 5), "too alike")]
)
def test_too_few_or_degenerate_points_are_refused(tmp_path, frame, message):
    done = fit(frame, tmp_path)
    assert (done.exit_code, message in done.output) == (2, True)


@pytest.mark.parametrize("form", [{"cci_1": 0.2, "cci_3": 0.5}, {"cci_exp": 0.3}])
def test_records_give_back_their_cost_index(tmp_path, form):
    x = np.linspace(0, 1, 21)
    index = (
        form.get("cci_1", 0) * x + form.get("cci_3", 0) * x**3 + form.get("cci_exp", 0) * np.exp(x)
    )
    records = {"hours_run [h]": 8e4 * x[1:], "cost [EUR]": 1e6 * np.diff(index), "price [EUR]": 1e6}
    found = unit(pd.DataFrame({"unit": "u0", **records})[::-1], tmp_path)
    assert found["fits"][0]["coefficients"] == approx(form)
    assert found["columns"]["cci_hours [h]"] == approx(8e4)


def measured(path):
    def point(element):
        keys = {
            "volumetricFlowrate": "volume_flow [m3/s]",
            "speed": "speed [rpm]",
            "adiabaticHead": "head [kJ/kg]",
        }
        return {key: float(element.find(f"{{*}}{tag}").get("value")) for tag, key in keys.items()}

    for station in ElementTree.parse(path).iterfind("{*}compressorStation"):
        for machine in station.iterfind(".//{*}turboCompressor"):
            name = {"unit": f"{station.get('id')}/{machine.get('id')}"}
            for each in machine.iterfind("{*}surgelineMeasurements/{*}measurement"):
                yield name | point(each) | {"line": "surge"}
            choke = machine.find("{*}efficiencyOfChokeline")
            for level in machine.iterfind(".//{*}characteristicDiagramMeasurements/*"):
                on = choke is not None and float(choke.get("value")) == float(level.get("value"))
                about = {"efficiency": float(level.get("value")), "line": "choke" if on else ""}
                yield from (name | point(each) | about for each in level)


@pytest.mark.parametrize("network", ["GasLib-135", "GasLib-582"])
def test_gaslib_maps_pass_through_their_points_and_are_recovered(network, tmp_path):
    folder = networks.data("gaslib", network)
    files = [folder / f"{network}.net", folder / f"{network}.cs", min(folder.rglob("*.scn"))]
    units, points = trunkline.load(*files).network.tables["units"], pd.DataFrame(measured(files[1]))
    rows = units.select(pd.Index(units.id).get_indexer(points.unit))
    volume, speed, head = points.iloc[:, 1:4].to_numpy().T * np.array([[1], [1 / 60], [1e3]])
    assert rows.head(volume, speed) == approx(head, abs=1e-8)
    for name, line in zip(("choke", "surge"), rows.head_range(volume), strict=True):
        assert line[points.line == name] == approx(head[points.line == name], abs=1e-8)
    error = abs(rows.efficiency_at(volume, speed) - points.efficiency)
    assert error.mean() < 0.0165
    assert error.max() < 0.0665
    points.to_csv(tmp_path / "points.csv", index=False)
    for name, fitted in fit_units([tmp_path / "points.csv"])[0].items():
        own, fits = units.select(units.id == name), {each.curve: each for each in fitted.fits}
        efficiency = fits.pop("the map of efficiency")
        for each in fits.values():
            stated = {key: getattr(own, key)[0] for key in each.coefficients}
            assert each.coefficients == approx(stated, rel=1e-4, abs=1e-9), each.curve
        # GasLib's own efficiencies are no least-squares fit of these points, so compare values.
        mine = (points.unit == name) & points.efficiency.notna()
        new = evolve(own, **{k: np.array([v]) for k, v in efficiency.coefficients.items()})
        found = new.efficiency_at(volume[mine], speed[mine])
        assert np.sum((found - points.efficiency[mine]) ** 2) <= np.sum(error[mine] ** 2) + 1e-12
        assert np.mean(abs(found - own.efficiency_at(volume[mine], speed[mine]))) < 0.016
