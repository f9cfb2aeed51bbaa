"""The sizes that new pipes can have."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np
from attrs import frozen

from trunkline import Flags, Floats, Study, Table, column, filled


# No slots, so that it can be mixed with Edge.
@frozen(kw_only=True, eq=False, slots=False)
class Sized(Table):
    """Rows with a cross-section, of which any two measures give the third."""

    diameter: Floats = column(None, unit="m", gt=0, lt=10, help="Inner diameter.")
    outer_diameter: Floats = column(None, unit="m", gt=0, lt=10, help="Outer diameter.")
    wall: Floats = column(None, unit="m", gt=0, help="Wall thickness.")
    price: Floats = column(
        None, unit="money/m", ge=0, help="Price per length, for the cost pipe-length."
    )

    def completed(self) -> Self:
        wall = filled(self.wall, (self.outer_diameter - self.diameter) / 2)
        return attrs.evolve(
            self,
            wall=wall,
            diameter=filled(self.diameter, self.outer_diameter - 2 * wall),
            outer_diameter=filled(self.outer_diameter, self.diameter + 2 * wall),
        )

    @property
    def unsized(self) -> Flags:
        return np.isnan(self.diameter) & np.isnan(self.outer_diameter)

    def check(self, study: Study) -> Iterator[str]:
        yield from self.faults(
            np.isnan(self.diameter) & ~self.unsized,
            "outer_diameter needs a wall. Give it, or add the constraint 'wall' for the thinnest"
            " allowed.",
        )
        yield from self.faults(
            (self.diameter <= 0)
            | (self.wall <= 0)
            | (abs(self.outer_diameter - 2 * self.wall - self.diameter) > 1e-3),
            "diameter, outer_diameter and wall do not fit together. Give two of them.",
        )


@frozen(kw_only=True, eq=False)
class Catalogue(Sized):
    """The sizes from which a new pipe with no diameter of its own is chosen."""

    def prepare(self, study: Study) -> Self:
        return self.completed()

    def check(self, study: Study) -> Iterator[str]:
        yield from self.faults(self.unsized, "give its diameter or outer_diameter.")
        yield from super().check(study)
