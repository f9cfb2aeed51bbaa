"""The study that cases start from, kept as data so that a worker needs none of its files."""

from __future__ import annotations

import inspect
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from attrs import evolve, frozen

from trunkline.cases.case import Case, digest
from trunkline.errors import listing
from trunkline.files import read_bytes
from trunkline.inputs import settings as data
from trunkline.inputs.loading import NETWORK_KEYS, _Loader
from trunkline.inputs.sources import given, study_in
from trunkline.interfaces import Reader, Source
from trunkline.registry import GROUP, PluginFile, Registry
from trunkline.study import Study

# The search for remedies would take longer than most cases.
NO_REMEDIES = {"time_limit": "0 s"}


@frozen(eq=False)
class Reading:
    """What a reader made of the network's files."""

    source: Source
    reader: Reader | None


class _Replay(_Loader):
    """A loader that is handed the network, and opens no file."""

    reading: Reading

    def _read(self, network: Mapping[str, Any], folder: Path) -> Source:
        self.reader = self.reading.reader
        return self.reading.source


@frozen(eq=False)
class Recipe:
    """A study file's content, and the settings that all cases share."""

    stated: Mapping[str, Any]
    settings: Mapping[str, Any]
    place: str
    notes: tuple[str, ...]

    def changes(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        return {**{k: v for k, v in self.settings.items() if k not in settings}, **settings}

    def study(self, registry: Registry, reading: Reading, settings: Mapping[str, Any]) -> Study:
        loader = _Replay(registry, self.place, list(self.notes))
        loader.reading = reading
        return loader.study(data.copied(self.stated), self.changes(settings), Path(), [])


class Base:
    """A study, loaded as by `load`, from which the studies of cases are made.

    `beside` are other input files: no output lands on them, and they are no tables of the network.
    """

    def __init__(
        self,
        *sources: str | os.PathLike[str] | Mapping[str, Any],
        settings: Mapping[str, Any] | None = None,
        plugins: Iterable[Any] = (),
        beside: Sequence[Path] = (),
    ) -> None:
        self.registry, self._beside = Registry(plugins), beside
        notes: list[str] = []
        stated, place, file = _stated(sources, notes)
        self.folder = file.parent if file else Path()
        stated["title"] = stated.get("title") or self.folder.resolve().name
        if isinstance(asked := stated.setdefault("explanation", {}), dict):
            stated["explanation"] = NO_REMEDIES | asked
        self.recipe = Recipe(stated, dict(settings or {}), place, tuple(notes))
        self.reading = self.read({})
        code = [Path(each.path) for each in self.registry._extra if isinstance(each, PluginFile)]
        files = [*filter(None, [file]), *self.reading.source.files, *code, *beside]
        self.inputs = tuple(path.absolute() for path in files)
        self.study = evolve(self.load({}), inputs=self.inputs)
        self._contents: dict[Path, str] = {}
        # Where the files lie does not matter, only what is in them.
        self._common = digest(
            {**stated, "network": _without(stated.get("network", {}), "path")},
            _without(self.recipe.settings, "network.path"),
            _plugin_code(self.registry),
        )
        source = self.reading.source
        self._network = digest(
            [(s.name, s.columns, s.decimal) for s in source.sheets], source.settings
        )

    def load(self, settings: Mapping[str, Any]) -> Study:
        """The study with these further settings."""
        reading = self.read(settings) if rereads(settings) else self.reading
        return self.recipe.study(self.registry, reading, settings)

    def read(self, settings: Mapping[str, Any]) -> Reading:
        """The network's files under these further settings."""
        loader = _Loader(self.registry, self.recipe.place, [])
        source = loader._read(self._section(loader, settings), self.folder)
        loader.faults.check()
        assert source
        others = [str(file) for file in source.files if any(map(file.samefile, self._beside))]
        sheets = [sheet for sheet in source.sheets if sheet.source not in others]
        return Reading(evolve(source, sheets=sheets), loader.reader)

    def paths(self, settings: Mapping[str, Any]) -> list[Path]:
        """The files and folders that the network is read from, under these further settings."""
        network = self._section(_Loader(self.registry, self.recipe.place, []), settings)
        names = network.get("path", [] if "tables" in network else ".")
        names = names if isinstance(names, list) else [names]
        return [self.folder / str(name).replace("\\", "/") for name in names]

    def key(self, case: Case) -> str:
        """A fingerprint of all that the case's result depends on."""
        network: Any = self._network
        if rereads(case.settings):
            found = (sorted(p.iterdir()) if p.is_dir() else [p] for p in self.paths(case.settings))
            network = [self._content(file) for files in found for file in files if file.is_file()]
            # The same paths may lead a reader to further files.
            network += [self._network] * ("network.path" not in case.settings)
        settings = _without(case.settings, "network.path")
        return digest(self._common, network, settings, case.edits, case.task, case.timeout)

    def _content(self, file: Path) -> str:
        if file not in self._contents:
            self._contents[file] = digest(file.name, read_bytes(file))
        return self._contents[file]

    def _section(self, loader: _Loader, settings: Mapping[str, Any]) -> dict[str, Any]:
        stated = data.copied(self.recipe.stated)
        for key, value in self.recipe.changes(settings).items():
            if key.startswith("network"):
                data.assign(stated, key, value)
        return loader.section(stated, "network", NETWORK_KEYS)


def rereads(settings: Mapping[str, Any]) -> bool:
    """Whether these settings change which files are read, or how."""
    reading = (["network"], ["network", "path"], ["network", "reader"])
    return any(data.key_parts(key)[:2] in reading for key in settings)


def _stated(sources: Sequence[Any], notes: list[str]) -> tuple[dict[str, Any], str, Path | None]:
    """A study's content, its name in messages, and its file."""
    if len(sources) == 1 and isinstance(sources[0], Mapping):
        return data.copied(sources[0]), "study", None
    first, *_ = paths = given(sources)
    if first.suffix.lower() == ".toml":
        return data.read_study(first, notes), str(first), first
    if first.is_file() and (unread := study_in(first.parent)):
        notes.append(f"{unread} was not read. To use its physics, give it in place of the network.")
    network = {"path": list(map(str, paths))}
    return {"title": first.resolve().stem, "network": network}, listing(p.name for p in paths), None


def _without(table: Mapping[str, Any], key: str) -> dict[str, Any]:
    return {name: value for name, value in table.items() if name != key}


def _plugin_code(registry: Registry) -> list[Any]:
    """Versions, and the source of third parties' plugins, which often changes without one."""
    found: list[Any] = [sorted(registry.packages())]
    modules = {entry.module for entry in registry.entries if entry.package != GROUP}
    modules |= {
        each.__name__ for each, (package, _) in registry._hooked.items() if package != GROUP
    }
    for each in registry._extra:
        if isinstance(each, PluginFile):
            found.append(each.code)
        elif isinstance(each, type):
            try:
                found.append(inspect.getsource(each))
            except (OSError, TypeError):
                found.append(each)
    for name in sorted(modules - {each.__name__ for each in registry.file_modules}):
        file = Path(getattr(sys.modules.get(name), "__file__", None) or "")
        files = sorted(file.parent.rglob("*.py")) if file.name == "__init__.py" else [file]
        found += [each.read_bytes() for each in files if each.is_file()]
    return found
