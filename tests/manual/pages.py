"""Reads the manual's pages: their listings, the directives before those, and their prose."""

import re
from pathlib import Path

from attrs import Factory, define

ROOT = Path(__file__).parents[2]
PAGES = [
    path.relative_to(ROOT).as_posix()
    for pattern in ("README.md", "docs/**/*.md", "examples/*/README.md")
    for path in sorted(ROOT.glob(pattern))
]
DIRECTIVES = ("skip", "exit", "unchecked", "with", "given", "file", "in", "sheet", "cell")
RUNNABLE = ("sh", "console", "python")

FENCE = r"^(?P<indent> *)```(?P<language>\w*)\n(?P<listing>(?s:.*?))^ *```$"
PARTS = re.compile(
    rf"{FENCE}|<!-- test: (?P<directive>\w+) ?(?P<argument>.*?) -->|(?P<table>(?:^\|.*\n)+)", re.M
)


@define
class Block:
    line: int
    language: str
    text: str
    directives: list[tuple[str, str]] = Factory(list)
    # What the page shows as the output of its last command.
    output: str = ""

    def arguments(self, directive):
        return [argument for name, argument in self.directives if name == directive]


def read(page):
    return (ROOT / page).read_text("utf-8")


def blocks(text):
    """Every listing, and each table that is marked as a sheet."""
    found, waiting = [], []
    for match in PARTS.finditer(text):
        line = text.count("\n", 0, match.start()) + 1
        if name := match["directive"]:
            assert name in DIRECTIVES, f"line {line}: '{name}' is none of {DIRECTIVES}"
            assert match["argument"], f"line {line}: '{name}' needs its argument or reason"
            waiting.append((name, match["argument"]))
        elif match["table"]:
            if "sheet" in dict(waiting):
                found.append(Block(line, "table", match["table"], waiting))
                waiting = []
        else:
            listing = re.sub(rf"(?m)^{match['indent']}", "", match["listing"])
            block, waiting = Block(line, match["language"] or "text", listing, waiting), []
            if found and _is_output(block, found[-1]):
                found[-1].output = block.text
            else:
                found.append(block)
    assert not waiting, f"no listing follows {waiting}"
    fences = len(re.findall(r"```|~~~", re.sub(FENCE, "", text, flags=re.M)))
    assert not fences, "a listing is not fenced by ``` and a plain word"
    return found


def _is_output(block, before):
    plain = block.language == "text" and not block.directives
    return plain and before.language in RUNNABLE and not before.output


def commands(block):
    """Each command and its output. Where lines begin with `$`, the others are output."""
    text = block.text.replace("\\\n", " ")
    if text.startswith("$ "):
        steps = [step.partition("\n")[::2] for step in re.split(r"(?m)^\$ ", text)[1:]]
    else:
        steps = [(line, "") for line in text.splitlines() if line.strip()[:1] not in ("", "#")]
    return [*steps[:-1], (steps[-1][0], steps[-1][1] + block.output)]


def prose(text):
    return re.sub(rf"{FENCE}|<!--.*?-->", "", text, flags=re.M)


def anchors(text):
    """Those that GitHub gives the headings."""
    found = set()
    for heading in re.findall(r"(?m)^#+ (.*)", prose(text)):
        slug = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
        names = (f"{slug}-{repeat}" if repeat else slug for repeat in range(len(found) + 1))
        found.add(next(name for name in names if name not in found))
    return found


def links(text):
    """The file and the anchor of each relative link."""
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(text)))
    return [target.partition("#")[::2] for target in targets if ":" not in target]
