"""Least squares that refuses what the points cannot tell, and the curves of a unit."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations

import numpy as np
from attrs import frozen

from trunkline import Floats, InputError

# Beyond this condition number of the scaled terms, the coefficients are noise.
WORST_CONDITION = 1e5
# Points beyond one for each coefficient, without which there is no standard error to speak of.
SPARE_POINTS = 2


@frozen(kw_only=True)
class Fit:
    """Coefficients by the column that takes them, and how well they fit."""

    curve: str
    coefficients: dict[str, float]
    uncertainties: dict[str, float]
    r_squared: float
    adjusted_r_squared: float
    standard_error: float
    points: int


def least_squares(
    curve: str, terms: Mapping[str, Floats], y: Floats, spare: int = SPARE_POINTS
) -> Fit:
    """Fit y to a weighted sum of the terms. The standard error is √(Σ residual² / (n − p))."""
    x = np.column_stack(list(terms.values()))
    count, size = x.shape
    if count < size + spare:
        raise InputError(f"{curve} needs {size + spare} usable points, and has {count}. Add more.")
    scale = np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    if not np.linalg.cond(x / scale) < WORST_CONDITION:
        raise InputError(f"the points are too alike to settle {curve}. Add some from other duties.")
    inverse = np.linalg.pinv(x / scale) / scale[:, None]
    found = inverse @ y
    left, whole = float(np.sum((x @ found - y) ** 2)), float(np.sum((y - y.mean()) ** 2))
    error, unexplained = (left / max(count - size, 1)) ** 0.5, left / whole if whole > 1e-24 else 0
    return Fit(
        curve=curve,
        coefficients=dict(zip(terms, found.tolist(), strict=True)),
        uncertainties=dict(
            zip(terms, (error * np.linalg.norm(inverse, axis=1)).tolist(), strict=True)
        ),
        r_squared=1.0 - unexplained,
        adjusted_r_squared=1 - unexplained * (count - 1) / max(count - size, 1),
        standard_error=error,
        points=count,
    )


def surface(stem: str, volume: Floats, rpm: Floats, y: Floats) -> Fit:
    """A map's nine coefficients, over the inlet flow in m³/s and the speed."""
    terms = {f"{stem}_{3 * i + j + 1}": volume**i * rpm**j for i in range(3) for j in range(3)}
    return least_squares(f"the map of {stem}", terms, y)


def line(stem: str, volume: Floats, head: Floats) -> Fit:
    """A surge or choke line. Makers give as few as three points of it."""
    return least_squares(
        f"the {stem} line", {f"{stem}_{i + 1}": volume**i for i in range(3)}, head, 0
    )


def cost_index(x: Floats, index: Floats) -> Fit:
    """The best of the 15 forms of CCI = 1 + …, among those that rise for x from 0 to 1.

    The term eˣ enters as eˣ − 1, so that every form starts at 1.
    """
    terms = {"cci_1": x, "cci_2": x**2, "cci_3": x**3, "cci_exp": np.expm1(x)}
    grid = np.linspace(0, 1, 201)
    slopes = dict(zip(terms, (grid**0, 2 * grid, 3 * grid**2, np.exp(grid)), strict=True))
    fits, refusals = [], []
    for names in (each for size in range(1, 5) for each in combinations(terms, size)):
        try:
            fits.append(least_squares("the cost index", {k: terms[k] for k in names}, index - 1))
        except InputError as refusal:
            refusals.append(refusal)
    if not fits:
        raise refusals[0]
    rising = [f for f in fits if np.min(sum(c * slopes[k] for k, c in f.coefficients.items())) >= 0]
    if len(np.unique(x)) <= SPARE_POINTS or not rising:
        raise InputError("the records give no cost index that rises with the hours. Add more.")
    # Both measures rank alike; of fits that tie, the first has the fewest terms.
    return max(rising, key=lambda f: (round(f.adjusted_r_squared, 9), -round(f.standard_error, 9)))
