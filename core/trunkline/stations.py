"""What compressor and regulator stations share: modes, piping losses and pressure limits."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
from attrs import frozen

from trunkline.arrays import Expr, Flags, Floats, filled
from trunkline.fields import column
from trunkline.model.flows import Stream
from trunkline.model.model import Model
from trunkline.model.switches import Switch
from trunkline.physics import Pipes
from trunkline.tables import Edge
from trunkline.units import GRAVITY

if TYPE_CHECKING:
    from trunkline.study import Study


@frozen(kw_only=True, eq=False)
class Station(Edge):
    """An edge that changes the pressure on purpose. It is active, bypassed or closed."""

    adjustable: Flags = column(False, help="Whether an optimisation may leave the set point.")
    may_bypass: Flags = column(False, help="Whether gas may pass it either way, at no loss.")
    may_close: Flags = column(False, help="Whether an optimisation may close it.")
    inlet_p_min: Floats = column(None, unit="Pa", ge=0, help="Least inlet pressure while active.")
    inlet_p_max: Floats = column(None, unit="Pa", gt=0, help="Largest inlet pressure while active.")
    outlet_p_min: Floats = column(None, unit="Pa", ge=0, help="Least outlet pressure while active.")
    outlet_p_max: Floats = column(
        None, unit="Pa", gt=0, help="Largest outlet pressure while active."
    )
    inlet_loss: Floats = column(
        0.0, unit="Pa", ge=0, difference=True, help="Fixed loss before the machine."
    )
    outlet_loss: Floats = column(
        0.0, unit="Pa", ge=0, difference=True, help="Fixed loss behind the machine."
    )
    inlet_drag: Floats = column(0.0, ge=0, help="Loss coefficient of the inlet piping.")
    outlet_drag: Floats = column(0.0, ge=0, help="Loss coefficient of the outlet piping.")
    inlet_diameter: Floats = column(
        None, unit="m", gt=0, help="The bore that inlet_drag refers to."
    )
    outlet_diameter: Floats = column(
        None, unit="m", gt=0, help="The bore that outlet_drag refers to."
    )
    limits_at_nodes: Flags = column(
        False, help="Whether the pressure limits apply at its nodes, and not within its losses."
    )
    hydrostatic: Flags = column(
        False, help="Whether a difference in its nodes' heights changes the pressure."
    )
    cooler_temperature: Floats = column(
        None, unit="K", gt=200, help="What its cooler brings warmer gas down to; none if empty."
    )
    cooler_adjustable: Flags = column(False, help="Whether an optimisation may cool less.")

    @property
    @abstractmethod
    def has_set_point(self) -> Flags: ...

    def held(self, model: Model) -> Flags:
        """The rows whose controller decides, and not the optimiser."""
        return (self.has_set_point & ~self.adjustable) | model.simulating

    def check(self, study: Study) -> Iterator[str]:
        yield from self.faults(
            self.cooler_adjustable & np.isnan(self.cooler_temperature),
            "cooler_adjustable needs cooler_temperature, the lowest that it reaches. Add it.",
        )
        for side in ("inlet", "outlet"):
            drag, bore, least, most = (
                getattr(self, f"{side}_{name}") for name in ("drag", "diameter", "p_min", "p_max")
            )
            yield from self.faults(
                (drag > 0) & np.isnan(bore), f"{side}_drag needs {side}_diameter. Add it."
            )
            yield from self.faults(
                least > most, f"{side}_p_min is above {side}_p_max. Correct them."
            )

    def modes(
        self,
        model: Model,
        allowed: Mapping[str, Flags],
        usual: Mapping[str, Flags],
        when: Switch | None,
    ) -> dict[str, Switch]:
        """One of the `allowed` modes for each row; a simulation takes the `usual` one.

        Each is published for other plugins, as `mode active` and so on.
        """
        owner, mode = np.nonzero(np.column_stack(list(allowed.values())))
        never = np.zeros(len(self), dtype=bool)
        taken = np.column_stack([usual.get(name, never) for name in allowed])[owner, mode]
        choice = model.choice("mode", self, owner, when=when, usual=taken)
        modes = {name: choice.among(mode == number) for number, name in enumerate(allowed)}
        for name, on in modes.items():
            model.publish(self, f"mode {name}", on.value, report=False)
        return modes

    def level_ends(self, model: Model) -> tuple[Expr, Expr]:
        """The squared pressures at its ends, both at the height of `from` if it is hydrostatic."""
        start, end = model.squared_ends(self)
        height, take = model.network.nodes.height, model.ops.take
        rise = (height[self.to_index] - height[self.from_index]) * self.hydrostatic
        if not rise.any():
            return start, end
        both = sum(
            take(model.pressure, nodes)
            / (model.z(nodes) * take(model.temperature, nodes) * model.gas_at(nodes).gas_constant)
            for nodes in (self.from_index, self.to_index)
        )
        weight = GRAVITY * rise / 2 * both
        return start, end + weight * (weight + 2 * take(model.pressure, self.to_index))

    def inside(self, model: Model, stream: Stream, active: Switch) -> tuple[Expr, Expr]:
        """The squared pressures on both sides of the machine. It imposes the pressure limits."""
        inner = list(self.level_ends(model))
        sides = (
            ("inlet", -1, self.from_index, self.inlet_loss, self.inlet_drag, self.inlet_diameter),
            ("outlet", 1, self.to_index, self.outlet_loss, self.outlet_drag, self.outlet_diameter),
        )
        for end, (side, sign, nodes, loss, drag, bore) in enumerate(sides):
            limited = inner[end]
            if len(rows := np.flatnonzero((loss > 0) | (drag > 0))):
                take = model.ops.take
                pressure, lost = take(model.pressure, nodes[rows]), loss[rows]
                if drag.any():
                    flow = take(stream.flow, rows)
                    state = model.state(self.select(rows), Pipes.bore(filled(bore[rows], 1)), flow)
                    lost = lost + state.kinetic(drag[rows] * flow**2) / (2 * pressure)
                change = lost * (lost + sign * 2 * pressure)
                change = model.ops.scatter(change, rows, len(self))
                inner[end] = inner[end] + change
                if not self.limits_at_nodes.all():
                    limited = limited + change * np.where(self.limits_at_nodes, 0.0, 1.0)
            least, most = getattr(self, f"{side}_p_min"), getattr(self, f"{side}_p_max")
            model.limit(
                f"{side} pressure",
                self,
                limited,
                least,
                most,
                squared=True,
                when=active,
                unit="Pa",
            )
        return inner[0], inner[1]
