"""The costs of dispatch, and the objective that adds them up over the units' hours."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import numpy as np
from attrs import frozen

from trunkline import Cost, Expr, Floats, InputError, Model, Objective, Study, filled, parameter
from trunkline_compressors.duties import needs_units
from trunkline_compressors.plant import Plant


class _UnitCost(Cost, ABC):
    """Other objectives see it as a rate: each station's cost over its service time."""

    def check(self, study: Study) -> Iterator[str]:
        return needs_units(study)

    @abstractmethod
    def of_units(self, plant: Plant) -> Expr:
        """Money for each unit, over the whole dispatch."""

    def running(self, model: Model) -> Expr:
        ops = model.ops
        rates = (p.total(self.of_units(p)) / (p.service_time + 1e-9) for p in Plant.of(model))
        return sum(map(ops.sum, rates), 0.0)


@frozen(kw_only=True)
class UnitEnergy(_UnitCost):
    """The fuel or electricity of each unit over its hours."""

    fuel_price: float | None = parameter(None, unit="money/J", ge=0, help="Fuel, by energy.")
    gas_price: float | None = parameter(
        None, unit="money/Nm3", ge=0, help="Fuel by volume, in place of fuel_price."
    )
    electricity_price: float | None = parameter(
        None, unit="money/J", ge=0, help="Energy for electric drives."
    )

    def check(self, study: Study) -> Iterator[str]:
        yield from needs_units(study)
        if self.gas_price is not None and self.fuel_price is not None:
            yield "give fuel_price or gas_price, but not both."
        if self.gas_price is not None and not study.physics.gas.calorific_value > 0:
            yield "gas_price needs the gas's calorific_value. Add it to the table gases."

    def prices(self, plant: Plant) -> Floats:
        """Money per J for each unit."""
        fuel, drives = self.fuel_price, plant.layout.drives
        if self.gas_price is not None:
            fuel = self.gas_price / plant.model.study.physics.gas.calorific_value
        electric = drives.type == "electric"
        prices = np.where(electric, *np.array([self.electricity_price, fuel], dtype=float))
        for kind, key in ((electric, "electricity_price"), (~electric, "fuel_price or gas_price")):
            if (lacking := kind & np.isnan(prices)).any():
                raise InputError(*drives.faults(lacking, f"the cost unit-energy needs {key}."))
        return np.asarray(prices)

    def of_units(self, plant: Plant) -> Expr:
        cost = self.prices(plant) * plant.energy_used
        if self.gas_price is None or len(plant.model.law_gases) == 1:
            return cost
        # A leaner blend takes more volume for the same energy.
        more = plant.model.study.physics.gas.calorific_value / plant.state.gas.calorific_value - 1
        return cost * (1 + more * (1.0 * (plant.layout.drives.type != "electric")))


@frozen(kw_only=True)
class UnitMaintenance(_UnitCost):
    """A unit's price × (CCI(h₀ + h) − CCI(h₀)), where h₀ is its `hours_run` so far.

    The cumulative cost index is 1 + cci_1 x + cci_2 x² + cci_3 x³ + cci_exp eˣ, with x the hours
    over cci_hours.
    """

    def of_units(self, plant: Plant) -> Expr:
        units = plant.units
        if (lacking := np.isnan(units.price + units.cci_hours)).any():
            message = "the cost unit-maintenance needs its price and cci_hours."
            raise InputError(*units.faults(lacking, message))
        x, step = units.hours_run / units.cci_hours, plant.hours / units.cci_hours
        # Expanded about x, since the index changes by far less than a solver's tolerance of it.
        slope = units.cci_1 + 2 * units.cci_2 * x + 3 * units.cci_3 * x**2
        rise = slope * step + (units.cci_2 + 3 * units.cci_3 * x) * step**2 + units.cci_3 * step**3
        if units.cci_exp.any():
            growth = plant.model.ops.exp(step * (1.0 * (units.cci_exp != 0))) - 1
            rise = rise + np.where(units.cci_exp != 0, units.cci_exp * np.exp(x), 0) * growth
        return units.price * rise


@frozen(kw_only=True)
class Auxiliaries(_UnitCost):
    """Oil, seals and cooling, in proportion to speed × hours: price × hours × S / speed."""

    price: float = parameter(unit="money/s", ge=0, help="Cost of one unit that runs at `speed`.")
    speed: float = parameter(unit="1/s", gt=0, help="The speed that the price refers to.")

    def of_units(self, plant: Plant) -> Expr:
        units = plant.units
        if not units.has_speed.all():
            raise InputError(*units.faults(~units.has_speed, "auxiliaries need its speed_max."))
        return self.price / self.speed * plant.state.speed * plant.hours


@frozen(kw_only=True)
class IdleUnits(_UnitCost):
    """For each idle unit in service: weight × its station's fuel over the hot-start hours.

    That is the fuel of each running unit over its own `hot_start`, priced as in unit-energy.
    """

    weight: float = parameter(1.0, ge=0, help="The share of that fuel which is charged.")

    def check(self, study: Study) -> Iterator[str]:
        yield from needs_units(study)
        if not any(isinstance(cost, UnitEnergy) for cost in study.costs):
            yield "it takes its prices from the cost unit-energy. Add that."

    def of_units(self, plant: Plant) -> Expr:
        costs, units = plant.model.study.costs, plant.units
        prices = sum(cost.prices(plant) for cost in costs if isinstance(cost, UnitEnergy))
        idle = plant.total(1.0 * units.in_service - plant.running.value)
        start = self.weight * prices * filled(units.hot_start, 0) * plant.energy
        return start * plant.model.ops.take(idle, plant.layout.station)


@frozen(kw_only=True)
class DispatchCost(Objective):
    """The costs of units over their hours, and any other running cost over `duration`."""

    unit: ClassVar[str] = "money"

    duration: float | None = parameter(
        None, unit="s", gt=0, help="The time for which costs that are not of units count."
    )

    def check(self, study: Study) -> Iterator[str]:
        yield from needs_units(study)
        if not study.costs:
            yield "nothing is priced. Add [[costs]], such as unit-energy."
        count = len(study.network.periods or [0])
        for cost in study.costs:
            if type(cost).investment is not Cost.investment or type(cost).upkeep is not Cost.upkeep:
                yield f"the cost '{cost.name}' prices building, which it omits. Use total-cost."
            elif not (isinstance(cost, _UnitCost) or self.duration):
                yield f"the cost '{cost.name}' is a rate, so give a duration."
            if len(cost.factors) not in (0, count):
                yield f"the cost '{cost.name}' needs one factor for each of {count} periods."

    def terms(self, periods: Sequence[Model]) -> Mapping[str, Expr]:
        terms: dict[str, Expr] = {}
        for model in periods:
            table = model.network.periods
            for cost in model.study.costs:
                if isinstance(cost, _UnitCost):
                    value = sum((model.ops.sum(cost.of_units(p)) for p in Plant.of(model)), 0.0)
                else:
                    rate = cost.running(model)
                    value = 0.0 if rate is None else (self.duration or 0.0) * rate
                factor = cost.factors[model.period] if cost.factors else 1.0
                factor *= float(table.price_factor[model.period]) if table else 1.0
                terms[cost.name] = terms.get(cost.name, 0.0) + factor * value
        return terms
