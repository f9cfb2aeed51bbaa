"""A gas by its components, and its exact GERG-2008 properties through pyaga8."""

from typing import Any

import attrs
import numpy as np
import pyaga8
from trunkline import Floats, InputError, parameter


def _fraction(component: str) -> Any:
    return parameter(0.0, ge=0, le=1, help=f"Mole fraction of {component}.")


@attrs.frozen(kw_only=True)
class Composition:
    """The 21 components of GERG-2008, under pyaga8's names."""

    methane: float = _fraction("methane")
    nitrogen: float = _fraction("nitrogen")
    carbon_dioxide: float = _fraction("carbon dioxide")
    ethane: float = _fraction("ethane")
    propane: float = _fraction("propane")
    isobutane: float = _fraction("isobutane")
    n_butane: float = _fraction("n-butane")
    isopentane: float = _fraction("isopentane")
    n_pentane: float = _fraction("n-pentane")
    hexane: float = _fraction("hexane")
    heptane: float = _fraction("heptane")
    octane: float = _fraction("octane")
    nonane: float = _fraction("nonane")
    decane: float = _fraction("decane")
    hydrogen: float = _fraction("hydrogen")
    oxygen: float = _fraction("oxygen")
    carbon_monoxide: float = _fraction("carbon monoxide")
    water: float = _fraction("water")
    hydrogen_sulfide: float = _fraction("hydrogen sulfide")
    helium: float = _fraction("helium")
    argon: float = _fraction("argon")

    def molar_mass(self) -> float:
        """kg/mol."""
        state = self._state()
        state.calc_molar_mass()
        return float(state.mm) / 1e3

    def exact(self, pressure: Floats, temperature: Floats) -> Floats:
        """Z at each state in Pa and K, and NaN where GERG-2008 finds no stable gas."""
        state, z = self._state(), np.full(len(pressure), np.nan)
        for row, (pascal, kelvin) in enumerate(zip(pressure, temperature, strict=True)):
            state.pressure, state.temperature, state.d = pascal / 1e3, kelvin, 0.0
            try:
                state.calc_density(1)
            except (ValueError, RuntimeError):
                continue
            state.calc_properties()
            z[row] = state.z
        return z

    def _state(self) -> Any:
        fractions = {field.name: getattr(self, field.name) for field in attrs.fields(Composition)}
        total = sum(fractions.values())
        if abs(total - 1) > 0.01:
            raise InputError(
                f"physics.compressibility: the mole fractions add up to {total:.4g}, not 1. "
                "Give them like methane = 0.95, ethane = 0.05."
            )
        mixture, state = pyaga8.Composition(), pyaga8.Gerg2008()
        for name, fraction in fractions.items():
            setattr(mixture, name, fraction / total)
        state.set_composition(mixture)
        return state
