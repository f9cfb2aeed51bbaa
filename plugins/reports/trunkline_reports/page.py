"""A result as one HTML file that needs nothing else."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from attrs import frozen

from trunkline import Display, Report, Result

FILE = "report.html"


@frozen(kw_only=True)
class Html(Report):
    """The verdict, a map, charts and tables as report.html, which opens offline."""

    default: ClassVar[bool] = True
    bulky: ClassVar[bool] = True
    suffix: ClassVar[str] = ".html"

    # Every command loads this class, so what draws is imported when it is needed.

    def files(self, result: Result) -> Mapping[str, str]:
        from trunkline_reports import rendering

        return {FILE: rendering.result_page(result)}

    def overview(self, document: Mapping[str, Any], display: Display) -> Mapping[str, str]:
        from trunkline_reports import overviews, rendering

        found = overviews.of(document, display)
        return {FILE: rendering.overview_page(document, found, display)} if found else {}

    def figures(self, result: Result, period: str | None) -> Mapping[str, Any]:
        from trunkline_reports.sections import pictured
        from trunkline_reports.view import View

        view = View(result)
        return {
            chart.name: figure.plotly()
            for section in pictured(view, [period or view.opening])
            for chart in section.charts
            for figure in chart.figures.values()
        }

    def snippet(self, result: Result) -> str:
        from trunkline_reports import rendering

        return rendering.snippet(result)
