"""Loads a study from files or from Python data."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from trunkline import settings as data
from trunkline.assembly import Assembly
from trunkline.errors import Faults, InputError, listing, suggest
from trunkline.fields import Field, declared
from trunkline.interfaces import (
    Constraint,
    Cost,
    Objective,
    Reader,
    Report,
    Sheet,
    Source,
    Strategy,
)
from trunkline.network import Network
from trunkline.physics import SLOTS, Physics
from trunkline.registry import Registry
from trunkline.study import Study, prepared
from trunkline.units import Reference
from trunkline.values import Units, read_parameter

SECTIONS = (
    "format",
    "title",
    "network",
    "reference",
    "physics",
    "objective",
    "strategy",
    *data.LISTS,
)
NETWORK_KEYS = {
    "path": object,
    "reader": object,
    "ignore": list,
    "tables": dict,
    "defaults": dict,
    "edits": dict,
}
REFERENCE = {
    "temperature": Field(
        kind="number",
        unit="K",
        gt=200,
        lt=350,
        default=288.15,
        help="Temperature at which a plain m3 of gas is measured.",
    ),
    "pressure": Field(
        kind="number",
        unit="Pa",
        gt=5e4,
        lt=2e5,
        default=101325.0,
        help="Pressure at which a plain m3 of gas is measured.",
    ),
}
CONDITIONS = {
    "temperature": Field(
        kind="number", unit="K", gt=100, lt=1000, default=288.15, help="Temperature of the gas."
    ),
    "gas": Field(
        kind="text", default="", help="The gas whose properties enter the laws; the first if empty."
    ),
}
ASSUMED_GAS = Sheet("gases", {"id": ["natural gas"], "relative_density": [0.6]}, "the assumed gas")


def load(
    *sources: str | os.PathLike[str] | Mapping[str, Any],
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[Any] = (),
) -> Study:
    """Load a study file, network files alone, or a dict laid out like a study file.

    `settings` changes study keys, as `--set` does: {"strategy.time_limit": "60 s"}. `plugins`
    adds plugin classes, modules or Python files to those installed. Raises InputError with
    every fault found.
    """
    stated, place, folder, files = _stated(sources)
    return _Loader(Registry(plugins), place).study(stated, settings or {}, folder, files)


def _stated(sources: Sequence[Any]) -> tuple[dict[str, Any], str, Path, list[Path]]:
    if len(sources) == 1 and isinstance(sources[0], Mapping):
        return data.copied(sources[0]), "study", Path(), []
    paths = [Path(each) for each in sources]
    if len(paths) == 1 and (paths[0] / "study.toml").is_file():
        paths = [paths[0] / "study.toml"]
    if len(paths) == 1 and paths[0].suffix.lower() == ".toml":
        return data.read_study(paths[0]), str(paths[0]), paths[0].parent, paths
    if not paths or any(path.suffix.lower() == ".toml" for path in paths):
        raise InputError("Give one study file, or network files alone.")
    return (
        {"title": paths[0].stem, "network": {"path": [str(p) for p in paths]}},
        "settings",
        Path(),
        [],
    )


class _Loader:
    def __init__(self, registry: Registry, place: str) -> None:
        self.registry, self.place = registry, place
        self.faults, self.units = Faults(), Units()
        self.notes: list[str] = []

    def study(
        self, stated: dict[str, Any], changes: Mapping[str, Any], folder: Path, files: list[Path]
    ) -> Study:
        early = {key: value for key, value in changes.items() if key.startswith("network")}
        for key, value in early.items():
            data.assign(stated, key, value)
        if stated.get("format", data.FORMAT) != data.FORMAT:
            raise InputError(
                f"{self.place}, format: this Trunkline reads format {data.FORMAT}, not "
                f"{stated['format']!r}. Upgrade Trunkline, or correct the number."
            )
        source = self._read(self._section(stated, "network", NETWORK_KEYS), folder)
        settings = data.merged(data.copied(source.settings) if source else {}, stated)
        for key, value in changes.items():
            if key not in early:
                data.assign(settings, key, value)
        self._unknown(settings, SECTIONS, "")
        self.units.reference = Reference(
            **self._values(self._section(settings, "reference", REFERENCE), REFERENCE, "reference")
        )
        physics = self._section(settings, "physics", {**SLOTS, **CONDITIONS})
        laws = {
            slot: self._plugin(base, physics.get(slot, {}), f"physics.{slot}")
            for slot, base in SLOTS.items()
        }
        conditions = self._values(physics, CONDITIONS, "physics")
        parts = self._parts(settings)
        if source is None:
            self.faults.check()
        assert source
        network = self._network(source, settings.get("network", {}))
        index = self._flow_gas(network, conditions["gas"])
        self._note_defaults(physics, laws)
        return prepared(
            Study(
                title=str(settings.get("title", folder.resolve().name)),
                network=network,
                stated_network=network,
                physics=Physics(
                    **laws,
                    temperature=conditions["temperature"],
                    gas=network.gases.gas(index),
                    gas_index=index,
                ),
                reference=self.units.reference,
                currency=next(iter(self.units.currencies), ""),
                notes=(*source.notes, *self.notes),
                registry=self.registry,
                settings=settings,
                inputs=tuple(path.absolute() for path in (*files, *source.files)),
                **parts,
            )
        )

    def _parts(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        parts: dict[str, Any] = {"objective": None, "strategy": None, "strategy_parameters": {}}
        for key, base in (("constraints", Constraint), ("costs", Cost), ("reports", Report)):
            usual = [
                cls.name for cls in self.registry.of_kind(base) if cls.default and base is Report
            ]
            entries = settings.get(key, usual)
            if not isinstance(entries, list):
                self.faults.add(
                    f"{self.place}, {key}", f"must be a list. Write [[{key}]] above each."
                )
                entries = []
            parts[key] = tuple(
                self._plugin(base, each, f"{key}.{n}", named=True) for n, each in enumerate(entries)
            )
        if "objective" in settings:
            parts["objective"] = self._plugin(
                Objective, settings["objective"], "objective", named=True
            )
        strategy = settings.get("strategy", {})
        if isinstance(strategy, dict) and "use" not in strategy:
            self._unknown(strategy, declared(Strategy), "strategy")
            parts["strategy_parameters"] = self._values(strategy, declared(Strategy), "strategy")
        else:
            parts["strategy"] = self._plugin(Strategy, strategy, "strategy")
        return parts

    def _read(self, network: Mapping[str, Any], folder: Path) -> Source | None:
        for key, kind in NETWORK_KEYS.items():
            if key in network and not isinstance(network[key], kind):
                self.faults.add(
                    f"{self.place}, network.{key}",
                    f"must be a {'list' if kind is list else 'table'}.",
                )
                return None
        names = network.get("path", [] if "tables" in network else ".")
        paths = [
            folder / str(name).replace("\\", "/")
            for name in (names if isinstance(names, list) else [names])
        ]
        if not paths:
            return Source([])
        with self.faults.at(), self.registry.blaming():
            if missing := [path for path in paths if not path.exists()]:
                raise InputError(
                    *(f"{path}: no such file or folder. Check the path." for path in missing)
                )
            entry = network.get("reader", {})
            if isinstance(entry, dict) and "use" not in entry:
                entry = {"use": self._reader_for(paths), **entry}
            if reader := self._plugin(Reader, entry, "network.reader"):
                found = reader.read(paths)
                return Source(found.sheets, found.settings, found.notes, [*paths, *found.files])
        return None

    def _reader_for(self, paths: Sequence[Path]) -> str:
        readers = [
            cls
            for cls in self.registry.of_kind(Reader)
            if not any(f.required for f in declared(cls).values())
        ]
        willing = [cls.name for cls in readers if cls().accepts(paths)]
        if len(willing) > 1:
            raise InputError(
                f"{listing(paths)}: the readers {listing(willing)} all take it. Name one in"
                " network.reader."
            )
        if not willing:
            known = listing(sorted({each for cls in readers for each in cls.suffixes}), 30)
            raise InputError(
                f"{listing(paths)}: no reader takes this. Give a study file, a folder of tables, or"
                f" files of one format ({known}).{self.registry.missing()}"
            )
        return willing[0]

    def _network(self, source: Source, settings: Mapping[str, Any]) -> Network:
        sheets = list(source.sheets)
        named = [sheet.name for sheet in sheets if len(sheet)] + [
            k for k, v in settings.get("tables", {}).items() if v
        ]
        if "gases" not in [name.strip().casefold() for name in named]:
            sheets.append(ASSUMED_GAS)
            self.notes.append(
                "There is no table of gases, so the gas is assumed: relative density 0.6."
            )
        settings = {**settings, "ignore": [str(each) for each in settings.get("ignore", ())]}
        return Assembly(self.registry, self.units, self.faults, self.place).network(
            sheets, settings
        )

    def _flow_gas(self, network: Network, name: str) -> int:
        ids = list(network.gases.id)
        if not ids or (name and name not in ids):
            raise InputError(
                f"{self.place}, physics.gas: '{name}' is not in gases. {suggest(name, ids)}"
            )
        if len(ids) > 1 and not name:
            self.notes.append(
                f"Pipe and compressor laws take the properties of {ids[0]}, the first gas."
                " physics.gas names another."
            )
        return ids.index(name) if name else 0

    def _note_defaults(self, stated: Mapping[str, Any], laws: Mapping[str, Any]) -> None:
        assumed = [
            f"{slot} {laws[slot].name}"
            for slot in ("pipe_law", "friction", "compressibility")
            if slot not in stated
        ]
        assumed += ["temperature 15 °C"] * ("temperature" not in stated)
        if assumed:
            self.notes.append(f"Assumed, since [physics] does not say: {', '.join(assumed)}.")

    def _section(
        self, settings: Mapping[str, Any], name: str, known: Iterable[str]
    ) -> dict[str, Any]:
        section = settings.get(name, {})
        if not isinstance(section, dict):
            raise InputError(
                f"{self.place}, {name}: must be a table. Write [{name}] above its keys."
            )
        self._unknown(section, known, name)
        return section

    def _unknown(self, table: Mapping[str, Any], known: Iterable[str], key: str) -> None:
        for name in table:
            if name not in known:
                self.faults.add(
                    f"{self.place}, {key}{'.' * bool(key)}{name}",
                    f"unknown key. {suggest(name, known)}",
                )

    def _values(
        self, table: Mapping[str, Any], fields: Mapping[str, Field], key: str
    ) -> dict[str, Any]:
        values = {name: field.default for name, field in fields.items() if not field.required}
        for name, field in fields.items():
            with self.faults.at(f"{self.place}, {key}.{name}"):
                if table.get(name) is not None:
                    values[name] = read_parameter(table[name], field, self.units)
                elif field.required:
                    raise InputError(f"is missing. Add it: {field.help}")
        return values

    def _plugin(self, base: Any, entry: Any, key: str, named: bool = False) -> Any:
        """The plugin that a name or a table of `use` and parameters selects; None after a fault."""
        table = dict(entry) if isinstance(entry, dict) else {"use": entry}
        use, inherited = table.pop("use", None), table.pop(data.INHERITED, {})
        if isinstance(use, base):
            if not table:
                return use
            self.faults.add(
                f"{self.place}, {key}",
                "is a ready plugin, so its keys cannot be set. Pass its class.",
            )
            return None
        with self.faults.at(f"{self.place}, {key}"), self.registry.blaming():
            if isinstance(use, type) and issubclass(use, base):
                cls: Any = use
            elif use is None and not named:
                cls = self.registry.default(base)
            elif isinstance(use, str):
                cls = self.registry.find(base, use.strip())
            else:
                raise InputError(
                    f'name a {base.kind}: use = "NAME".'
                    f" {suggest('', (c.name for c in self.registry.of_kind(base)))}"
                )
            fields, before = declared(cls), len(self.faults.found)
            key = (
                f"{key.partition('.')[0]}.{cls.name}"
                if key.partition(".")[0] in data.LISTS
                else key
            )
            self._unknown(table, ["use", *fields], key)
            values = self._values(inherited | table, fields, key)
            if len(self.faults.found) == before:
                return cls(**values)
        return None
