"""The quantities by which a map can be coloured, and their scales."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from trunkline import Display, Floats
from trunkline_reports.charts.style import Trace, dots, text
from trunkline_reports.view import State, numbers, pressure_key
from trunkline_reports.words import written

# It rises in lightness, and the arrows' black and the marks' red stand out on all of it.
RAMP = np.array([(118, 72, 176), (74, 112, 198), (38, 150, 176), (56, 184, 126), (164, 214, 58)])
SHADES, TICKS = 16, 5


def colour(place: float) -> str:
    parts = (np.interp(place, np.linspace(0, 1, len(RAMP)), each) for each in RAMP.T)
    return "rgb({:.0f},{:.0f},{:.0f})".format(*parts)


SCALE = [[place, colour(place)] for place in np.linspace(0, 1, len(RAMP)).tolist()]


class Colouring:
    """A column of the nodes or of the edges, on one scale for all periods."""

    def __init__(self, key: str, of_nodes: bool, states: list[State], display: Display) -> None:
        self.key, self.of_nodes, self.shown = key, of_nodes, display.column(key)
        values = np.concatenate([self._own(state) for state in states])
        self.levels = np.unique(values[np.isfinite(values)])
        if len(self.levels) and np.ptp(self.levels) <= 1e-6 * abs(self.levels).max():
            self.levels = self.levels[:1]
        self.places = np.full(len(self.levels), 0.5)
        if len(self.levels) > 1:
            # Half by value and half by rank, so that one tier of pressure is not all one colour.
            even = np.linspace(0, 1, len(self.levels))
            self.places = (even + (self.levels - self.levels[0]) / np.ptp(self.levels)) / 2

    def _own(self, state: State) -> Floats:
        if self.of_nodes:
            return numbers(state.nodes, self.key)
        return np.where(state.conducts, abs(numbers(state.edges, self.key)), np.nan)

    def _placed(self, values: Floats) -> Floats:
        return np.where(np.isnan(values), np.nan, np.interp(values, self.levels, self.places))

    def nodes(self, state: State) -> Floats:
        return self._placed(self._own(state))

    def edges(self, state: State) -> Floats:
        """Places on the scale from 0 to 1; NaN where there is no value."""
        own = self._own(state)
        return self._placed(own[state.ends].mean(axis=0) if self.of_nodes else own)

    def legend(self) -> Trace:
        places = np.linspace(0, 1, TICKS) if len(self.levels) > 1 else self.places
        values = self.shown(np.interp(places, self.places, self.levels)).tolist()
        digits = next(
            (n for n in range(3, 8) if len({written(x, n) for x in values}) == len(values)), 8
        )
        bar = {
            "title": {"text": text(self.shown.heading), "side": "right"},
            "tickvals": places.tolist(),
            "ticktext": [written(each, digits) for each in values],
            "thickness": 12,
            "lenmode": "pixels",
            "len": 220,
            "outlinewidth": 0,
        }
        scale: Trace = {"colorscale": SCALE, "cmin": 0, "cmax": 1, "colorbar": bar}
        return dots("", [None], [None], [0], **scale) | {"showlegend": False}


def colourings(states: Iterable[State], display: Display) -> Iterator[Colouring]:
    """Those that have something to show."""
    listed = list(states)
    pressure = pressure_key([row for state in listed for row in state.nodes])
    of_nodes = (pressure, "wobbe_j_m3", "temperature_k", "marginal_per_kg_s")
    for key in (pressure, display.flow, "velocity_m_s", "diameter_m", *of_nodes[1:]):
        found = Colouring(key, key in of_nodes, listed, display)
        if len(found.levels) > (key != pressure):
            yield found
