"""Laws for the compressibility factor Z."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from attrs import frozen

from trunkline import ATMOSPHERE, Compressibility, Expr, Floats, Gas, Ops, parameter

PSI = 6894.757


@frozen(kw_only=True)
class Ideal(Compressibility):
    """Z = 1. Natural gas is about 2 % denser than this for every 10 bar."""

    default: ClassVar[bool] = True
    varies: ClassVar[bool] = False

    def factor(self, pressure: Expr, temperature: Expr, gas: Gas, ops: Ops) -> Expr:
        return 1.0

    def cautions(self, pressure: Floats, temperature: Floats, gas: Gas) -> Iterator[str]:
        if pressure.max() > 20e5:
            yield (
                f"The gas is taken as ideal at up to {pressure.max() / 1e5:.0f} bar."
                " physics.compressibility offers real-gas laws."
            )


@frozen(kw_only=True)
class Constant(Compressibility):
    """One Z for the whole network."""

    varies: ClassVar[bool] = False

    z: float = parameter(gt=0, lt=3, help="The compressibility factor.")

    def factor(self, pressure: Expr, temperature: Expr, gas: Gas, ops: Ops) -> Expr:
        return self.z


@frozen(kw_only=True)
class Linear(Compressibility):
    """Z = offset + slope × p, with p absolute."""

    slope: float = parameter(-0.0022e-5, unit="1/Pa", help="Change of Z with pressure.")
    offset: float = parameter(1.0, gt=0, help="Z at zero pressure.")

    def factor(self, pressure: Expr, temperature: Expr, gas: Gas, ops: Ops) -> Expr:
        return self.offset + self.slope * pressure

    def cautions(self, pressure: Floats, temperature: Floats, gas: Gas) -> Iterator[str]:
        if self.offset + self.slope * pressure.max() < 0.6:
            yield "The linear Z falls below 0.6, which is out of range for a pipeline gas."


class _Correlation(Compressibility):
    """A fit to natural gases, which says when it is used beyond them."""

    highest: ClassVar[float]

    def cautions(self, pressure: Floats, temperature: Floats, gas: Gas) -> Iterator[str]:
        for outside, what in (
            (
                not 0.5 <= gas.relative_density <= 0.8,
                f"a relative density of {gas.relative_density:.3g} (0.5 to 0.8)",
            ),
            (
                pressure.max() > self.highest,
                f"{pressure.max() / 1e5:.0f} bar (up to {self.highest / 1e5:.0f})",
            ),
            (
                np.min(temperature) < 250 or np.max(temperature) > 350,
                "this temperature (250 to 350 K)",
            ),
        ):
            if outside:
                yield (
                    f"The Z correlation '{self.name}' is for natural gas, and is out of range at"
                    f" {what}."
                )


@frozen(kw_only=True)
class Papay(_Correlation):
    """Papay: Z = 1 − 3.52 p_r e^(−2.26 T_r) + 0.274 p_r² e^(−1.878 T_r), up to 150 bar."""

    highest: ClassVar[float] = 150e5

    def factor(self, pressure: Expr, temperature: Expr, gas: Gas, ops: Ops) -> Expr:
        p, t = pressure / gas.critical_pressure, temperature / gas.critical_temperature
        return 1 + p * (0.274 * ops.exp(-1.878 * t) * p - 3.52 * ops.exp(-2.26 * t))


@frozen(kw_only=True)
class Aga(_Correlation):
    """The American Gas Association's line: Z = 1 + (0.257 − 0.533 / T_r) p_r, up to 70 bar."""

    highest: ClassVar[float] = 71.1e5

    def factor(self, pressure: Expr, temperature: Expr, gas: Gas, ops: Ops) -> Expr:
        return (
            1
            + (0.257 - 0.533 * gas.critical_temperature / temperature)
            / gas.critical_pressure
            * pressure
        )


@frozen(kw_only=True)
class Cnga(_Correlation):
    """CNGA: Z = 1 / (1 + 344,400 p 10^(1.785 G) / T^3.825), in psig and °R, up to 100 bar."""

    highest: ClassVar[float] = 101.1e5

    def factor(self, pressure: Expr, temperature: Expr, gas: Gas, ops: Ops) -> Expr:
        slope = 344400 * 10 ** (1.785 * gas.relative_density) / (1.8 * temperature) ** 3.825
        return 1 / (1 + slope / PSI * (pressure - ATMOSPHERE))
