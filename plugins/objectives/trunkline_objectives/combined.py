"""Objectives made of other objectives."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from attrs import frozen

from trunkline import Expr, Model, Objective, Study, parameter


@frozen(kw_only=True)
class _Combined(Objective):
    parts: tuple[Objective, ...] = parameter(
        help="The objectives: each a name, or a table of `use` and its parameters."
    )

    def check(self, study: Study) -> Iterator[str]:
        if not self.parts:
            yield 'parts is empty. List objectives, such as parts = ["throughput", "fuel"].'
        for number, part in enumerate(self.parts):
            if part.stages():
                yield f"'{part.name}' is solved in stages, so it cannot be a part. List its parts."
            if part in self.parts[:number]:
                yield f"the part '{part.name}' is there twice. Remove one."
            found = part.check(study) or ()
            for fault in [found] if isinstance(found, str) else found:
                yield f"part '{part.name}': {fault}"


@frozen(kw_only=True)
class Weighted(_Combined):
    """The least weighted sum of other objectives. Those that are maximised count negatively.

    Each part enters in its own unit, which the result names, so a weight is also a rate of
    exchange: what one unit of that part is worth.
    """

    weights: tuple[float, ...] = parameter(
        (), ge=0, help="One for each part; needed unless all parts have the same unit."
    )

    @property
    def unit(self) -> str:  # type: ignore[override]
        units = {part.unit for part in self.parts}
        return units.pop() if len(units) == 1 else "points"

    def check(self, study: Study) -> Iterator[str]:
        yield from super().check(study)
        alike = len({part.unit for part in self.parts}) <= 1
        if len(self.weights) != len(self.parts) and (self.weights or not alike):
            units = ", ".join(f"{part.name} in {part.unit or 'no unit'}" for part in self.parts)
            yield f"give {len(self.parts)} weights, one for a unit of each part: {units}."
        elif self.weights and not any(self.weights):
            yield "all weights are zero. Make one positive."

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        names = [part.name for part in self.parts]
        terms = {}
        for number, part in enumerate(self.parts):
            weight = (self.weights[number] if self.weights else 1.0) * (-1 if part.maximise else 1)
            label = part.name if names.count(part.name) == 1 else f"{part.name} {number}"
            for name, value in part.evaluate(periods).items():
                terms[label if name == part.name else f"{label}: {name}"] = weight * value
        return terms


@frozen(kw_only=True)
class Prioritised(_Combined):
    """Other objectives in order of priority. Each is solved while the earlier ones are held.

    The value is that of the last part. The stages share the time limit.
    """

    tolerance: tuple[float, ...] = parameter(
        (1e-4,),
        ge=0,
        help=(
            "The share of its best value by which a part may worsen for the later ones: one number"
            " for all, or one for each part but the last."
        ),
    )

    @property
    def unit(self) -> str:  # type: ignore[override]
        return self.parts[-1].unit

    @property
    def maximise(self) -> bool:  # type: ignore[override]
        return self.parts[-1].maximise

    def check(self, study: Study) -> Iterator[str]:
        yield from super().check(study)
        if not self.tolerance or len(self.tolerance) not in (1, len(self.parts) - 1):
            yield "give one tolerance for all parts, or one for each part but the last."

    def stages(self) -> Sequence[tuple[Objective, float]]:
        shares = self.tolerance or (0.0,)
        return [(part, shares[min(n, len(shares) - 1)]) for n, part in enumerate(self.parts)]

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        return [part.evaluate(periods) for part in self.parts][-1]
