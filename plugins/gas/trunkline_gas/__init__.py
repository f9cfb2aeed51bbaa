"""Compressibility, mixing and gas quality."""

from trunkline_gas.compositions import Compositions, trunkline_extend
from trunkline_gas.compressibility import Aga, Cnga, Constant, Ideal, Linear, Papay
from trunkline_gas.iso6976 import properties
from trunkline_gas.mixing import Perfect
from trunkline_gas.wobbe import Wobbe

TRUNKLINE_API = 1
__all__ = [
    "Aga",
    "Cnga",
    "Compositions",
    "Constant",
    "Ideal",
    "Linear",
    "Papay",
    "Perfect",
    "Wobbe",
    "properties",
    "trunkline_extend",
]
