"""Describes the installed plugins."""

from __future__ import annotations

import inspect

from rich.console import Console

from trunkline.cli.summary import print_table
from trunkline.errors import InputError, suggest
from trunkline.fields import Field, declared
from trunkline.plugin import summary
from trunkline.registry import Entry, Registry
from trunkline.tables import Table


def show(registry: Registry, name: str | None) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    entries = sorted(registry.entries, key=lambda entry: (entry.cls.kind, entry.cls.name))
    named = [entry for entry in entries if entry.cls.name == name]
    listed = [entry for entry in entries if name in (None, entry.cls.kind)]
    if name and not (named or listed):
        known = [word for entry in entries for word in (entry.cls.name, entry.cls.kind)]
        raise InputError(f"No plugin is named '{name}'. {suggest(name, known)}{registry.missing()}")
    for entry in named:
        _describe(console, entry)
    if not named:
        rows = [[e.cls.name, e.cls.kind, _package(e), summary(e.cls)] for e in listed]
        print_table(console, "Plugins", ["name", "kind", "package", "summary"], rows, len(rows))
        for package, reason in registry.broken.items():
            console.print(f"broken: {package}: {reason}", soft_wrap=True)


def field_row(field: Field) -> list[str]:
    """Name, unit, default and help, as the terminal and the reference pages show them."""
    if field.required:
        default = "required"
    elif field.default is None or field.default in ("", ()):
        default = ""
    else:
        default = (
            f"{field.default:g}" if isinstance(field.default, float) else str(field.default).lower()
        )
    choices = f" One of {', '.join(field.choices)}." if field.choices else ""
    return [field.key, ", ".join(field.units), default, field.help + choices]


def _package(entry: Entry) -> str:
    return (
        entry.origin
        if entry.module in ("", entry.package.replace("-", "_")) or not entry.version
        else f"{entry.origin} ({entry.module})"
    )


def _describe(console: Console, entry: Entry) -> None:
    cls = entry.cls
    console.print(f"{cls.name}: {cls.kind} from {_package(entry)}", style="bold")
    console.print(inspect.cleandoc(cls.__doc__ or ""))
    rows = [field_row(field) for field in declared(cls).values()]
    title = "Columns" if issubclass(cls, Table) else "Parameters"
    print_table(console, title, ["name", "unit", "default", "meaning"], rows, len(rows))
    console.print()
