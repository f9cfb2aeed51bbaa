"""A sweep: many variations of one study, and the table of what came of them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from attrs import evolve

from trunkline.cases import plans, scenarios
from trunkline.cases.base import Base
from trunkline.cases.case import BROKEN, Case
from trunkline.cases.keys import Keys
from trunkline.cases.output import document, write_output
from trunkline.cases.plans import BASE, Plan
from trunkline.cases.ranges import Factor
from trunkline.cases.runner import Options, Runs, run_cases
from trunkline.cases.summary import summary_rows
from trunkline.errors import InputError
from trunkline.files import refuse_inputs
from trunkline.inputs.values import read_quantity
from trunkline.interfaces import Objective
from trunkline.result import Result
from trunkline.solving import run

FILES = ("summary.csv", "summary.xlsx", "sweep.json")
# With more keys, the table of scenarios is not repeated in the output.
MOST_KEYS = 40
Location = str | os.PathLike[str]


class Sweep:
    """The cases of a sweep: one row of figures for each, and its whole result."""

    def __init__(self, runs: Runs, plan: Plan, keys: Keys, notes: list[str]) -> None:
        self._runs, self._plan, self._keys = runs, plan, keys
        self._notes, self._written = [*notes, *_cautions(runs)], list[Path]()
        self._reference = BASE if BASE in runs.cases and plan.mode != "nominations" else None

    def __repr__(self) -> str:
        return f"<Sweep '{self._keys.study.title}': {len(self._runs.cases)} cases>"

    def rows(self) -> list[dict[str, Any]]:
        """The summary table, with units in its headers."""
        return summary_rows(self._runs, self._reference)

    def frame(self) -> Any:
        """The summary table as a pandas DataFrame indexed by case."""
        import pandas as pd

        return pd.DataFrame(self.rows()).set_index("case")

    def result(self, case: str) -> Result | None:
        """A case's result; None if it failed, crashed or timed out."""
        return self._runs.result(case)

    def to_dict(self) -> dict[str, Any]:
        """The content of sweep.json."""
        keys, cases = self._keys, []
        for n, (name, outcome) in enumerate(self._runs.outcomes.items()):
            cells = _cells(self._plan, n)
            values = {key: _value(self._runs.cases[name], key, x) for key, x in cells.items()}
            cases.append(
                {
                    "name": name,
                    "values": {key: value for key, value in values.items() if value is not None},
                    "factors": {key: x.value for key, x in cells.items() if isinstance(x, Factor)},
                    "status": outcome.status,
                    "objective": None,
                    **outcome.figures,
                    "seconds": outcome.seconds,
                    "message": outcome.message,
                }
            )
        varied = () if self._plan.mode == "nominations" else self._plan.columns
        return document(
            "sweep",
            keys.study.title,
            self._notes,
            mode=self._plan.mode,
            base=self._reference,
            keys=[{"key": k, "base": None if keys.place(k) else keys.current(k)} for k in varied],
            cases=cases,
        )

    def _write(self, folder: Path, results: bool) -> None:
        rows, runs = self.rows(), self._runs
        for row in rows if results else ():
            # With the fingerprint in its name, a folder never holds an outdated result.
            name = re.sub(r"[^\w=+%-]+", "_", row["case"])[:50]
            name = f"cases/{name}-{runs.keys[row['case']][:8]}"
            if result := self.result(row["case"]):
                result.write(folder / name)
            row["folder"] = name if result else None
        self._written = write_output(
            folder, self.to_dict(), {"summary": rows}, runs.base.registry, runs.inputs
        )


def sweep(
    *sources: Location | Mapping[str, Any],
    vary: Mapping[str, Any] | None = None,
    grid: bool = False,
    scenarios: Location | Iterable[Mapping[str, Any]] | None = None,
    nominations: Location | None = None,
    simulate: bool = False,
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[Any] = (),
    out: Location | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    retry: bool = False,
) -> Sweep:
    """Solve a study many times: with keys to `vary`, for `scenarios`, or for `nominations`.

    `sources`, `settings` and `plugins` are those of `load`. `vary` gives each key a list, or text
    such as "±20%" or "60..80 by 5 bar". With `out`, the cases and their table are kept there, and
    a second call solves only what is missing or has changed.
    """
    folder = None if out is None else Path(out)
    options = Options(out=folder, workers=workers, scheduler=scheduler, retry=retry)
    asked = vary, grid, scenarios, nominations
    return swept(sources, settings or {}, list(plugins), asked, simulate, options)


def swept(
    sources: Iterable[Any],
    settings: Mapping[str, Any],
    plugins: list[Any],
    asked: tuple[Mapping[str, Any] | None, bool, Any, Location | None],
    simulate: bool,
    options: Options,
    results: bool = False,
) -> Sweep:
    vary, grid, table, folder = asked
    if bool(vary) + (table is not None) + (folder is not None) != 1 or (grid and not vary):
        raise InputError(
            "Give one of --vary KEY=VALUES (with --grid for all combinations), --scenarios FILE"
            " and --nominations DIR."
        )
    beside = [Path(each) for each in (table, folder) if isinstance(each, str | os.PathLike)]
    beside = [path for path in beside if path.exists()]
    base, notes = Base(*sources, settings=settings, plugins=plugins, beside=beside), list[str]()
    if folder is not None and not (simulate or base.study.objective or base.study.strategy):
        # A nomination sets no pressure, so the question is whether it can be carried at all.
        usual = base.study.registry.default(Objective).name
        notes.append(f"The study has no objective, so '{usual}' is used.")
        settings = {**settings, "objective": usual}
        base = Base(*sources, settings=settings, plugins=plugins, beside=beside)
    keys = Keys(base.study)
    # What is said of a network without its nomination holds for no case.
    notes += base.study.notes if folder is None else base.recipe.stated.notes
    if vary:
        plan = plans.varied(keys, vary, grid)
    elif folder is not None:
        plan = plans.nominated(base, Path(folder))
    elif isinstance(table, str | os.PathLike):
        plan = scenarios.tabled(keys, scenarios.read_sheet(Path(table), base.registry, notes))
    else:
        plan = scenarios.tabled(keys, scenarios.listed_sheet(table))
    cases = plans.cases_of(base, keys, plan, run.simulate if simulate else run.solve)
    cases = [evolve(case, labels=_labels(plan, case, n)) for n, case in enumerate(cases)]
    if options.out:
        refuse_inputs([options.out / name for name in FILES], base.inputs)
    found = Sweep(run_cases(base, cases, options), plan, keys, notes)
    if options.out:
        found._write(options.out, results)
    return found


def _cautions(runs: Runs) -> list[str]:
    notes = []
    gaps = [
        each.objective["gap"]
        for name, each in runs.outcomes.items()
        if each.status == "feasible" and each.objective["terms"]
        if not runs.cases[name].simulates(runs.base.study)
    ]
    if gaps:
        size = "some have no bound" if None in gaps else f"the largest gap is {max(gaps):.2%}"
        notes.append(
            f"{len(gaps)} of the cases are not proved optimal, and {size}. A difference between"
            " them may come from the search. A longer --time-limit may settle it."
        )
    if any(each.status in (*BROKEN, "unknown") for each in runs.outcomes.values()):
        notes.append("--retry solves again what failed, crashed, timed out or is unknown.")
    return notes


def _cells(plan: Plan, n: int) -> dict[str, Any]:
    if plan.mode == "nominations" or (plan.mode == "scenarios" and len(plan.columns) > MOST_KEYS):
        return {}
    return {key: cells[n] for key, cells in plan.columns.items() if cells[n] is not None}


def _value(case: Case, key: str, cell: Any) -> Any:
    """What the key is set to; None if a factor applies to the rows of a table."""
    return case.settings.get(key) if isinstance(cell, Factor) else cell


def _labels(plan: Plan, case: Case, n: int) -> dict[str, Any]:
    """A case's values as cells of the summary: numbers where they can be, for plotting."""
    labels: dict[str, Any] = {}
    for key, cell in _cells(plan, n).items():
        value, unit = _number(_value(case, key, cell))
        factor = cell.value if isinstance(cell, Factor) else None
        if plan.mode == "one at a time":
            return {"key": key, "factor": factor, "value": value, "unit": unit or None}
        labels |= {f"{key} [factor]": factor, f"{key} [{unit}]" if unit else key: value}
    return labels


def _number(value: Any) -> tuple[Any, str]:
    if isinstance(value, str) and re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)? \S.*", value):
        try:
            return read_quantity(value)
        except InputError:
            return value, ""
    return value if isinstance(value, str | int | float | None) else str(value), ""
