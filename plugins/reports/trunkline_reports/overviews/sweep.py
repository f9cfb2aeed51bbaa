"""A sweep: a tornado if keys vary one at a time, lines for a grid, and else the cases in a row."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from attrs import frozen

from trunkline import Display, listing
from trunkline_reports.charts.style import (
    BLUE,
    GREY,
    ORANGE,
    SERIES,
    Figure,
    axis,
    bar_layout,
    categories,
    dots,
    hovering,
    laid_out,
    line,
    text,
)
from trunkline_reports.overviews.common import Overview, measured, objective_cells, shade, tally
from trunkline_reports.sections import Section, chart
from trunkline_reports.tables import tabled
from trunkline_reports.verdict import Fact
from trunkline_reports.words import Row, written

LABELLED, MOST_KEYS = 40, 30
LOWEST = "lowest_pressure_pa", "lowest_gauge_pressure_pa"
NUMBER = re.compile(r"([-+]?\d[\d,]*(?:\.\d*)?(?:e[-+]?\d+)?) ?(.*)")
TORNADO = (
    "Each bar reaches from the base case to a key's lowest or highest outcome, and names the value"
    " that gives it. Dots are the other values."
)


@frozen
class Measure:
    """What is drawn of each case: its objective, or else its lowest pressure."""

    label: str
    unit: str
    of: Callable[[Row], Any]

    @property
    def heading(self) -> str:
        return f"{self.label} [{self.unit}]"

    def tip(self, case: Row) -> str:
        value = f"{self.label} {written(self.of(case))} {self.unit}"
        return f"<b>{text(case['name'])}</b><br>{text(value)}<br>{case['status']}"


def overview(document: Row, display: Display) -> Overview:
    cases, mode = document["cases"], document["mode"]
    base = next((case for case in cases if case["name"] == document["base"]), None)
    measure, keys = _measure(cases, display), [each["key"] for each in document["keys"]]
    valued = [case for case in cases if measure.of(case) is not None]
    facts = [Fact("base case", measure.of(base), measure.unit)] if base in valued and base else []
    if valued:
        ends = (("lowest", min(valued, key=measure.of)), ("highest", max(valued, key=measure.of)))
        facts += [Fact(word, measure.of(x), measure.unit, _short(x["name"])) for word, x in ends]
    left = [f"{_short(x['name'])} ({x['status']})" for x in cases if measure.of(x) is None]
    unseen = f" With no value, and only in the table: {listing(left, 6)}." if left else ""
    others = [case for case in valued if case is not base]
    if mode == "one at a time" and base and base in valued and others:
        drawn = chart("tornado", _tornado(others, measure, measure.of(base)))
        section = Section("tornado", "Sensitivity", TORNADO + unseen, drawn)
    else:
        lined = mode == "grid" and others and len(others) <= 10 * LABELLED and len(keys) <= 2
        figure = _lines(cases, keys, measure) if lined else _in_a_row(valued, measure)
        section = Section("chart", "Outcomes", unseen, chart("outcomes", figure))
    rows = [_row(case, base, keys if mode != "one at a time" else [], display) for case in cases]
    return Overview(
        "sweep",
        f"{len(cases):,} cases: {mode}. The figures are of {measure.label}.",
        [*facts, *tally(cases, "case")],
        [section, Section("tables", "Tables", tables=[tabled("Cases", rows)])],
    )


def _measure(cases: Sequence[Row], display: Display) -> Measure:
    if first := next(filter(None, map(measured, cases)), None):
        shown = display.objective(first["unit"])

        def value(case: Row) -> Any:
            own = measured(case)
            alike = all(own.get(key) == first[key] for key in ("name", "unit"))
            return shown(own["value"]) if alike else None

        return Measure(first["name"], shown.unit, value)
    key = f"lowest_{display.pressure([case.get(LOWEST[0]) for case in cases])}"
    key = key if any(key in case for case in cases) else LOWEST[0]
    bar = display.column(key)
    return Measure("the lowest pressure", bar.unit, lambda case: bar(case.get(key)))


def _short(key: str) -> str:
    return re.sub(r"network\.(edits|defaults)\.", "", key)


def _setting(case: Row, key: str) -> str:
    if key in case["factors"]:
        return f"{100 * (case['factors'][key] - 1):+.4g} %"
    return written(case["values"].get(key))


def _tornado(cases: Sequence[Row], measure: Measure, start: float) -> Figure:
    groups = defaultdict(list)
    for case in sorted(cases, key=measure.of):
        groups[next(iter(case["factors"] | case["values"]), case["name"])].append(case)

    def swing(key: str) -> float:
        return float(
            max(start, measure.of(groups[key][-1])) - min(start, measure.of(groups[key][0]))
        )

    keys, traces = sorted(groups, key=swing, reverse=True)[:MOST_KEYS], []
    barred: set[str] = set()
    for name, end, sign, colour in (
        ("below the base", 0, -1, BLUE),
        ("above the base", -1, 1, ORANGE),
    ):
        ends = {n: groups[key][end] for n, key in enumerate(keys)}
        ends = {n: case for n, case in ends.items() if sign * (measure.of(case) - start) > 0}
        barred |= {case["name"] for case in ends.values()}
        traces.append(
            {"type": "bar", "name": name, "orientation": "h", "base": start, "y": list(ends)}
            | {"x": [measure.of(case) - start for case in ends.values()], "width": 0.7}
            | {"text": [text(_setting(case, keys[n]), 24) for n, case in ends.items()]}
            | {"marker": {"color": colour}, "textposition": "outside", "cliponaxis": False}
            | hovering(map(measure.tip, ends.values()))
        )
    placed = [(n, x) for n, key in enumerate(keys) for x in groups[key] if x["name"] not in barred]
    x, y = [measure.of(case) for _, case in placed], [n for n, _ in placed]
    said = hovering(measure.tip(case) for _, case in placed)
    traces.append(dots("other value", x, y, "white", 7, line={"color": "black", "width": 1}) | said)
    traces.append(line("base case", [start] * 2, [-0.5, len(keys) - 0.5], GREY, width=1.5))
    layout = bar_layout([*map(_short, keys)], measure.heading, barmode="overlay")
    least, *_, most = sorted([start, *map(measure.of, cases)])
    room = 0.18 * (most - least) or 0.01 * abs(start) or 1
    layout["xaxis"] |= {"range": [least - room, most + room], "zeroline": False}
    return Figure(traces, layout | {"height": layout["height"] + 20})


def _lines(cases: Sequence[Row], keys: list[str], measure: Measure) -> Figure:
    """The first key along the axis, and a line for each value of the second."""
    groups, varied = defaultdict(list), [case for case in cases if _setting(case, keys[0])]
    for case in varied:
        groups[", ".join(f"{_short(key)} {_setting(case, key)}" for key in keys[1:])].append(case)
    places = _places([_setting(case, keys[0]) for case in varied])
    for own in groups.values():
        own.sort(key=lambda case: places[_setting(case, keys[0])])
    traces = [
        line(text(name), x, [*map(measure.of, own)], SERIES[n % len(SERIES)])
        | {"mode": "lines+markers", **hovering(map(measure.tip, own))}
        for n, (name, own) in enumerate(groups.items())
        for x in [[places[_setting(case, keys[0])] for case in own]]
    ]
    along = categories(list(places), _short(keys[0])) | {"tickvals": list(places.values())}
    return Figure(traces, laid_out(along, axis(measure.heading), 420))


def _places(settings: Sequence[str]) -> dict[str, float]:
    """Where each stands on an axis: to scale if all are numbers in one unit, and else in order."""
    found = {each: NUMBER.fullmatch(each) for each in settings}
    numbers = {each: match for each, match in found.items() if match}
    if len(numbers) == len(found) and len({match[2] for match in numbers.values()}) == 1:
        return {each: float(match[1].replace(",", "")) for each, match in numbers.items()}
    return {each: n for n, each in enumerate(found)}


def _in_a_row(cases: Sequence[Row], measure: Measure) -> Figure | None:
    if not cases:
        return None
    traces, few = [], len(cases) <= LABELLED
    for status in dict.fromkeys(case["status"] for case in cases):
        own = {n: case for n, case in enumerate(cases) if case["status"] == status}
        places, values = list(own), [*map(measure.of, own.values())]
        x, y = (values, places) if few else (places, values)
        said = hovering(map(measure.tip, own.values()))
        traces.append(dots(status, x, y, shade(status), 11 if few else 5) | said)
    if few:
        layout = bar_layout([_short(case["name"]) for case in cases], measure.heading)
        layout["yaxis"]["showgrid"] = True
    else:
        layout = laid_out(axis("cases with a value, in their order"), axis(measure.heading), 420)
    return Figure(traces, layout | {"showlegend": True})


def _row(case: Row, base: Row | None, keys: list[str], display: Display) -> Row:
    own, start = measured(case), measured(base or {})
    alike = own and start.get("value") and all(own[k] == start[k] for k in ("name", "unit"))
    change = 100 * (own["value"] - start["value"]) / abs(start["value"]) if alike else None
    return (
        {"case": _short(case["name"]), **{_short(key): _setting(case, key) for key in keys}}
        | {"status": case["status"], "change [%]": change and round(change, 3)}
        | objective_cells(case, display)
        | {(bar := display.column(key)).heading: bar(case.get(key)) for key in LOWEST}
        | {"lowest node": case.get("lowest_node")}
        | {"seconds": round(case["seconds"], 2), "message": case["message"]}
    )
