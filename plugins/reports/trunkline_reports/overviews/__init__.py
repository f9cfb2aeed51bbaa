"""The pages on runs of many cases."""

from __future__ import annotations

from trunkline import Display
from trunkline_reports.overviews import comparison, rankings, sweep, tradeoff
from trunkline_reports.overviews.common import Overview
from trunkline_reports.words import Row

KINDS = {
    "sweep": sweep.overview,
    "comparison": comparison.overview,
    "tradeoff": tradeoff.overview,
    "outages": rankings.outages,
    "capacity": rankings.capacity,
}


def of(document: Row, display: Display) -> Overview | None:
    make = KINDS.get(document["kind"])
    return make(document, display) if make else None
