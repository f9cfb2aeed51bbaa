"""The commands that solve a study many times to weigh it up: outages, compare and tradeoff."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from trunkline.cases import comparison, output
from trunkline.cases.base import Base
from trunkline.cases.case import BROKEN, Edit
from trunkline.cases.outages import outage_rows, rank_outages
from trunkline.cases.summary import Row
from trunkline.cases.tradeoff import point_rows, trace
from trunkline.cli.options import (
    Debug,
    Files,
    Folder,
    Json,
    Limit,
    Objective,
    Plugins,
    Retry,
    Scheduler,
    Sets,
    Strategy,
    Workers,
    chosen,
    reporting,
    running,
    settings_of,
)
from trunkline.cli.printing import print_table
from trunkline.cli.spare import floored, speed_limit
from trunkline.errors import InputError, listing
from trunkline.inputs.settings import parse_assignment
from trunkline.registry import Registry
from trunkline.result import Result
from trunkline.uncertainty.outage import KINDS

ANSWERS = ("optimal", "feasible", "violated")


def outages(
    files: Files,
    kind: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"{', '.join(KINDS)} or a table; all four if left out."),
    ] = None,
    min_pressure: Annotated[
        str | None, typer.Option(metavar="PRESSURE", help='At every node, as "0.5 barg".')
    ] = None,
    max_velocity: Annotated[
        str | None, typer.Option(metavar="SPEED", help='In all pipes, as "20 m/s".')
    ] = None,
    strategy: Strategy = None,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For each outage.")] = 30.0,
    sets: Sets = None,
    out: Folder = Path("outages-results"),
    workers: Workers = None,
    scheduler: Scheduler = None,
    retry: Retry = False,
    as_json: Json = False,
    plugin: Plugins = None,
    debug: Debug = False,
) -> None:
    """Take out each pipe, unit, station or supply, and rank them by the demand lost."""
    with reporting(debug):
        with running(out, workers, scheduler, retry) as options:
            settings = settings_of(sets, **speed_limit(max_velocity))
            base = Base(*files, settings=settings, plugins=plugin or ())
            floor = floored(base.study, min_pressure).network.nodes.p_min
            edits = (Edit("nodes", "p_min", floor),) if min_pressure else ()
            kinds = _names(kind) or KINDS
            found = rank_outages(
                base, kinds, options, edits=edits, strategy=strategy, seconds=time_limit
            )
        rows = outage_rows(found)
        _tell(output.write_output(out, found, {"summary": rows}, base.registry, base.inputs))
        if not as_json:
            _show_outages(found, rows)
        _finish(found, [found["intact"], *found["outages"]], as_json)


def _show_outages(found: Mapping[str, Any], rows: Sequence[Row]) -> None:
    console, listed = _console(), found["outages"]
    harmless = sum(each["lost_kg_s"] == 0 for each in listed)
    unknown = sum(each["lost_kg_s"] is None for each in listed)
    console.print(
        f"{found['title']}: {len(listed) - harmless - unknown} of {len(listed)} outages lose demand"
        + (f", and {unknown} more have no figure." if unknown else "."),
        soft_wrap=True,
    )
    cells = (
        [
            f"{row['kind'] or ''} {row['id']}".strip(),
            row["lost [kg/s]"],
            row["lost [%]"] and round(row["lost [%]"], 2),
            row["cut off [kg/s]"] or None,
            {"optimal": "proved", "feasible": "found"}.get(row["status"], row["status"]),
            listing(dict.fromkeys(demand["node"] for demand in each["demands"]), 3)
            if each["demands"]
            else row["message"],
        ]
        for row, each in zip(rows, [*listed, found["intact"]], strict=True)
        if each["lost_kg_s"] != 0
    )
    print_table(console, "Demand lost", ["out", "kg/s", "%", "cut off", "least", "where"], cells)


def compare(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="A study, or saved results or their folders."),
    ],
    strategy: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Solve by each of these.")
    ] = None,
    objective: Objective = None,
    time_limit: Limit = None,
    sets: Sets = None,
    out: Folder = Path("compare-results"),
    workers: Workers = None,
    scheduler: Scheduler = None,
    retry: Retry = False,
    as_json: Json = False,
    plugin: Plugins = None,
    debug: Debug = False,
) -> None:
    """Set strategies or saved results side by side."""
    with reporting(debug):
        names, solved = _names(strategy), {}
        if len(names or files) < 2:
            raise InputError(
                "Give a study and two strategies, as --strategy A,B, or two saved results."
            )
        if names:
            with running(out, workers, scheduler, retry) as options:
                settings = settings_of(sets, **chosen(objective, None, time_limit))
                base = Base(*files, settings=settings, plugins=plugin or ())
                entries = comparison.race(base, names, options)
            registry, inputs = base.registry, list(base.inputs)
            solved = {name: x for name, x in entries.items() if isinstance(x, Result)}
        elif sets or objective or time_limit:
            raise InputError("Saved results are not solved again. Leave out the study's options.")
        else:
            registry, (entries, inputs) = Registry(), comparison.saved(files)
        found = comparison.comparison(entries)
        rows, differences = comparison.result_rows(found), comparison.difference_rows(found)
        tables = {"summary": rows, "differences": differences or [{"edge": None}]}
        _tell(output.write_output(out, found, tables, registry, inputs, solved))
        if not as_json:
            console, names = _console(), list(entries)
            lines = ([key, *(row[key] for row in rows)] for key in rows[0] if key != "case")
            print_table(console, "Results", ["", *names], lines, 60)
            _show_rows(console, "Where the designs differ", differences)
            if not differences and sum(each["status"] in ANSWERS for each in found["results"]) > 1:
                console.print("\nThe designs are the same.")
        _finish(found, found["results"], as_json)


def tradeoff(
    words: Annotated[
        list[str],
        typer.Argument(metavar="FILE... A B", help="A study or network files, and two objectives."),
    ],
    points: Annotated[int, typer.Option(metavar="N", help="How many, with both ends.")] = 7,
    strategy: Strategy = None,
    time_limit: Limit = None,
    sets: Sets = None,
    out: Folder = Path("tradeoff-results"),
    workers: Workers = None,
    scheduler: Scheduler = None,
    retry: Retry = False,
    as_json: Json = False,
    plugin: Plugins = None,
    debug: Debug = False,
) -> None:
    """Find the best value of the objective A at each of several limits on B."""
    with reporting(debug):
        if len(words) < 3:
            raise InputError("Give a study and two objectives, as: study.toml fuel throughput.")
        stated = [parse_assignment(f"objective={word}")[1] for word in words[-2:]]
        with running(out, workers, scheduler, retry) as options:
            settings = settings_of(sets, **chosen(None, strategy, time_limit))
            base = Base(*words[:-2], settings=settings, plugins=plugin or ())
            curve, results = trace(base, stated, points, options)
        rows = point_rows(curve)
        solved = {f"point-{number}": result for number, result in results.items()}
        _tell(
            output.write_output(out, curve, {"summary": rows}, base.registry, base.inputs, solved)
        )
        if not as_json:
            unshown = ("limit on ", "bound on ", "seconds")
            keys = [k for k in rows[0] if not k.startswith(unshown) and any(r[k] for r in rows)]
            _show_rows(_console(), curve["title"], [{k: row[k] for k in keys} for row in rows])
        ends = curve["points"][0], curve["points"][-1]
        _finish(curve, curve["points"], as_json, failed=not all(each["values"] for each in ends))


def _names(given: Iterable[str] | None) -> list[str]:
    return [name.strip() for each in given or () for name in each.split(",") if name.strip()]


def _console() -> Console:
    return Console(markup=False, highlight=False, emoji=False)


def _show_rows(console: Console, title: str, rows: Sequence[Row]) -> None:
    if rows:
        print_table(console, title, list(rows[0]), (list(row.values()) for row in rows), 60)


def _tell(written: Sequence[Path]) -> None:
    print(f"Wrote {listing(path.name for path in written)} to {written[0].parent}", file=sys.stderr)


def _finish(
    found: output.Document, cases: Sequence[Row], as_json: bool, failed: bool = False
) -> None:
    if as_json:
        print(output.as_json(found))
    else:
        print("".join(f"\nnote: {note}" for note in found["notes"]))
    raise typer.Exit(int(failed or any(each["status"] in BROKEN for each in cases)))
