"""What all figures share."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable, Sequence
from typing import Any

from attrs import Factory, frozen

Trace = dict[str, Any]

INK, GRID, GREY = "#1d2733", "#e4e8ed", "#9aa5b1"
BLUE, ORANGE, GREEN, RED, PURPLE = "#1f6fb2", "#e08214", "#1a8f5f", "#d62839", "#8a4fbf"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, "#56b4e9", "#b0823c", "#cc79a7", "#5f6b7a", "#b5bd2f")
FONT = "system-ui, 'Segoe UI', 'Noto Sans', sans-serif"
LONGEST_LABEL = 42
_RIGHT_TO_LEFT = re.compile("[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufeff]")


@frozen(eq=False)
class Figure:
    """Traces and their layout. One of the `layers` is drawn, after the first `under` traces."""

    data: list[Trace]
    layout: dict[str, Any]
    layers: dict[str, list[Trace]] = Factory(dict)
    under: int = 0

    def plotly(self) -> Any:
        from plotly import graph_objects

        layer = next(iter(self.layers.values()), [])
        data = [*self.data[: self.under], *layer, *self.data[self.under :]]
        return graph_objects.Figure(data, {**self.layout, "template": "none"})


def text(words: Any, longest: int = 0) -> str:
    """Plotly reads tags in every label. Right-to-left names are kept from moving their context."""
    words = " ".join(str(words).split())
    if longest and len(words) > longest:
        words = f"{words[: longest // 3]}…{words[-(2 * longest // 3) :]}"
    words = html.escape(words, quote=False)
    return f"\u2068{words}\u2069" if _RIGHT_TO_LEFT.search(words) else words


def hovering(texts: Iterable[str]) -> Trace:
    return {"hovertext": list(texts), "hoverinfo": "text"}


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {
        "title": {"text": text(title), "standoff": 10},
        "automargin": True,
        "gridcolor": GRID,
        "zeroline": False,
        "exponentformat": "B",
        "separatethousands": True,
        **more,
    }


def categories(names: Sequence[Any], title: str = "", **more: Any) -> dict[str, Any]:
    """An axis on which the names stand at 0, 1, 2 ..., even if they look like numbers or dates."""
    labels = [text(name, LONGEST_LABEL) for name in names]
    ticks = {"tickvals": list(range(len(names))), "ticktext": labels, "ticklabelstandoff": 6}
    return axis(title, showgrid=False, **ticks, **more)


def laid_out(x: dict[str, Any], y: dict[str, Any], height: int = 360, **more: Any) -> Trace:
    return {
        "xaxis": x,
        "yaxis": y,
        "height": height,
        "font": {"family": FONT, "size": 13, "color": INK},
        "margin": {"l": 20, "r": 20, "t": 36, "b": 20},
        "plot_bgcolor": "white",
        "colorway": SERIES,
        "hovermode": "closest",
        "hoverlabel": {
            "bgcolor": "white",
            "bordercolor": GREY,
            "font": {"color": INK},
            "align": "left",
        },
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        **more,
    }


def line(name: str, x: Any, y: Any, colour: str, **style: Any) -> Trace:
    drawn = {"mode": "lines", "line": {"color": colour, **style}}
    return {"type": "scatter", "name": name, "x": x, "y": y, "hoverinfo": "skip", **drawn}


def dots(name: str, x: Any, y: Any, colour: Any, size: Any = 8, **style: Any) -> Trace:
    drawn = {"mode": "markers", "marker": {"color": colour, "size": size, **style}}
    return {"type": "scatter", "name": name, "x": x, "y": y, "hoverinfo": "skip", **drawn}


def bars(name: str, values: Sequence[Any], texts: Iterable[str], **more: Any) -> Trace:
    """Lying bars, one at each of the `categories`."""
    placed = {"orientation": "h", "x": list(values), "y": list(range(len(values)))}
    # Plotly would shrink a label to the height of its bar.
    more = {"constraintext": "none", "textfont": {"size": 12}} | more
    return {"type": "bar", "name": text(name), **placed, **hovering(texts), **more}


def bar_layout(names: Sequence[Any], title: str, **more: Any) -> Trace:
    down = categories(names, range=[len(names) - 0.5, -0.5])
    along = axis(title, zeroline=True, zerolinecolor=GREY)
    return laid_out(along, down, 110 + (36 if len(names) < 12 else 22) * len(names), **more)
