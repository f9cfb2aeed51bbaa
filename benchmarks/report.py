"""Times the report of a large network: writing it, and opening and using it in Chromium.

    python benchmarks/report.py [PIPES ...] [--keep DIR]

The networks are synthetic streets with no coordinates, so the layout is timed too. Each time in
the browser is also given as a ratio to that for the first network.
"""

import argparse
import shutil
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import trunkline

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
PAINTED = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


def town(pipes):
    """A grid in which a third of the cross streets are missing."""
    side, random = round((pipes / 1.67) ** 0.5 + 0.6), np.random.default_rng(1)
    names = [[f"{row}/{column}" for column in range(side)] for row in range(side)]
    pairs = [pair for row in names for pair in pairwise(row)]
    pairs += [
        (names[row][column], names[row + 1][column])
        for row in range(side - 1)
        for column in range(side)
        if not column or random.random() < 0.67
    ]
    nodes = [name for row in names for name in row]
    tables = {
        "nodes": [{"id": name, "p_min [barg]": 1} for name in nodes],
        "pipes": [
            {"from": a, "to": b, "length [m]": 80, "diameter [mm]": random.choice([80, 100, 150])}
            for a, b in pairs
        ],
        "supplies": [{"node": nodes[0], "pressure [barg]": 4}],
        "demands": [{"node": name, "flow [kg/s]": 1 / len(nodes)} for name in nodes[1:]],
    }
    return trunkline.load({"title": "Streets (synthetic data)", "network": {"tables": tables}})


def timed(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def in_browser(browser, file):
    page = browser.new_page(viewport={"width": 1280, "height": 900})

    def opened():
        page.goto(file.as_uri())
        page.wait_for_selector("body[aria-busy=false]", timeout=600_000)

    steps = (
        opened,
        lambda: page.evaluate(
            "Plotly.relayout(document.querySelector('.plot'), 'xaxis.range', [.3, .6])"
        ),
        lambda: page.select_option(".layer", "flow"),
        lambda: page.click("[data-title=Edges] th:has-text('flow')"),
    )
    return [timed(lambda step=step: (step(), page.evaluate(PAINTED))) for step in steps]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pipes", nargs="*", type=int, default=[100, 10_000])
    parser.add_argument("--keep", type=Path, help="write the files here")
    options, first = parser.parse_args(), None
    print("| pipes | all files, s | page, MB | open, s | zoom, s | recolour, s | sort, s |")
    print("|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        for pipes in options.pipes:
            result = trunkline.simulate(town(pipes))
            folder = Path(options.keep or scratch, str(pipes)).absolute()
            written = timed(lambda result=result, folder=folder: result.write(folder))
            times = in_browser(browser, folder / "report.html")
            first = first or times
            cells = (f"{a:.2f} ({a / b:.1f} ×)" for a, b in zip(times, first, strict=True))
            size, count = (folder / "report.html").stat().st_size / 1e6, len(result.rows("edges"))
            print(f"| {count:,} | {written:.1f} | {size:.1f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
