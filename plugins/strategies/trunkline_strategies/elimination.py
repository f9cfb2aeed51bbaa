"""The linear algebra of a Newton step.

A pipe's flow appears in one equation of its own, so it is eliminated before the factorisation,
which leaves a matrix over the nodes. Its ordering is found once and kept.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from trunkline import Floats, Index, System

# Least size of a pivot in the scaled Jacobian. It shapes the steps, and never the answer: it
# shares flow equally among loss-free paths, and carries loops through zero flow.
LEAST_SLOPE = 1e-10
LEAST_BALANCE = 1e-13


class Elimination:
    """Index maps from a system's Jacobian to the matrix that is left once flows are gone."""

    def __init__(self, system: System) -> None:
        self.rows, self.columns, self.size = system.rows, system.columns, system.size
        rows, columns = self.rows, self.columns
        self.diagonal = np.flatnonzero(rows == columns)
        self.is_pressure = _mask(system.pressures, self.size)
        self.is_flow = _mask(system.flows, self.size)
        gone = _mask(system.passive, self.size) & _mask(rows[self.diagonal], self.size)
        coupled = gone[rows] & gone[columns] & (rows != columns)
        gone[rows[coupled]] = gone[columns[coupled]] = False
        self.gone, self.kept = np.flatnonzero(gone), np.flatnonzero(~gone)
        self.direct = np.flatnonzero(~gone[rows] & ~gone[columns] & (rows != columns))
        self.into = np.flatnonzero(~gone[rows] & gone[columns])
        self.out_of = np.flatnonzero(gone[rows] & ~gone[columns])
        self.left, self.right = _pairs(
            self.into, columns[self.into], self.out_of, rows[self.out_of], self.size
        )
        self.weights: Floats = np.ones(self.size)
        self._ordered = False
        self._lay_out()

    def _lay_out(self) -> None:
        """Where each contribution lands in the compressed columns of the small matrix."""
        count, place = len(self.kept), np.zeros(self.size, dtype=np.int64)
        place[self.kept] = np.arange(count)
        row = place[np.concatenate([self.kept, self.rows[self.direct], self.rows[self.left]])]
        column = place[
            np.concatenate([self.kept, self.columns[self.direct], self.columns[self.right]])
        ]
        cells, self.target = np.unique(column * count + row, return_inverse=True)
        self.indices = (cells % count).astype(np.int32)
        self.starts = np.searchsorted(cells, np.arange(count + 1) * count).astype(np.int32)

    def factorise(
        self, jacobian: Floats, scale: Floats, start: bool = False
    ) -> Callable[[Floats], Floats]:
        """A function from a residual to its step. At the `start`, pipe laws are made linear."""
        rows, columns, size, gone = self.rows, self.columns, self.size, self.gone
        entries = jacobian * scale[columns]
        if start:
            self._calibrate(entries)
        weights, signs = self.weights, self.signs
        entries *= weights[rows]
        pivots = np.zeros(size)
        pivots[rows[self.diagonal]] = entries[self.diagonal]
        if start and len(gone):
            # Flow divides by the root of the resistance, not by the resistance.
            slopes = abs(pivots[gone])
            pivots[gone] = signs[gone] * np.sqrt(slopes * np.median(slopes))
        least = np.where(self.is_flow, LEAST_SLOPE, LEAST_BALANCE)
        pivots = np.where(abs(pivots) < least, signs * least, pivots)
        through = entries[self.left] / pivots[columns[self.left]] * entries[self.right]
        lu, kept = self._decompose(
            np.concatenate([pivots[self.kept], entries[self.direct], -through])
        )
        into, out_of = entries[self.into], entries[self.out_of]

        def step(residual: Floats) -> Floats:
            right = residual * weights
            right_kept = right - np.bincount(
                rows[self.into], into * (right / pivots)[columns[self.into]], size
            )
            x = np.zeros(size)
            x[kept] = lu.solve(right_kept[kept]) if lu else np.nan
            x[gone] = (
                (right - np.bincount(rows[self.out_of], out_of * x[columns[self.out_of]], size))
                / pivots
            )[gone]
            return x * scale

        return step

    def solved(self, system: System, x: Floats) -> bool:
        return bool(np.max(abs(system.residual(x) * self.weights)) < 1e-9)

    def _calibrate(self, entries: Floats) -> None:
        """Row weights, and the sign that makes each pivot a resistance and not a pump."""
        rows, columns, size = self.rows, self.columns, self.size
        pulls = self.is_pressure[columns] & ~self.is_pressure[rows]
        by_pressure, by_any = np.zeros((2, size))
        np.maximum.at(by_pressure, rows[pulls], abs(entries[pulls]))
        np.maximum.at(by_any, rows, abs(entries))
        largest = np.where(by_pressure > 0, by_pressure, by_any)
        self.weights = 1 / np.where(largest > 0, largest, 1)
        if not hasattr(self, "mirrored"):
            feeds = np.flatnonzero(self.is_pressure[rows] & ~self.is_pressure[columns])
            keys = rows[pulls] * size + columns[pulls], columns[feeds] * size + rows[feeds]
            _, one, other = np.intersect1d(*keys, assume_unique=True, return_indices=True)
            self.mirrored = np.flatnonzero(pulls)[one], feeds[other]
        one, other = self.mirrored
        self.signs = np.where(
            np.bincount(rows[one], entries[one] * entries[other], size) > 0, 1.0, -1.0
        )

    def _decompose(self, contributions: Floats) -> tuple[Any, Index]:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        kept, count = self.kept, len(self.kept)
        data = np.bincount(self.target, contributions, len(self.indices))
        matrix = csc_array((data, self.indices, self.starts), shape=(count, count))
        try:
            lu = splu(
                matrix,
                permc_spec="NATURAL" if self._ordered else "MMD_AT_PLUS_A",
                diag_pivot_thresh=1e-3,
                panel_size=1,
                relax=1,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            return None, kept
        if not self._ordered:
            self._ordered, self.kept = True, kept[np.argsort(lu.perm_c)]
            self._lay_out()
        return lu, kept


def _mask(index: Index, size: int) -> Any:
    mask = np.zeros(size, dtype=bool)
    mask[index] = True
    return mask


def _pairs(
    left: Index, left_key: Index, right: Index, right_key: Index, size: int
) -> tuple[Index, Index]:
    """Every pair of an entry of `left` and one of `right` with the same key."""
    order, counts = np.argsort(right_key, kind="stable"), np.bincount(right_key, minlength=size)
    repeats = counts[left_key]
    within = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    first = (np.cumsum(counts) - counts)[left_key]
    return np.repeat(left, repeats), right[order[np.repeat(first, repeats) + within]]
