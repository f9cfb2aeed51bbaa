"""Reports: a result as files."""

from trunkline_reports.excel import Excel
from trunkline_reports.geojson import Geojson
from trunkline_reports.page import Html
from trunkline_reports.plain import Csv, Json

TRUNKLINE_API = 1
__all__: list[str] = []


def trunkline_plugins() -> list[type]:
    return [Csv, Excel, Geojson, Html, Json]
