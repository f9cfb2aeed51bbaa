"""Where batches of cases run: on this machine, or on a Dask cluster."""

from __future__ import annotations

import contextlib
import queue
import threading
import time
import uuid
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from trunkline.cases.case import CRASHED, Outcome
from trunkline.cases.lanes import Lanes, Reserve
from trunkline.errors import InputError, TrunklineError

# The key and outcome of each case as it ends, or an error that stops the run.
Events = queue.SimpleQueue[tuple[str, Outcome] | BaseException]
CONNECTING = 10.0


class Local:
    def __init__(self, job: bytes, events: Events, workers: int, reserve: Reserve) -> None:
        self._lanes, self._events, self._workers = Lanes(job, reserve), events, workers
        self._threads = ThreadPoolExecutor(workers)

    def size(self) -> int:
        return self._workers

    def submit(self, keys: Sequence[str], parcels: Sequence[bytes]) -> None:
        def work() -> None:
            try:
                for event in zip(keys, self._lanes.run(parcels), strict=True):
                    self._events.put(event)
            except Exception as error:
                self._events.put(error)

        self._threads.submit(work)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._lanes.close()
        self._threads.shutdown()


class Cluster:
    """Each thread of a Dask worker drives one lane. Dask repeats the batches of a lost worker."""

    def __init__(self, job: bytes, events: Events, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install 'trunkline[cluster]'.") from None
        try:
            self._client = Client(address, timeout=CONNECTING, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers ({error}). Start one with"
                " 'dask scheduler', and give its address as tcp://HOST:PORT."
            ) from error
        self._address, self._events, self._run = address, events, uuid.uuid4().hex
        # A task, since scattered data would be lost with the worker that holds it.
        self._job = self._client.submit(bytes, job, key=f"trunkline-job-{self._run}")
        self._futures: set[Any] = set()
        self._size, self._asked = 0, -1e9

    def size(self) -> int:
        """Workers may come and go."""
        if time.monotonic() > self._asked + 2:
            try:
                self._size, self._asked = sum(self._client.nthreads().values()), time.monotonic()
            except Exception as error:
                raise self._lost(error) from error
        return self._size

    def submit(self, keys: Sequence[str], parcels: Sequence[bytes]) -> None:
        from distributed import KilledWorker

        def finish(future: Any) -> None:
            try:
                outcomes = future.result()
            except KilledWorker:
                outcomes = [Outcome(CRASHED, "Every Dask worker that took it died.")] * len(keys)
            except BaseException as error:
                self._events.put(error if isinstance(error, TrunklineError) else self._lost(error))
                return
            self._futures.discard(future)
            for event in zip(keys, outcomes, strict=True):
                self._events.put(event)

        name = f"trunkline-{uuid.uuid4().hex}"
        future = self._client.submit(_run_batch, self._run, self._job, list(parcels), key=name)
        self._futures.add(future)
        # Fetching a lost result waits until it is made again, which must not hold up the others.
        future.add_done_callback(
            lambda done: threading.Thread(target=finish, args=(done,), daemon=True).start()
        )

    def close(self) -> None:
        with contextlib.suppress(Exception):
            if self._client.status == "running":
                self._client.cancel(list(self._futures))
                self._client.run(_end_run, self._run, on_error="ignore", callback_timeout=5)
        with contextlib.suppress(Exception):
            self._client.close(timeout=5)

    def _lost(self, error: BaseException) -> TrunklineError:
        return TrunklineError(
            f"The cluster at {self._address} failed with {type(error).__name__}: {error}. Its"
            " scheduler and workers must be running, with this version of Trunkline installed."
            " The same command goes on from the finished cases."
        )


# On a Dask worker: the lanes of each run, and when they were last used.
_RUNS: dict[str, Lanes] = {}
_LOCK = threading.Lock()
_USED: dict[str, float] = {}
ABANDONED = 60.0


def _run_batch(run: str, job: bytes, parcels: list[bytes]) -> list[Outcome]:
    with _LOCK:
        if run not in _RUNS:
            _RUNS[run] = Lanes(job)
            threading.Thread(target=_end_when_abandoned, args=(run,), daemon=True).start()
        lanes, _USED[run] = _RUNS[run], time.monotonic()
    try:
        return list(lanes.run(parcels))
    finally:
        _USED[run] = time.monotonic()


def _end_when_abandoned(run: str) -> None:
    """A driver that is killed cannot say that its run is over."""
    while lanes := _RUNS.get(run):
        with _LOCK:
            if lanes.idle and time.monotonic() > _USED[run] + ABANDONED:
                _end_run(run)
        time.sleep(5)


def _end_run(run: str) -> None:
    if lanes := _RUNS.pop(run, None):
        lanes.close()
