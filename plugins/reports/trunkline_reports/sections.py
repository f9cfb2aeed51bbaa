"""The sections of a result's page. Those that do not apply are left out."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from attrs import frozen

from trunkline_reports import tables
from trunkline_reports.charts import machines, objective, profile, quality
from trunkline_reports.charts.colours import colourings
from trunkline_reports.charts.marks import marks
from trunkline_reports.charts.network import Map
from trunkline_reports.charts.style import Figure
from trunkline_reports.layout import positions
from trunkline_reports.view import View

MAP = "Drag to pan, scroll to zoom, and double-click to see all."
SIGNS = "Arrows show the flow, and wider lines are larger pipes. The colour scale is not linear."


@frozen(eq=False)
class Chart:
    """`figures` are by period, or under "" if one serves for all."""

    name: str
    figures: dict[str, Figure]
    heading: str = ""


@frozen(eq=False)
class Section:
    key: str
    title: str
    caption: str = ""
    charts: Sequence[Chart] = ()
    tables: Sequence[tables.Table] = ()


def chart(name: str, figure: Figure | None, heading: str = "") -> list[Chart]:
    return [Chart(name, {"": figure}, heading)] if figure else []


def pictured(view: View, periods: Sequence[str]) -> list[Section]:
    return [section for section in _pictured(view, periods) if section.charts]


def _pictured(view: View, periods: Sequence[str]) -> Iterator[Section]:
    states, display = view.states, view.display

    def by_period(name: str, draw: Callable[[str], Figure | None]) -> list[Chart]:
        figures = {period: figure for period in periods if (figure := draw(period))}
        return [Chart(name, figures)] if figures else []

    if states:
        points, remark = positions(states[view.opening])
        scales, found = list(colourings(states.values(), display)), marks(view)

        def draw_map(period: str) -> Figure:
            own = [mark for mark in found if not period or mark.period in (None, period)]
            return Map(states[period], points, display).figure(scales, own)

        caption = " ".join(filter(None, (SIGNS * view.answered, remark, MAP)))
        yield Section("map", "Network", caption, by_period("map", draw_map))
    if not view.answered:
        return
    drawn = by_period("profile", lambda p: profile.profile(states[p], view.pressure, display))
    yield Section("profile", "Pressure along the critical path", profile.CAPTION, drawn)
    drawn = chart("terms", objective.by_term(view))
    drawn += chart("periods", objective.by_period(view), f"By {view.period_word}")
    yield Section("terms", f"{'Cost' if view.costly else 'Objective'} by term", "", drawn)
    drawn = [Chart(f"unit {name}", {"": each}, name) for name, each in machines.unit_maps(view)]
    yield Section("units", "Compressor maps", "", drawn)
    drawn = by_period("wobbe", lambda p: quality.wobbe(states[p], display))
    yield Section("wobbe", "Wobbe index", "A node has limits only where dashes are drawn.", drawn)
    yield Section("progress", "Solver progress", "", chart("progress", objective.progress(view)))
