"""The command `trunkline fit`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import attrs
import numpy as np
import typer

from trunkline import InputError, csv_bytes
from trunkline_compressors import logs
from trunkline_compressors.fitting import Fitted


def fit_units(
    files: Sequence[Path], k: float = 1.3, polytropic: bool = False, ignore: Sequence[str] = ()
) -> tuple[dict[str, Fitted], list[str]]:
    """The fits of each unit in these files, and remarks. If one is refused, all are."""
    if not 1 < k < 2:
        raise InputError(f"--heat-capacity-ratio must lie between 1 and 2, but is {k}.")
    network, notes, currency = logs.read(files, ignore)
    tables: list[logs.Logs | logs.Records] = [*network.all(logs.Logs), *network.all(logs.Records)]
    if not tables:
        raise InputError(f"{files[0]}: it has no rows. Give a log or maintenance records.")
    units: dict[str, Fitted] = {}
    refusals: list[str] = []
    for table in tables:
        refusals += table.faults(table.unit == "", "name its unit in the column 'unit'.")
        for name in filter(None, dict.fromkeys(table.unit)):
            rows, found = table.select(table.unit == name), units.setdefault(name, Fitted())
            try:
                if isinstance(rows, logs.Records):
                    found.records(rows, currency)
                elif np.isnan(rows.head).all():
                    found.log(rows, 1 - 1 / k, polytropic)
                else:
                    found.map(rows)
            except InputError as error:
                refusals += [f"unit {name}: {error}", *(f"left out {x}" for x in found.rejected)]
    if refusals:
        raise InputError(*refusals)
    if polytropic:
        notes.append(
            "The efficiencies are polytropic. Studies take isentropic ones, which are lower."
        )
    return units, notes


def fit(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Logs and records, as CSV or Excel.")
    ],
    heat_capacity_ratio: Annotated[float, typer.Option(metavar="K", help="Of the gas.")] = 1.3,
    polytropic: Annotated[
        bool, typer.Option("--polytropic", help="Fit the polytropic efficiency.")
    ] = False,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Pass over this column.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write a new table of units.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")] = False,
) -> None:
    """Fit compressor units' curves to operating logs and maintenance records."""
    units, notes = fit_units(files, heat_capacity_ratio, polytropic, ignore or ())
    if out:
        _write(out, units)
    if as_json:
        found = [{"id": k, "columns": v.columns, **attrs.asdict(v)} for k, v in units.items()]
        print(json.dumps({"units": found, "notes": notes}))
        return
    for name, unit in units.items():
        print(f"{name}")
        for each in unit.fits:
            print(
                f"  {each.curve}: R² {each.r_squared:.4f}, standard error"
                f" {each.standard_error:.3g}, {each.points} points"
            )
            for key, value in each.coefficients.items():
                print(f"    {key} = {value:.6g} ± {each.uncertainties[key]:.2g}")
        print("  valid for: " + ", ".join(f"{k} = {v:.6g}" for k, v in unit.range.items()))
        for row in unit.rejected:
            print(f"  left out {row}")
    for note in (*notes, f"Logs were read with a heat capacity ratio of {heat_capacity_ratio}."):
        print(f"note: {note}")


def _write(path: Path, units: dict[str, Fitted]) -> None:
    headers = list(dict.fromkeys(key for unit in units.values() for key in unit.columns))
    rows = [[name, *(unit.columns.get(key, "") for key in headers)] for name, unit in units.items()]
    try:
        with path.open("xb") as file:
            file.write(csv_bytes(["id", *headers], rows))
    except OSError as error:
        raise InputError(f"--out {path}: {error.strerror}. Name a new file.") from error
