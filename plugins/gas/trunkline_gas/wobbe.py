"""The Wobbe index, and the other measures of whether gases can replace each other."""

from __future__ import annotations

from collections.abc import Iterator

from attrs import frozen

from trunkline import Model, Study, parameter, suggest
from trunkline_gas.node_gas import NodeGas, Span, crossed, missing_heat
from trunkline_gas.zones import AtNodes

TOLERANCE = 0.05


@frozen(kw_only=True)
class Wobbe(AtNodes):
    """Keeps W = H / √G within a band around a reference gas, or within limits, or both.

    H is the heating value per volume and G the relative density. Both mix by volume, or by
    ISO 6976 if every gas has a composition.
    """

    reference: str = parameter("", help="The gas whose Wobbe index is the middle of the band.")
    tolerance: float = parameter(
        TOLERANCE, ge=0, lt=1, help="Half the band, as a share of the reference."
    )
    min: float | None = parameter(None, unit="J/Nm3", ge=0, help="Least Wobbe index.")
    max: float | None = parameter(None, unit="J/Nm3", gt=0, help="Largest Wobbe index.")

    def check(self, study: Study) -> Iterator[str]:
        gases = study.network.gases
        yield from super().check(study)
        if self.reference and self.reference not in gases.id:
            yield (
                f"the reference '{self.reference}' is not in gases."
                f" {suggest(self.reference, gases.id)}"
            )
        elif not self.reference and self.min is None and self.max is None:
            yield "it has no limit. Name a gas as the reference, or give min or max."
        elif not self.reference and self.tolerance != TOLERANCE:
            yield "tolerance needs a reference. Name a gas, or remove it."
        elif swapped := list(crossed((self.min, self.max))):
            yield from swapped
        elif any(crossed(self.band(study))):
            yield f"the band around {self.reference} lies beyond min or max. Remove one of them."
        yield from missing_heat(study)

    def band(self, study: Study) -> Span:
        """The least and the largest index in J/Nm3."""
        if not self.reference:
            return self.min, self.max
        gases = study.network.gases
        middle = (gases.calorific_value / gases.relative_density**0.5)[gases.id == self.reference]
        low, high = (float(middle[0]) * (1 + sign * self.tolerance) for sign in (-1, 1))
        return max(low, self.min or low), min(high, self.max or high)

    def build(self, model: Model) -> None:
        NodeGas(model, self.where(model)).wobbe(self.band(model.study))


@frozen(kw_only=True)
class Interchangeability(AtNodes):
    """Keeps the Wobbe index, the heating value per volume and the relative density in a box."""

    wobbe_min: float | None = parameter(None, unit="J/Nm3", ge=0, help="Least Wobbe index.")
    wobbe_max: float | None = parameter(None, unit="J/Nm3", gt=0, help="Largest Wobbe index.")
    calorific_value_min: float | None = parameter(
        None, unit="J/Nm3", ge=0, help="Least heating value per volume."
    )
    calorific_value_max: float | None = parameter(
        None, unit="J/Nm3", gt=0, help="Largest heating value per volume."
    )
    relative_density_min: float | None = parameter(None, ge=0, lt=5, help="Least relative density.")
    relative_density_max: float | None = parameter(
        None, gt=0, lt=5, help="Largest relative density."
    )

    def _spans(self) -> dict[str, Span]:
        names = ("wobbe", "calorific_value", "relative_density")
        return {
            name: (getattr(self, f"{name}_min"), getattr(self, f"{name}_max")) for name in names
        }

    def check(self, study: Study) -> Iterator[str]:
        yield from super().check(study)
        if all(span == (None, None) for span in self._spans().values()):
            yield "it has no limit. Give wobbe_min, relative_density_max or the like."
        for name, span in self._spans().items():
            yield from crossed(span, f"{name}_")
        yield from missing_heat(study)

    def band(self, study: Study) -> Span:
        return self.wobbe_min, self.wobbe_max

    def build(self, model: Model) -> None:
        gas = NodeGas(model, self.where(model))
        for name, span in self._spans().items():
            getattr(gas, name)(span)
