"""A result as GeoJSON, for a GIS."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from attrs import frozen

from trunkline import InputError, Report, Result, parameter
from trunkline_reports.view import View
from trunkline_reports.words import Row

DEGREES, PLANE = ("longitude_deg", "latitude_deg"), ("x_m", "y_m")


@frozen(kw_only=True)
class Geojson(Report):
    """Nodes, edges and what is attached as network.geojson, if the nodes have coordinates.

    Latitude and longitude are taken if given, and else x and y. A row whose nodes have none keeps
    its properties, with a null geometry.
    """

    default: ClassVar[bool] = True
    bulky: ClassVar[bool] = True
    suffix: ClassVar[str] = ".geojson"

    crs: str = parameter("", help="The coordinate system of x and y, such as EPSG:25832.")

    def __attrs_post_init__(self) -> None:
        if self.crs and not re.fullmatch(r"[A-Za-z]+:\w+", self.crs):
            raise InputError(f"crs is '{self.crs}'. Write an authority and a code, as EPSG:25832.")

    def files(self, result: Result) -> Mapping[str, str]:
        view = View(result)
        tables = view.tables if view.answered else view.data.get("network") or {"nodes": []}
        for keys in (PLANE,) if self.crs else (DEGREES, PLANE):
            if places := _places(tables["nodes"], keys):
                content = {"type": "FeatureCollection", "name": view.data["title"]}
                if keys == PLANE:
                    # Without this member, a GIS takes the metres for degrees.
                    urn = f"urn:ogc:def:crs:{self.crs.upper().replace(':', '::')}"
                    name = urn if self.crs else 'LOCAL_CS["unknown",UNIT["metre",1]]'
                    content["crs"] = {"type": "name", "properties": {"name": name}}
                content["status"] = result.status
                content["conventions"] = view.display.conventions
                content["features"] = [*_features(view, tables, places)]
                return {"network.geojson": json.dumps(content, ensure_ascii=False)}
        return {}


def _places(nodes: list[Row], keys: tuple[str, str]) -> dict[str, list[float]]:
    if not any(key in row for row in nodes[:1] for key in keys):
        return {}
    # A result leaves out a column that is all zeros.
    points = {row["id"]: [row.get(key, 0.0) for key in keys] for row in nodes}
    points = {name: point for name, point in points.items() if None not in point}
    if keys == DEGREES:
        return {name: [x - 360 * (x > 180), y] for name, (x, y) in points.items()}
    return points


def _features(view: View, tables: Mapping[str, list[Row]], places: Row) -> Iterator[Row]:
    for name, rows in tables.items():
        if name not in ("nodes", "edges") and not (rows and "node" in rows[0]):
            continue
        columns = view.display.table(rows)
        for row, cells in zip(rows, zip(*columns.values(), strict=True), strict=True):
            geometry: dict[str, Any]
            if name == "edges":
                points = [places.get(row[end]) for end in ("from", "to")]
                geometry = {"type": "LineString", "coordinates": points}
            else:
                points = [places.get(row.get("node", row["id"]))]
                geometry = {"type": "Point", "coordinates": points[0]}
            yield {
                "type": "Feature",
                "geometry": None if None in points else geometry,
                "properties": {"layer": name, **dict(zip(columns, cells, strict=True))},
            }
