"""Reports: a result as files."""

from trunkline_reports.plain import Csv, Json

TRUNKLINE_API = 1
__all__ = ["Csv", "Json"]
