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
from trunkline_objectives.operation import Feasibility

TRUNKLINE_API = 1
__all__ = [
    "AnnualCost",
    "BuildCost",
    "Electricity",
    "Feasibility",
    "Maintenance",
    "PipeLength",
    "PipeSteel",
    "PipeUpkeep",
    "Purchase",
    "Sales",
    "Station",
    "TotalCost",
    "Transport",
]
