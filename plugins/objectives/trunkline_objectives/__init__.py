"""Objectives and cost structures."""

from trunkline_objectives.costs import (
    Electricity,
    Maintenance,
    PipeLength,
    PipeSteel,
    PipeUpkeep,
    Purchase,
    Sales,
    Station,
    Transport,
)
from trunkline_objectives.objectives import AnnualCost, BuildCost, TotalCost
from trunkline_objectives.operation import Energy, Feasibility, Fuel
from trunkline_objectives.throughput import Throughput

TRUNKLINE_API = 1
__all__ = [
    "AnnualCost",
    "BuildCost",
    "Electricity",
    "Energy",
    "Feasibility",
    "Fuel",
    "Maintenance",
    "PipeLength",
    "PipeSteel",
    "PipeUpkeep",
    "Purchase",
    "Sales",
    "Station",
    "Throughput",
    "TotalCost",
    "Transport",
]
