import json
import re

import networks
import openpyxl
import pandas as pd
import pytest
import sweeping
from networks import demand, pipe
from pytest import approx
from typer.testing import CliRunner

import trunkline
from trunkline.cli.commands import app

FORMULA = '=HYPERLINK("x")'


def simulated(settings=None, **places):
    nodes = [{"id": name, **place} for name, place in places.items()]
    return networks.simulate(
        settings,
        nodes=nodes,
        pipes=[pipe("a", "b", id=FORMULA, km=16.09344, mm=508), pipe("b", "007")],
        demands=[demand("007", 10)],
    )


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)))


def sheet(path, name):
    head, *rows = openpyxl.load_workbook(path)[name].iter_rows()
    return [dict(zip((cell.value for cell in head), row, strict=True)) for row in rows]


def test_the_workbook_has_the_verdict_numbers_in_the_chosen_units_and_text_as_text(tmp_path):
    simulated({"report_units": "us"}).write(tmp_path)
    book = tmp_path / "result.xlsx"
    summary = {row["item"].value: row["value"].value for row in sheet(book, "Summary")}
    assert (summary["status"], summary["audit"]) == ("feasible", "passed")
    first, second = sheet(book, "Edges")
    assert (first["id"].value, first["id"].data_type, second["to"].value) == (FORMULA, "s", "007")
    assert (first["length [mi]"].value, first["diameter [in]"].value) == (10, 20)
    assert first["flow [lb/s]"].value == approx(22.0462262)
    # Files for programs stay in SI.
    assert json.loads((tmp_path / "result.json").read_text())["edges"][0]["diameter_m"] == 0.508


def test_geojson_has_longitude_first_and_no_geometry_where_none_is_known(tmp_path):
    places = {
        "a": {"latitude [deg]": 52.5, "longitude [deg]": 13.4},
        "b": {"latitude [deg]": 0, "longitude [deg]": 14},
    }
    simulated(**places).write(tmp_path)
    found = json.loads((tmp_path / "network.geojson").read_text())
    by = {(x["properties"]["layer"], x["properties"]["id"]): x for x in found["features"]}
    assert found["type"] == "FeatureCollection" and "crs" not in found
    assert by["edges", FORMULA]["geometry"] == {
        "type": "LineString",
        "coordinates": [[13.4, 52.5], [14, 0]],
    }
    assert by["nodes", "a"]["properties"]["pressure [bar]"] == approx(70)
    assert by["supplies", "a"]["geometry"] == {"type": "Point", "coordinates": [13.4, 52.5]}
    assert by["nodes", "007"]["geometry"] is by["demands", "007"]["geometry"] is None


@pytest.mark.parametrize(
    ("crs", "name"), [("", "LOCAL_CS"), ("epsg:25832", "urn:ogc:def:crs:EPSG::25832")]
)
def test_metres_are_not_passed_off_as_degrees(tmp_path, crs, name):
    settings = {"reports": [{"use": "geojson", "crs": crs}]}
    (file,) = simulated(settings, a={"x": "400 km", "y": "5600 km"}).write(tmp_path)
    found = json.loads(file.read_text())
    assert found["crs"]["properties"]["name"].startswith(name)
    assert found["features"][0]["geometry"]["coordinates"] == [4e5, 56e5]


def test_geojson_counts_western_longitudes_from_greenwich(tmp_path):
    simulated(a={"latitude [deg]": 31, "longitude [deg]": 263}).write(tmp_path)
    features = json.loads((tmp_path / "network.geojson").read_text())["features"]
    assert features[0]["geometry"]["coordinates"] == [-97, 31]


def test_a_broken_pressure_limit_is_also_given_in_gauge(tmp_path):
    result = simulated({"report_units": "us"}, a={"p_max": "1000 psig"})
    result.write(tmp_path)
    (row,) = sheet(tmp_path / "result.xlsx", "Broken limits")
    shown = [row[key].value for key in ("unit", "value [psig]", "bound [psig]")]
    assert shown == ["psia", approx((70e5 - 101325) / 6894.757), approx(1000)]


def test_a_crs_needs_its_authority():
    with pytest.raises(trunkline.InputError, match="EPSG:25832"):
        simulated({"reports": [{"use": "geojson", "crs": "25832"}]})


def test_the_command_makes_later_what_out_wrote(tmp_path):
    ran = command("simulate", sweeping.write_study(tmp_path)[0], "--out", out := tmp_path / "out")
    page = out / "report.html"
    assert ran.output.splitlines()[-1] == f"Report: {page}"
    assert not (out / "network.geojson").exists()
    first = page.read_bytes()
    page.unlink()
    assert command("report", out / "result.json").exit_code == 0
    assert page.read_bytes() == first
    assert command("report", out, "--units", "us", "--out", tmp_path / "us.xlsx").exit_code == 0
    assert sheet(tmp_path / "us.xlsx", "Nodes")[0]["pressure [psia]"].value == approx(1015.264)
    # One result of several leaves the folder's own page alone.
    (out / "result.json").rename(out / "point-1.json")
    assert command("report", out / "point-1.json", "--units", "us").exit_code == 0
    assert page.read_bytes() == first and b"psia" in (out / "point-1.html").read_bytes()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"format": 2}, [], "needs a newer Trunkline"),
        ({"tables": ["edges"]}, [], "may be incomplete|not a result"),
        ({"edges": [{"id": "x"}]}, [], "may be incomplete"),
        ({"kind": "sweep"}, [], "may be incomplete"),
        ({}, ["--units", "imperial"], "Write metric or us"),
        ({}, ["--use", "geojson"], "if the nodes have coordinates"),
        ({}, ["--use", "csv"], "Give --out DIR"),
        ({}, ["--use", "exel"], "excel"),
        ({}, ["--out", "report.pdf"], r"\.html"),
    ],
)
def test_the_command_refuses_what_it_cannot_report(tmp_path, monkeypatch, change, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "result.json").write_text(json.dumps(simulated().to_dict() | change))
    ran = command("report", "result.json", *options)
    assert ran.exit_code == 2 and re.search(message, ran.output), ran.output
    assert [path.name for path in tmp_path.iterdir()] == ["result.json"]


def test_outages_and_capacity_have_pages(tmp_path):
    study = sweeping.write_study(tmp_path)[0]
    command("outages", study, "--kind", "pipe", "--workers", 1, "--out", tmp_path / "outages")
    assert "1 of 1 outages lose demand" in (tmp_path / "outages" / "report.html").read_text()
    found = trunkline.capacity(trunkline.load(study), ["b"], amount="1 kg/s")
    found.write(tmp_path / "capacity")
    assert "1 kg/s fits" in (tmp_path / "capacity" / "report.html").read_text()
    assert list(found.frame().index) == ["b"] and "spare_kg_s" in found._repr_html_()


def test_pages_of_many_cases_take_units(tmp_path):
    study = sweeping.write_study(tmp_path)[0]
    for name in "ab":
        command("simulate", study, "--set", 'reports=["json"]', "--out", tmp_path / name)
    for words, unit in (
        (["capacity", study], "spare [MMscfd]"),
        (["sweep", study, "--vary", "demands.flow=x0.5", "--workers", 1], "pressure [psia]"),
        (["compare", tmp_path / "a", tmp_path / "b"], "pressure [psia]"),
    ):
        assert command(*words, "--units", "us", "--out", tmp_path / words[0]).exit_code == 0
        assert unit in (tmp_path / words[0] / "report.html").read_text(encoding="utf-8")


def test_a_table_with_no_rows_keeps_its_header(tmp_path):
    simulated({"reports": ["csv"]}).write(tmp_path)
    assert all(len(pd.read_csv(file).columns) > 1 for file in tmp_path.glob("*.csv"))
    assert pd.read_csv(tmp_path / "violations.csv")["margin"].empty


def test_a_notebook_shows_markup_as_text():
    shown = simulated({"title": "<i>north</i>"})._repr_html_()
    assert "&lt;i&gt;north" in shown and "<script" not in shown and "feasible" in shown
