"""A result as JSON and as CSV tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

from attrs import frozen

from trunkline import Report, Result, csv_bytes

_LIMIT = ["name", "table", "id", "side", "limit", "unit"]
# The headers of a table with no rows, which most readers of CSV would otherwise refuse.
EMPTY = {
    "terms": ["term", "value", "unit"],
    "violations": [*_LIMIT, "value", "margin"],
    "marginals": [*_LIMIT, "worth", "tightening"],
}


@frozen(kw_only=True)
class Json(Report):
    """The whole result as result.json."""

    default: ClassVar[bool] = True

    def files(self, result: Result) -> Mapping[str, bytes]:
        return {"result.json": result.to_json().encode()}


@frozen(kw_only=True)
class Csv(Report):
    """The result's tables, the objective's terms, and broken and binding limits, as CSV files."""

    default: ClassVar[bool] = True

    def files(self, result: Result) -> Mapping[str, bytes]:
        unit = result.objective["unit"]
        tables = {name: result.rows(name) for name in result.tables}
        tables["terms"] = [
            {"term": k, "value": v, "unit": unit} for k, v in result.objective["terms"].items()
        ]
        tables["violations"] = result.audit["violations"]
        if result.marginals:
            tables["marginals"] = result.marginals["limits"]
        files = {}
        for name, rows in tables.items():
            headers = list(dict.fromkeys(key for row in rows for key in row))
            headers = headers or EMPTY.get(name, ["id"])
            files[f"{name}.csv"] = csv_bytes(
                headers, ([row.get(key) for key in headers] for row in rows)
            )
        return files
