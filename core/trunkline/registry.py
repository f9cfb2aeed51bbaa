"""Finds plugins, and knows which package each came from."""

from __future__ import annotations

import inspect
import sys
import traceback
import types
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar, cast

import pluggy
from attrs import frozen

from trunkline import hookspecs
from trunkline.errors import InputError, PluginError, TrunklineError, suggest
from trunkline.fields import declared
from trunkline.gases import Gases
from trunkline.network import Nodes, Periods
from trunkline.plugin import Plugin

P = TypeVar("P", bound=Plugin)
GROUP = "trunkline"


@frozen
class Entry:
    """A plugin class and the package that offers it."""

    cls: type[Plugin]
    package: str
    version: str = ""
    module: str = ""

    @property
    def origin(self) -> str:
        return f"{self.package} {self.version}".strip()


class Registry:
    """The installed plugins, and any `extra` classes, modules or Python files.

    A package that cannot be loaded is kept in `broken`, and troubles only those who ask for a
    plugin that is then missing.
    """

    def __init__(self, extra: Iterable[type[Plugin] | types.ModuleType | Path | str] = ()) -> None:
        self.entries: list[Entry] = []
        self.broken: dict[str, str] = {}
        self._packages: dict[str, str] = {}
        self._manager = pluggy.PluginManager(GROUP)
        self._manager.add_hookspecs(hookspecs)
        self.file_modules: list[types.ModuleType] = []
        self._extra = list(extra)
        points = sorted(metadata.entry_points(group=GROUP), key=lambda point: point.name)
        about = {id(p.dist): (p.dist.name, p.dist.version) for p in _one_per_package(points)}
        for table in (Nodes, Gases, Periods):
            self.entries.append(Entry(table, GROUP, metadata.version(GROUP), GROUP))
        for point in points:
            package, version = about.get(id(point.dist), (point.name, ""))
            try:
                self._add_module(point.load(), package, version)
            except (Exception, SystemExit) as error:
                self.broken[f"{package} {version} ({point.value})"] = _reason(error)
        for item in self._extra:
            self._add_extra(item)

    def __reduce__(self) -> tuple[Any, ...]:
        return Registry, (self._extra,)

    @property
    def hook(self) -> Any:
        return self._manager.hook

    def of_kind(self, base: Callable[..., P]) -> list[type[P]]:
        return [cast(type[P], each.cls) for each in self.entries if each.cls.kind == _kind(base)]

    def find(self, base: Callable[..., P], name: str) -> type[P]:
        """The plugin of `base`'s kind with this name."""
        found = [
            e
            for e in self.entries
            if e.cls.kind == _kind(base) and e.cls.name.lower() == name.lower()
        ]
        if not found:
            hint = suggest(name, [cls.name for cls in self.of_kind(base)])
            raise InputError(f"no {_kind(base)} is named '{name}'. {hint}{self.missing()}")
        return cast(type[P], _only(found, f"are both the {_kind(base)} '{name}'"))

    def default(self, base: Callable[..., P]) -> type[P]:
        found = [e for e in self.entries if e.cls.kind == _kind(base) and e.cls.default]
        if not found:
            raise InputError(f"name a {_kind(base)}: none is the default.{self.missing()}")
        return cast(type[P], _only(found, f"both claim to be the default {_kind(base)}"))

    def entry(self, cls: type[Plugin]) -> Entry:
        return next((e for e in self.entries if e.cls is cls), Entry(cls, cls.__module__))

    def missing(self) -> str:
        """Sentences on the packages that failed to load, which may hold what is asked for."""
        return "".join(
            f" The package {name} failed to load: {why}" for name, why in self.broken.items()
        )

    @contextmanager
    def blaming(self) -> Iterator[None]:
        """Turn an exception from inside a plugin into an error that names it and its package."""
        try:
            yield
        except TrunklineError:
            raise
        except Exception as error:
            for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
                module, owner = frame.f_globals.get("__name__", ""), frame.f_locals.get("self")
                if module.partition(".")[0] == GROUP:
                    continue
                if isinstance(owner, Plugin):
                    who = f"The {owner.kind} '{owner.name}' from {self.entry(type(owner)).origin}"
                elif frame.f_code.co_name.startswith(f"{GROUP}_"):
                    origin = self._packages.get(module.partition(".")[0], module)
                    who = f"The hook {frame.f_code.co_name} from {origin}"
                else:
                    continue
                where = f"{Path(frame.f_code.co_filename).name}, line {line}"
                raise PluginError(f"{who} failed at {where}: {_reason(error)}") from error
            raise

    def _add_extra(self, item: type[Plugin] | types.ModuleType | Path | str) -> None:
        try:
            if isinstance(item, type):
                self.entries.append(Entry(_valid(item), item.__module__, "", item.__module__))
            elif isinstance(item, types.ModuleType):
                self._add_module(item, item.__name__, "")
            else:
                self.file_modules.append(_run_file(Path(item)))
                self._add_module(self.file_modules[-1], Path(item).name, "")
        except (Exception, SystemExit) as error:
            raise PluginError(f"The plugin {item} failed to load: {_reason(error)}") from error

    def _add_module(self, module: Any, package: str, version: str) -> None:
        wanted = getattr(module, "TRUNKLINE_API", hookspecs.API_VERSION)
        if wanted != hookspecs.API_VERSION:
            raise PluginError(
                f"it needs plugin API {wanted}, and this Trunkline has {hookspecs.API_VERSION}. "
                "Install versions that match."
            )
        if hasattr(module, "trunkline_plugins"):
            offered = list(module.trunkline_plugins())
        else:
            offered = [
                cls
                for name, cls in inspect.getmembers(module, inspect.isclass)
                if issubclass(cls, Plugin) and not name.startswith("_")
                if f"{cls.__module__}.".startswith(f"{module.__name__}.")
            ]
        entries = [Entry(_valid(cls), package, version, module.__name__) for cls in offered]
        try:
            self._manager.register(module, f"{package}:{module.__name__}")
            self._manager.check_pending()
        except pluggy.PluginValidationError:
            self._manager.unregister(module)
            raise
        self._packages[module.__name__.partition(".")[0]] = f"{package} {version}".strip()
        self.entries += entries


def _kind(base: Any) -> str:
    return str(base.kind)


def _one_per_package(points: Iterable[Any]) -> list[Any]:
    # Reading a distribution's name parses its whole metadata file.
    return list({id(point.dist): point for point in points if point.dist}.values())


def _run_file(path: Path) -> types.ModuleType:
    module = types.ModuleType(f"_trunkline_file_{path.stem}")
    module.__file__ = str(path)
    code = compile(path.read_bytes(), str(path), "exec", dont_inherit=True)
    sys.modules[module.__name__] = module
    exec(code, module.__dict__)
    return module


def _valid(cls: type) -> type[Plugin]:
    if not (isinstance(cls, type) and issubclass(cls, Plugin) and cls.kind):
        raise PluginError(f"{cls!r} is no plugin class. Derive it from PipeLaw, Cost or the like.")
    if inspect.isabstract(cls):
        methods = ", ".join(sorted(cls.__abstractmethods__))  # type: ignore[attr-defined]
        raise PluginError(f"{cls.__name__} must define {methods}.")
    if any(type(value).__name__ == "_CountingAttr" for value in vars(cls).values()):
        raise PluginError(
            f"{cls.__name__} has fields, so it needs @frozen(kw_only=True) from attrs."
        )
    declared(cls)
    return cls


def _only(found: list[Entry], clash: str) -> type[Plugin]:
    distinct = list({entry.cls: entry for entry in found}.values())
    if len(distinct) > 1:
        names = " and ".join(
            f"{e.cls.__module__}.{e.cls.__name__} from {e.origin}" for e in distinct
        )
        raise InputError(f"{names} {clash}. Uninstall or rename one.")
    return distinct[0].cls


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, TrunklineError) else f"{type(error).__name__}: {error}"
