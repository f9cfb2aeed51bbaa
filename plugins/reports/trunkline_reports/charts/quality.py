"""The Wobbe index of each node against its band."""

from __future__ import annotations

import numpy as np

from trunkline import Display
from trunkline_reports.charts import tips
from trunkline_reports.charts.style import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Figure,
    axis,
    categories,
    dots,
    hovering,
    laid_out,
    line,
)
from trunkline_reports.view import State, numbers

KEY, LABELLED, MOST_DOTS = "wobbe_j_m3", 50, 600


def wobbe(state: State, display: Display) -> Figure | None:
    shown, index = display.column(KEY), numbers(state.nodes, KEY)
    order = np.flatnonzero(np.isfinite(index))
    if not len(order):
        return None
    few = len(order) <= LABELLED
    order = order if few else order[np.argsort(index[order], kind="stable")]
    nodes, x = [state.nodes[n] for n in order.tolist()], np.arange(len(order), dtype=float)
    y, least, most = (shown(numbers(nodes, k)) for k in (KEY, "wobbe_min_j_m3", "wobbe_max_j_m3"))
    # Each node's limit reaches half way to the next.
    steps = np.repeat(x, 2) + np.tile([-0.5, 0.5], len(x))
    traces = [
        line(name, steps, np.repeat(limit, 2), shade, dash="dash", width=1.5)
        for name, limit, shade in (("upper limit", most, ORANGE), ("lower limit", least, RED))
        if np.isfinite(limit).any()
    ]
    moving = (state.exchanged("supplies") > 0) | (state.exchanged("demands") > 0)
    moving[state.ends[:, state.flow != 0]] = True
    outside = (y < least * (1 - 1e-6)) | (y > most * (1 + 1e-6))
    for name, which, shade, symbol in (
        ("Wobbe index", moving[order] & ~outside, BLUE, "circle"),
        ("outside the band", moving[order] & outside, RED, "x"),
        ("no gas moves, so no limit holds", ~moving[order], GREY, "circle-open"),
    ):
        rows = np.flatnonzero(which)
        # They are in order, so a sample with both ends shows the same curve.
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, min(len(rows), MOST_DOTS)).astype(int))]
        if len(rows):
            said = hovering(tips.node_tips(state, display, order[rows].tolist()))
            traces.append(
                dots(name, x[rows], y[rows], shade, 10 if few else 5, symbol=symbol) | said
            )
    names = [row.get("name") or row["id"] for row in nodes]
    along = categories(names, "node") if few else axis("nodes, in the order of their Wobbe index")
    return Figure(traces, laid_out(along, axis(shown.heading), showlegend=True))
