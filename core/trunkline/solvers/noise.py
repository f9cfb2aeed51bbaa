"""Mutes what solvers print in spite of their options, such as SoPlex's and the symmetry code's."""

from __future__ import annotations

import contextlib
import os
import sys
import threading
from collections.abc import Iterator


class _Streams:
    """Standard output and error, which lead nowhere while any thread is inside a solver."""

    def __init__(self) -> None:
        self.lock, self.solvers = threading.Lock(), 0
        self.kept: dict[int, int] = {}

    def count(self, change: int) -> None:
        with self.lock:
            self.solvers += change
            if self.solvers <= 0:
                self._restore()
            elif not (self.kept or os.environ.get("TRUNKLINE_DEBUG")):
                self._divert()

    def _divert(self) -> None:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            with contextlib.suppress(OSError, ValueError):
                stream.flush()
        with contextlib.suppress(OSError):
            # Where one is closed, a copy of the other would take its number.
            os.fstat(1), os.fstat(2)
            nowhere = os.open(os.devnull, os.O_WRONLY)
            for number in (1, 2):
                self.kept[number] = os.dup(number)
                os.dup2(nowhere, number)
            os.close(nowhere)

    def _restore(self) -> None:
        while self.kept:
            number, copy = self.kept.popitem()
            os.dup2(copy, number)
            os.close(copy)


_STREAMS = _Streams()


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """For a call into a solver. With TRUNKLINE_DEBUG it does nothing."""
    try:
        _STREAMS.count(1)
        yield
    finally:
        _STREAMS.count(-1)


@contextlib.contextmanager
def audible() -> Iterator[None]:
    """For a solver's call back into Python, where plugins may print."""
    try:
        _STREAMS.count(-1)
        yield
    finally:
        _STREAMS.count(1)
