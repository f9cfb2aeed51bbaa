"""The gas that pipes hold."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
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
    parameter,
    suggest,
)
from trunkline_pipes.corridors import Corridors
from trunkline_pipes.pipes import PipeTable
from trunkline_pipes.supplied import supplied

_ZONE = "Count only the pipes with this text in their column zone; all if empty."


def _linepack(model: Model, zone: str) -> Expr:
    """kg in the pipes of a zone."""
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
            total = total + model.ops.sum(model.ops.take(mass, np.flatnonzero(inside)))
        if model.numeric:
            known = np.asarray(mass)
            if isinstance(pipes, Corridors) and not model.simulating:
                known = np.where(pipes.stations_max > 0, np.nan, known)
            volume = known / model.physics.gas.density / model.study.reference.normal_volume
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
        lower, upper = [np.nan], [np.nan]
        for kg, held, least, most in (
            (1.0, self.mass, self.mass_min, self.mass_max),
            (gas.density, self.volume, self.volume_min, self.volume_max),
            (1 / (gas.heating_value or np.nan), self.energy, self.energy_min, self.energy_max),
        ):
            lower += [kg * each for each in (held, least) if each]
            upper += [kg * each for each in (held, most) if each]
        return float(np.fmax.reduce(lower)), float(np.fmin.reduce(upper))

    def check(self, study: Study) -> Iterator[str]:
        yield from _check_zone(study, self.zone)
        if not study.network.all(PipeTable):
            yield "the network has no pipes. Remove the constraint."
        several = len(study.network.gases) > 1
        energy = self.energy or self.energy_min or self.energy_max
        if energy and not study.physics.gas.heating_value > 0:
            yield "a limit by energy needs the gas's heating_value. Add it to the table gases."
        if several and energy:
            yield "with several gases, a pipe's blend is not known. Give the limit by volume."
        least, most = self._range(study)
        if least > most:
            yield f"it asks for at least {least:.6g} kg and at most {most:.6g} kg. Correct one."

    def build(self, model: Model) -> None:
        least, most = self._range(model.study)
        if np.isnan(least) and np.isnan(most) and not model.numeric:
            return
        name = f"linepack of {self.zone}" if self.zone else "linepack"
        total = _linepack(model, self.zone)
        # Ipopt takes one equation far better than two limits with no room between them.
        if least == most and not (model.simulating or model.numeric):
            model.equal(name, None, total, least)
        else:
            model.limit(name, None, total, least, most, unit="kg")
        if model.numeric:
            volume = total / model.physics.gas.density / model.study.reference.normal_volume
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
