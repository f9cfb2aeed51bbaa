"""Readers and writers of network files."""

from trunkline_formats.csv_tables import CsvReader

TRUNKLINE_API = 1
__all__ = ["CsvReader"]
