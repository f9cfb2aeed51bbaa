"""Looks over a workbook's zip archive before openpyxl opens it."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Mapping
from typing import Any
from xml.sax.handler import ContentHandler

from trunkline import InputError

LARGEST_EXPANDED = 512 * 2**20
# Real sheets pack 10 to 30 times. The ratio counts only above a size that could do harm.
HIGHEST_RATIO, HARMLESS_SIZE = 200, 8 * 2**20
MOST_PARTS = 5000
DEEPEST = 64


class Survey(ContentHandler):
    """What one XML part has that openpyxl's fast mode does not show."""

    def __init__(self, place: str) -> None:
        super().__init__()
        self.place, self.depth = place, 0
        self.has_formulas = False
        self.merged: list[str] = []
        # Set by programs that write formulas with 0 in place of their results.
        self.never_calculated = False

    def startElement(self, name: str, attrs: Any) -> None:
        self.depth += 1
        if self.depth > DEEPEST:
            raise InputError(f"{self.place}: nested more than {DEEPEST} deep. Save it anew.")
        tag = name.rpartition(":")[2]
        if tag == "f":
            self.has_formulas = True
        elif tag == "mergeCell":
            self.merged.append(attrs["ref"])
        elif tag == "calcPr":
            self.never_calculated = attrs.get("fullCalcOnLoad") in ("1", "true")

    def endElement(self, name: str) -> None:
        self.depth -= 1


def survey(content: bytes, place: str) -> Mapping[str, Survey]:
    """The survey of each XML part by name, after the limits on size and nesting."""
    from defusedxml import DefusedXmlException, sax

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        # zipfile never gives more than the size that a part declares.
        size = sum(part.file_size for part in parts)
        most = min(LARGEST_EXPANDED, max(HARMLESS_SIZE, HIGHEST_RATIO * len(content)))
        if size > most or len(parts) > MOST_PARTS:
            raise InputError(
                f"{place}: expands to {size / 2**20:,.0f} MiB in {len(parts)} parts; the limits are"
                f" {LARGEST_EXPANDED // 2**20} MiB, {HIGHEST_RATIO} times its size and {MOST_PARTS}"
                " parts. Copy the tables to a new workbook, or save them as CSV."
            )
        surveys = {}
        for part in parts:
            if part.filename.lower().endswith((".xml", ".rels")) and part.file_size:
                surveys[part.filename] = Survey(f"{place}, {part.filename}")
                try:
                    with archive.open(part) as stream:
                        sax.parse(stream, surveys[part.filename], forbid_dtd=True)
                except DefusedXmlException:
                    raise InputError(
                        f"{place}, {part.filename}: declares XML entities or a document type,"
                        " which no spreadsheet does. Save it anew."
                    ) from None
    return surveys
