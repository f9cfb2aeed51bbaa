"""Models of a unit's head and efficiency."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from attrs import frozen

from trunkline import EfficiencyModel, Expr, HeadModel, Ops, UnitState, filled, parameter
from trunkline_compressors.machines import Drives, Units

# From m³ per turn to the (m³/h)/rpm in which curves are published.
PER_RPM = 60.0


def _in_stages(
    state: UnitState, efficiency: Expr, stages: Expr, uncooled: Expr
) -> tuple[Expr, Expr]:
    """The gas is back at its inlet temperature after each run of `uncooled` stages."""
    sigma = 1 - 1 / state.gas.heat_capacity_ratio
    rise = state.ratio ** (sigma / stages) - 1
    heating = 1 + rise / efficiency
    if np.any(uncooled > 1):
        heating = heating**uncooled
        rise = efficiency * (heating - 1)
    work = state.gas.gas_constant / sigma * stages / uncooled
    return work * state.z * state.temperature * rise, state.temperature * heating


@frozen(kw_only=True)
class OneStage(HeadModel):
    """H = Z R T (r^σ − 1) / σ with σ = (k − 1) / k, whatever stages a unit states."""

    def compress(self, state: UnitState, efficiency: Expr, ops: Ops) -> tuple[Expr, Expr]:
        return _in_stages(state, efficiency, 1.0, 1.0)


@frozen(kw_only=True)
class Staged(HeadModel):
    """A unit's n `stages` share its ratio equally, each with the rise x = r^(σ/n) − 1.

    If it is `intercooled`, H = n Z R T x / σ. If not, each stage takes the gas as hot as the last
    one left it, and H = Z R T η ((1 + x/η)^n − 1) / σ.
    """

    default: ClassVar[bool] = True

    def compress(self, state: UnitState, efficiency: Expr, ops: Ops) -> tuple[Expr, Expr]:
        units = state.units
        uncooled = np.where(units.intercooled, 1.0, units.stages)
        return _in_stages(state, efficiency, units.stages, uncooled)


@frozen(kw_only=True)
class ConstantEfficiency(EfficiencyModel):
    """The same η at every operating point: the unit's `efficiency`, or else this `value`."""

    name: ClassVar[str] = "constant"

    value: float = parameter(0.8, gt=0, le=1, help="η of units that state none.")

    def efficiency(self, state: UnitState, ops: Ops) -> Expr:
        return filled(state.units.efficiency, self.value)


@frozen(kw_only=True)
class Quadratic(EfficiencyModel):
    """η = A + B (Q/S) + C (Q/S)², with the inlet flow Q in m³/h and the speed S in rpm."""

    def check(self, units: Units, drives: Drives) -> Iterator[str]:
        return units.faults(
            np.isnan(units.efficiency_a), "the model 'quadratic' needs efficiency_a, _b and _c."
        )

    def efficiency(self, state: UnitState, ops: Ops) -> Expr:
        units, x = state.units, PER_RPM * state.flow_per_speed
        a, b, c = (filled(getattr(units, f"efficiency_{each}"), 0) for each in "abc")
        return a + b * x + c * x**2


@frozen(kw_only=True)
class Map(EfficiencyModel):
    """η from the unit's full map over flow and speed, or its `efficiency` if it states one."""

    def check(self, units: Units, drives: Drives) -> Iterator[str]:
        return units.faults(
            np.isnan(units.efficiency_1) & np.isnan(units.efficiency),
            "the model 'map' needs efficiency_1 to efficiency_9.",
        )

    def efficiency(self, state: UnitState, ops: Ops) -> Expr:
        return state.units.efficiency_at(state.volume, state.speed)


@frozen(kw_only=True)
class StatedEfficiency(EfficiencyModel):
    """For each unit the first that it states: a constant, the quadratic in Q/S, or a full map."""

    name: ClassVar[str] = "as-stated"
    default: ClassVar[bool] = True

    def check(self, units: Units, drives: Drives) -> Iterator[str]:
        return units.faults(
            np.isnan([units.efficiency, units.efficiency_a, units.efficiency_1]).all(axis=0),
            "give its efficiency, or efficiency_a to _c, or a map by efficiency_1 to _9.",
        )

    def efficiency(self, state: UnitState, ops: Ops) -> Expr:
        curved = 1.0 * (np.isnan(state.units.efficiency) & ~np.isnan(state.units.efficiency_a))
        quadratic, mapped = (law.efficiency(state, ops) for law in (Quadratic(), Map()))
        return curved * quadratic + (1 - curved) * mapped
