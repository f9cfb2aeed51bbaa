"""Objectives and cost structures."""

from trunkline_objectives.combined import Prioritised, Weighted
from trunkline_objectives.costs import (
    Electricity,
    FuelPrice,
    Maintenance,
    PipeLength,
    PipeSteel,
    PipeUpkeep,
    Purchase,
    Sales,
    Station,
    Transport,
)
from trunkline_objectives.injection import Injection
from trunkline_objectives.objectives import AnnualCost, BuildCost, TotalCost
from trunkline_objectives.operation import Energy, Feasibility, Fuel
from trunkline_objectives.regimes import (
    Deviation,
    DischargePressure,
    Efficiency,
    HydraulicLoss,
    RunningUnits,
)
from trunkline_objectives.running import PurchaseCost, RunningCost
from trunkline_objectives.throughput import Throughput

TRUNKLINE_API = 1
__all__: list[str] = []


def trunkline_plugins() -> list[type]:
    return [
        AnnualCost,
        BuildCost,
        Deviation,
        DischargePressure,
        Efficiency,
        Electricity,
        Energy,
        Feasibility,
        Fuel,
        FuelPrice,
        HydraulicLoss,
        Injection,
        Maintenance,
        PipeLength,
        PipeSteel,
        PipeUpkeep,
        Prioritised,
        Purchase,
        PurchaseCost,
        RunningCost,
        RunningUnits,
        Sales,
        Station,
        Throughput,
        TotalCost,
        Transport,
        Weighted,
    ]
