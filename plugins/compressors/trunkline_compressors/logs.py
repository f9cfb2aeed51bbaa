"""Operating logs and maintenance records, read as any table of a study is."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from attrs import evolve, frozen

from trunkline import (
    Floats,
    InputError,
    Network,
    Reader,
    Sheet,
    Source,
    Table,
    Texts,
    column,
    load,
)


@frozen(kw_only=True, eq=False)
class Logs(Table):
    """Operating points of units: readings at the flanges, or points of a maker's map."""

    unit: Texts = column(None, help="The unit.")
    suction_temperature: Floats = column(None, unit="K", help="T₁.")
    discharge_temperature: Floats = column(None, unit="K", help="T₂.")
    suction_pressure: Floats = column(None, unit="Pa", help="p₁.")
    discharge_pressure: Floats = column(None, unit="Pa", help="p₂.")
    volume_flow: Floats = column(None, unit="m3/s", help="The actual inlet flow Q.")
    speed: Floats = column(None, unit="1/s", help="S.")
    head: Floats = column(None, unit="J/kg", help="The adiabatic head at a point of a map.")
    efficiency: Floats = column(None, help="The efficiency at that point.")
    line: Texts = column(None, choices=("surge", "choke"), help="The limit that it lies on.")


@frozen(kw_only=True, eq=False)
class Records(Table):
    """What was spent on units, with one row for each job."""

    unit: Texts = column(None, help="The unit.")
    hours_run: Floats = column(None, unit="s", help="How long it had run by then.")
    cost: Floats = column(None, unit="money", help="What the job cost.")
    price: Floats = column(
        None, unit="money", help="The unit's purchase price, on any of its rows."
    )


def _key(header: str) -> str:
    return re.sub(r"[\s-]+", "_", re.split(r"[\[(]", str(header))[0].strip().casefold())


@frozen
class _Found(Reader):
    sheets: Sequence[Sheet]

    def read(self, paths: Sequence[Path]) -> Source:
        return Source([Sheet("nodes", {"id": ["a"]}), *self.sheets])


def read(paths: Sequence[Path], ignore: Sequence[str] = ()) -> tuple[Network, list[str], str]:
    """The tables in these files, the readers' remarks, and the currency.

    A sheet with a column `cost` holds records, and any other a log.
    """
    empty = load({"network": {"tables": {"nodes": [{"id": "a"}]}}})
    readers = [empty.registry.find(Reader, name)() for name in ("csv", "excel")]
    passed = {"date", "time", "note", "remarks", *map(_key, ignore)}
    sheets: list[Sheet] = []
    notes: list[str] = []
    for path in dict.fromkeys(paths):
        reader = next((each for each in readers if each.accepts([path])), None)
        if reader is None or not path.is_file():
            raise InputError(f"{path}: no CSV or Excel file of that name. Check the path.")
        source = reader.read([path])
        notes += source.notes
        for sheet in source.sheets:
            kept: Mapping[str, object] = {
                header: cells
                for header, cells in sheet.columns.items()
                if _key(header) not in passed
            }
            name = Records.name if "cost" in map(_key, kept) else Logs.name
            sheets.append(evolve(sheet, name=name, columns=kept))
    stated = {"network": {"path": [str(path) for path in paths], "reader": _Found(sheets)}}
    try:
        study = load(stated, plugins=[Logs, Records, _Found])
    except InputError as error:
        mend = r"add '\w+\.(.*?)' to network\.ignore"
        raise InputError(
            *(re.sub(mend, r"give --ignore '\1'", each) for each in error.faults)
        ) from error
    return study.network, notes, study.currency
