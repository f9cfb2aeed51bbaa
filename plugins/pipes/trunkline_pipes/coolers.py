"""The heat of compression, the coolers that take it away, and their cost."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from attrs import frozen

from trunkline import Cost, Expr, Gas, Model, Station, Stream, Study, filled, parameter

# Turns K kg/s into a flow, whose kink at zero `ops.abs` rounds off for Ipopt.
KELVINS = 10.0


def offers(model: Model, name: str) -> dict[str, Expr]:
    """A published quantity by the name of its table."""
    return {rows.name: value for rows, value in model.published(name)}


def ideal_capacity(gas: Gas) -> Expr:
    """c_p in J/(kg K)."""
    return gas.gas_constant / (1 - 1 / gas.heat_capacity_ratio)


def _reverse(model: Model, stream: Stream) -> Expr:
    return offers(model, "mode reverse").get(stream.edges.name, 0.0)


def compression(model: Model, stream: Stream, power: Expr) -> list[Expr]:
    """K kg/s forwards and backwards: m ΔT = power σ / (Z R), with Z at the suction.

    For an adiabatic stage that is T₂ = T₁ (1 + (r^σ − 1) / η), whatever Z is.
    """
    edges, reverse = stream.edges, _reverse(model, stream)
    gains = [
        power / ideal_capacity(model.gas_at(nodes)) * way / model.z(nodes)
        for way, nodes in ((1 - reverse, edges.from_index), (reverse, edges.to_index))
    ]
    if model.numeric:
        inlet = model.temperature[np.where(reverse, edges.to_index, edges.from_index)]
        moving = abs(stream.flow) > 1e-7 * model.flow_scale
        rise = sum(gains) / np.where(moving, abs(stream.flow), np.nan)
        model.publish(edges, "discharge_temperature_k", inlet + rise)
    return gains


def cool(model: Model, stream: Stream, gains: list[Expr], capacity: Expr) -> list[Expr]:
    """The gains that are left behind the stations' coolers."""
    ops, stations = model.ops, stream.edges
    assert isinstance(stations, Station)
    fitted = ~np.isnan(stations.cooler_temperature)
    if not fitted.any():
        return gains
    share: Expr = 1.0 * fitted
    if (chosen := fitted & stations.cooler_adjustable).any():
        fixed = np.where(chosen & (not model.simulating), np.nan, share)
        share = model.variable(
            "cooling", stations, lower=0, upper=1, fixed=fixed, start=0.5, unit="share"
        )
    running = offers(model, "mode active").get(stations.name, 1.0), _reverse(model, stream)
    inlets, removed = (stations.from_index, stations.to_index), []
    for part, gain, node, on in zip(stream.parts, gains, inlets, running, strict=True):
        above = ops.take(model.temperature, node) - filled(stations.cooler_temperature, 0)
        excess = (part * above + gain) / KELVINS
        removed.append(share * on * (KELVINS / 2) * (excess + ops.abs(excess)))
    model.publish(stations, "cooling_w", capacity * (removed[0] + removed[1]))
    return [gain - taken for gain, taken in zip(gains, removed, strict=True)]


@frozen(kw_only=True)
class Cooling(Cost):
    """The heat that the stations' coolers take from the gas, at one price."""

    price: float = parameter(
        unit="money/J", ge=0, help="Price per heat removed, such as that of the fans' power."
    )

    def check(self, study: Study) -> Iterator[str]:
        if not study.physics.thermal.varies:
            yield 'no temperature is calculated. Set physics.thermal = "heat".'

    def running(self, model: Model) -> Expr:
        return self.price * model.total("cooling_w")
