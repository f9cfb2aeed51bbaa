"""The rules of dispatch. Each is optional."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from attrs import evolve, frozen

from trunkline import Constraint, Expr, Flags, Index, Model, Study, Switch, Table, filled, parameter
from trunkline_compressors.duties import HOUR, needs_units
from trunkline_compressors.plant import HoursRule, Plant
from trunkline_compressors.points import unknown


def _pairs(rows: Table, first: Index, second: Index) -> Table:
    """Rows that name two things each, for the audit's findings."""
    return evolve(rows.select(first), id=rows.id[first] + " and " + rows.id[second])


class _ForUnits(Constraint):
    def check(self, study: Study) -> Iterator[str]:
        return needs_units(study)

    def build(self, model: Model) -> None:
        for plant in Plant.of(model):
            self.impose(plant, model)

    def impose(self, plant: Plant, model: Model) -> None:
        raise NotImplementedError


@frozen(kw_only=True)
class ServiceTime(_ForUnits, HoursRule):
    """Units may run for different hours, whose flow-weighted mean is the station's service time.

    Without this rule, each running unit runs for exactly the service time.
    """

    @property
    def frees_hours(self) -> bool:
        return True

    def impose(self, plant: Plant, model: Model) -> None:
        layout = plant.layout
        counted = 1.0 * (layout.feeding | layout.configured)
        total = plant.total(counted * plant.points.flow)
        over = (plant.total(counted * plant.moved) - total * plant.service_time) / HOUR
        if model.numeric:
            over = over / np.maximum(total, 1e-3 * model.flow_scale)
        name = "mean hours over the service time"
        plant.limit(name, over, 0, 0, rows=layout.stations, unit="h", scale=100.0)


@frozen(kw_only=True)
class HotStart(_ForUnits):
    """A unit that is started runs for at least its `hot_start` time."""

    def check(self, study: Study) -> Iterator[str]:
        yield from needs_units(study)
        if not np.any(getattr(study.network.tables.get("units"), "hot_start", 0)):
            yield "no unit has a hot_start time. Add that column to the table units."

    def impose(self, plant: Plant, model: Model) -> None:
        least = plant.units.hot_start / HOUR
        spare = plant.hours / HOUR - least * plant.running.value
        when = least > 0
        plant.limit("hot start", spare, 0, rows=plant.units, when=when, unit="h", scale=least)


@frozen(kw_only=True)
class Reserve(_ForUnits):
    """In each station, some of the units in service stay idle."""

    units: int = parameter(1, ge=0, help="How many, where a station states no `reserve`.")

    def impose(self, plant: Plant, model: Model) -> None:
        stations = plant.layout.stations
        idle = plant.total(1.0 * plant.units.in_service - plant.running.value)
        least = np.where(np.isnan(stations.reserve), self.units, stations.reserve)
        plant.limit("reserve", idle, least, rows=stations, unit="units")


@frozen(kw_only=True)
class _Balance(_ForUnits):
    speed: float | None = parameter(None, unit="1/s", ge=0, help="Largest difference in speed.")
    hours: float | None = parameter(None, unit="s", ge=0, help="Largest difference in hours.")

    def check(self, study: Study) -> Iterator[str]:
        yield from needs_units(study)
        if not self.largest():
            yield "give a largest difference, such as speed = '150 rpm'."

    def largest(self) -> dict[str, tuple[float, float, str]]:
        """Each limit that is given, with the factor to the unit in which it is reported."""
        stated = {"speed": (self.speed, 60, "rpm"), "hours": (self.hours, 1 / HOUR, "h")}
        return {k: (most, to, unit) for k, (most, to, unit) in stated.items() if most is not None}

    def values(self, plant: Plant, name: str) -> Expr:
        return plant.hours if name == "hours" else getattr(plant.state, name)


@frozen(kw_only=True)
class UnitBalance(_Balance, HoursRule):
    """Any two running units of a station differ by at most a limit in speed, hours and Q/S."""

    flow_per_speed: float | None = parameter(
        None, unit="m3", ge=0, help="Largest difference in Q/S, such as '0.088 m3/h/rpm'."
    )

    @property
    def hours_apart(self) -> float:
        return np.inf if self.hours is None else self.hours

    def largest(self) -> dict[str, tuple[float, float, str]]:
        if self.flow_per_speed is None:
            return super().largest()
        return super().largest() | {"flow_per_speed": (self.flow_per_speed, 60, "m3/h/rpm")}

    def impose(self, plant: Plant, model: Model) -> None:
        at, timed = plant.layout.station, plant.units.has_speed
        first, second = np.nonzero(np.triu(at[:, None] == at, 1))
        if not len(first):
            return
        one, other, take = plant.running[first], plant.running[second], model.ops.take
        both = Switch(
            one.value * other.value, one.sure & other.sure, one.possible & other.possible, model.ops
        )
        rows = _pairs(plant.units, first, second)
        for name, (most, factor, unit) in self.largest().items():
            value = factor * self.values(plant, name)
            plant.limit(
                f"{name.replace('_', ' ')} between units",
                take(value, first) - take(value, second),
                -factor * most,
                factor * most,
                rows=rows,
                when=both.only((timed[first] & timed[second]) | (name == "hours")),
                unit=unit,
                scale=1.0,
            )


@frozen(kw_only=True)
class StationBalance(_Balance):
    """Working stations differ by at most a limit in their running units' mean speed and hours."""

    def impose(self, plant: Plant, model: Model) -> None:
        stations, take = plant.layout.stations, model.ops.take
        first, second = np.triu_indices(len(stations), 1)
        for name, (most, factor, unit) in self.largest().items() if len(first) else ():
            mean, counts = self.means(plant, name, factor)
            plant.limit(
                f"mean {name} between stations",
                take(mean, first) - take(mean, second),
                -factor * most,
                factor * most,
                rows=_pairs(stations, first, second),
                when=counts[first] & counts[second],
                unit=unit,
                scale=1.0,
            )

    def means(self, plant: Plant, name: str, factor: float) -> tuple[Expr, Flags]:
        """Each station's mean, and the stations whose mean counts."""
        model, units, stations = plant.model, plant.units, plant.layout.stations
        counted = plant.running.only(units.has_speed | (name == "hours"))
        values = factor * self.values(plant, name) * (1.0 if name == "hours" else counted.value)
        if model.simulating:
            count = np.bincount(plant.layout.station, counted.sure, len(stations))
            return plant.total(values) / np.maximum(count, 1), count > 0
        # An idle station's mean is free, so it can always take that of another.
        span = (
            np.fmin.reduce(filled(units.speed_min, 0)),
            np.fmax.reduce(filled(units.speed_max, 1)),
        )
        span = (0, plant.longest.max()) if name == "hours" else span
        scale = 50.0 if name == "hours" else factor * span[1]
        mean = unknown(model, f"mean {name}", stations, (factor * span[0], factor * span[1]), scale)
        total = mean * plant.total(counted.value)
        model.equal(f"mean {name}", stations, total, plant.total(values), scale=scale)
        return mean, np.ones(len(stations), dtype=bool)
