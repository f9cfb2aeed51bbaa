"""GERG-2008 as a polynomial, since solvers cannot look inside a compiled library."""

from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np
from trunkline import (
    Compressibility,
    Expr,
    Floats,
    Gas,
    InputError,
    Ops,
    Study,
    filled,
    parameter,
)

from .composition import Composition

# Columns of any table that tell how high the pressure may go.
PRESSURE_COLUMNS = ("p_max", "pressure", "discharge_pressure")
# The most solved states that are compared with the exact equation.
COMPARED = 500


@attrs.frozen
class Fit:
    """Z = 1 + Σ c[j][i] x^(i+1) t^j, where x and t are the state, scaled to run from 0 to 1."""

    highest: float
    coldest: float
    warmest: float
    coefficients: tuple[tuple[float, ...], ...] = ()
    error: float = 0.0

    def scaled(self, pressure: Expr, temperature: Expr) -> tuple[Expr, Expr]:
        width = max(self.warmest - self.coldest, 1.0)
        return pressure / self.highest, (temperature - self.coldest) / width

    def grid(self, count: int) -> tuple[Floats, Floats]:
        pressures = np.linspace(0, self.highest, count + 1)[1:]
        temperatures = np.unique(np.linspace(self.coldest, self.warmest, count // 4))
        pressure, temperature = np.meshgrid(pressures, temperatures)
        return pressure.ravel(), temperature.ravel()

    def z(self, pressure: Expr, temperature: Expr) -> Expr:
        x, t = self.scaled(pressure, temperature)
        return 1 + x * _horner([_horner(row, x) for row in self.coefficients], t)


def _horner(coefficients: Expr, x: Expr) -> Expr:
    *rest, total = coefficients
    for coefficient in reversed(rest):
        total = total * x + coefficient
    return total


@attrs.frozen(kw_only=True)
class Gerg2008(Composition, Compressibility):
    """Z by GERG-2008 (ISO 20765-2), as a polynomial fitted over the study's own range.

    The result's notes give the error of the fit. One composition holds for the whole network.
    """

    name = "gerg-2008"

    p_max: float | None = parameter(
        None, unit="Pa", gt=0, help="Top of the fit; if empty, the highest pressure in the tables."
    )
    degree: int = parameter(4, ge=1, le=10, help="Degree of the polynomial in the pressure.")
    _fit: Fit | None = attrs.field(default=None, repr=False)

    def prepare(self, study: Study) -> Self:
        kelvin = filled(study.network.nodes.temperature, study.physics.temperature)
        fit = Fit(self.p_max or _highest(study), float(kelvin.min()), float(kelvin.max()))
        pressure, temperature = fit.grid(32)
        x, t = fit.scaled(pressure, temperature)
        orders = range(4 if fit.warmest > fit.coldest else 1)
        terms = np.column_stack([x ** (i + 1) * t**j for j in orders for i in range(self.degree)])
        solved = np.linalg.lstsq(terms, self._gas_only(pressure, temperature) - 1)[0]
        rows = solved.reshape(-1, self.degree).tolist()
        fit = attrs.evolve(fit, coefficients=tuple(map(tuple, rows)))
        # Measured on a finer grid, which lies between the fitted points.
        finer = fit.grid(75)
        error = float(abs(fit.z(*finer) / self._gas_only(*finer) - 1).max())
        return attrs.evolve(self, fit=attrs.evolve(fit, error=error))

    def factor(self, pressure: Expr, temperature: Expr, gas: Gas, ops: Ops) -> Expr:
        assert self._fit, "loading a study prepares the fit"
        return self._fit.z(pressure, temperature)

    def cautions(self, pressure: Floats, temperature: Floats, gas: Gas) -> Iterator[str]:
        fit = self._fit
        assert fit
        kelvin = f"{fit.coldest:g}" + f" to {fit.warmest:g}" * (fit.warmest > fit.coldest)
        yield (
            f"GERG-2008 is fitted up to {fit.highest / 1e5:g} bar at {kelvin} K, "
            f"with an error in Z of at most {100 * fit.error:.2g} %."
        )
        if fit.error > 1e-3:
            yield "The GERG-2008 fit is poor. Raise its degree, or lower its p_max."
        if len(beyond := np.flatnonzero(pressure > fit.highest * (1 + 1e-6))):
            rows = beyond[np.argsort(-pressure[beyond])[:COMPARED]]
            states = pressure[rows], temperature[rows]
            error = abs(fit.z(*states) / self.exact(*states) - 1).max()
            yield (
                f"The pressure reaches {pressure.max() / 1e5:.4g} bar, beyond the GERG-2008 fit, "
                f"where Z is off by {100 * error:.2g} %. Raise its p_max."
            )
        if abs(self.molar_mass() / gas.molar_mass - 1) > 0.005:
            yield (
                f"The GERG-2008 composition has {1e3 * self.molar_mass():.4g} g/mol, but the gas "
                f"{gas.id} has {1e3 * gas.molar_mass:.4g}, which sets the density. Make them agree."
            )

    def _gas_only(self, pressure: Floats, temperature: Floats) -> Floats:
        z = self.exact(pressure, temperature)
        # A Z this low is a liquid's, and no polynomial follows the jump to it.
        if len(lost := np.flatnonzero(~(z > 0.3))):
            raise InputError(
                f"physics.compressibility: GERG-2008 finds no gas at {pressure[lost[0]] / 1e5:.4g} "
                f"bar and {temperature[lost[0]]:.4g} K. Check the composition, or lower p_max."
            )
        return z


def _highest(study: Study) -> float:
    tables = study.network.tables.values()
    columns = [getattr(table, name, ()) for table in tables for name in PRESSURE_COLUMNS]
    highest = float(np.fmax.reduce(np.concatenate(columns), initial=0))
    if not highest:
        raise InputError("physics.compressibility: no table states a pressure. Give it a p_max.")
    return highest
