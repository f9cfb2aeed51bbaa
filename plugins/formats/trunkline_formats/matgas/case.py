"""A matgas case: its scalars, and its tables with named columns."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

import numpy as np

from trunkline import InputError, read_text, suggest
from trunkline_formats.matgas.syntax import Matrix, number, parse

_ARC = "id fr_junction to_junction"
_PIPE = f"{_ARC} diameter length friction_factor p_min p_max status"
_COMPRESSOR = (
    f"{_ARC} c_ratio_min c_ratio_max power_max flow_min flow_max inlet_p_min inlet_p_max"
    " outlet_p_min outlet_p_max status"
)
_DELIVERY = "id junction_id withdrawal_min withdrawal_max withdrawal_nominal is_dispatchable status"
# Columns go by position. Those beyond these only describe an element.
COLUMNS = {
    "junction": "id p_min p_max p_nominal junction_type status pipeline_name edi_id lat lon",
    "pipe": f"{_PIPE} is_bidirectional",
    "ne_pipe": f"{_PIPE} construction_cost is_bidirectional",
    "compressor": f"{_COMPRESSOR} operating_cost directionality",
    "ne_compressor": f"{_COMPRESSOR} construction_cost operating_cost directionality",
    "short_pipe": f"{_ARC} status is_bidirectional",
    "resistor": f"{_ARC} drag diameter status is_bidirectional",
    "regulator": f"{_ARC} reduction_factor_min reduction_factor_max flow_min flow_max status",
    "valve": f"{_ARC} status",
    "receipt": (
        "id junction_id injection_min injection_max injection_nominal is_dispatchable status"
        " offer_price"
    ),
    "delivery": f"{_DELIVERY} bid_price",
    "transfer": f"{_DELIVERY} bid_price offer_price",
}
# Where the data came from; no part of the network.
_CREDITS = "sources"


class Case:
    """What a file says, checked for form."""

    def __init__(self, path: Path) -> None:
        self.source = str(path)
        self.scalars, found = parse(read_text(path), self.source)
        self.tables = {name: found.pop(name, Matrix(name, self.source, 0)) for name in COLUMNS}
        self.extra_columns: list[tuple[str, str]] = []
        if not len(self.tables["junction"]):
            raise InputError(f"{path}: has no junctions. A matgas file needs mgc.junction = [...].")
        for name, table in self.tables.items():
            # A lost or doubled cell would shift all that follow it into the wrong columns.
            widths = [len(row) for row in table.rows]
            usual = Counter(widths).most_common(1)[0][0] if widths else 0
            needed = COLUMNS[name].split().index("status") + 1
            table.refuse(
                [width != usual and min(width, usual) < needed for width in widths],
                f"other rows have {usual} cells, and this has not. Add or remove cells.",
            )
            table.attach(table.names or COLUMNS[name].split(), table.rows)
        for name, table in found.items():
            if len(table) and name != _CREDITS:
                self._extend(name, table)
        self._check_units()

    def scalar(self, name: str, default: float | None = None) -> float:
        """A positive number, which the file must give unless there is a default."""
        if name not in self.scalars:
            if default is None:
                raise InputError(f"{self.source}: mgc.{name} is missing. Add it.")
            return default
        text, line = self.scalars[name]
        if not 1e-12 < (value := number(text)) < 1e12:
            raise InputError(
                f"{self.source}, line {line}: {name} must be a positive number, but is"
                f" '{text[:40]}'. Correct it."
            )
        return value

    def share(self, name: str, default: float) -> float:
        """A number from 0 to 1."""
        text, line = self.scalars.get(name, (str(default), 0))
        if not 0 <= (value := number(text)) <= 1:
            raise InputError(
                f"{self.source}, line {line}: {name} must lie from 0 to 1, but is '{text[:40]}'."
                " Correct it."
            )
        return value

    def _extend(self, name: str, extra: Matrix) -> None:
        place, table = f"{self.source}, line {extra.line}", self.tables.get(name[:-5])
        if not name.endswith("_data") or table is None:
            raise InputError(
                f"{place}: the table {name} cannot be modelled. Remove it, or correct its name."
                f" {suggest(name, COLUMNS)}"
            )
        if not extra.names:
            raise InputError(f"{place}: {name} needs a line %column_names% above it. Add it.")
        if len(extra) != len(table):
            raise InputError(
                f"{place}: {name} has {len(extra)} rows, and {table.name} has {len(table)}. Give"
                " it one row for each."
            )
        extra.refuse(
            [len(row) != len(extra.names) for row in extra.rows],
            f"needs one cell for each of {', '.join(extra.names)}. Correct it.",
        )
        table.attach(extra.names, extra.rows)
        self.extra_columns += [(table.name, column) for column in extra.names]

    def _check_units(self) -> None:
        units, line = self.scalars.get("units", ("si", 0))
        if units.strip().casefold() != "si":
            raise InputError(
                f"{self.source}, line {line}: the units '{units[:40]}' are not read. Convert the"
                " case with make_si_units! of GasModels, and write it again."
            )
        text, line = self.scalars.get("is_per_unit", ("0", 0))
        if text != "false" and not np.equal(number(text), 0):
            raise InputError(
                f"{self.source}, line {line}: per-unit values are not read. Convert the case with"
                " make_si_units! of GasModels, and write it again."
            )
