"""The nodes of a .net file, and the flows and pressures that a .scn file nominates there."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from trunkline import Floats, InputError, Sheet, listing, suggest
from trunkline_formats.gaslib.elements import (
    FLOW,
    LENGTH,
    NOMINATED_FLOW,
    PRESSURE,
    Element,
    Scale,
    by_id,
)

# Nm3/s below which a flow is the rounding error of the program that wrote it.
NOISE = 1e-11
_SIDES = {"lower": (0,), "upper": (1,), "both": (0, 1)}


def _stated(node: Element, tag: str, scale: Scale) -> list[float]:
    """The lower and upper bound that a scenario gives."""
    span = [np.nan, np.nan]
    for each in node.all(tag):
        for side in each.choice("bound", _SIDES):
            span[side] = (np.fmax, np.fmin)[side](span[side], each.value(scale))
    return span


class Nomination:
    """The bounds of each node. Flows are in Nm3/s: in at a source, and out at a sink."""

    def __init__(self, nodes: Mapping[str, Element]) -> None:
        self.nodes = list(nodes.values())
        self.ids = np.array(list(nodes), dtype=object)
        self.position = {name: row for row, name in enumerate(nodes)}
        self.source, self.sink = (
            np.array([node.tag == tag for node in self.nodes]) for tag in ("source", "sink")
        )
        self.pressure = self._spans("pressure", PRESSURE)
        self.range = self._spans("flow", FLOW)
        self.flow = np.full(len(nodes), np.nan)
        self.notes: list[str] = []

    def nominate(self, scenario: Element) -> None:
        """Narrow the network's bounds to those of a scenario. Equal bounds set a flow."""
        silent = self.source | self.sink
        for name, node in by_id(scenario.all("node")).items():
            if name not in self.position:
                raise node.fault("the network has no such node. Give a .scn file of this .net.")
            row = self.position[name]
            self.pressure[row] = _narrowed(node, "pressure", PRESSURE, self.pressure[row])
            if not node.all("flow"):
                continue
            tag = node.choice("type", {"entry": "source", "exit": "sink"})
            if tag != self.nodes[row].tag:
                raise node.fault(
                    f"is no {tag} in the network. Correct its type in one of the files."
                )
            silent[row] = False
            least, most = _stated(node, "flow", NOMINATED_FLOW)
            span = _narrowed(node, "flow", NOMINATED_FLOW, self.range[row])
            if least == most:
                self.flow[row] = least if abs(least) > NOISE else 0.0
            else:
                self.range[row] = span
        if silent.any():
            self.notes.append(
                f"The scenario nominates no flow at {listing(self.ids[silent])}, so the range in"
                " the network applies there."
            )

    def balance(self, arcs: Sequence[Element], tolerance: float) -> None:
        """Scale the entries of each connected part to its exits, if they differ only slightly."""
        part = self._parts(arcs)
        for number in np.unique(part[self.source]):
            entries, exits = (part == number) & self.source, (part == number) & self.sink
            given, taken = self.flow[entries].sum(), self.flow[exits].sum()
            # A flow that is free makes the sum NaN, and balances its part by itself.
            if not abs(given - taken) > NOISE:
                continue
            text = (
                f"The entries {listing(self.ids[entries], 3)} give {3600 * given:.10g} Nm3/h, and"
                f" their exits take {3600 * taken:.10g}."
            )
            if abs(given - taken) > tolerance * abs(given):
                self.notes.append(
                    f"{text} That is more than network.reader.imbalance allows, so nothing is"
                    " adjusted, and an optimisation has no solution."
                )
                continue
            self.flow[entries] *= taken / given
            self.notes.append(
                f"{text} The entries are adjusted in proportion, by {3600 * (taken - given):+.3g}"
                " Nm3/h in all."
            )

    def free(self, source: str) -> None:
        """Let a source give what the others leave, however much that is."""
        if source not in (known := self.ids[self.source]):
            raise InputError(
                f"network.reader.fuel_supply: '{source}' is no source. {suggest(source, known)}"
            )
        row = self.position[source]
        self.range[row] = np.fmin(self.flow[row], self.range[row, 0]), np.nan
        self.flow[row] = np.nan

    def sheets(self, gases: Sequence[str] | None) -> Iterator[Sheet]:
        """Nodes, supplies and demands. `gases` names the gas of each source."""
        columns = {
            "id": self.ids,
            "name": [node.get("alias") for node in self.nodes],
            "height [m]": np.array([node.quantity("height", LENGTH) for node in self.nodes]),
            "p_min [Pa]": self.pressure[:, 0],
            "p_max [Pa]": self.pressure[:, 1],
        }
        for header, attribute in (
            ("x [m]", "x"),
            ("y [m]", "y"),
            ("latitude [deg]", "geoWGS84Lat"),
            ("longitude [deg]", "geoWGS84Long"),
        ):
            columns[header] = np.array([node.number(attribute, np.nan) for node in self.nodes])
        source, lines = self.nodes[0].source, np.array([node.line for node in self.nodes])
        yield Sheet("nodes", columns, source, lines.tolist())
        # An adjusted entry may lie just beyond the bound at which it was nominated.
        least = np.where(self.flow < self.range[:, 0], self.flow, self.range[:, 0])
        most = np.where(self.flow > self.range[:, 1], self.flow, self.range[:, 1])
        for name, rows in (("supplies", self.source), ("demands", self.sink)):
            columns = {
                "id": self.ids[rows],
                "node": self.ids[rows],
                "flow [Nm3/s]": self.flow[rows],
                "flow_min [Nm3/s]": least[rows],
                "flow_max [Nm3/s]": most[rows],
            }
            columns |= {"gas": gases} if gases and name == "supplies" else {}
            yield Sheet(name, columns, source, lines[rows].tolist())

    def _spans(self, stem: str, scale: Scale) -> Floats:
        tags = f"{stem}Min", f"{stem}Max"
        return np.array([[node.quantity(tag, scale) for tag in tags] for node in self.nodes])

    def _parts(self, arcs: Sequence[Element]) -> Floats:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        ends = [[self.position.get(arc[end], -1) for end in ("from", "to")] for arc in arcs]
        known = np.array([pair for pair in ends if min(pair) >= 0], dtype=np.int32).reshape(-1, 2)
        size = len(self.nodes)
        links = csr_array((np.ones(len(known)), tuple(known.T)), shape=(size, size))
        return np.asarray(connected_components(links, directed=False)[1])


def _narrowed(node: Element, tag: str, scale: Scale, span: Floats) -> tuple[float, float]:
    stated = _stated(node, tag, scale)
    least, most = np.fmax(span[0], stated[0]), np.fmin(span[1], stated[1])
    # Bounds that meet may cross by the rounding of their units.
    if least - most > max(1e-12 * abs(most), NOISE):
        raise node.fault(
            f"no {tag} lies within both its bounds here and those in the network. Correct them."
        )
    return (most if least > most else least), most
