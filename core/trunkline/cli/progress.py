"""Shows a running solve on standard error."""

from __future__ import annotations

import sys

from trunkline.result import Result
from trunkline.run import Progress, solve
from trunkline.study import Study

QUIET_SECONDS = 1.0
LOG_EVERY = 10.0


def solve_with_progress(study: Study) -> Result:
    """A terminal gets one line that changes; a log gets a line for each new answer."""
    live = sys.stderr.isatty()
    last = Progress(QUIET_SECONDS - LOG_EVERY, None, None, None)

    def show(now: Progress) -> None:
        nonlocal last
        due = live or now.value != last.value or now.elapsed >= last.elapsed + LOG_EVERY
        if due and now.elapsed >= QUIET_SECONDS:
            print(
                f"\r{line(now):<70}" if live else line(now),
                end="" if live else "\n",
                file=sys.stderr,
                flush=True,
            )
            last = now

    try:
        return solve(study, show)
    finally:
        if live and last.elapsed > 0:
            print(f"\r{'':<70}\r", end="", file=sys.stderr)


def line(now: Progress) -> str:
    best, bound = ("none" if each is None else f"{each:.7g}" for each in (now.value, now.bound))
    gap = "unknown" if now.gap is None else f"{now.gap:.2%}"
    return f"{now.elapsed:6.1f} s   best {best}   bound {bound}   gap {gap}"
