"""Compressor models."""

from __future__ import annotations

from typing import ClassVar

from attrs import frozen

from trunkline import CompressorModel, Duty, Expr, Ops, filled, parameter


@frozen(kw_only=True)
class Adiabatic(CompressorModel):
    """One stage of constant efficiency: power = m Z R T (r^σ − 1) / (σ η), with σ = (k − 1) / k."""

    default: ClassVar[bool] = True

    efficiency: float = parameter(0.8, gt=0, le=1, help="η of stations that state none.")
    z: float | None = parameter(None, gt=0, help="Z, if not the study's at the suction.")

    def power(self, duty: Duty, ops: Ops) -> Expr:
        sigma = 1 - 1 / duty.gas.heat_capacity_ratio
        work = duty.gas.gas_constant / sigma / filled(duty.efficiency, self.efficiency)
        return work * duty.temperature * (self.z or duty.z) * duty.flow * (duty.ratio**sigma - 1)
