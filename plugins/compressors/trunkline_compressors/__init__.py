"""Compressor stations and the power that they take."""

from trunkline_compressors.machines import Configurations, Drives, Units
from trunkline_compressors.models import Adiabatic
from trunkline_compressors.stations import Compressors

TRUNKLINE_API = 1
__all__ = ["Adiabatic", "Compressors", "Configurations", "Drives", "Units"]
