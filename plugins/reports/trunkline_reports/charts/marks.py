"""What the map points out: broken and binding limits, causes and remedies."""

from __future__ import annotations

from collections.abc import Iterator

from attrs import frozen

from trunkline_reports.charts.style import BLUE, GREEN, ORANGE, PURPLE, RED
from trunkline_reports.view import View
from trunkline_reports.words import Row, limit_text, sentence

MOST_BINDING = 12


@frozen
class Mark:
    """Under `label` in the legend. It stands at the row `id` of `table`, or else at `node`."""

    label: str
    colour: str
    text: str
    table: str | None
    id: str | None
    node: str | None = None
    period: str | None = None


def marks(view: View) -> list[Mark]:
    return [*_limits(view), *_explained(view.data.get("explanation") or {})]


def _at(label: str, colour: str, text: str, place: Row) -> Mark:
    return Mark(label, colour, text, *map(place.get, ("table", "id", "node", "period")))


def _limits(view: View) -> Iterator[Mark]:
    for each in view.data["audit"]["violations"]:
        yield _at("broken limit", RED, limit_text(each, view.display), each)
    marginals = view.data.get("marginals") or {}
    for each in marginals.get("bottlenecks", ()):
        yield _at("bottleneck", RED, sentence(each["text"]), each)
    if "bottlenecks" not in marginals:
        # Neither a bound of zero nor a set value is in the way.
        binding = [
            each
            for each in marginals.get("limits", ())
            if each["limit"] and not each["name"].startswith("set ")
        ]
        for each in binding[:MOST_BINDING]:
            yield _at("bottleneck", RED, limit_text(each, view.display), each)


def _explained(explanation: Row) -> Iterator[Mark]:
    for cause in explanation.get("causes", ()):
        text = sentence(cause["text"])
        yield from (Mark("cause", RED, text, cause["table"], each) for each in cause["ids"])
        yield from (Mark("cause", RED, text, "nodes", each) for each in cause["nodes"])
    for number, remedy in enumerate(explanation.get("remedies", ())):
        colour = (BLUE, ORANGE, PURPLE, GREEN)[number % 4]
        for change in remedy["changes"]:
            yield _at(f"remedy {number + 1}", colour, change["text"], {**change, "period": None})
