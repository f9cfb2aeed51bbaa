"""The properties of a gas from its composition, by ISO 6976:2016 and by mixing rules."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from attrs import frozen

from trunkline import ATMOSPHERE, Floats, InputError
from trunkline_gas.analysis import read
from trunkline_gas.species import SPECIES

# The standard's own values, which its worked examples need.
R = 8.3144621
AIR_MOLAR_MASS = 0.02896546
ZERO = 273.15
# The standard's 15.55 °C stands for 60 °F.
TEMPERATURES = (ZERO, 288.15, 519.67 / 1.8, 293.15, 298.15)
_AIR_Z = (0.999419, 0.999595, 0.999601, 0.999645)
_WARMEST = 303.15


@frozen
class Conditions:
    """The temperatures of combustion and metering in K, and the metering pressure in Pa."""

    combustion: float = 288.15
    metering: float = 288.15
    pressure: float = ATMOSPHERE

    @classmethod
    def checked(cls, combustion: float, metering: float, pressure: float) -> Conditions:
        combustion, metering = _tabulated(combustion), _tabulated(metering)
        if combustion not in TEMPERATURES:
            raise InputError(
                f"ISO 6976 has no figures for combustion at {combustion - ZERO:g} °C. Use 0, 15,"
                " 15.55 (60 °F), 20 or 25 °C."
            )
        if not ZERO <= metering <= _WARMEST:
            raise InputError(
                f"ISO 6976 has no figures for metering at {metering - ZERO:g} °C. Use a reference"
                " temperature of 0, 15, 15.55 (60 °F), 20 or 25 °C."
            )
        if not 90e3 <= pressure <= 110e3:
            raise InputError(
                f"ISO 6976 does not hold at {pressure / 1e3:g} kPa. Use a reference pressure from"
                " 90 to 110 kPa."
            )
        return cls(combustion, metering, pressure)

    @property
    def molar_volume(self) -> float:
        """m3/mol of an ideal gas."""
        return R * self.metering / self.pressure

    @property
    def notes(self) -> tuple[str, ...]:
        if self.metering in TEMPERATURES[:4]:
            return ()
        how = "extrapolated" if self.metering > TEMPERATURES[3] else "interpolated"
        return (
            f"ISO 6976 has no Z for metering at {self.metering - ZERO:.4g} °C, so it is {how}.",
        )

    def at_metering(self, values: tuple[float, ...]) -> float:
        """A figure that the standard gives at four temperatures."""
        slope = (values[3] - values[1]) / (TEMPERATURES[3] - TEMPERATURES[1])
        beyond = max(self.metering - TEMPERATURES[3], 0)
        return float(np.interp(self.metering, TEMPERATURES[:4], values)) + slope * beyond

    def __str__(self) -> str:
        return (
            f"combustion at {self.combustion - ZERO:.4g} °C, and metering at"
            f" {self.metering - ZERO:.4g} °C and {self.pressure / 1e3:.6g} kPa"
        )


def _tabulated(kelvin: float) -> float:
    # 60 °F is also written 15.56 and 15.6 °C.
    near = (t for t in TEMPERATURES if abs(t - kelvin) < (0.05 if t == TEMPERATURES[2] else 1e-6))
    return next(near, kelvin)


@frozen(kw_only=True)
class Properties:
    """One real gas, in SI. Volumes are at the metering state of its `conditions`."""

    composition: Mapping[str, float]
    conditions: Conditions
    molar_mass: float
    z: float
    density: float
    relative_density: float
    gross_cv_molar: float
    net_cv_molar: float
    critical_pressure: float
    critical_temperature: float
    viscosity: float
    heat_capacity_ratio: float
    notes: tuple[str, ...] = ()

    @property
    def gross_cv_mass(self) -> float:
        return self.gross_cv_molar / self.molar_mass

    @property
    def net_cv_mass(self) -> float:
        return self.net_cv_molar / self.molar_mass

    @property
    def gross_cv(self) -> float:
        return self.gross_cv_mass * self.density

    @property
    def net_cv(self) -> float:
        return self.net_cv_mass * self.density

    @property
    def wobbe_gross(self) -> float:
        return float(self.gross_cv / self.relative_density**0.5)

    @property
    def wobbe_net(self) -> float:
        return float(self.net_cv / self.relative_density**0.5)


def properties(
    composition: str | Mapping[str, float | str],
    *,
    combustion: float = 288.15,
    metering: float = 288.15,
    pressure: float = ATMOSPHERE,
) -> Properties:
    """A gas by mole fractions or percent: "CH4=95 C2H6=5", or a dict. Conditions in K and Pa."""
    at, analysis = Conditions.checked(combustion, metering, pressure), read(composition)
    return of_fractions(analysis.fractions, at, (*analysis.notes, *at.notes))


def summation(fractions: Mapping[str, float], at: Conditions) -> float:
    """√(1 − Z), with the sign that makes it mix linearly by mole."""
    total = sum(x * at.at_metering(SPECIES[name].summation) for name, x in fractions.items())
    return float(total * (at.pressure / ATMOSPHERE) ** 0.5)


def of_fractions(
    fractions: Mapping[str, float], at: Conditions, notes: tuple[str, ...] = ()
) -> Properties:
    """Z = 1 − (Σ x s)², V = Z R T / p and G = M Z_air / (M_air Z). Heats and masses add by mole."""
    x, pure = np.array([*fractions.values()]), [SPECIES[name] for name in fractions]

    def mean(figure: str) -> float:
        return float(x @ [getattr(each, figure) for each in pure])

    z = 1 - summation(fractions, at) ** 2
    if z <= 0.9:
        raise InputError(
            f"this is no gas at the reference state: Z is {z:.3f}, and ISO 6976 needs more than"
            " 0.9. Check the heavy components."
        )
    column = TEMPERATURES.index(at.combustion)
    # Water's gross heating value is its heat of condensation, and its net value nothing.
    condensing = SPECIES["water"].heat[column] / 2
    gross = np.array([each.heat[column] for each in pure])
    net = gross - condensing * np.array([each.hydrogen_atoms for each in pure])
    air_z = 1 - at.pressure / ATMOSPHERE * (1 - at.at_metering(_AIR_Z))
    molar_mass, capacity = mean("molar_mass"), mean("heat_capacity")
    return Properties(
        composition=dict(fractions),
        conditions=at,
        molar_mass=molar_mass,
        z=z,
        density=molar_mass / (z * at.molar_volume),
        relative_density=molar_mass / AIR_MOLAR_MASS * air_z / z,
        gross_cv_molar=float(x @ gross),
        net_cv_molar=float(x @ net),
        critical_pressure=mean("critical_pressure"),
        critical_temperature=mean("critical_temperature"),
        viscosity=_wilke(x, *np.array([(each.viscosity, each.molar_mass) for each in pure]).T),
        heat_capacity_ratio=capacity / (capacity - R),
        notes=notes,
    )


def _wilke(x: Floats, viscosity: Floats, mass: Floats) -> float:
    """Wilke's rule. A mean by mole would have hydrogen thin the gas, which at first it does not."""
    masses = mass[:, None] / mass
    phi = (1 + np.sqrt(viscosity[:, None] / viscosity) / masses**0.25) ** 2
    return float(np.sum(x * viscosity / (phi / np.sqrt(8 * (1 + masses)) @ x)))
