"""Compressibility, mixing and gas quality."""

from collections.abc import Callable

from trunkline_gas.blends import trunkline_screen as trunkline_screen
from trunkline_gas.component_limit import ComponentLimit
from trunkline_gas.compositions import Compositions
from trunkline_gas.compositions import trunkline_extend as trunkline_extend
from trunkline_gas.compressibility import Aga, Cnga, Constant, Ideal, Linear, Papay
from trunkline_gas.iso6976 import properties
from trunkline_gas.mixing import Perfect
from trunkline_gas.pooling import Pooling
from trunkline_gas.specification import blend_range
from trunkline_gas.wobbe import Interchangeability, Wobbe
from trunkline_gas.zones import NodeZones

TRUNKLINE_API = 1
__all__ = ["blend_range", "properties"]


def trunkline_plugins() -> list[type]:
    return [
        Aga,
        Cnga,
        ComponentLimit,
        Compositions,
        Constant,
        Ideal,
        Interchangeability,
        Linear,
        NodeZones,
        Papay,
        Perfect,
        Pooling,
        Wobbe,
    ]


def trunkline_commands() -> list[Callable[..., None]]:
    from trunkline_gas.command import gas

    return [gas]
