"""Turns a pandapipes network into native tables, under the model of that package."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import ClassVar

import numpy as np
from attrs import frozen

from trunkline import InputError, Reader, Source, listing
from trunkline_formats.pandapipes.branches import Branches
from trunkline_formats.pandapipes.document import Document
from trunkline_formats.pandapipes.fluid import Fluid
from trunkline_formats.pandapipes.junctions import Junctions

# A table with one of these columns is part of the network.
_CONNECTIONS = ("junction", "from_junction", "to_junction", "flow_junction", "return_junction")


@frozen(kw_only=True)
class PandapipesReader(Reader):
    """A gas network saved by pandapipes.to_json, with the hydraulics of that package."""

    name: ClassVar[str] = "pandapipes"
    suffixes: ClassVar[tuple[str, ...]] = (".json",)

    def read(self, paths: Sequence[Path]) -> Source:
        if len(paths) != 1:
            raise InputError(f"{listing(paths)}: a pandapipes network is one file. Give only one.")
        document = Document(paths[0])
        junctions = Junctions(document)
        fluid = Fluid(document, junctions.usual_temperature)
        branches = Branches(document, junctions)
        edges = list(branches.sheets())
        sheets = [junctions.nodes(), fluid.gas(), *junctions.boundary(edges), *edges]
        notes = [*fluid.notes(), *junctions.notes(), *branches.notes, *_left_over(document)]
        return Source([each for each in sheets if len(each)], {"physics": fluid.physics()}, notes)


def _left_over(document: Document) -> Iterator[str]:
    """Refuse the elements that no native table takes, and name all else that is not used."""
    unused, faults = document.unused(), []
    for frame in document.unread():
        if any(column in frame for column in _CONNECTIONS):
            faults += [
                f"{frame.source}/{frame.labels[row]}: a {frame.name} cannot be modelled. Remove"
                " it, or take it out of service."
                for row in np.flatnonzero(frame.flags("in_service"))
            ]
            yield f"{listing(frame.ids())}: out of service, and left out."
        else:
            unused.append(f"the table {frame.name}")
    if faults:
        raise InputError(*faults)
    if unused:
        yield f"Read from the pandapipes file, but not used: {'; '.join(unused)}."
