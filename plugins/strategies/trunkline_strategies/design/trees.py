"""A quick estimate of what a tree-shaped design costs, by dynamic programming over pressure.

On a tree the flows follow from the supplies. The estimate knows pipe losses, stations along
pipes, pressure limits and linear prices, in the heaviest period. It only ranks trees: the model
sizes the best of them under every constraint.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from attrs import frozen

from trunkline import Drop, Floats, Index, Prices, Solution
from trunkline_strategies.relaxation.curves import Curves

CELLS = 600
FLOW_SAMPLES = 25

# The numbers of the links in it.
Tree: TypeAlias = frozenset[int]


@frozen(eq=False)
class Link:
    """One edge, with the price and the loss of each way to build it."""

    key: str
    table: str
    row: int
    start: int
    end: int
    # Whether a design may do without it.
    optional: bool
    gain: float
    prices: Floats
    # The logarithm of each option's loss at each sampled flow; None if it has no pipe law.
    losses: Floats | None = None
    # Each option's position among the options of its table.
    options: Index | None = None
    # Stations: the most, the step of one, a unit's flow, and the price with 1, 2, ... units.
    stations: tuple[float, float, float, Floats] | None = None


@frozen(eq=False)
class Hung:
    """A tree hung from its root: the nodes from the top down, and each one's link upwards."""

    order: list[int]
    above: dict[int, tuple[int, int]]
    # What flows down into each node, in kg/s.
    flow: list[float]


@frozen
class Pick:
    """How a link is built: its option, and its stations with their units and direction."""

    option: int
    stations: float
    units: int
    direction: float


class Estimator:
    """`solution` is a layout to start from."""

    def __init__(self, prices: Prices, period: int, solution: Solution) -> None:
        self.model = model = prices.periods[period]
        self.idle = 1e-7 * model.flow_scale
        self.samples = np.log(model.flow_scale * np.geomspace(1e-4, 4, FLOW_SAMPLES))
        self.low, self.high = model.squared_pressure_bounds
        self.grid = np.linspace(self.low.min(), self.high.max(), CELLS)
        self.cell = self.grid[1] - self.grid[0]
        self.links: list[Link] = []
        for stream in model.streams:
            same = [
                d
                for each in prices.periods
                for d in each.drops
                if d.stream.edges.name == stream.edges.name
            ]
            if same:
                self.links += self._pipes(prices, same, period)
                continue
            # Anything else stays if it carries gas, and is taken to pass the pressure on.
            edges = stream.edges
            for row in np.flatnonzero(abs(solution[stream.key]) > self.idle).tolist():
                start, end = int(edges.from_index[row]), int(edges.to_index[row])
                self.links.append(
                    Link(stream.key, edges.name, row, start, end, False, 1.0, np.zeros(1))
                )
        supplied = self.supplies(solution) > self.idle
        self.root = int(np.where(supplied, self.high - self.low, np.inf).argmin())
        self._known_ways: dict[Any, tuple[Index, Floats]] = {}
        self._allowed = np.full((len(self.low), CELLS), np.inf)
        for node, ends in enumerate(
            np.rint((np.c_[self.low, self.high] - self.grid[0]) / self.cell)
        ):
            self._allowed[node, int(ends[0]) : int(ends[1]) + 1] = 0
        self._messages: dict[Any, tuple[int, Floats]] = {}

    def _pipes(self, table: Prices, drops: list[Drop], period: int) -> Iterable[Link]:
        drop = drops[period]
        curves, stream, options = Curves(drop), drop.stream, np.arange(len(drop.owner))
        prices = sum(table.of(each.on.value) for each in drops)
        flows = np.repeat(np.exp(self.samples)[:, None], len(options), axis=1)
        losses = np.log(np.mean(curves.loss(options, np.ones(len(options)), flows), axis=0))
        if boost := drop.boost:
            units = [
                [table.of(count) for count in each.boost.counts] for each in drops if each.boost
            ]
            unit_prices = np.cumsum(np.sum(units, axis=0), axis=0)
        for row in np.flatnonzero(stream.open.possible).tolist():
            own: Index = np.flatnonzero((drop.owner == row) & drop.on.possible)
            stations = None
            if boost and boost.most[row]:
                stations = (
                    boost.most[row],
                    boost.step[row],
                    boost.unit_flow[row],
                    unit_prices[:, row],
                )
            edges = stream.edges
            yield Link(
                stream.key,
                edges.name,
                row,
                int(edges.from_index[row]),
                int(edges.to_index[row]),
                not stream.open.sure[row],
                float(curves.gain[own[0]]),
                np.asarray(prices)[own],
                losses[:, own],
                own,
                stations,
            )

    def supplies(self, solution: Solution) -> Floats:
        """The net supply of each node in a solution."""
        size, net = len(self.low), np.zeros(len(self.low))
        for stream in self.model.streams:
            flow, edges = solution[stream.key], stream.edges
            net += np.bincount(edges.from_index, flow, size) - np.bincount(
                edges.to_index, flow, size
            )
        return net

    def hang(self, tree: Tree, supplies: Floats) -> Hung:
        near: list[list[tuple[int, int]]] = [[] for _ in supplies]
        for number in sorted(tree):
            link = self.links[number]
            near[link.start].append((link.end, number))
            near[link.end].append((link.start, number))
        order, above = [self.root], {}
        for node in order:
            for other, number in near[node]:
                if other not in above and other != self.root:
                    above[other] = node, number
                    order.append(other)
        flow = (-supplies).tolist()
        for node in reversed(order[1:]):
            flow[above[node][0]] += flow[node]
        return Hung(order, above, flow)

    def cost(self, hung: Hung) -> float:
        return float(self._costs(self.root, self._climb(hung)).min())

    def design(self, hung: Hung) -> dict[int, Pick]:
        """The picks, by link, behind a tree's cost."""
        below, picks = self._climb(hung), {}
        cells = {self.root: int(self._costs(self.root, below).argmin())}
        for node in hung.order[1:]:
            parent, number = hung.above[node]
            link, flow = self.links[number], hung.flow[node]
            if parent in cells and (abs(flow) > self.idle or below[node]):
                reached, prices, options, counts = self._ways(link, node, flow)
                reached = reached[:, cells[parent] - 1]
                way = int((self._costs(node, below)[reached] + prices).argmin())
                cells[node] = reached[way]
                direction = math.copysign(1, flow if link.end == node else -flow)
                units = math.ceil(abs(flow) / link.stations[2]) if link.stations else 0
                picks[number] = Pick(int(options[way]), counts[way], max(units, 1), direction)
        return picks

    def _climb(self, hung: Hung) -> dict[int, list[tuple[int, Floats]]]:
        """Each branch passes up its least cost for every pressure at its top."""
        if len(self._messages) > 20_000:
            self._messages.clear()
        if len(self._known_ways) > 4000:
            self._known_ways.clear()
        below: dict[int, list[tuple[int, Floats]]] = {node: [] for node in hung.order}
        for node in reversed(hung.order[1:]):
            parent, number = hung.above[node]
            flow = hung.flow[node]
            if abs(flow) > self.idle or below[node]:
                key = (
                    number,
                    node,
                    round(flow / self.idle),
                    frozenset(name for name, _ in below[node]),
                )
                if key not in self._messages:
                    if key[:3] not in self._known_ways:
                        self._known_ways[key[:3]] = self._ways(self.links[number], node, flow)[:2]
                    cells, prices = self._known_ways[key[:3]]
                    passed = (self._costs(node, below).take(cells) + prices[:, None]).min(
                        axis=0, initial=np.inf
                    )
                    self._messages[key] = len(self._messages), passed
                below[parent].append(self._messages[key])
        return below

    def _costs(self, node: int, below: Mapping[int, list[tuple[int, Floats]]]) -> Floats:
        """The cost below a node at each pressure, with an infinite cell beyond either end."""
        costs = np.empty(CELLS + 2)
        costs[0] = costs[-1] = np.inf
        costs[1:-1] = sum((each for _, each in below[node]), self._allowed[node])
        return costs

    def _ways(self, link: Link, node: int, flow: float) -> tuple[Index, Floats, Index, Floats]:
        """For each way to build a link: the cell reached at `node` from each cell above it, the
        price, the option and the number of stations."""
        gain, prices = link.gain if link.end == node else 1 / link.gain, link.prices
        options = np.arange(len(prices))
        loss = counts = lift = np.zeros(len(prices))
        if link.losses is not None and abs(flow) > self.idle:
            place = (math.log(abs(flow)) - self.samples[0]) / (self.samples[1] - self.samples[0])
            below = min(max(int(place), 0), FLOW_SAMPLES - 2)
            lower, upper = link.losses[below], link.losses[below + 1]
            loss = np.exp(lower + (place - below) * (upper - lower))
        span = self.grid[-1] * max(gain, 1 / gain) - self.grid[0] * min(gain, 1 / gain)
        if link.stations:
            most, step, unit_flow, unit_prices = link.stations
            units = max(math.ceil(abs(flow) / unit_flow), 1)
            more = np.arange(math.ceil(2 * span / step) + 1)
            counts = (np.maximum(np.ceil((loss - span) / step), 0)[:, None] + more).ravel()
            # Too many is priced, not barred, so that a search can find its way back.
            charged = counts + 10 * np.maximum(counts - most * (units <= len(unit_prices)), 0)
            options = np.repeat(options, len(more))
            prices = prices[options] + charged * unit_prices[min(units, len(unit_prices)) - 1]
            loss, lift = loss[options], counts * step
        useful = np.flatnonzero(loss - lift <= span)
        reached = (self.grid / gain - math.copysign(1, flow) * loss[useful, None]) / gain
        if link.stations:
            least, most_reached = (
                reached + lift[useful, None] * side for side in ((0, 1) if flow > 0 else (-1, 0))
            )
            reached = np.maximum(least, np.minimum(most_reached, self.high[node]))
        cells = np.clip(np.rint((reached - self.grid[0]) / self.cell) + 1, 0, CELLS + 1)
        return cells.astype(np.intp), prices[useful], options[useful], counts[useful]
