"""Runs a strategy in a child process, so that a crash, a hang or Ctrl-C loses no answer."""

from __future__ import annotations

import contextlib
import gc
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from typing import IO, Any

from trunkline.errors import TrunklineError
from trunkline.interfaces import Strategy
from trunkline.solving.problem import Problem

# Only Linux forks safely; elsewhere a fresh interpreter is sent the study.
FORK = sys.platform == "linux"
INTERRUPTED = "Interrupted: this is the best answer so far."


def supervise(strategy: Strategy, problem: Problem, tick: Callable[[], object]) -> None:
    """Solve in a child, and repeat on `problem` what it reports, auditing each solution anew."""
    stop_at = problem._deadline + 0.05 * strategy.time_limit + 0.5
    pipe, end = _fork(strategy, problem) if FORK else _spawn(strategy, problem)
    events: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
    listener = threading.Thread(target=_listen, args=(pipe, events), daemon=True)
    listener.start()
    try:
        with _catching_ctrl_c() as interrupted:
            while time.monotonic() < stop_at and not interrupted.is_set():
                with contextlib.suppress(queue.Empty):
                    if not _apply(problem, *events.get(timeout=0.1)):
                        return
                tick()
        problem.note(
            INTERRUPTED if interrupted.is_set() else "The solver was stopped at the time limit."
        )
    except KeyboardInterrupt:
        problem.note(INTERRUPTED)
    finally:
        end()
        listener.join(1)
    # What the child sent before it was stopped still counts; the last solution is its best.
    late = [events.get() for _ in range(events.qsize())]
    for name, content in dict(late).items():
        if name not in ("lost", "error"):
            _apply(problem, name, content)


@contextlib.contextmanager
def _catching_ctrl_c() -> Iterator[threading.Event]:
    """A flag in place of the exception, which could strike while an answer is being audited."""
    pressed = threading.Event()
    mine = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGINT, lambda *_: pressed.set()) if mine else None
    try:
        yield pressed
    finally:
        if mine:
            signal.signal(signal.SIGINT, before or signal.SIG_DFL)


def _apply(problem: Problem, name: str, content: Any) -> bool:
    if name == "error":
        raise content
    if name == "lost":
        problem.note("The solver's process crashed. What it had found until then is kept.")
    elif name != "done":
        getattr(problem, name)(content)
        return True
    return False


def _listen(pipe: IO[bytes], events: queue.SimpleQueue[tuple[str, Any]]) -> None:
    with pipe, contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            events.put(pickle.load(pipe))
    events.put(("lost", None))


def _fork(strategy: Strategy, problem: Problem) -> tuple[IO[bytes], Callable[[], None]]:
    reading, writing = os.pipe()
    sys.stdout.flush()
    sys.stderr.flush()
    parent, child = os.getpid(), os.fork()
    if not child:
        os.close(reading)
        _work(strategy, problem, os.fdopen(writing, "wb"), lambda: _outlive(parent))
    os.close(writing)

    def end() -> None:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)

    return os.fdopen(reading, "rb"), end


def _outlive(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)


def _spawn(strategy: Strategy, problem: Problem) -> tuple[IO[bytes], Callable[[], None]]:
    import cloudpickle

    code = f"import sys; sys.path[:] = {sys.path!r}; import {__name__} as s; s._serve()"
    child = subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    assert child.stdin and child.stdout
    for module in problem.study.registry.file_modules:
        cloudpickle.register_pickle_by_value(module)
    task = strategy, problem.study, problem.simulating, time.time() + problem.remaining
    cloudpickle.dump(task, child.stdin)
    child.stdin.flush()

    def end() -> None:
        child.kill()
        child.wait()
        if child.stdin:
            child.stdin.close()

    return child.stdout, end


def _serve() -> None:
    pipe = os.fdopen(os.dup(1), "wb")
    strategy, study, simulating, deadline = pickle.load(sys.stdin.buffer)
    problem = Problem(study, simulating, strategy.gap)
    problem._deadline = time.monotonic() + deadline - time.time()
    _work(strategy, problem, pipe, lambda: os.read(0, 1))


def _work(
    strategy: Strategy, problem: Problem, pipe: IO[bytes], orphaned: Callable[[], Any]
) -> None:
    def tell(name: str, content: Any) -> None:
        pipe.write(pickle.dumps((name, content)))
        pipe.flush()

    def leave_with_parent() -> None:
        orphaned()
        os._exit(1)

    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        # Whatever a solver or a plugin prints must not land in the JSON on standard output.
        os.dup2(2, 1)
        sys.stdout = sys.stderr = os.fdopen(2, "w", buffering=1, closefd=False)
        threading.Thread(target=leave_with_parent, daemon=True).start()
        # Pyomo models are millions of small objects, which the collector would keep walking.
        gc.freeze()
        gc.set_threshold(200_000)
        problem._tell = tell
        with problem.study.registry.blaming():
            strategy.solve(problem)
        tell("done", None)
    except TrunklineError as error:
        error.add_note(traceback.format_exc())
        tell("error", error)
    except Exception as error:
        problem.note(f"The solver failed with {type(error).__name__}: {error}")
        if os.environ.get("TRUNKLINE_DEBUG"):
            traceback.print_exc()
        tell("done", None)
    finally:
        os._exit(0)
