"""GERG-2008 compressibility and underground storage for Trunkline."""

from .gerg import Gerg2008
from .storage import Storage

TRUNKLINE_API = 1

__all__ = ["Gerg2008", "Storage"]
