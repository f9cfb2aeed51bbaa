"""Readers and writers of network files."""

from trunkline_formats.csv_tables import CsvReader, CsvWriter
from trunkline_formats.excel import ExcelReader, ExcelWriter
from trunkline_formats.gaslib.reader import GaslibReader
from trunkline_formats.matgas.reader import MatgasReader
from trunkline_formats.pandapipes.reader import PandapipesReader

TRUNKLINE_API = 1
__all__: list[str] = []


def trunkline_plugins() -> list[type]:
    return [
        CsvReader,
        CsvWriter,
        ExcelReader,
        ExcelWriter,
        GaslibReader,
        MatgasReader,
        PandapipesReader,
    ]
