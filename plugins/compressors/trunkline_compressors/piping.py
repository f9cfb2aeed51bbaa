"""The equations that join the running units to their station."""

from __future__ import annotations

import numpy as np

from trunkline import Expr, Model, Switch
from trunkline_compressors.duties import Duties
from trunkline_compressors.layout import Layout
from trunkline_compressors.points import Points, any_of, unknown


def join_flows(layout: Layout, model: Model, duties: Duties, points: Points) -> None:
    """Groups' flows add up to the station's, and each stage passes on what it gets."""
    ops, units, stations, trains = model.ops, layout.units, layout.stations, points.trains
    owner, active, size = layout.station[layout.leader], duties.active, len(stations)
    chosen = any_of(trains.only(layout.exclusive), owner, size)
    free = Switch(
        active.value - chosen.value,
        active.sure & ~chosen.possible,
        active.possible & ~chosen.sure,
        ops,
    )
    model.limit("one configuration", stations, free.value, lower=0, unit="choice")
    spare = ops.take(active.value, owner) - trains.value
    model.limit("station active", units.select(layout.leader), spare, lower=0, unit="choice")
    scale = 1e-3 * model.flow_scale
    fed = ops.scatter(points.flow * (1.0 * layout.feeding), layout.station, size)
    model.equal("station flow", stations, fed, duties.flow, when=free, scale=scale)
    count, first = len(layout.train), layout.depth == 0
    passed = ops.scatter(ops.take(points.flow, layout.unit), layout.stage, count)
    given = ops.take(duties.flow, owner[layout.train]) * (1.0 * first)
    given = given + ops.take(passed, np.maximum(np.arange(count) - 1, 0)) * (1.0 * ~first)
    tied = trains[layout.train].only(~first | layout.exclusive[layout.train])
    leaders = units.select(layout.stage_leader)
    model.equal("stage flow", leaders, passed, given, when=tied, scale=scale)


def join_pressures(layout: Layout, model: Model, duties: Duties, points: Points) -> None:
    """A unit works between its shop's headers, or its neighbours in series, but for a throttle."""
    ops, stage, slots = model.ops, layout.stage, layout.units.select(layout.unit)
    before, after = (ops.take(p, layout.unit) for p in duties.at_units(layout, model, points.flow))
    inner = layout.depth < layout.length[layout.train] - 1
    if inner.any():
        leaders = layout.units.select(layout.stage_leader)
        highest = np.sqrt(model.squared_pressure_bounds[1][layout.stations.from_index].max())
        span = 0, highest * layout.units.largest_ratio.max() ** layout.depth.max()
        fixed = np.where(inner, np.nan, 0)
        between = unknown(model, "stage pressure", leaders, span, model.pressure_scale, fixed)
        later = 1.0 * (layout.depth[stage] > 0)
        before = before * (1 - later) + ops.take(between, np.maximum(stage - 1, 0)) * later
        after = after * (1.0 * ~inner[stage]) + ops.take(between, stage)
    suction = ops.take(points.suction, layout.unit)
    discharge = suction * ops.take(points.state.ratio, layout.unit)
    on = points.trains[layout.slot_train]
    sides: tuple[tuple[str, Expr, Expr], ...] = (
        ("suction", before, suction),
        ("discharge", discharge, after),
    )
    for side, high, low in sides:
        throttled = slots.throttle == side
        model.equal(f"{side} piping", slots, high, low, when=on.only(~throttled))
        model.limit(
            f"{side} throttle",
            slots,
            high - low,
            lower=0,
            when=on.only(throttled),
            unit="Pa",
            scale=model.pressure_scale,
        )
