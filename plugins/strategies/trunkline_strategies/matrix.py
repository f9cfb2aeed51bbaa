"""A linear program in sparse arrays, handed to HiGHS with no modelling layer between."""

from __future__ import annotations

from typing import Any

import numpy as np

from trunkline import Floats, Index

# A step is only a guess, so a rough answer now is worth more than a proof.
OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.3,
    "mip_abs_gap": 0.02,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


class Matrix:
    """Minimises `cost` over unknowns within bounds, under the rows that are added."""

    def __init__(self, lower: Floats, upper: Floats, cost: Floats | float) -> None:
        self._size = self._width = len(lower)
        self._height = 0
        self._columns = [(lower, upper, np.broadcast_to(cost, len(lower)))]
        self._sides: list[list[Floats]] = []
        self._entries: list[tuple[Any, Any, Any]] = []

    def add_rows(self, rows: Any, least: Any, most: Any) -> Index:
        """Keep `rows @ x` between two sides. Returns the rows' positions."""
        entries, count = rows.tocoo(), rows.shape[0]
        self._entries.append((entries.data, entries.row + self._height, entries.col))
        self._sides.append([np.broadcast_to(side, count) for side in (least, most)])
        self._height += count
        return np.arange(self._height - count, self._height)

    def add_columns(self, rows: Index, sign: float, most: Any, cost: Floats) -> None:
        """Give each of these rows an unknown of its own, from 0 to `most`."""
        count = len(rows)
        self._entries.append((np.full(count, sign), rows, self._width + np.arange(count)))
        self._columns.append((np.zeros(count), np.broadcast_to(most, count), cost))
        self._width += count

    def solve(
        self,
        seconds: float,
        *,
        unit: float = 1.0,
        weight: float = 1.0,
        integer: Index | None = None,
    ) -> tuple[Floats, Floats] | None:
        """The first unknowns and the rows' duals, if a point is found.

        The solver counts the unknowns in `unit`, and multiplies the cost by `weight`.
        """
        import highspy
        from scipy.sparse import csc_array

        data, row, column = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = csc_array((data, (row, column)), shape=(self._height, self._width))
        lower, upper, cost = map(np.concatenate, zip(*self._columns, strict=True))
        least, most = map(np.concatenate, zip(*self._sides, strict=True))
        whole = np.zeros(self._width, dtype=np.int32)
        whole[[] if integer is None else integer] = 1
        # The scheduler is global, and HiGHS fails if an earlier caller gave it other threads.
        highspy.Highs.resetGlobalScheduler(False)
        highs: Any = highspy.Highs()
        for option, value in (OPTIONS | {"time_limit": max(seconds, 0.01)}).items():
            highs.setOptionValue(option, value)
        highs.passModel(
            self._width,
            self._height,
            matrix.nnz,
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            cost * weight,
            *(bounds / unit for bounds in (lower, upper, least, most)),
            matrix.indptr.astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
            whole,
        )
        highs.run()
        if highs.getInfo().primal_solution_status != 2:
            return None
        found = highs.getSolution()
        return unit * np.array(found.col_value[: self._size]), np.array(found.row_dual)
