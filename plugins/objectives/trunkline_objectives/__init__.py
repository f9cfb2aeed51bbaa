"""Objectives and cost structures."""

from trunkline_objectives.costs import (
    Electricity,
    Maintenance,
    PipeLength,
    PipeSteel,
    Purchase,
    Sales,
    Station,
)
from trunkline_objectives.objectives import AnnualCost, BuildCost

TRUNKLINE_API = 1
__all__ = [
    "AnnualCost",
    "BuildCost",
    "Electricity",
    "Maintenance",
    "PipeLength",
    "PipeSteel",
    "Purchase",
    "Sales",
    "Station",
]
