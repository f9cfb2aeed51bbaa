"""The gas that pipes hold."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from typing import ClassVar

import numpy as np
from attrs import frozen

from trunkline import (
    Constraint,
    Edge,
    Expr,
    InputError,
    Model,
    Objective,
    Study,
    Table,
    parameter,
    suggest,
)
from trunkline_pipes.corridors import Corridors
from trunkline_pipes.pipes import PipeTable
from trunkline_pipes.supplied import supplied

_UNITS = {"mass": "kg", "volume": "Nm3", "energy": "J"}
_ZONE = "Count only the pipes with this text in their column zone; all if empty."


def _per_kg(model: Model, pipes: Table, basis: str) -> Expr:
    """The kg, Nm3 or J in a kg of each pipe's gas."""
    if basis == "mass":
        return 1.0
    stream = next((each for each in model.streams if each.edges.name == pipes.name), None)
    gas = model.gas_in(stream.edges, stream.flow) if stream else model.study.physics.gas
    return 1 / gas.density if basis == "volume" else gas.heating_value


def _linepack(model: Model, zone: str, basis: str = "mass") -> Expr:
    """kg, Nm3 or J in the pipes of a zone."""
    total: Expr = 0.0
    for pipes, held in model.published("gas_held"):
        mass = held
        if isinstance(pipes, Edge):
            live = model.ops.take(supplied(model), pipes.from_index)
            mass = held * live
            if model.numeric:
                text = "it is shut in, so its pressure is not known and the linepack leaves it out."
                model.note(text, pipes, (live == 0) & (held > 0))
        inside = np.full(len(pipes), not zone)
        if isinstance(pipes, PipeTable):
            inside |= pipes.zone == zone
        if isinstance(pipes, Corridors) and not model.simulating:
            for fault in pipes.faults(
                inside & (pipes.stations_max > 0),
                "the linepack of a corridor with stations is not modelled. Set its stations_max"
                " to 0, or leave it out of the zone.",
            ):
                raise InputError(fault)
        if inside.any():
            amount = mass * _per_kg(model, pipes, basis)
            total = total + model.ops.sum(model.ops.take(amount, np.flatnonzero(inside)))
        if model.numeric and basis == "mass":
            known = np.asarray(mass)
            if isinstance(pipes, Corridors) and not model.simulating:
                known = np.where(pipes.stations_max > 0, np.nan, known)
            volume = known * _per_kg(model, pipes, "volume") / model.study.reference.normal_volume
            model.publish(pipes, "linepack_m3", volume)
            model.publish(pipes, "linepack_kg", known)
    return total


def _check_zone(study: Study, zone: str) -> Iterator[str]:
    tables: list[PipeTable] = study.network.all(PipeTable)
    zones = sorted({each for pipes in tables for each in pipes.zone} - {""})
    if zone and zone not in zones:
        yield f"no pipe has '{zone}' in its column zone. {suggest(zone, zones)}"


@frozen(kw_only=True)
class Linepack(Constraint):
    """Holds or bounds the gas in the pipes that stand: the sum of V p_mean / (Z R T).

    With no limit it only reports each pipe's linepack and the total.
    """

    zone: str = parameter("", help=_ZONE)
    mass: float | None = parameter(None, unit="kg", gt=0, help="Mass to hold.")
    mass_min: float | None = parameter(None, unit="kg", ge=0, help="Least mass.")
    mass_max: float | None = parameter(None, unit="kg", gt=0, help="Largest mass.")
    volume: float | None = parameter(None, unit="Nm3", gt=0, help="Standard volume to hold.")
    volume_min: float | None = parameter(None, unit="Nm3", ge=0, help="Least standard volume.")
    volume_max: float | None = parameter(None, unit="Nm3", gt=0, help="Largest standard volume.")
    energy: float | None = parameter(None, unit="J", gt=0, help="Energy to hold.")
    energy_min: float | None = parameter(None, unit="J", ge=0, help="Least energy.")
    energy_max: float | None = parameter(None, unit="J", gt=0, help="Largest energy.")

    def _range(self, study: Study) -> tuple[float, float]:
        """The tightest limits, in kg."""
        gas = study.physics.gas
        kg = {"mass": 1.0, "volume": gas.density, "energy": 1 / (gas.heating_value or np.nan)}
        spans = np.array([np.multiply(self._span(basis), each) for basis, each in kg.items()])
        return float(np.fmax.reduce(spans[:, 0])), float(np.fmin.reduce(spans[:, 1]))

    def _span(self, basis: str) -> tuple[float, float]:
        held, least, most = (getattr(self, basis + end) or np.nan for end in ("", "_min", "_max"))
        return float(np.fmax(held, least)), float(np.fmin(held, most))

    def check(self, study: Study) -> Iterator[str]:
        yield from _check_zone(study, self.zone)
        if not study.network.all(PipeTable):
            yield "the network has no pipes. Remove the constraint."
        several = len(study.network.gases) > 1
        energy = self.energy or self.energy_min or self.energy_max
        local = several and study.physics.mixing.local
        unknown = local and np.isnan(study.network.gases.heating_value).any()
        if energy and (unknown or not study.physics.gas.heating_value > 0):
            yield "a limit by energy needs the gas's heating_value. Add it to the table gases."
        if several and energy and not local:
            yield (
                "with several gases, a pipe's blend is not known. Give the limit by volume, or set"
                " physics.mixing.local."
            )
        if local:
            for basis in _UNITS:
                if np.greater(*self._span(basis)):
                    yield f"its least {basis} is above its largest. Correct one."
            return
        least, most = self._range(study)
        if least > most:
            yield f"it asks for at least {least:.6g} kg and at most {most:.6g} kg. Correct one."

    def build(self, model: Model) -> None:
        name = f"linepack of {self.zone}" if self.zone else "linepack"
        spans = {"mass": self._range(model.study)}
        if len(model.law_gases) > 1:
            spans = {basis: self._span(basis) for basis in _UNITS}
        totals = cache(partial(_linepack, model, self.zone))
        for basis, (least, most) in spans.items():
            # Ipopt takes one equation far better than two limits with no room between them.
            if least == most and not (model.simulating or model.numeric):
                model.equal(name, None, totals(basis), least)
            elif not (np.isnan(least) and np.isnan(most)):
                model.limit(name, None, totals(basis), least, most, unit=_UNITS[basis])
        if model.numeric:
            total, volume = totals("mass"), totals("volume") / model.study.reference.normal_volume
            periods = model.network.periods
            when = f" in period {periods.id[model.period]}" if periods else ""
            model.note(f"The {name}{when} is {total / 1e3:,.6g} t, or {volume:,.0f} m3.")


@frozen(kw_only=True)
class MostLinepack(Objective):
    """The most gas in the pipes. Over several periods it is the mean by duration."""

    name: ClassVar[str] = "linepack"
    maximise: ClassVar[bool] = True
    unit: ClassVar[str] = "kg"

    zone: str = parameter("", help=_ZONE)

    def check(self, study: Study) -> Iterator[str]:
        return _check_zone(study, self.zone)

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        table = periods[0].network.periods
        shares = (table.duration / table.duration.sum()).tolist() if table else [1.0]
        parts = zip(periods, shares, strict=True)
        return {"linepack": sum(share * _linepack(model, self.zone) for model, share in parts)}
