"""The map. Edges that look alike share one line with gaps, so 10,000 cost a browser little."""

from __future__ import annotations

import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from trunkline import Display, Flags, Floats
from trunkline_reports.charts import tips
from trunkline_reports.charts.colours import SCALE, SHADES, Colouring, colour
from trunkline_reports.charts.marks import Mark
from trunkline_reports.charts.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    Figure,
    Trace,
    dots,
    hovering,
    laid_out,
    line,
    text,
)
from trunkline_reports.view import State, numbers

# Up to these numbers of nodes: each has its name, thick lines, and a dot.
LABELLED, ROOMY, DOTTED = 45, 300, 1500
MARGINS = np.array([0.14, 0.14])
MOST_SYMBOLS, WIDTHS = 400, 4
RING, RING_STEP = 26, 7
HALO, PLAIN = "#ffd9a3", "#66727f"
SYMBOLS = {"compressor": "square", "regulator": "diamond", "valve": "bowtie"}
STANDING = "new and existing"


class Map:
    def __init__(self, state: State, points: Floats, display: Display, across: int = 1040) -> None:
        """`across` is about how many pixels wide it will be."""
        self.state, self.display, self.size = state, display, len(state.nodes)
        self.points = points[:, 0] + 1j * points[:, 1]
        self.start, self.end = self.points[state.ends]
        self.middle = (self.start + self.end) / 2 + self._bends()
        self.built, self.existing = (
            np.array([row[key] for row in state.edges], dtype=bool) for key in ("built", "existing")
        )
        self.off = self.built & np.array([bool(tips.idle(row)) for row in state.edges], dtype=bool)
        self.width = self._widths()
        self.extent = points.max(axis=0) + MARGINS
        tallest = 480 if self.size <= 12 else 680
        # In the map's own measure.
        self.pixel = float(max(self.extent / (across, tallest)))

    def figure(self, colourings: Sequence[Colouring], marks: Sequence[Mark] = ()) -> Figure:
        new, working = self.built & ~self.existing, self.state.conducts & ~self.off
        places = self._located(marks)
        absent = "not built" if "pressure_pa" in self.state.nodes[0] else "candidate"
        under = [
            *self._strokes(absent, ~self.state.conducts, GREY, width=1, dash="dot"),
            *self._strokes("closed or out", self.off, PLAIN, width=2, dash="dash"),
            *self._halos(places),
        ]
        halo = list(self._strokes("new", new & self.existing.any(), HALO, width=self._widest + 9))
        layers = {each.shown.label: halo + self._coloured(each, working) for each in colourings}
        if (new.any() and self.existing.any()) or not layers:
            layers[STANDING] = [
                *self._sized("existing", working & ~new, PLAIN),
                *self._sized("new", working & new, ORANGE if layers else BLUE),
                *self._dots(None),
            ]
        over = [*self._arrows(), *self._symbols(), *self._rings(places), *self._names(places)]
        return Figure([*under, *over, *self._tips(places)], self._layout(), layers, len(under))

    def _bends(self) -> Any:
        """Edges between the same two nodes bow apart."""
        pairs = [*map(tuple, np.sort(self.state.ends, axis=0).T.tolist())]
        counts, seen, lanes = Counter(pairs), Counter[Any](), []
        for pair in pairs:
            lanes.append(seen[pair] - (counts[pair] - 1) / 2)
            seen[pair] += 1
        along = (self.end - self.start) * np.where(np.less(*self.state.ends), 1, -1)
        return 1j * along * np.array(lanes) * np.minimum(0.3, 0.045 / (abs(along) + 1e-12))

    def _widths(self) -> Floats:
        bore = numbers(self.state.edges, "diameter_m")
        least, most = np.fmin.reduce(bore, initial=np.inf), np.fmax.reduce(bore, initial=0)
        share = (bore - least) / (most - least) if most > least else np.full(len(bore), 0.4)
        steps = np.round(np.where(np.isnan(share), 0.3, share) * (WIDTHS - 1))
        thinnest, step = (2.2, 1.7) if self.size <= ROOMY else (1.3, 0.8)
        self._widest = thinnest + step * (WIDTHS - 1)
        return np.asarray(thinnest + step * steps)

    def _strokes(self, name: str, which: Flags, shade: str, **style: Any) -> Iterator[Trace]:
        if which.any():
            yield line(
                name,
                *_broken(*(x[which] for x in (self.start, self.middle, self.end))),
                shade,
                **style,
            )

    def _sized(self, name: str, which: Flags, shade: str) -> Iterator[Trace]:
        for n, width in enumerate(np.unique(self.width[which]).tolist()):
            for trace in self._strokes(name, which & (self.width == width), shade, width=width):
                yield trace | {"showlegend": bool(name) and not n, "legendgroup": name}

    def _coloured(self, colouring: Colouring, working: Flags) -> list[Trace]:
        shades = np.round(colouring.edges(self.state) * SHADES)
        traces = list(self._sized("", working & np.isnan(shades), GREY))
        for shade in range(SHADES + 1):
            traces += self._sized("", working & (shades == shade), colour(shade / SHADES))
        return [*traces, *self._dots(colouring), colouring.legend()]

    def _dots(self, colouring: Colouring | None) -> Iterator[Trace]:
        if self.size > DOTTED:
            return
        size, rim = (11, 1.5) if self.size <= LABELLED else (7, 1) if self.size <= ROOMY else (4, 0)
        places = colouring.nodes(self.state) if colouring and colouring.of_nodes else None
        known = np.zeros(self.size, dtype=bool) if places is None else np.isfinite(places)
        look: Trace = {"size": size, "line": {"color": "white", "width": rim}}
        yield dots("", *_xy(self.points[~known]), PLAIN, **look) | {"showlegend": False}
        if places is not None:
            look |= {"colorscale": SCALE, "cmin": 0, "cmax": 1}
            yield dots("", *_xy(self.points[known]), places[known], **look) | {"showlegend": False}

    def _arrows(self) -> Iterator[Trace]:
        flow, roomy = self.state.flow, self.size <= ROOMY
        first, last = np.where(flow > 0, [self.start, self.end], [self.end, self.start])
        moving = np.flatnonzero((flow != 0) & (first != last))
        moving = moving[np.argsort(-abs(flow[moving]), kind="stable")]
        along = (last - self.middle)[moving]
        size = np.clip(0.7 * abs(along) / self.pixel, 7 if roomy else 9, 14 if roomy else 10)
        symbol = np.array([self.state.edges[n]["kind"] != "pipe" for n in moving.tolist()])
        centre = self.middle[moving] + along * np.where(symbol, 0.55, 0.15)
        # A marker's point is its tip.
        centre += along / abs(along) * self.pixel * size / 2
        # On a crowded map: the largest flow in each cell of a grid, and the others on request.
        _, leading = np.unique(np.round(centre / (50 * self.pixel)), return_index=True)
        main = np.isin(np.arange(len(moving)), leading) | roomy
        for which, shown in ((main, True), (~main, "legendonly")):
            if which.any():
                look: Trace = {
                    "symbol": "arrow",
                    "opacity": 1,
                    "line": {"color": "white", "width": 0.7},
                }
                look["angle"] = np.angle(1j / along[which], deg=True)
                drawn = dots("all arrows", *_xy(centre[which]), INK, size[which], **look)
                yield drawn | {"visible": shown, "showlegend": shown is not True}

    def _symbols(self) -> Iterator[Trace]:
        size = 11 if self.size <= LABELLED else 8
        look: Trace = {"size": size, "line": {"color": INK, "width": 1.5}}
        kinds = np.array([row["kind"] for row in self.state.edges], dtype=object)
        for kind in dict.fromkeys(kinds[(kinds != "pipe") & (kinds != "short_pipe")]):
            if 0 < (which := (kinds == kind) & self.built).sum() <= MOST_SYMBOLS:
                name, symbol = text(kind.replace("_", " ")), SYMBOLS.get(kind, "hexagon")
                yield dots(name, *_xy(self.middle[which]), "white", symbol=symbol, **look)
        inline = [
            self._along(n, place / row["length_m"])
            for n, row in enumerate(self.state.edges)
            for place in row.get("station_positions_m") or ()
        ]
        if inline:
            yield dots(
                "station", *_xy(np.array(inline)), "white", symbol="square", **look | {"size": 7}
            )
        fed = [self.state.position[row["node"]] for row in self.state.tables.get("supplies", ())]
        if 0 < len(fed) <= MOST_SYMBOLS:
            look = {
                "size": 21 if self.size <= LABELLED else 17 if len(fed) < 10 else 11,
                "symbol": "pentagon-open",
                "line": {"width": 2},
            }
            yield dots("supply", *_xy(self.points[fed]), INK, **look)

    def _along(self, edge: Any, share: float) -> Any:
        near = (self.start if share < 0.5 else self.end)[edge]
        return self.middle[edge] + (near - self.middle[edge]) * abs(2 * share - 1)

    def _names(self, places: dict[tuple[str, int], list[Mark]]) -> Iterator[Trace]:
        if self.size > LABELLED:
            return
        # Each name goes where its edges and the other names leave the most room.
        sides = {"top center": 1j, "bottom center": -1j, "middle right": 1.6, "middle left": -1.6}
        taken = [self._along(slice(None), share) for share in np.linspace(0, 1, 21)]
        crowd, positions = np.concatenate([self.points, *taken]), []
        step = 20 * self.pixel
        for point in self.points:
            others = crowd[abs(crowd - point) > 1e-9]
            room = {
                side: min(abs(others - point - step * way).min(initial=1), 0.95 * step)
                for side, way in sides.items()
            }
            positions.append(max(room, key=room.__getitem__))
            crowd = np.append(crowd, point + step * (sides[positions[-1]] + np.arange(-1.5, 2)))
        names = [text(row.get("name") or row["id"], 24) for row in self.state.nodes]
        # An unseen dot keeps each name clear of the node's rings.
        sizes = np.full(self.size, 22.0)
        for n, where in enumerate(self._labelled(places).values()):
            sizes[[x for kind, x in where if kind == "node"]] = RING + RING_STEP * n
        yield dots("names", *_xy(self.points), "rgba(0,0,0,0)", sizes) | {
            "mode": "markers+text",
            "text": names,
            "textposition": positions,
            "textfont": {"size": 12},
            "cliponaxis": False,
            "showlegend": False,
        }

    def _located(self, marks: Sequence[Mark]) -> dict[tuple[str, int], list[Mark]]:
        """The marks at each node or edge."""
        state, found = self.state, defaultdict(list)
        edges = {(row["table"], row["id"]): n for n, row in enumerate(state.edges)}
        stations = {
            row["id"]: n for n, row in enumerate(state.edges) if row["kind"] == "compressor"
        }
        rows = {(k, row["id"]): row for k, x in state.tables.items() if k != "edges" for row in x}
        for mark in marks:
            key = str(mark.table), str(mark.id)
            row = rows.get(key, {})
            node = mark.id if mark.table == "nodes" else row.get("node", mark.node)
            if (edge := edges.get(key, stations.get(row.get("station")))) is not None:
                found["edge", edge].append(mark)
            elif node in state.position:
                found["node", state.position[node]].append(mark)
        return found

    def _labelled(self, places: dict[tuple[str, int], list[Mark]]) -> dict[Any, list[Any]]:
        groups = defaultdict(list)
        for place, marks in places.items():
            for label in dict.fromkeys((mark.label, mark.colour) for mark in marks):
                groups[label].append(place)
        return dict(sorted(groups.items()))

    def _halos(self, places: dict[tuple[str, int], list[Mark]]) -> Iterator[Trace]:
        for (label, shade), where in self._labelled(places).items():
            which = np.isin(np.arange(len(self.built)), [n for kind, n in where if kind == "edge"])
            for trace in self._strokes(label, which, shade, width=self._widest + 12):
                yield trace | {"opacity": 0.3, "showlegend": False, "legendgroup": label}

    def _rings(self, places: dict[tuple[str, int], list[Mark]]) -> Iterator[Trace]:
        for n, ((label, shade), where) in enumerate(self._labelled(places).items()):
            points = np.array([(self.points if k == "node" else self.middle)[x] for k, x in where])
            size = (RING if self.size <= LABELLED else 16 if len(where) < 50 else 8) + RING_STEP * n
            look: Trace = {"symbol": "circle-open", "line": {"width": 2.2}}
            ring = dots(label, *_xy(points), shade, size, **look) | {"legendgroup": label}
            if len(places) <= 4:
                rows = {
                    "node": self.state.nodes if self.size > LABELLED else (),
                    "edge": self.state.edges,
                }
                names = [text(rows[kind][x]["id"], 24) if rows[kind] else "" for kind, x in where]
                names = [
                    name * (places[x][0].label == label)
                    for name, x in zip(names, where, strict=True)
                ]
                ring |= {"mode": "markers+text", "text": names, "textposition": "top center"}
            yield ring

    def _tips(self, places: dict[tuple[str, int], list[Mark]]) -> Iterator[Trace]:
        """Points that are not drawn, and only answer to the pointer."""
        state = self.state
        texts = {
            "edge": tips.edge_tips(state, self.display),
            "node": tips.node_tips(state, self.display),
        }
        for (kind, n), marks in places.items():
            for words in list(dict.fromkeys(f"{mark.label}: {mark.text}" for mark in marks))[:4]:
                texts[kind][n] += (
                    "<br><b>" + "<br>".join(map(text, textwrap.wrap(words, 56))) + "</b>"
                )
        shares = (0.5, 0.2, 0.3, 0.4, 0.6, 0.7, 0.8) if self.size <= ROOMY else (0.5,)
        along = np.concatenate([self._along(slice(None), share) for share in shares])
        for name, points, said, rows in (
            ("edges", along, texts["edge"] * len(shares), state.edges),
            ("nodes", self.points, texts["node"], state.nodes),
        ):
            found = {"customdata": [row["id"] for row in rows], "showlegend": False}
            yield line(name, *_xy(points), INK) | {"mode": "none"} | hovering(said) | found

    def _layout(self) -> Trace:
        x, y = np.column_stack([-MARGINS / 2, self.extent - MARGINS / 2]).tolist()
        return laid_out(
            {"visible": False, "range": x},
            {"visible": False, "range": y, "scaleanchor": "x"},
            max(300, round(self.extent[1] / self.pixel) + 36),
            dragmode="pan",
            margin={"l": 0, "r": 110, "t": 36, "b": 0},
            showlegend=True,
        )


def _xy(points: Any) -> tuple[Any, Any]:
    return points.real.astype(np.float32), points.imag.astype(np.float32)


def _broken(*corners: Any) -> tuple[Any, Any]:
    """One line through each row's corners, with a gap before the next row."""
    gap = np.full(len(corners[0]), complex(np.nan, np.nan))
    return _xy(np.column_stack([*corners, gap]).ravel())
