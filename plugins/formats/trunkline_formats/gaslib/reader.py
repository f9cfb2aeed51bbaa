"""Turns a GasLib case into native tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from attrs import frozen

from trunkline import Reader, Source, listing, parameter
from trunkline_formats.gaslib.bundle import ROOTS, documents
from trunkline_formats.gaslib.connections import ARCS, decisions, edges
from trunkline_formats.gaslib.elements import Element, by_id
from trunkline_formats.gaslib.gas import Gases
from trunkline_formats.gaslib.machines import machines
from trunkline_formats.gaslib.nomination import Nomination

_UNUSED_ATTRIBUTES = ("fuelGasVertex", "gasCoolerExisting", "gasPreheaterExisting")


@frozen(kw_only=True)
class GaslibReader(Reader):
    """A GasLib network (.net) with its nomination (.scn), machines (.cs) and decisions (.cdf).

    All but the network are optional, and any may be in a zip archive.
    """

    name: ClassVar[str] = "gaslib"
    suffixes: ClassVar[tuple[str, ...]] = (*ROOTS, ".zip")

    scenario: str = parameter("", help="Which of several to take: its file's stem, or its id.")
    gases: str = parameter(
        "mean",
        choices=("mean", "sources"),
        help="One flow-weighted gas, or each source's own, blended at the nodes.",
    )
    imbalance: float = parameter(
        1e-3, ge=0, lt=1, help="The share by which entries may be scaled to match the exits."
    )

    def read(self, paths: Sequence[Path]) -> Source:
        found = documents(paths, self.scenario)
        net = found[".net"]
        nodes = by_id(net.within("nodes", "source", "sink", "innode"))
        arcs = by_id(net.within("connections", *ARCS))
        if not (sources := [node for node in nodes.values() if node.tag == "source"]):
            raise net.fault("has no source, which would give the gas. Add one.")
        nomination = Nomination(nodes)
        if ".scn" in found:
            nomination.nominate(found[".scn"])
            nomination.balance(list(arcs.values()), self.imbalance)
        entries = nomination.source
        gases = Gases(sources, nomination.flow[entries], nomination.range[entries, 1])
        separate = self.gases == "sources" and gases.differ
        sheets = [
            *nomination.sheets(gases.names() if separate else None),
            gases.sheet(separate),
            *edges(arcs),
        ]
        settings: dict[str, Any] = {
            "physics": {
                "pipe_law": "darcy",
                "friction": "nikuradse",
                "compressibility": "papay",
                "temperature": f"{gases.temperature!r} K",
            }
        }
        notes = [*_gas_notes(gases, separate), *nomination.notes]
        if ".cs" in found:
            sheets += machines(found[".cs"], arcs)
        if ".cdf" in found:
            table, absent = decisions(found[".cdf"], arcs)
            sheets.append(table)
            settings["constraints"] = [{"use": "combined-decisions"}]
            if absent:
                notes.append(f"The .cdf closes {listing(absent)}, which the network does not have.")
        notes += _notes(found, arcs)
        return Source([each for each in sheets if len(each)], settings, notes)


def _gas_notes(gases: Gases, separate: bool) -> Iterator[str]:
    yield (
        "GasLib's flows are normal volumes, which its normDensity turns into mass. The density in"
        " pipes and compressors follows from its molarMass."
    )
    if gases.differ and not separate:
        yield (
            "The sources deliver different gases, and their flow-weighted mean is used."
            " network.reader.gases = 'sources' keeps them apart."
        )
    if np.ptp(gases.temperatures):
        yield f"The gas is at {gases.temperature:.2f} K, the flow-weighted mean of the sources."


def _notes(found: Mapping[str, Element], arcs: Mapping[str, Element]) -> Iterator[str]:
    if ".scn" not in found:
        yield "There is no nomination (.scn), so each source and sink has only its range of flow."
    if ".cs" in found:
        yield "Stations run on their simple limits. The maps and drives in the .cs are not used."
    unused = [tag for root in found.values() for tag in root.unused() if tag != "information"]
    unused += [n for n in _UNUSED_ATTRIBUTES if any(a.get(n, "0") != "0" for a in arcs.values())]
    if unused:
        yield f"Read from the GasLib files, but not used: {listing(dict.fromkeys(unused), 20)}."
