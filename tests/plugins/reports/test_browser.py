import json
import math
import re

import browser as chrome
import networks
import pytest
import sweeping
from networks import demand, pipe
from typer.testing import CliRunner

import trunkline
from trunkline.cli.commands import app

MARKUP = "</script><img src=x onerror=alert(1)><b>&amp; %{x} $x$"
LINK = '<a href="https://example.invalid">Ωμέγα</a>'
TEHRAN, BEIJING = "تهران", "北京"


@pytest.fixture(scope="module")
def browser():
    with chrome.chromium() as found:
        yield found


def after(bar, flow, **size):
    return math.sqrt(bar**2 - networks.resistance(**size) * flow**2 / 1e10)


def number(text, label):
    return float(re.search(rf"{label} ([\d.]+)", text)[1])


def test_a_reader_can_hover_sort_zoom_and_change_the_period(browser, tmp_path):
    study = networks.study(
        {"title": MARKUP},
        periods=[
            {"period": "summer", "duration": "1 day", "demand_factor": 1},
            {"period": MARKUP, "duration": "1 day", "demand_factor": 2},
        ],
        pipes=[
            pipe("a", TEHRAN, id="main"),
            pipe(BEIJING, TEHRAN, id=LINK, km=9, mm=300),
            pipe(TEHRAN, MARKUP, id="spur", km=100),
        ],
        demands=[demand(BEIJING, 9), demand(MARKUP, 11)],
    )
    trunkline.simulate(study).write(tmp_path)
    with chrome.opened(browser, tmp_path / "report.html") as page:
        assert page.locator("h1").text_content() == MARKUP
        assert page.locator(".status").text_content() == "feasible"
        assert page.locator("section").evaluate_all("(all) => all.map((x) => x.id)") == [
            *("verdict", "map", "profile", "tables", "assumptions")
        ]
        for period, factor in ((MARKUP, 2), ("summer", 1)):
            page.select_option("#period", period)
            chrome.drawn(page)
            said = chrome.hover(page, "nodes", TEHRAN)
            assert said.startswith(f"node {TEHRAN} |")
            assert number(said, "pressure") == pytest.approx(after(70, 20 * factor), abs=1e-3)
            # Against the way in which the pipe is drawn.
            said = chrome.hover(page, "edges", LINK)
            assert said.startswith(f"pipe {LINK} | existing | from {TEHRAN} to {BEIJING} |")
            assert (number(said, "flow"), number(said, "diameter")) == (9 * factor, 300)
            assert set(chrome.column(page, "Nodes", "period")) == {period}
        assert chrome.hover(page, "nodes", MARKUP).startswith(f"node {MARKUP} |")

        # As numbers, 9 comes before 50 and 100.
        chrome.sort(page, "Edges", "length [km]")
        assert chrome.column(page, "Edges", "id") == [LINK, "main", "spur"]
        chrome.sort(page, "Edges", "length [km]")
        assert chrome.column(page, "Edges", "length [km]") == ["100", "50", "9"]

        def span():
            return page.locator("#map .plot").evaluate(
                "(plot) => [...plot._fullLayout.xaxis.range]"
            )

        def moved(before):
            test = "(x) => document.querySelector('#map .plot').layout.xaxis.range[0] !== x"
            page.wait_for_function(test, arg=before[0])
            return span()

        whole, (x, y) = span(), chrome.point_at(page, "nodes", TEHRAN)
        page.mouse.wheel(0, -300)
        near = moved(whole)
        assert near[1] - near[0] < 0.95 * (whole[1] - whole[0])
        page.mouse.down()
        page.mouse.move(x - 80, y, steps=3)
        page.mouse.up()
        panned = moved(near)
        assert panned[0] > near[0]
        page.select_option(".layer", "flow")
        page.wait_for_selector(".cbtitle:has-text('flow [kg/s]')")
        assert span() == pytest.approx(panned)
        assert page.locator("main img, main a:not(.modebar-btn), main b b").count() == 0


def test_an_infeasible_study_shows_its_explanation_on_the_map(browser, tmp_path):
    study = networks.study(
        {"objective": "feasibility", "explanation.time_limit": "20 s"},
        nodes=[{"id": "b", "p_min": "69 bar"}, {"id": "c", "p_min": "10 bar"}],
        pipes=[pipe("a", "b"), pipe("a", "c")],
        demands=[demand("b", 60), demand("c", 5)],
    )
    trunkline.solve(study).write(tmp_path)
    with chrome.opened(browser, tmp_path / "report.html") as page:
        assert page.locator(".status").text_content() == "infeasible"
        assert "--set" in page.locator(".remedies").text_content()
        said = chrome.hover(page, "nodes", "b").replace(" | ", " ")
        assert "remedy" in said
        assert number(said, "at most") == pytest.approx(after(70, 60), abs=0.02)
        assert "remedy" not in chrome.hover(page, "nodes", "c")


def test_ten_thousand_pipes_can_be_searched_sorted_and_paged(browser, tmp_path):
    count = 10_000
    study = networks.study(
        {"reports": ["html"]},
        pipes=[
            pipe(str(n // 3) if n > 2 else "a", str(n), id=f"p{n}", km=1)
            for n in range(1, count + 1)
        ],
        demands=[demand(str(count), 30)],
    )
    trunkline.simulate(study).write(tmp_path)
    with chrome.opened(browser, tmp_path / "report.html") as page:
        assert page.locator("tr").count() < 200
        page.fill(".find", str(count))
        page.keyboard.press("Enter")
        # 10,000 is nine steps from the supply.
        assert number(chrome.tip(page), "pressure") == pytest.approx(after(70, 30, km=9), abs=1e-3)
        chrome.sort(page, "Edges", "flow [kg/s]")
        chrome.sort(page, "Edges", "flow [kg/s]")
        assert chrome.column(page, "Edges", "flow [kg/s]")[8:10] == ["30", "0"]
        edges = page.locator("[data-title=Edges]")
        edges.get_by_role("button", name="Next").click()
        assert "Rows 21 to 40 of 10,000" in edges.locator(".pager").text_content()
        edges.get_by_label("Filter").fill("p9999")
        assert chrome.column(page, "Edges", "to") == ["9999"]


def command(*words):
    done = CliRunner().invoke(app, list(map(str, words)))
    assert done.exit_code == 0, done.output


def test_a_sweep_gets_a_tornado(browser, tmp_path):
    study, out = sweeping.write_study(tmp_path)[0], tmp_path / "out"
    vary = ["--vary", "pipes.length=+-10%", "--vary", "demands.flow=+-20%"]
    command("sweep", study, *vary, "--workers", 1, "--out", out)
    flow = trunkline.simulate(trunkline.load(study)).rows("demands")[0]["flow_kg_s"]
    with chrome.opened(browser, out / "report.html") as page:
        plot = page.locator("[data-name=tornado] .plot")
        below, above = plot.evaluate("(plot) => plot.data.slice(0, 2)")
        assert plot.locator(".ytick").all_text_contents() == ["demands.flow", "pipes.length"]
        assert (below["text"], above["text"]) == (["+20 %", "+10 %"], ["-20 %", "-10 %"])
        assert below["base"] == pytest.approx(after(70, flow))
        ends = [below["base"] + length for length in below["x"]]
        assert ends == pytest.approx([after(70, 1.2 * flow), after(70, flow, km=55)])


def test_results_stand_side_by_side(browser, tmp_path):
    for name, mm in (("narrow", 400), ("wide", 500)):
        study = networks.study(
            {"reports": ["json"]},
            pipes=[pipe("a", "b", id="line", mm=mm)],
            demands=[demand("b", 30)],
        )
        trunkline.simulate(study).write(tmp_path / name)
    command("compare", tmp_path / "narrow", tmp_path / "wide", "--out", tmp_path / "out")
    with chrome.opened(browser, tmp_path / "out" / "report.html") as page:
        left, right = (each.bounding_box() for each in page.locator("#map figure").all())
        assert left["y"] == right["y"] and left["x"] + left["width"] <= right["x"]
        assert "differs: diameter 400 mm" in chrome.hover(page, "edges", "line")
        assert chrome.column(page, "Where the designs differ", "wide") == ["diameter 500 mm"]


def test_a_trade_off_is_a_curve_of_its_points(browser, tmp_path):
    points = [
        {"point": n, "status": "optimal", "values": values, "dominated_by": by}
        | {"same_as": None, "seconds": 1.0, "message": ""}
        for n, values, by in ((1, [2e6, 10.0], None), (2, [9e6, 11.0], 3), (3, [5e6, 20.0], None))
    ]
    objectives = [
        {"name": "power", "unit": "W", "maximise": False},
        {"name": "throughput", "unit": "kg/s", "maximise": True},
    ]
    head = {"format": 1, "kind": "tradeoff", "title": "Synthetic", "notes": []}
    (tmp_path / "tradeoff.json").write_text(
        json.dumps(head | {"objectives": objectives, "points": points})
    )
    command("report", tmp_path)
    with chrome.opened(browser, tmp_path / "report.html") as page:
        curve, _, dominated = page.locator(".plot").evaluate("(plot) => plot.data")
        assert (curve["x"], curve["y"]) == ([10, 20], pytest.approx([2, 5]))
        assert (dominated["name"], dominated["x"]) == ("dominated", [11])
        assert page.locator(".ytitle").text_content() == "power [MW]: less is better"
