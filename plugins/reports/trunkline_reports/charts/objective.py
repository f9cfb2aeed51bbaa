"""The objective by term, and how the solver got there."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from trunkline_reports.charts.style import (
    BLUE,
    ORANGE,
    Figure,
    axis,
    bar_layout,
    bars,
    hovering,
    laid_out,
    line,
    text,
)
from trunkline_reports.view import View
from trunkline_reports.words import written

MOST_TERMS = 25


def by_term(view: View) -> Figure | None:
    shown, objective = view.objective, view.data["objective"]
    terms = sorted(objective["terms"].items(), key=lambda term: -abs(term[1]))
    # A lone term of a quantity only repeats the objective; that of a cost says what is paid for.
    if not any(value for _, value in terms) or (len(terms) == 1 and not view.costly):
        return None
    if len(terms) > MOST_TERMS:
        terms[MOST_TERMS:] = [("all others", sum(value for _, value in terms[MOST_TERMS:]))]
    names, values = [name for name, _ in terms], [shown(value) for _, value in terms]
    shares = min(values) >= 0
    labels = [written(x, 4) + f" ({x / (sum(values) or 1):.0%})" * shares for x in values]
    said = (
        f"{text(k)}: {written(x)} {text(shown.unit)}" for k, x in zip(names, values, strict=True)
    )
    trace = bars("", values, said, text=labels, textposition="auto", cliponaxis=False)
    return Figure([trace], bar_layout(names, shown.unit))


def by_period(view: View) -> Figure | None:
    periods = {each["period"]: each["terms"] for each in view.data["periods"] if each["terms"]}
    return stacked(periods, view.objective) if len(periods) > 1 else None


def stacked(groups: Mapping[str, Mapping[str, float]], shown: Any) -> Figure:
    """A bar for each group, made of its terms."""
    names = dict.fromkeys(name for terms in groups.values() for name in terms)
    traces = [
        bars(name, values, (f"{text(name)}: {written(x)} {text(shown.unit)}" for x in values))
        for name in names
        for values in [[shown(terms.get(name)) for terms in groups.values()]]
    ]
    return Figure(traces, bar_layout(list(groups), shown.unit, barmode="relative", showlegend=True))


def progress(view: View) -> Figure | None:
    steps: Sequence[Mapping[str, Any]] = view.data.get("progress") or []
    if len({(written(step["value"]), written(step["bound"])) for step in steps}) < 2:
        return None
    shown, end = view.objective, view.data["objective"]
    steps = [*steps, {"seconds": view.data["seconds"], **end}]
    seconds, traces = [step["seconds"] for step in steps], []
    for key, name, shade in (
        ("value", "best audited answer", BLUE),
        ("bound", "proved bound", ORANGE),
    ):
        values = [shown(step[key]) for step in steps]
        if any(each is not None for each in values):
            said = (
                f"{name} after {t:.3g} s: {written(x)}"
                for t, x in zip(seconds, values, strict=True)
            )
            drawn = {"mode": "lines+markers", "marker": {"size": 5}, **hovering(said)}
            traces.append(line(name, seconds, values, shade, shape="hv") | drawn)
    # The first bounds can be absurd, and would flatten the rest.
    final, known = shown(end["value"]), [x for each in traces for x in each["y"] if x is not None]
    reach = 2 * max(abs(final), abs(final - (shown(end["bound"]) or 0)))
    near = [x for x in known if abs(x - final) <= reach] if reach else known
    room = 0.08 * (max(near) - min(near)) or 0.01 * abs(final) or 1
    up = axis(f"{end['name']} [{shown.unit}]", range=[min(near) - room, max(near) + room])
    return Figure(traces, laid_out(axis("seconds", rangemode="tozero"), up, 320, showlegend=True))
