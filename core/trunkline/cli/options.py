"""The options that commands share, and how they report errors."""

import contextlib
import os
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from trunkline.cases.runner import Options
from trunkline.cli.progress import counting_cases
from trunkline.errors import TrunklineError
from trunkline.inputs.settings import parse_assignment

Files = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="A study, or network files alone.")
]
Sets = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a dotted study key.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the result's files here.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Load the plugins of a Python file."),
]
Debug = Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")]
Objective = Annotated[str | None, typer.Option(metavar="NAME", help="Use this objective.")]
Strategy = Annotated[str | None, typer.Option(metavar="NAME", help="Use this strategy.")]
Limit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Stop a solve after this long.")
]

Folder = Annotated[Path, typer.Option(metavar="DIR", help="Keep the cases and their table here.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Cases at a time; one for each core if left out.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Retry = Annotated[bool, typer.Option("--retry", help="Solve again what failed or is unknown.")]


@contextlib.contextmanager
def reporting(debug: bool = False) -> Iterator[None]:
    """Turn errors into a message and an exit code."""
    if debug:
        os.environ["TRUNKLINE_DEBUG"] = "1"
    try:
        yield
    except (typer.Exit, BrokenPipeError):
        raise
    except Exception as error:
        known = isinstance(error, TrunklineError)
        if os.environ.get("TRUNKLINE_DEBUG"):
            traceback.print_exc()
        fault = f"Trunkline failed with {type(error).__name__}: {error}. --debug shows where."
        for line in str(error if known else fault).splitlines():
            print(f"error: {line}", file=sys.stderr)
        raise typer.Exit(2 if known else 1) from None


def chosen(objective: str | None, strategy: str | None, time_limit: float | None) -> dict[str, Any]:
    """The study keys that --objective, --strategy and --time-limit stand for."""
    limit = None if time_limit is None else f"{time_limit} s"
    return {"objective": objective, "strategy": strategy, "strategy.time_limit": limit}


def settings_of(sets: list[str] | None, **more: Any) -> dict[str, Any]:
    """Those of `more` that have a value, and then each --set."""
    settings = {key: value for key, value in more.items() if value is not None}
    for key, value in map(parse_assignment, sets or ()):
        settings.pop(key, None)
        settings[key] = value
    return settings


@contextlib.contextmanager
def running(
    out: Path | None, workers: int | None, scheduler: str | None, retry: bool
) -> Iterator[Options]:
    """The options of a run of cases, with a progress bar. Nothing gets to standard output."""
    try:
        with contextlib.redirect_stdout(sys.stderr), counting_cases() as show:
            yield Options(out=out, workers=workers, scheduler=scheduler, retry=retry, progress=show)
    except KeyboardInterrupt:
        kept = f" The finished cases are in {out}, and the same command goes on from there."
        print(f"Interrupted.{kept if out else ''}", file=sys.stderr)
        raise typer.Exit(130) from None
