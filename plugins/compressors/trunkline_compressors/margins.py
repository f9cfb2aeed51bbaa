"""Distance from the limits, on which an optimum would otherwise sit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from attrs import evolve, frozen

from trunkline import (
    Constraint,
    Flags,
    Floats,
    Model,
    Network,
    Station,
    Stream,
    Study,
    Switch,
    parameter,
)
from trunkline_compressors.duties import needs_units
from trunkline_compressors.plant import Plant


@frozen(kw_only=True)
class Margins(Constraint):
    """Keeps pressures inside their limits by a margin, and running units away from surge.

    The limits are those of nodes, pipes, active stations and running units. A node whose pressure
    is given, by a supply or by p_min = p_max, needs no margin.
    """

    pressure: float = parameter(
        0.0, unit="Pa", ge=0, difference=True, help="Distance from every limit on pressure."
    )
    upper_pressure: float | None = parameter(
        None, unit="Pa", ge=0, difference=True, help="Distance from upper limits, if another."
    )
    surge: float = parameter(
        0.0, ge=0, le=1, help="Share by which Q stays above surge, unless a unit's own is more."
    )

    @property
    def _below(self) -> float:
        return self.pressure if self.upper_pressure is None else self.upper_pressure

    def check(self, study: Study) -> Iterator[str]:
        if not (self.pressure or self._below or self.surge):
            yield 'give a margin, such as pressure = "1 bar" or surge = 0.1.'
        if self.surge:
            yield from (f"surge is a limit of units, but {each}" for each in needs_units(study))
        nodes = study.network.nodes
        room = nodes.p_max - self._below - np.where(nodes.p_min > 0, nodes.p_min + self.pressure, 0)
        yield from nodes.faults(
            (room < 0) & ~_given(study.network),
            "the margins leave no pressure between p_min and p_max. Make them smaller.",
        )

    def build(self, model: Model) -> None:
        if self.pressure or self._below:
            self._keep_pressures(model)
        for plant in Plant.of(model) if self.surge else ():
            units = plant.units
            plant.limit_surge("surge margin", self.surge, self.surge > units.surge_margin)
            lineless = np.isnan(units.flow_per_speed_min) & ~units.has("surge", 3) & ~units.piston
            model.note("it states no surge limit, so it keeps no margin.", units, lineless)

    def _keep_pressures(self, model: Model) -> None:
        nodes, name = model.network.nodes, "pressure margin"
        free = np.where(_given(model.network), np.nan, 1.0)
        above, below = self.pressure * free, self._below * free
        least = np.where(nodes.p_min > 0, nodes.p_min + above, np.nan)
        model.limit_pressure(name, nodes, np.arange(len(nodes)), least, nodes.p_max - below)
        for stream in model.streams:
            edges = stream.edges
            if isinstance(edges, Station):
                _keep_station(model, stream, edges, above, below)
            elif (most := getattr(edges, "p_max", None)) is not None:
                for end in (edges.from_index, edges.to_index):
                    model.limit_pressure(
                        name, edges, end, upper=most - below[end], when=stream.built
                    )
        for plant in Plant.of(model):
            units, suction = plant.units, plant.points.suction
            plant.limit(name, suction, lower=units.suction_p_min + self.pressure, unit="Pa")
            most = units.discharge_p_max - self._below
            plant.limit(name, suction * plant.state.ratio, upper=most, unit="Pa")


def _keep_station(
    model: Model, stream: Stream, stations: Station, above: Floats, below: Floats
) -> None:
    """Its own limits once more, narrowed, since they may lie within its piping losses."""
    start, end = stations.from_index, stations.to_index
    narrowed = evolve(
        stations,
        inlet_p_min=stations.inlet_p_min + above[start],
        inlet_p_max=stations.inlet_p_max - below[start],
        outlet_p_min=stations.outlet_p_min + above[end],
        outlet_p_max=stations.outlet_p_max - below[end],
    )
    active = stream.open
    for rows, value in model.published("mode active"):
        if rows.name == stations.name and getattr(value, "dtype", None) != np.float64:
            active = Switch(value, np.zeros(len(rows), dtype=bool), active.possible, model.ops)
        elif rows.name == stations.name:
            active = Switch.of(value > 0.5, model.ops)
    narrowed.inside(model, stream, active)


def _given(network: Network) -> Flags:
    """The nodes whose pressure no decision changes."""
    given = np.asarray(network.nodes.p_min == network.nodes.p_max)
    if supplies := network.tables.get("supplies"):
        pressure, adjustable, serving, nodes = (
            getattr(supplies, name)
            for name in ("pressure", "adjustable", "in_service", "node_index")
        )
        given[nodes[~np.isnan(pressure) & ~adjustable & serving]] = True
    return given
