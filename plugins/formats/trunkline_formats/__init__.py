"""Readers and writers of network files."""

from trunkline_formats.csv_tables import CsvReader
from trunkline_formats.matgas.reader import MatgasReader

TRUNKLINE_API = 1
__all__ = ["CsvReader", "MatgasReader"]
