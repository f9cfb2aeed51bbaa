"""What supplies and demands both publish."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from trunkline import Attachment, Expr, Floats, Model, filled


def publish_change(
    rows: Any, model: Model, value: Callable[[], Expr], stated: Floats, usual: Any
) -> None:
    """The share by which adjustable rows are off a set point, or of `usual` if that is zero."""
    if (counted := rows.adjustable & ~np.isnan(stated)).any():
        per = np.where(counted, 1 / np.where(stated == 0, usual, stated), 0)
        model.publish(
            rows, "set_point_change", lambda: (value() - filled(stated, 0)) * per, report=False
        )


def describe(rows: Attachment, model: Model, counted: Callable[[int], Expr]) -> None:
    """`counted` gives the flow on a basis of Rates."""
    model.publish(rows, "volume_m3_s", lambda: counted(1) / model.study.reference.normal_volume)
    if not np.isnan(model.network.gases.heating_value).any():
        model.publish(rows, "energy_w", lambda: counted(2))
