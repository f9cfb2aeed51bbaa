"""The lines of each running unit's map, for a result to be drawn from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from trunkline import Flags, Floats, Model, filled
from trunkline_compressors import ranges
from trunkline_compressors.machines import Units
from trunkline_compressors.plant import Plant

SPEEDS, SAMPLES, POINTS = 5, 1000, 16
# A line's kind, its speed in 1/s if it has one, and its flows and heights.
Line = tuple[str, float | None, Floats, Floats]


def maps(periods: Sequence[Model]) -> dict[str, Any]:
    found: dict[str, dict[str, Any]] = {}
    for plant in (plant for model in periods for plant in Plant.of(model)):
        for row in np.flatnonzero(plant.running.sure):
            if (name := plant.units.id[row]) not in found:
                unit = plant.units.select(np.array([row]))
                with np.errstate(all="ignore"):
                    found[name] = _map(unit, float(plant.state.volume[row]))
    return {"compressor_maps": list(found.values())} if found else {}


def _map(unit: Units, volume: float) -> dict[str, Any]:
    most = float(filled(ranges.largest_volume(unit), 2 * volume)[0])
    axis, lines = (
        ("head_j_kg", _by_head)
        if unit.mapped[0] and unit.has_speed[0]
        else ("speed_rpm", _by_speed)
        if unit.has_speed[0]
        else ("ratio", _by_ratio)
    )
    return {
        "id": unit.id[0],
        "axis": axis,
        "lines": [
            {
                "kind": kind,
                "speed_rpm": None if speed is None else 60 * float(speed),
                "inlet_flow_m3_s": np.asarray(flows, dtype=float).tolist(),
                "values": np.asarray(heights, dtype=float).tolist(),
            }
            for kind, speed, flows, heights in lines(unit, most)
            if len(flows) > 1 and np.isfinite([flows, heights]).all()
        ],
    }


def _by_head(unit: Units, most: float) -> Iterator[Line]:
    flows = np.linspace(0, most, SAMPLES)
    speeds = np.linspace(filled(unit.speed_min, 0)[0], unit.speed_max[0], SPEEDS)
    bottom, top = unit.head_range(flows)
    bottom = bottom if unit.has("choke", 3)[0] else np.zeros(SAMPLES)
    top = top if unit.has("surge", 3)[0] else np.full(SAMPLES, np.inf)
    least, largest = unit.flow_per_speed_min[0], unit.flow_per_speed_max[0]
    for speed in speeds:
        head = unit.head(flows, speed)
        outside = (flows < least * speed) | (flows > largest * speed) | (head <= 0)
        yield "speed", speed, *_stretch(flows, head, (bottom <= head) & (head <= top) & ~outside)
    slowest, fastest = (unit.head(flows, speed) for speed in speeds[[0, -1]])
    for kind, line, per_turn in (("surge", top, least), ("choke", bottom, largest)):
        if unit.has(kind, 3)[0]:
            within = (slowest <= line) & (line <= fastest) & (bottom <= top)
            yield kind, None, *_stretch(flows, line, within)
        yield kind, None, per_turn * speeds, unit.head(per_turn * speeds, speeds)


def _stretch(flows: Floats, heights: Floats, inside: Flags) -> tuple[Floats, Floats]:
    """A few points of the first run that is inside. Far out, a fitted curve may come back."""
    first = int(inside.argmax())
    count = int(np.append(inside[first:], False).argmin())
    rows = np.unique(np.linspace(first, first + count - 1, min(count, POINTS)).astype(int))
    return flows[rows], heights[rows]


def _by_speed(unit: Units, most: float) -> Iterator[Line]:
    speeds = np.array([filled(unit.speed_min, 0)[0], unit.speed_max[0]])
    if unit.piston[0]:
        yield "swept volume", None, unit.swept_volume * speeds, 60 * speeds
        return
    sides = np.outer([unit.flow_per_speed_min[0], unit.flow_per_speed_max[0]], speeds)
    for kind, flows in zip(("surge", "choke"), sides, strict=True):
        yield kind, None, flows, 60 * speeds
    for speed, flows in zip(speeds, sides.T, strict=True):
        yield "speed", speed, filled(flows, np.array([0, most])), np.full(2, 60 * speed)
    yield "largest flow", None, np.full(2, unit.volume_flow_max[0]), 60 * speeds


def _by_ratio(unit: Units, most: float) -> Iterator[Line]:
    yield "largest ratio", None, np.array([0, most]), np.full(2, unit.ratio_max[0])
    yield (
        "largest flow",
        None,
        np.full(2, unit.volume_flow_max[0]),
        np.append(1, unit.largest_ratio),
    )
