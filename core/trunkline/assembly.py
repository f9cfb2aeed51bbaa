"""Assembles sheets, and a study's defaults and edits, into a network."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from trunkline.arrays import Rates
from trunkline.cells import Cells, plain_name, read_cells, read_id, split_header
from trunkline.errors import Faults, InputError, suggest
from trunkline.fields import Field, declared
from trunkline.gases import Gases
from trunkline.interfaces import Sheet
from trunkline.network import Network, Nodes, TableNetwork
from trunkline.registry import Registry
from trunkline.tables import Attachment, Edge, Origin, Table
from trunkline.units import ambient_pressure
from trunkline.values import Units


class Draft:
    """A table while it is being read."""

    def __init__(self, cls: type[Table]) -> None:
        self.cls = cls
        self.fields = declared(cls)
        self.columns = {key: Cells.empty(field, 0) for key, field in self.fields.items()}
        self.present: set[str] = set()
        self.origin = Origin()
        self.id_key = next(key for key, field in self.fields.items() if field.name == "id")

    @property
    def ids(self) -> Any:
        return self.columns[self.id_key].values

    def extend(self, columns: Mapping[str, Cells], source: str, lines: Sequence[object]) -> None:
        self.present |= set(columns)
        self.origin = Origin((*self.origin.parts, (source, lines)))
        for key, field in self.fields.items():
            part = columns.get(key) or Cells.empty(field, len(lines))
            self.columns[key] = (
                Cells.joined([self.columns[key], part]) if len(self.columns[key].basis) else part
            )

    def place(self, row: Any, key: str) -> str:
        name = f" ({self.ids[row]})" if self.ids[row] else ""
        return f"{self.origin.place(row)}{name}, column '{key}'"


class Assembly:
    """Collects every fault of every table before it gives up."""

    def __init__(self, registry: Registry, units: Units, faults: Faults, study: str) -> None:
        self.registry, self.units, self.faults, self.study = registry, units, faults, study
        self.drafts: dict[str, Draft] = {}

    def network(self, sheets: Sequence[Sheet], settings: Mapping[str, Any]) -> Network:
        ignored = {
            ".".join(map(plain_name, each.split("."))) for each in settings.get("ignore", ())
        }
        for sheet in sheets:
            if plain_name(sheet.name) not in ignored:
                self._add(sheet, ignored)
        for name, rows in settings.get("tables", {}).items():
            self._add_rows(name, rows, ignored)
        if not len(self._draft(Nodes.name).ids):
            self.faults.add(self.study, "the network has no nodes. Give it a table named 'nodes'.")
            self.faults.check()
        self._name_rows()
        for name, values in settings.get("defaults", {}).items():
            self._set(f"network.defaults.{name}", name, None, values)
        for name, edits in settings.get("edits", {}).items():
            for row_id, values in edits.items() if isinstance(edits, dict) else [("", edits)]:
                self._set(f"network.edits.{name}.{row_id}", name, row_id, values)
        self._draft(Gases.name)
        tables = {name: self._finish(draft) for name, draft in self.drafts.items()}
        self.faults.check()
        return TableNetwork(tables)

    def _draft(self, name: str) -> Draft:
        name = plain_name(name)
        if name not in self.drafts:
            self.drafts[name] = Draft(self.registry.find(Table, name))
        return self.drafts[name]

    def _add_rows(self, name: str, rows: Any, ignored: set[str]) -> None:
        source = f"{self.study}, network.tables.{name}"
        if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
            self.faults.add(source, "must be a list of rows, such as [{ id = 'a' }, { id = 'b' }].")
            return
        headers = dict.fromkeys(header for row in rows for header in row)
        columns = {header: [row.get(header) for row in rows] for header in headers}
        self._add(Sheet(name, columns, source), ignored)

    def _add(self, sheet: Sheet, ignored: set[str]) -> None:
        source = sheet.source or sheet.name
        try:
            draft = self._draft(sheet.name)
        except InputError as error:
            self.faults.add(
                source, f"{error} To pass it over, add '{sheet.name}' to network.ignore."
            )
            return
        lines = sheet.lines if len(sheet.lines) else range(1, len(sheet) + 1)
        attachments = [cls for cls in self.registry.of_kind(Table) if issubclass(cls, Attachment)]
        short = {cls.shorthand: cls for cls in attachments if cls.shorthand and draft.cls is Nodes}
        fields = draft.fields | {key: declared(cls)["flow"] for key, cls in short.items()}
        columns: dict[str, Cells] = {}
        for header, cells in sheet.columns.items():
            key, unit = split_header(header)
            place = _placer(source, lines, header)
            if f"{draft.cls.name}.{key}" in ignored:
                continue
            if key in columns:
                self.faults.add(place(None), f"'{key}' is there twice. Remove one.")
            elif key not in fields:
                mend = f"To pass it over, add '{draft.cls.name}.{key}' to network.ignore."
                self.faults.add(place(None), f"nothing uses it. {suggest(key, fields)} {mend}")
            else:
                columns[key] = read_cells(
                    cells, fields[key], unit, sheet.decimal, self.units, self.faults, place
                )
        for key in short.keys() & columns.keys():
            flow = columns.pop(key)
            rows = np.flatnonzero(~flow.blank & (flow.values != 0))
            if "id" in columns:
                picked = {"flow": flow, "node": columns["id"]}
                picked = {
                    k: Cells(c.values[rows], c.gauge[rows], c.basis[rows])
                    for k, c in picked.items()
                }
                self._draft(short[key].name).extend(
                    picked, source, [lines[row] for row in rows.tolist()]
                )
        draft.extend(columns, source, lines)

    def _name_rows(self) -> None:
        edge_ids = {each for d in self.drafts.values() if issubclass(d.cls, Edge) for each in d.ids}
        for _, draft in sorted(self.drafts.items(), key=lambda item: _exists_first(item[1])):
            if draft.fields[draft.id_key].required:
                continue
            taken = edge_ids if issubclass(draft.cls, Edge) else set(draft.ids)
            ends = [
                draft.columns[key].values
                for key, f in draft.fields.items()
                if f.refers == Nodes.name and f.required
            ]
            copies: Counter[str] = Counter()
            for row in np.flatnonzero(draft.ids == "").tolist():
                name = stem = "-".join(end[row] for end in ends) or str(row + 1)
                while name in taken:
                    copies[stem] += 1
                    name = f"{stem}#{copies[stem] + 1}"
                draft.ids[row] = name
                taken.add(name)

    def _set(self, key: str, table: str, row_id: str | None, values: Any) -> None:
        """Write values into one row, or without an id into every empty cell."""
        with self.faults.at(f"{self.study}, {key}"):
            draft = self._draft(table)
            if not isinstance(values, dict):
                raise InputError(f'must be a table of columns. Write {key}.COLUMN = "VALUE".')
            if row_id is not None and read_id(row_id) not in draft.ids:
                raise InputError(f"{table} has no row '{row_id}'. {suggest(row_id, draft.ids)}")
            for header, value in values.items():
                name, unit = split_header(header)
                if name not in draft.fields or isinstance(value, dict | list):
                    raise InputError(
                        f"'{header}' is no column of {table}. {suggest(name, draft.fields)}"
                    )
                place = _placer(f"{self.study}, {key}", (), header)
                field = draft.fields[name]
                cell = read_cells([value], field, unit, ".", self.units, self.faults, place)
                column = draft.columns[name]
                column.put(column.blank if row_id is None else draft.ids == read_id(row_id), cell)
                draft.present.add(name)

    def _finish(self, draft: Draft) -> Table:
        size = len(draft.ids)
        values: dict[str, Any] = {"row": np.arange(size), "origin": draft.origin}
        self._check_unique(draft)
        positions = {key: self._resolve(draft, key) for key, f in draft.fields.items() if f.refers}
        values |= {
            f"{key}_index": positions[key]
            for key in ("node", "from", "to")
            if key in positions and issubclass(draft.cls, Edge | Attachment)
        }
        if issubclass(draft.cls, Edge):
            for row in np.flatnonzero(
                (positions["from"] == positions["to"]) & (positions["to"] >= 0)
            ):
                self.faults.add(
                    draft.place(row, "to"), "it ends where it starts. Name two different nodes."
                )
        for key, field in draft.fields.items():
            cells = draft.columns[key]
            if cells.gauge.any():
                side = "from" if key.startswith(("suction", "inlet")) else "to"
                nodes = positions.get("node", positions.get(side, np.arange(size)))
                height = np.nan_to_num(self.drafts[Nodes.name].columns["height"].values, posinf=0)
                with np.errstate(invalid="ignore"):
                    cells.values[cells.gauge] += ambient_pressure(
                        height[nodes % len(height)][cells.gauge]
                    )
            self._check_cells(draft, key, field)
            if not field.required and field.default is not None:
                cells.values[cells.blank] = field.default
            values[field.name] = cells.values == 1 if field.kind == "flag" else cells.values
            values[field.name].flags.writeable = False
            if field.kind == "rate":
                values[field.name] = Rates(cells.values, cells.basis)
        return draft.cls(**values)

    def _check_unique(self, draft: Draft) -> None:
        if len(set(draft.ids)) < len(draft.ids):
            first: dict[str, int] = {}
            for row, name in enumerate(draft.ids):
                if first.setdefault(name, row) != row and name:
                    twin = draft.origin.place(first[name])
                    self.faults.add(
                        draft.place(row, draft.id_key), f"duplicate id, also in {twin}. Rename one."
                    )

    def _check_cells(self, draft: Draft, key: str, field: Field) -> None:
        cells = draft.columns[key]
        if field.required and len(draft.ids) and key not in draft.present:
            header = f"{key} [{field.units[0]}]" if field.units[0] else key
            self.faults.add(draft.origin.parts[0][0], f"the column '{header}' is missing. Add it.")
        elif field.required:
            for row in np.flatnonzero(cells.blank):
                self.faults.add(draft.place(row, key), "is empty. Fill it in.")
        if field.kind in ("number", "rate"):
            for broken, rule in field.outside(cells.values):
                for row in np.flatnonzero(broken & np.isfinite(cells.values)):
                    value = f"{cells.values[row]:g} {field.units[cells.basis[row]]}".strip()
                    self.faults.add(draft.place(row, key), f"{rule}, but is {value}. Correct it.")

    def _resolve(self, draft: Draft, key: str) -> Any:
        """The positions that a column of ids refers to. Letter case counts only where it must."""
        table = draft.fields[key].refers
        known = self.drafts[table].ids if table in self.drafts else np.zeros(0, dtype=object)
        names, position = (
            draft.columns[key].values,
            dict(zip(known, range(len(known)), strict=True)),
        )
        found = np.array([position.get(name, -1) for name in names], dtype=np.intp)
        missing = np.flatnonzero((found < 0) & (names != ""))
        folded: dict[str, list[int]] = {}
        for row, name in enumerate(known if len(missing) else ()):
            folded.setdefault(name.casefold(), []).append(row)
        for count, row in enumerate(missing.tolist()):
            if len(matches := folded.get(names[row].casefold(), [])) == 1:
                found[row], names[row] = matches[0], known[matches[0]]
            elif len(known) == 0 or "" not in position:
                hint = suggest(names[row], known) if count < 20 else ""
                self.faults.add(
                    draft.place(row, key),
                    f"'{names[row]}' is not in {table}. Add it there, or correct it. {hint}",
                )
        return found


def _exists_first(draft: Draft) -> tuple[bool, str]:
    # Of two edges between the same nodes, the one that exists gets the plain name.
    return "status" in draft.fields and draft.fields["status"].default != "existing", draft.cls.name


def _placer(source: str, lines: Sequence[object], header: str) -> Callable[[int | None], str]:
    def place(row: int | None) -> str:
        line = f", row {lines[row]}" if row is not None and len(lines) else ""
        return f"{source}{line}, column '{header}'"

    return place
