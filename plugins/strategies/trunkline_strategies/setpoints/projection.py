"""Newton's method on equations that may leave unknowns open, or repeat each other."""

from __future__ import annotations

from typing import Any

import numpy as np

from trunkline import Equations, Floats, Index

SOLVED = 2e-12
NEARLY_SOLVED = 1e-10
# Lets equations repeat each other, and unknowns that nothing settles stay where they are.
DAMPING = 1e-9


class Projection:
    """Newton steps of the least length, whose factors serve for as long as they converge well."""

    def __init__(self, model: Equations, held: Index, rows: Index, weights: Floats) -> None:
        self.rows, self.weights = rows, weights
        self.free = np.setdiff1d(np.arange(len(model.scale)), held)
        count, size = len(self.free), len(self.free) + len(rows)
        row = np.full(1 + len(model.equations) + len(model.limits), -1)
        column = np.full(len(model.scale), -1)
        row[rows], column[self.free] = np.arange(len(rows)), np.arange(count)
        self.entries = np.flatnonzero((row[model.rows] >= 0) & (column[model.columns] >= 0))
        self.row, self.column = row[model.rows[self.entries]], column[model.columns[self.entries]]
        # The pattern of [[δ, Jᵀ], [J, −δ]], by columns.
        down = np.concatenate([self.row + count, self.column, np.arange(size)])
        across = np.concatenate([self.column, self.row + count, np.arange(size)])
        self.order = np.lexsort((down, across))
        starts = np.searchsorted(across[self.order], np.arange(size + 1))
        self.pattern = down[self.order].astype(np.int32), starts.astype(np.int32)
        self.diagonal = np.where(np.arange(size) < count, DAMPING, -DAMPING)
        self.lu: Any = None
        self.size = 1.0

    def run(self, model: Equations, x: Floats) -> tuple[Floats, Floats] | None:
        values = model.values(x)
        # Far above the typical sizes, rounding alone leaves more of an error.
        self.size = max(1.0, 1e-2 * abs(x).max(initial=0))
        error, fresh, slow = self._error(values), False, 0
        for _ in range(60):
            if error < SOLVED or not np.isfinite(error) or slow > 6:
                break
            if self.lu is None and not (fresh := self._factorise(model, x)):
                return None
            step = self._solve(values[self.rows] * self.weights)
            for length in (1.0, 0.4, 0.1, 0.01) if fresh else (1.0,):
                trial = x.copy()
                trial[self.free] -= length * step
                reached = model.values(trial)
                # A full step may raise the error for a while, as it does in a large mesh.
                if (new := self._error(reached)) < error * (1e3 if fresh and slow < 3 else 1):
                    break
            if not new < 0.1 * error:
                self.lu, slow = None, slow + (fresh and not new < 0.7 * error)
                if fresh and error < NEARLY_SOLVED:
                    break
            if new < error or (fresh and np.isfinite(new)):
                x, values, error = trial, reached, new
            fresh = False
        return (x, values) if error < NEARLY_SOLVED else None

    def boldly(self, model: Equations, x: Floats) -> Floats:
        """Full steps. In a mesh they first overshoot by far, and then come back steadily."""
        for _ in range(40):
            values = model.values(x)
            if not self._error(values) > 1e-4 or not self._factorise(model, x):
                break
            x = x.copy()
            x[self.free] -= self._solve(values[self.rows] * self.weights)
        return x

    def freedoms(self, model: Equations, x: Floats) -> Floats:
        """Orthonormal columns that span the moves from `x` which keep the equations."""
        random, count = np.random.default_rng(0), len(self.free)
        if not self._factorise(model, x):
            return np.zeros((count, 0))
        basis, misses = np.zeros((0, count)), 0
        while misses < 6:
            move = np.zeros(len(self.diagonal))
            move[:count] = random.standard_normal(count)
            for _ in range(2):
                move[:count] = DAMPING * self.lu.solve(move)[:count]
                # BLAS would wake its threads, which costs more than these sums.
                move[:count] -= np.einsum("ij,i", basis, np.einsum("ij,j", basis, move[:count]))
            if (size := np.sqrt((move**2).sum())) > 0.05:
                basis, misses = np.vstack([basis, move[:count] / size]), 0
            else:
                misses += 1
        return basis.T

    def _error(self, values: Floats) -> float:
        return float(abs(values[self.rows] * self.weights).max(initial=0)) / self.size

    def _solve(self, residual: Floats) -> Floats:
        count = len(self.free)
        return np.asarray(self.lu.solve(np.concatenate([np.zeros(count), residual]))[:count])

    def _factorise(self, model: Equations, x: Floats) -> bool:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        slopes = model.slopes(x)[self.entries] * self.weights[self.row]
        if not np.isfinite(slopes).all():
            return False
        data, size = np.concatenate([slopes, slopes, self.diagonal]), len(self.diagonal)
        try:
            self.lu = splu(csc_array((data[self.order], *self.pattern), shape=(size, size)))
        except RuntimeError:
            return False
        return True
