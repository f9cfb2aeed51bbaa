"""The pressure along the critical path."""

from __future__ import annotations

from collections import deque

import numpy as np

from trunkline import Display, Floats
from trunkline_reports.charts import tips
from trunkline_reports.charts.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    Figure,
    Trace,
    axis,
    dots,
    hovering,
    laid_out,
    line,
    text,
)
from trunkline_reports.view import State, numbers

CAPTION = (
    "The critical node has the least pressure to spare over its lower limit, or else the lowest"
    " pressure. The path follows the largest flow into it from a supply, and on out of it."
    " Pressures are calculated at the nodes and joined by straight lines."
)
LABELLED = 14
Step = tuple[int, int]


def critical_node(state: State) -> int:
    pressure, least = (numbers(state.nodes, key) for key in ("pressure_pa", "p_min_pa"))
    # Rounded, so that the lowest of several at their limits is taken.
    spare = np.round(pressure / least - 1, 5)
    spare[np.isnan(spare) | ((state.exchanged("supplies") > 0) & (spare >= 0))] = np.inf
    return int(np.lexsort((pressure, spare))[0])


def critical_path(state: State, critical: int) -> tuple[list[int], list[int]]:
    """The nodes in the direction of the flow, and the edges between them."""
    around: list[list[Step]] = [[] for _ in state.nodes]
    for edge, (tail, head) in enumerate(state.ends.T.tolist()):
        if state.conducts[edge] and not tips.idle(state.edges[edge]):
            around[tail].append((edge, head))
            around[head].append((edge, tail))
    seen = {critical}

    def follow(node: int, sign: int, ending: str) -> list[Step]:
        """Upstream or downstream, until the node itself gives or takes more than an edge."""
        steps, exchanged = list[Step](), state.exchanged(ending)
        while True:
            onward: dict[int, float] = {}
            for edge, other in around[node]:
                if other not in seen:
                    way = sign if state.ends[0, edge] == node else -sign
                    onward[other] = onward.get(other, 0) + way * state.flow[edge]
            if max(onward.values(), default=0) <= max(exchanged[node], 0):
                return steps
            best = max(onward, key=onward.__getitem__)
            edges = (edge for edge, other in around[node] if other == best)
            steps.append((max(edges, key=lambda edge: abs(state.flow[edge])), node := best))
            seen.add(node)

    before = _to_moving_gas(state, around, critical)
    seen.update(node for _, node in before)
    after = [] if before else follow(critical, 1, "demands")
    before += follow(before[-1][1] if before else critical, -1, "supplies")
    nodes = [node for _, node in before[::-1]] + [critical] + [node for _, node in after]
    return nodes, [edge for edge, _ in before[::-1] + after]


def _to_moving_gas(state: State, around: list[list[Step]], start: int) -> list[Step]:
    """The way out of a branch in which nothing flows."""
    came: dict[int, Step | None] = {start: None}
    waiting = deque([start])
    while waiting:
        node = waiting.popleft()
        if any(state.flow[edge] for edge, _ in around[node]):
            steps = []
            while step := came[node]:
                steps.append((step[0], node))
                node = step[1]
            return steps[::-1]
        for edge, other in around[node]:
            if other not in came:
                came[other] = edge, node
                waiting.append(other)
    return []


def profile(state: State, key: str, display: Display) -> Figure | None:
    critical = critical_node(state)
    path, edges = critical_path(state, critical)
    lengths = np.nan_to_num(numbers([state.edges[n] for n in edges], "length_m"))
    if not lengths.any():
        return None
    nodes, far, shown = (
        [state.nodes[n] for n in path],
        display.column("length_m"),
        display.column(key),
    )
    x, y = far(np.cumsum([0, *lengths])), shown(numbers(nodes, key))
    ambient = numbers(nodes, "pressure_pa") - numbers(nodes, key)
    traces, few = list[Trace](), len(path) <= 60
    span, top = max(float(np.ptp(y)), 0.05 * float(abs(y).max())), y.max()
    for name, label, shade in (
        ("p_max_pa", "upper limit", ORANGE),
        ("p_min_pa", "lower limit", RED),
    ):
        limit = shown(numbers(nodes, name) - ambient)
        if np.isfinite(limit).any():
            # A limit far above all pressures would flatten the profile.
            top = np.max(limit, initial=top, where=limit < y.max() + 3 * span)
            traces.append(_limit(label, x, limit, shade, few))
    bottom = min([y.min(), *(np.nanmin(each["y"]) for each in traces)])
    said = tips.node_tips(state, display, path)
    traces.append(line("pressure", x, y, BLUE, width=2.5) | hovering(said))
    traces[-1] |= {"mode": "lines+markers" if few else "lines"}
    at = path.index(critical)
    traces.append(dots("critical node", x[[at]], y[[at]], INK, 16, symbol="circle-open"))
    stations = [
        x[n] + far(place if state.ends[0, edge] == path[n] else lengths[n] - place)
        for n, edge in enumerate(edges)
        for place in state.edges[edge].get("station_positions_m") or ()
    ]
    if stations:
        level = np.full(len(stations), bottom)
        traces.append(
            dots("station, whose rise is not drawn", stations, level, GREY, symbol="square")
        )
    dips = (y < np.append(y[1:], -np.inf)) & (y <= np.append(np.inf, y[:-1]))
    room = 0.14 * (top - bottom) or 0.05 * span or 1
    layout = laid_out(
        axis(f"distance from the supply [{far.unit}]"),
        axis(shown.heading, range=[bottom - room, top + room]),
        380,
        annotations=[
            {"x": x[n], "y": y[n], "text": text(nodes[n].get("name") or nodes[n]["id"], 24)}
            | {"showarrow": False, "yshift": -16 if dips[n] else 16}
            for n in _named(x / x[-1], (y - bottom) / (top - bottom or 1), at)
        ],
    )
    return Figure(traces, layout)


def _limit(name: str, x: Floats, limit: Floats, shade: str, few: bool) -> Trace:
    """Limits hold at nodes. Between two, the looser one is drawn."""
    between = (np.minimum if shade == RED else np.maximum)(limit[:-1], limit[1:])
    heights = np.append(np.column_stack([limit[:-1], between, between]), limit[-1])
    sizes = np.resize([12.0 if few else 4.0, 0, 0], len(heights))
    marker = {"symbol": "line-ew-open", "size": sizes, "opacity": 1, "line": {"width": 2}}
    drawn = line(name, np.repeat(x, 3)[1:-1], heights, shade, dash="dash", width=1.3)
    return drawn | {"mode": "lines+markers", "marker": marker}


def _named(x: Floats, y: Floats, critical: int) -> list[int]:
    """The nodes whose names have room."""
    chosen: list[int] = []
    for n in (critical, 0, len(x) - 1, *range(len(x) if len(x) <= 2 * LABELLED else 0)):
        if all(abs(x[n] - x[k]) > 1 / LABELLED or abs(y[n] - y[k]) > 0.1 for k in chosen):
            chosen.append(n)
    return chosen
