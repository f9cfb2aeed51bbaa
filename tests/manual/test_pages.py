"""Each page of the manual works as it says, and names only what exists."""

import importlib
import re
import shutil
from pathlib import Path

import pytest
import typer
from manual.follower import Follower
from manual.pages import PAGES, ROOT, anchors, blocks, links, prose, read

from trunkline.cli.commands import app


@pytest.mark.parametrize("page", [page for page in PAGES if "```" in read(page)])
def test_the_listings_work(page, tmp_path, monkeypatch):
    # Otherwise the process of each solve would import these anew.
    for module in ("pyomo.environ", "pyscipopt", "highspy", "scipy.optimize"):
        importlib.import_module(module)
    if page.startswith("examples/"):
        shutil.copytree((ROOT / page).parent, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    follower = Follower()
    for block in blocks(read(page)):
        try:
            follower.follow(block)
        except Exception as error:
            error.add_note(f"{page}, line {block.line}")
            raise
    assert follower.unread == [], "no command follows these files"
    if follower.lacking:
        pytest.skip(f"TRUNKLINE_DATA is not set; all ran but what needs {follower.lacking}")


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    broken = []
    for file, anchor in links(read(page)):
        target = (ROOT / page).parent / file if file else ROOT / page
        if not target.exists() or (anchor and anchor not in anchors(read(target))):
            broken.append(f"{file}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    table = "\n".join(line for line in read("README.md").splitlines() if line.startswith("|"))
    listed = {file for file, _ in links(table)}
    assert [page for page in PAGES if page.startswith("docs/") and page not in listed] == []


def test_the_files_and_tests_that_are_named_exist():
    named = r"(?<![\w/.])((?:tests|benchmarks|core|examples|\.ci)/[\w/.-]*\w)(?:::(\w+))?"
    absent = [
        (page, path, test)
        for page in PAGES
        for path, test in re.findall(named, read(page))
        if not (ROOT / path).exists() or (test and f"def {test}(" not in read(Path(path)))
    ]
    assert absent == []


def test_commands_in_the_prose_have_the_options_that_they_name():
    group, wrong = typer.main.get_command(app), []
    for page in PAGES:
        inline = re.findall(r"(?m)(?:`|^ {4})trunkline ([a-z][\w-]*)([^`\n]*)", prose(read(page)))
        for name, rest in inline:
            command = group.get_command(None, name)
            known = {"--help", *(o for each in getattr(command, "params", ()) for o in each.opts)}
            if not command or set(re.findall(r"(?<= )--[\w-]+", rest)) - known:
                wrong.append((page, name + rest))
    assert wrong == []
