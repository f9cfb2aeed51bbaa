"""The pages on plugins are complete and current, and their tutorial runs."""

import ast
import inspect
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from typer.testing import CliRunner

import trunkline
import trunkline.testing
from trunkline import hookspecs
from trunkline.cli import catalogue, new_plugin
from trunkline.cli.commands import app
from trunkline.fields import declared
from trunkline.inputs.schema import study_schema
from trunkline.plugin import summary
from trunkline.registry import Registry

ROOT = Path(__file__).parents[1]
PAGES = {path.stem: path.read_text("utf-8") for path in (ROOT / "docs" / "plugins").glob("*.md")}
BUNDLED = [entry for entry in Registry().entries if entry.package == "trunkline"]


def undocumented(names, page="interfaces"):
    return sorted(name for name in names if not re.search(rf"[`.]{name}[`(]", PAGES[page]))


def listings(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)


def test_every_hook_is_documented_with_its_arguments():
    hooks = {k: v for k, v in vars(hookspecs).items() if k.startswith("trunkline_")}
    calls = {f"{name}({', '.join(inspect.signature(f).parameters)})" for name, f in hooks.items()}
    assert calls == set(re.findall(r"^\| `(trunkline_\w+\(.*?\))`", PAGES["interfaces"], re.M))


def test_every_public_name_is_documented():
    functions = [name for name, _ in inspect.getmembers(trunkline.Ops, inspect.isfunction)]
    functions = [name for name in functions if not name.startswith("_")]
    assert undocumented([*trunkline.__all__, *trunkline.testing.__all__, *functions]) == []


def test_every_kind_is_documented():
    kinds = {entry.cls.kind for entry in BUNDLED}
    assert undocumented(kinds) == undocumented(kinds, "using") == []
    assert undocumented(new_plugin.kinds(), "shipping") == []


def test_every_published_quantity_is_documented():
    names = set()
    for path in [*ROOT.glob("core/**/*.py"), *ROOT.glob("plugins/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Call):
                place = {"publish": 1, "published": 0, "total": 0}.get(
                    getattr(node.func, "attr", "")
                )
                found = [] if place is None else node.args[place : place + 1]
                names |= {each.value for each in found if isinstance(each, ast.Constant)}
    assert "power_w" in names
    assert undocumented(names) == []


def test_every_plugin_and_field_is_described():
    assert [entry.cls.name for entry in BUNDLED if not summary(entry.cls)] == []
    fields = [(e.cls.name, field) for e in BUNDLED for field in declared(e.cls).values()]
    assert [f"{name}.{field.key}" for name, field in fields if not field.help] == []


def test_the_catalogue_is_current():
    current = (ROOT / "docs" / "catalogue.md").read_text("utf-8") == catalogue.page(BUNDLED)
    assert current, "docs/catalogue.md is stale. Run: make catalogue"


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]+)(?:#([^)]+))?\)", PAGES[page]):
        text = (ROOT / "docs" / "plugins" / target).read_text("utf-8").lower()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in text


def test_the_study_on_the_page_about_using_is_valid():
    ((_, text),) = listings("using")
    assert Draft7Validator(study_schema(Registry())).is_valid(tomllib.loads(text))


def run(command):
    program, *arguments = shlex.split(command)
    if program == "trunkline":
        return CliRunner().invoke(app, arguments).output
    module = [] if program == "python" else ["-m", program]
    done = subprocess.run([sys.executable, *module, *arguments], capture_output=True, text=True)
    return done.stdout + done.stderr


def test_the_tutorial_prints_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, text in listings("writing"):
        if language != "console":
            Path(text.splitlines()[0].removeprefix("# ")).write_text(text, "utf-8")
            continue
        for step in text.split("$ ")[1:]:
            command, *expected = step.splitlines()
            printed = " ".join(run(command).split())
            assert expected, f"{command} shows no output"
            for line in expected:
                assert line in printed, command
