"""What is public must work for ever, so nothing is public that the manual does not describe.

A member or an argument of a class counts as described if it stands in backticks in a paragraph, or
a table row with its header, that names the class too. Describe it, or give it an underscore.
"""

import ast
import importlib
import inspect
import re
import textwrap
from pathlib import Path

import pytest

import trunkline
from trunkline.fields import declared
from trunkline.gases import Gases
from trunkline.model.flows import Exchange
from trunkline.model.records import Variable
from trunkline.network import Nodes, Periods
from trunkline.physics import Physics
from trunkline.plugin import Plugin
from trunkline.solving.equations import Relation
from trunkline.solving.problem import Verdict
from trunkline.units import Reference
from trunkline_gas.iso6976 import Properties
from trunkline_gas.specification import BlendRange, Interval

ROOT = Path(__file__).parents[1]
BUNDLED = sorted(path.name for path in ROOT.glob("plugins/*/trunkline_*"))
MODULES = [importlib.import_module(name) for name in ("trunkline", "trunkline.testing", *BUNDLED)]
EXPORTS = {name: getattr(module, name) for module in MODULES for name in module.__all__}
# Not exported, but callers are handed them.
HANDED = [Exchange, Gases, Nodes, Periods, Physics, Reference, Relation, Variable, Verdict]
HANDED += [BlendRange, Interval, Properties]
PUBLIC = EXPORTS | {cls.__name__: cls for cls in HANDED}


def passages():
    """The words in code of each paragraph, listing and table row."""
    for path in sorted(ROOT.glob("docs/**/*.md")):
        parts = re.split(r"^```.*$", path.read_text("utf-8"), flags=re.MULTILINE)
        for block in "\n\n".join(parts[::2]).split("\n\n") if path.stem != "catalogue" else ():
            head, *rows = block.strip().split("\n")
            for text in [head + row for row in rows] if head.startswith("|") else [block]:
                yield set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", text))))


PASSAGES = list(passages())


def said_of(names):
    return set().union(*(words for words in PASSAGES if words & names))


def arguments(function):
    function = getattr(function, "__func__", function)
    if not inspect.isfunction(function):
        return []
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def members(cls):
    """What the class itself defines or sets, but for study keys and columns of the same name."""
    stored = [
        node.attr
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls))))
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if getattr(node.value, "id", "") == "self"
    ]
    found = dict.fromkeys([*stored, *inspect.get_annotations(cls)]) | dict(vars(cls))
    listed = [k for k, f in declared(cls).items() if k == f.name] if issubclass(cls, Plugin) else []
    return {name: each for name, each in found.items() if name[0] != "_" and name not in listed}


def own_classes(cls):
    return [each for each in cls.__mro__ if each.__module__.startswith("trunkline")]


def undescribed(name):
    thing, words = PUBLIC[name], said_of({name})
    if not words:
        yield name
    yield from (f"{name}({each}=)" for each in arguments(thing) if each not in words)
    if not inspect.isclass(thing):
        return
    for cls in own_classes(thing):
        heirs = {k for k, v in PUBLIC.items() if cls in getattr(v, "__mro__", ())}
        words = said_of(heirs | {cls.__name__})
        inherited = {each for base in own_classes(cls)[1:] for each in members(base)}
        for member, value in members(cls).items():
            if member not in inherited:
                yield from [f"{cls.__name__}.{member}"] * (member not in words)
                missing = (each for each in arguments(value) if each not in words)
                yield from (f"{cls.__name__}.{member}({each}=)" for each in missing)


def test_every_public_name_member_and_argument_is_described():
    missing = sorted({each for name in PUBLIC for each in undescribed(name)})
    assert not missing, " ".join(missing)


def test_a_member_or_argument_that_the_manual_lacks_is_found(monkeypatch):
    monkeypatch.setattr(trunkline.Switch, "flow", lambda self, mask, gently: None, raising=False)
    monkeypatch.setattr(trunkline.Switch, "unheard_of", 1, raising=False)
    assert {"Switch.unheard_of", "Switch.flow(gently=)"} <= set(undescribed("Switch"))


@pytest.mark.parametrize("package", BUNDLED)
def test_a_bundled_package_takes_only_public_names_from_the_core(package):
    taken = {
        alias.name
        for path in ROOT.glob(f"plugins/*/{package}/**/*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.ImportFrom) and node.module == "trunkline"
        for alias in node.names
    }
    assert taken and taken <= set(trunkline.__all__)
