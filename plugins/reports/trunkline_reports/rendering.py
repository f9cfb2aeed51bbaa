"""Fills the page's templates. Users' text is escaped in HTML, and is data to the script."""

from __future__ import annotations

import base64
import json
from collections.abc import Mapping
from functools import cache
from importlib import metadata, resources
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import asdict
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from trunkline import Display, Result
from trunkline_reports import tables, verdict
from trunkline_reports.charts.style import Figure
from trunkline_reports.sections import Section, pictured
from trunkline_reports.tables import Table
from trunkline_reports.view import View
from trunkline_reports.words import written

if TYPE_CHECKING:
    from trunkline_reports.overviews.common import Overview

TONES = {"optimal": "good", "feasible": "good", "unknown": "unsure"}
PAGE_ROWS = 20


def result_page(result: Result) -> str:
    view = View(result)
    periods = list(view.states)
    sections = [*pictured(view, periods), Section("tables", "Tables", tables=tables.details(view))]
    return _render(
        "page.html",
        **_verdict(view),
        sections=[each for each in sections if each.charts or each.tables],
        periods=periods if len(periods) > 1 else [],
        opening=view.opening,
        period_word=view.period_word,
        notes=verdict.notes(view),
        plugins=tables.plugins(view),
    )


def overview_page(document: Mapping[str, Any], found: Overview, display: Display) -> str:
    return _render(
        "page.html",
        title=document["title"],
        status=found.name,
        tone="plain",
        meaning=found.meaning,
        facts=found.facts,
        causes=[],
        remedies=[],
        decisions=[],
        sections=[each for each in found.sections if each.charts or any(each.tables)],
        periods=[],
        opening="",
        period_word="",
        notes=[*document["notes"], *([display.conventions] if "reference" in document else [])],
        plugins=None,
    )


def snippet(result: Result) -> str:
    return _render("snippet.html", **_verdict(View(result)))


def _verdict(view: View) -> dict[str, Any]:
    return {
        "title": view.data["title"],
        "status": view.data["status"],
        "tone": TONES.get(view.data["status"], "bad"),
        "meaning": verdict.meaning(view),
        "facts": verdict.facts(view),
        "causes": verdict.causes(view),
        "remedies": verdict.remedies(view),
        "decisions": tables.decisions(view),
    }


def _render(template: str, **content: Any) -> str:
    return _environment().get_template(template).render(content)


@cache
def _environment() -> Environment:
    loader = PackageLoader("trunkline_reports", "assets")
    found = Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    found.filters |= {"written": written, "data": _data, "cells": _cells}
    found.globals |= {"asset": _asset, "version": metadata.version, "PAGE_ROWS": PAGE_ROWS}
    return found


def _asset(package: str, path: str) -> Markup:
    return Markup(resources.files(package).joinpath(path).read_text(encoding="utf-8"))


def _cells(table: Table) -> dict[str, Any]:
    columns = table.columns.values()
    return {
        "numeric": [any(type(cell) in (int, float) for cell in each) for each in columns],
        "rows": list(zip(*([written(cell) for cell in each] for each in columns), strict=True)),
    }


def _data(content: Any) -> Markup:
    """JSON in which nothing can end the element that holds it."""
    text = json.dumps(content, default=_plain, ensure_ascii=False, separators=(",", ":"))
    return Markup(text.replace("<", "\\u003c"))


def _plain(value: Any) -> Any:
    if isinstance(value, Figure):
        return asdict(value, recurse=False)
    if not isinstance(value, np.ndarray):
        return value.item()
    # Plotly's typed arrays are short, and keep NaN as a gap.
    kind = "f4" if value.dtype == np.float32 else "f8"
    return {"dtype": kind, "bdata": base64.b64encode(value.astype(f"<{kind}").tobytes()).decode()}
