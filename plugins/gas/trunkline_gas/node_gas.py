"""The quality of the blend at each node, as ratios that solvers see multiplied out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trunkline import Expr, Flags, Floats, Model, Study
from trunkline_gas.compositions import Compositions
from trunkline_gas.iso6976 import summation

Span = tuple[float | None, float | None]
BAND = ("wobbe_min_j_m3", "wobbe_max_j_m3")


def summations(study: Study) -> tuple[Floats, float] | None:
    """Each gas's √(1 − Z) and the ideal Nm3/mol, if there are several, all with compositions."""
    gases = study.network.gases
    for table in study.network.all(Compositions):
        if len(gases) > 1 and (table.composition != "").all():
            at = table.conditions(study)
            each = [summation(gas.composition, at) for gas in table.analysed(study).values()]
            return np.array(each), at.molar_volume * study.reference.normal_volume
    return None


def missing_heat(study: Study) -> Iterator[str]:
    gases = study.network.gases
    yield from gases.faults(
        np.isnan(gases.calorific_value), "give its calorific_value or heating_value."
    )


def crossed(span: Span, prefix: str = "") -> Iterator[str]:
    if span[0] is not None and span[1] is not None and span[0] > span[1]:
        yield f"{prefix}min is above {prefix}max. Swap or correct them."


def numbers(span: Span, factor: float = 1.0) -> tuple[float, float]:
    low, high = (np.nan if each is None else each * factor for each in span)
    return low, high


class NodeGas:
    """Limits the blend at the nodes `where`, and publishes it at all. Spans are per Nm3.

    A kg holds `energy`, and fills `volume` / `moles` Nm3, whose relative density times that is
    `air`. Z = 1 − (Σ x s)² makes a blend larger than its parts by the variance of s.
    """

    def __init__(self, model: Model, where: Flags) -> None:
        self.model, self.where, self.nodes = model, where, model.network.nodes
        gases, reference = model.network.gases, model.study.reference
        self.normal = reference.normal_volume
        self.volume, self.energy, self.air = (
            self._blend(each / gases.density)
            for each in (1.0, gases.calorific_value * self.normal, gases.relative_density)
        )
        self.moles: Expr = 1.0
        if found := summations(model.study):
            (s, ideal), usual = found, gases.molar_mass.max()
            self.moles, first, second = (
                self._blend(usual / gases.molar_mass * (s - s[-1]) ** n) for n in range(3)
            )
            swollen = self.volume + ideal / usual * second
            self.volume = swollen * self.moles - ideal / usual * first * first
        model.note(f"Gas quality is per m3 at {reference}, on the basis of the table gases.")

    def _blend(self, per_kg: Floats) -> Expr:
        return self.model.blend(per_kg, np.arange(len(self.nodes)))

    def wobbe(self, span: Span) -> None:
        top, per = self.energy * self.energy * self.moles, self.volume * self.air
        self._limit("Wobbe index", top, per, numbers(span, self.normal), "J/m3", squared=True)
        self.model.publish(self.nodes, "wobbe_j_m3", lambda: np.sqrt(top / per))
        if self.model.numeric:
            for name, bound, tighter in zip(BAND, span, (np.fmax, np.fmin), strict=True):
                if bound is not None:
                    own = np.where(self.where, bound * self.normal, np.nan)
                    others = [values for _, values in self.model.published(name)]
                    self.model.publish(self.nodes, name, tighter.reduce([own, *others]))

    def calorific_value(self, span: Span) -> None:
        top = self.energy * self.moles
        self._limit("calorific value", top, self.volume, numbers(span, self.normal), "J/m3")
        self.model.publish(self.nodes, "calorific_value_j_m3", lambda: top / self.volume)

    def relative_density(self, span: Span) -> None:
        top = self.air * self.moles
        self._limit("relative density", top, self.volume, numbers(span), "")
        self.model.publish(self.nodes, "relative_density", lambda: top / self.volume)

    def _limit(
        self, name: str, top: Expr, per: Expr, span: Span, unit: str, squared: bool = False
    ) -> None:
        self.model.limit_blend(name, self.where, top, *span, per=per, squared=squared, unit=unit)
