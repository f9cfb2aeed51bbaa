"""A result as a workbook."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from attrs import frozen

from trunkline import Report, Result, xlsx_bytes
from trunkline_reports import tables, verdict
from trunkline_reports.view import View
from trunkline_reports.words import written


@frozen(kw_only=True)
class Excel(Report):
    """The verdict and all tables as result.xlsx, in the units chosen for reports."""

    default: ClassVar[bool] = True
    bulky: ClassVar[bool] = True
    suffix: ClassVar[str] = ".xlsx"

    def files(self, result: Result) -> Mapping[str, bytes]:
        view = View(result)
        listed = [_summary(view), *tables.decisions(view), *tables.details(view)]
        sheets = {
            table.title: {key: [*map(_cell, cells)] for key, cells in table.columns.items()}
            for table in [*listed, tables.plugins(view)]
        }
        return {"result.xlsx": xlsx_bytes(sheets)}


def _summary(view: View) -> tables.Table:
    facts = [
        verdict.Fact("study", view.data["title"]),
        verdict.Fact("status", view.data["status"], remark=verdict.meaning(view)),
        *verdict.facts(view),
        *(verdict.Fact("cause", None, remark=text) for text in verdict.causes(view)),
        *(
            verdict.Fact(f"remedy {number}", None, remark=text)
            for number, remedy in enumerate(verdict.remedies(view), 1)
            for text in filter(None, (remedy.text, *remedy.changes, remedy.settings))
        ),
        *(verdict.Fact("note", None, remark=text) for text in verdict.notes(view)),
    ]
    rows = [{"item": x.label, "value": x.value, "unit": x.unit, "remark": x.remark} for x in facts]
    return tables.tabled("Summary", rows)


def _cell(value: Any) -> Any:
    # Digits beyond these are the noise of converting units.
    if isinstance(value, float):
        return float(f"{value:.14g}")
    return written(value) if isinstance(value, list) else None if value == "" else value
