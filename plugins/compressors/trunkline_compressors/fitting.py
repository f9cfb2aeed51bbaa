"""From the rows of one unit to its columns in the table units."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from attrs import Factory, define

from trunkline import Flags, InputError
from trunkline_compressors import regression
from trunkline_compressors.duties import HOUR
from trunkline_compressors.logs import Logs, Records
from trunkline_compressors.regression import Fit, least_squares

T = TypeVar("T", Logs, Records)
LEAST_EFFICIENCY = 0.2


@define
class Fitted:
    """One unit's fits, the range in which they hold, and the rows that were left out."""

    fits: list[Fit] = Factory(list)
    range: dict[str, float] = Factory(dict)
    rejected: list[str] = Factory(list)

    @property
    def columns(self) -> dict[str, float]:
        return {k: v for fit in self.fits for k, v in fit.coefficients.items()} | self.range

    def sift(self, rows: T, faults: Iterable[tuple[Any, str]]) -> tuple[T, Flags]:
        """The rows without a fault, and their mask. The others are listed with their first."""
        good = np.ones(len(rows), dtype=bool)
        for broken, reason in faults:
            for row in np.flatnonzero(broken & good):
                self.rejected.append(f"{rows.origin.place(rows.row[row])}: {reason}")
            good &= ~broken
        return rows.select(good), good

    def _speeds(self, rows: Logs) -> None:
        rpm = 60 * rows.speed
        self.range |= {"speed_min [rpm]": float(rpm.min()), "speed_max [rpm]": float(rpm.max())}

    def log(self, rows: Logs, sigma: float, polytropic: bool) -> None:
        """The quadratic in Q/S and the speed line, from readings at the flanges."""
        t1, t2 = rows.suction_temperature, rows.discharge_temperature
        readings = np.array(
            [t1, t2, rows.suction_pressure, rows.discharge_pressure, rows.volume_flow, rows.speed]
        )
        with np.errstate(all="ignore"):
            ratio = rows.discharge_pressure / rows.suction_pressure
            isentropic = t1 * (ratio**sigma - 1) / (t2 - t1)
            efficiency = sigma * np.log(ratio) / np.log(t2 / t1) if polytropic else isentropic
        rows, good = self.sift(
            rows,
            [
                (np.isnan(readings).any(axis=0), "a reading is missing."),
                ((readings <= 0).any(axis=0), "a reading is not above zero."),
                (ratio <= 1, "the pressure does not rise."),
                (t2 <= t1, "the temperature does not rise."),
                (isentropic > 1, "the gas is colder than compression can leave it."),
                (isentropic < LEAST_EFFICIENCY, f"the efficiency is below {LEAST_EFFICIENCY}."),
            ],
        )
        rpm, flow = 60 * rows.speed, HOUR * rows.volume_flow
        x = flow / rpm
        terms = {f"efficiency_{name}": x**power for power, name in enumerate("abc")}
        self.fits.append(least_squares("the efficiency", terms, efficiency[good]))
        terms = {"speed_per_ratio [rpm]": ratio[good], "speed_per_flow [rpm h/m3]": flow}
        self.fits.append(least_squares("the speed", terms, rpm))
        self._speeds(rows)
        self.range["flow_per_speed_min [m3/h/rpm]"] = float(x.min())
        self.range["flow_per_speed_max [m3/h/rpm]"] = float(x.max())

    def map(self, rows: Logs) -> None:
        """The full map, from points of head and efficiency."""
        readings = np.array([rows.head, rows.volume_flow, rows.speed])
        rows, _ = self.sift(
            rows,
            [
                (~(readings > 0).all(axis=0), "head, volume_flow and speed must be above zero."),
                ((rows.efficiency <= 0) | (rows.efficiency > 1), "the efficiency is impossible."),
            ],
        )
        volume, rpm, head = rows.volume_flow, 60 * rows.speed, rows.head / 1e3
        self.fits.append(regression.surface("head", volume, rpm, head))
        if (rated := ~np.isnan(rows.efficiency)).any():
            points = volume[rated], rpm[rated], rows.efficiency[rated]
            self.fits.append(regression.surface("efficiency", *points))
        for name in ("surge", "choke"):
            if (on := rows.line == name).any():
                self.fits.append(regression.line(name, volume[on], head[on]))
        self._speeds(rows)
        self.range["volume_flow_max [m3/h]"] = HOUR * float(volume.max())

    def records(self, rows: Records, currency: str) -> None:
        """The cumulative cost index, from the cost of each job."""
        prices = np.unique(rows.price[~np.isnan(rows.price)])
        if len(prices) != 1 or prices[0] <= 0:
            raise InputError("its records must state one price, above zero.")
        rows, _ = self.sift(
            rows,
            [
                (~(rows.hours_run > 0), "hours_run must be above zero."),
                (~(rows.cost >= 0), "the cost is missing or negative."),
            ],
        )
        hours, when = np.unique(rows.hours_run / HOUR, return_inverse=True)
        index = 1 + np.cumsum(np.bincount(when, rows.cost)) / prices[0]
        last = float(hours.max(initial=0))
        self.fits.append(regression.cost_index(hours / (last or 1), index))
        self.range |= {f"price [{currency}]": float(prices[0])}
        self.range |= {"hours_run [h]": last, "cci_hours [h]": last}
