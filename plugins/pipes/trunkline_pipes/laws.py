"""Pipe laws: the loss of squared pressure in a level pipe."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from attrs import frozen

from trunkline import ATMOSPHERE, Expr, Ops, PipeLaw, Pipes, PipeState, parameter

NORMAL_KELVIN = 273.15


def _base_flow(state: PipeState) -> float:
    """Q P_b / T_b of 1 kg/s, in m³/day × kPa / K. It is the same for every base state."""
    return 86400 / state.gas.density * ATMOSPHERE / 1e3 / NORMAL_KELVIN


@frozen(kw_only=True)
class _Efficient(PipeLaw):
    convex: ClassVar[bool] = True

    efficiency: float = parameter(
        1.0, gt=0, le=1, help="Share of the ideal flow that a line carries."
    )


@frozen(kw_only=True)
class Darcy(_Efficient):
    """Isothermal Darcy-Weisbach flow: p₁² − p₂² = 16 λ Z R T L m|m| / (π² d⁵), at any pressure."""

    default: ClassVar[bool] = True

    def loss(self, pipes: Pipes, state: PipeState, ops: Ops) -> Expr:
        return state.kinetic(
            pipes.length / pipes.diameter / self.efficiency**2 * state.friction_term
        )


@frozen(kw_only=True)
class General(_Efficient):
    """The general flow equation: Q = 1.1494e-3 E (T_b / P_b) √((P₁² − P₂²) / (G T L Z λ)) D^2.5.

    The units are m³/day, kPa, K, km and mm. It is Darcy's law with a rounded constant.
    """

    def loss(self, pipes: Pipes, state: PipeState, ops: Ops) -> Expr:
        unit_flow = _base_flow(state) / (
            1.1494e-3 * self.efficiency * (1e3 * pipes.diameter) ** 2.5
        )
        gas = state.gas.relative_density * state.temperature * state.z
        return gas * (1e6 * pipes.length / 1e3 * unit_flow**2) * state.friction_term


@frozen(kw_only=True)
class _Transmission(_Efficient):
    """Q = c E (T_b / P_b)^b ((P₁² − P₂²) / (G^g T L Z))^n D^d, with its own friction built in."""

    # c, b, g, n, d
    constants: ClassVar[tuple[float, float, float, float, float]]

    def loss(self, pipes: Pipes, state: PipeState, ops: Ops) -> Expr:
        c, b, g, n, d = self.constants
        # The exponent b makes the law depend a little on the base state: 15 °C and 1 atm here.
        base = 288.15 / (ATMOSPHERE / 1e3)
        unit_flow = (
            _base_flow(state)
            * base ** (1 - b)
            / (c * self.efficiency * (1e3 * pipes.diameter) ** d)
        )
        gas = state.gas.relative_density**g * state.temperature * state.z
        return (
            gas
            * (1e6 * pipes.length / 1e3 * unit_flow ** (1 / n))
            * ops.signed_power(state.flow, 1 / n)
        )

    def cautions(self, pipes: Pipes, state: PipeState) -> Iterator[str]:
        if (state.mean_pressure < 2 * ATMOSPHERE).any():
            yield (
                f"The pipe law '{self.name}' is made for transmission lines, and is used below 1"
                " barg."
            )


@frozen(kw_only=True)
class Weymouth(_Transmission):
    """Weymouth, for fully rough flow.

    Q = 3.7435e-3 E (T_b / P_b) √((P₁² − P₂²) / (G T L Z)) D^2.667, in m³/day, kPa, K, km and mm.
    The study's friction is not used.
    """

    constants: ClassVar = (3.7435e-3, 1.0, 1.0, 0.5, 2.667)


@frozen(kw_only=True)
class PanhandleA(_Transmission):
    """Panhandle A, for Re from 5 to 11 million.

    Q = 4.5965e-3 E (T_b / P_b)^1.0788 ((P₁² − P₂²) / (G^0.8539 T L Z))^0.5394 D^2.6182, in m³/day,
    kPa, K, km and mm. The study's friction is not used.
    """

    constants: ClassVar = (4.5965e-3, 1.0788, 0.8539, 0.5394, 2.6182)


@frozen(kw_only=True)
class PanhandleB(_Transmission):
    """Panhandle B, for large lines at Re from 4 to 40 million.

    Q = 1.002e-2 E (T_b / P_b)^1.02 ((P₁² − P₂²) / (G^0.961 T L Z))^0.51 D^2.53, in m³/day, kPa, K,
    km and mm. The study's friction is not used.
    """

    constants: ClassVar = (1.002e-2, 1.02, 0.961, 0.51, 2.53)


class _Renouard(PipeLaw):
    convex: ClassVar[bool] = True
    # The absolute pressures in Pa that it is made for.
    span: ClassVar[tuple[float, float]]

    def term(self, pipes: Pipes, state: PipeState, ops: Ops) -> Expr:
        """G L Q^1.82 / D^4.82 in m, m³/h at 15 °C, and mm."""
        hourly = 3600 / state.gas.density * 288.15 / NORMAL_KELVIN
        pipe = pipes.length * hourly**1.82 / (1e3 * pipes.diameter) ** 4.82
        return state.gas.relative_density * pipe * ops.signed_power(state.flow, 1.82)

    def cautions(self, pipes: Pipes, state: PipeState) -> Iterator[str]:
        if np.any((state.mean_pressure < self.span[0]) | (state.mean_pressure > self.span[1])):
            yield f"The pipe law '{self.name}' is used outside the pressures that it is made for."


@frozen(kw_only=True)
class RenouardMedium(_Renouard):
    """Renouard for 0.05 to 16 barg: P₁² − P₂² = 48.6 G L Q^1.82 / D^4.82.

    The units are bar absolute, m, m³/h at 15 °C, and mm. Friction, Z and temperature are built in.
    """

    span: ClassVar = (ATMOSPHERE + 0.04e5, ATMOSPHERE + 16.1e5)

    def loss(self, pipes: Pipes, state: PipeState, ops: Ops) -> Expr:
        return 48.6e10 * self.term(pipes, state, ops)


@frozen(kw_only=True)
class RenouardLow(_Renouard):
    """Renouard up to 100 mbar gauge: P₁ − P₂ = 23,200 G L Q^1.82 / D^4.82.

    The units are mbar, m, m³/h at 15 °C, and mm. Friction, Z and temperature are built in.
    """

    span: ClassVar = (0.0, ATMOSPHERE + 0.11e5)

    def loss(self, pipes: Pipes, state: PipeState, ops: Ops) -> Expr:
        start, end = state.pressures
        return 23200e2 * self.term(pipes, state, ops) * (start + end)
