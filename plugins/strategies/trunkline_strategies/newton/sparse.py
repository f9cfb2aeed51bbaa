"""Sparse LU factors, which also serve later matrices that are much like their own."""

from __future__ import annotations

from typing import Any

import numpy as np

from trunkline import Floats, Index

# Below this many entries in the factors, factorising afresh is cheaper than iterating.
WORTH_REUSING = 100_000
MOST_ITERATIONS = 10
REDUCTION = 3e-3


class Factors:
    def __init__(self, matrix: Any, lu: Any) -> None:
        self.matrix, self.lu = matrix, lu

    @property
    def ordering(self) -> Index:
        return np.argsort(self.lu.perm_c)

    def solve(self, matrix: Any, right: Floats) -> Floats | None:
        """x of matrix @ x = right, or None if new factors would be the faster way to it."""
        if matrix is self.matrix:
            return np.asarray(self.lu.solve(right))
        if self.lu.nnz < max(WORTH_REUSING, 10 * len(right)):
            return None
        # Generalised conjugate residuals: unlike SciPy's GMRES, it watches the true residual,
        # which is the imbalance at the nodes, and can give up early.
        x, rest, first = np.zeros(len(right)), right.copy(), _dot(right, right) ** 0.5
        basis: list[tuple[Floats, Floats]] = []
        for count in range(1, MOST_ITERATIONS + 1):
            direction = self.lu.solve(rest)
            image = matrix @ direction
            for earlier, its_image in basis:
                overlap = _dot(its_image, image)
                direction, image = direction - overlap * earlier, image - overlap * its_image
            length = _dot(image, image) ** 0.5
            basis.append((direction / length, image / length))
            amount = _dot(image, rest) / length**2
            x, rest = x + amount * direction, rest - amount * image
            left = _dot(rest, rest) ** 0.5 / first
            if left < REDUCTION:
                return np.asarray(x)
            if count > 2 and not left < REDUCTION ** (0.7 * count / MOST_ITERATIONS):
                break
        return None


def _dot(one: Floats, other: Floats) -> Any:
    # BLAS would wake its threads, which costs more than the sum.
    return np.einsum("i,i", one, other)


def factorise(matrix: Any, ordered: bool, threshold: float) -> Factors | None:
    """None if the matrix is singular. A pivot below `threshold` of its column is passed over."""
    from scipy.sparse.linalg import splu

    try:
        lu = splu(
            matrix,
            permc_spec="NATURAL" if ordered else "MMD_AT_PLUS_A",
            diag_pivot_thresh=threshold,
            panel_size=1,
            relax=1,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return None
    return Factors(matrix, lu)
