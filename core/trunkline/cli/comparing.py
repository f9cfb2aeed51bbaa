"""The commands that solve a study many times to weigh it up: outages, compare and tradeoff."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from trunkline.cli.options import (
    Files,
    Limit,
    Objective,
    Shared,
    Strategy,
    chosen,
    many_cases,
    settings_of,
)
from trunkline.errors import InputError, listing
from trunkline.inputs.settings import parse_assignment
from trunkline.result import Result

if TYPE_CHECKING:
    from rich.console import Console

Row = dict[str, Any]
ANSWERS = ("optimal", "feasible", "violated")


@many_cases
def outages(
    shared: Shared,
    files: Files,
    kind: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="pipe, unit, station, supply or a table; all four if left out."
        ),
    ] = None,
    min_pressure: Annotated[
        str | None, typer.Option(metavar="PRESSURE", help='At every node, as "0.5 barg".')
    ] = None,
    max_velocity: Annotated[
        str | None, typer.Option(metavar="SPEED", help='In all pipes, as "20 m/s".')
    ] = None,
    strategy: Strategy = None,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For each outage.")] = 30.0,
) -> None:
    """Take out each pipe, unit, station or supply, and rank them by the demand lost."""
    from trunkline.cases import output
    from trunkline.cases.base import Base
    from trunkline.cases.case import Edit
    from trunkline.cases.outages import outage_rows, rank_outages
    from trunkline.cli.spare import floored, speed_limit
    from trunkline.uncertainty.outage import KINDS

    with shared.running() as options:
        settings = settings_of(shared.sets, **speed_limit(max_velocity))
        base = Base(*files, settings=settings, plugins=shared.plugin or ())
        floor = floored(base.study, min_pressure).network.nodes.p_min
        edits = (Edit("nodes", "p_min", floor),) if min_pressure else ()
        kinds = _names(kind) or KINDS
        found = rank_outages(
            base, kinds, options, edits=edits, strategy=strategy, seconds=time_limit
        )
    rows = outage_rows(found)
    shared.wrote(output.write_output(shared.out, found, {"summary": rows}, base.study, base.inputs))
    if not shared.as_json:
        _show_outages(found, rows)
    _finish(found, [found["intact"], *found["outages"]], shared.as_json)


def _show_outages(found: Mapping[str, Any], rows: Sequence[Row]) -> None:
    from trunkline.cli.printing import print_table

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


@many_cases
def compare(
    shared: Shared,
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="A study, or saved results or their folders."),
    ],
    strategy: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Solve by each of these.")
    ] = None,
    objective: Objective = None,
    time_limit: Limit = None,
) -> None:
    """Set strategies or saved results side by side."""
    from trunkline.cases import comparison, output
    from trunkline.cases.base import Base
    from trunkline.cli.printing import print_table

    names, solved = _names(strategy), {}
    if len(names or files) < 2:
        raise InputError(
            "Give a study and two strategies, as --strategy A,B, or two saved results."
        )
    if names:
        with shared.running() as options:
            settings = settings_of(shared.sets, **chosen(objective, None, time_limit))
            base = Base(*files, settings=settings, plugins=shared.plugin or ())
            entries = comparison.race(base, names, options)
        study, inputs = base.study, list(base.inputs)
        solved = {name: x for name, x in entries.items() if isinstance(x, Result)}
    elif shared.sets or objective or time_limit:
        raise InputError("Saved results are not solved again. Leave out the study's options.")
    else:
        study, (entries, inputs) = None, comparison.saved(files)
    found = comparison.comparison(entries)
    rows, differences = comparison.result_rows(found), comparison.difference_rows(found)
    tables = {"summary": rows, "differences": differences or [{"edge": None}]}
    shared.wrote(output.write_output(shared.out, found, tables, study, inputs, solved))
    unsolved = (name for name in entries if names and name not in solved)
    output.remove_outdated((shared.out / f"{name}.json" for name in unsolved), inputs)
    if not shared.as_json:
        console, names = _console(), list(entries)
        lines = ([key, *(row[key] for row in rows)] for key in rows[0] if key != "case")
        print_table(console, "Results", ["", *names], lines, 60)
        _show_rows(console, "Where the designs differ", differences)
        if not differences and sum(each["status"] in ANSWERS for each in found["results"]) > 1:
            console.print("\nThe designs are the same.")
    _finish(found, found["results"], shared.as_json)


@many_cases
def tradeoff(
    shared: Shared,
    words: Annotated[
        list[str],
        typer.Argument(metavar="FILE... A B", help="A study or network files, and two objectives."),
    ],
    points: Annotated[int, typer.Option(metavar="N", help="How many, with both ends.")] = 7,
    strategy: Strategy = None,
    time_limit: Limit = None,
) -> None:
    """Find the best value of the objective A at each of several limits on B."""
    from trunkline.cases import output
    from trunkline.cases.base import Base
    from trunkline.cases.tradeoff import point_rows, trace

    if len(words) < 3:
        raise InputError("Give a study and two objectives, as: study.toml fuel throughput.")
    stated = [parse_assignment(f"objective={word}")[1] for word in words[-2:]]
    with shared.running() as options:
        settings = settings_of(shared.sets, **chosen(None, strategy, time_limit))
        base = Base(*words[:-2], settings=settings, plugins=shared.plugin or ())
        curve, results = trace(base, stated, points, options)
    rows = point_rows(curve)
    solved = {f"point-{number}": result for number, result in results.items()}
    shared.wrote(
        output.write_output(shared.out, curve, {"summary": rows}, base.study, base.inputs, solved)
    )
    earlier = (f for f in shared.out.glob("point-*.json") if f.stem[6:].isdecimal())
    output.remove_outdated((file for file in earlier if file.stem not in solved), base.inputs)
    if not shared.as_json:
        unshown = ("limit on ", "bound on ", "seconds")
        keys = [k for k in rows[0] if not k.startswith(unshown)]
        keys = [k for k in keys if any(row[k] not in (None, "") for row in rows)]
        _show_rows(_console(), curve["title"], [{k: row[k] for k in keys} for row in rows])
    ends = curve["points"][0], curve["points"][-1]
    _finish(curve, curve["points"], shared.as_json, failed=not all(each["values"] for each in ends))


def _names(given: Iterable[str] | None) -> list[str]:
    return [name.strip() for each in given or () for name in each.split(",") if name.strip()]


def _console() -> "Console":
    from rich.console import Console

    return Console(markup=False, highlight=False, emoji=False)


def _show_rows(console: "Console", title: str, rows: Sequence[Row]) -> None:
    from trunkline.cli.printing import print_table

    if rows:
        print_table(console, title, list(rows[0]), (list(row.values()) for row in rows), 60)


def _finish(found: Row, cases: Sequence[Row], as_json: bool, failed: bool = False) -> None:
    from trunkline.cases import output
    from trunkline.cases.case import BROKEN

    if as_json:
        print(output.as_json(found))
    else:
        print("".join(f"\nnote: {note}" for note in found["notes"]))
    raise typer.Exit(int(failed or any(each["status"] in BROKEN for each in cases)))
