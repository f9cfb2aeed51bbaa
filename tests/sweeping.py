"""A synthetic study on disk, and a plugin that logs, holds up or spoils its cases."""

import csv
import math
import signal
import subprocess
import sys
import time

from networks import resistance

STUDY = """
title = "line"
network.path = "."
physics.friction = { use = "constant", value = 0.01 }
"""
TABLES = {
    "nodes": "id,demand [kg/s]\na,\nb,20\n",
    "pipes": "from,to,length [km],diameter [mm]\na,b,50,500\n",
    "supplies": "node,pressure [bar]\na,70\n",
    "gases": "id,molar_mass [g/mol],heating_value [MJ/kg]\nmethane,16.043,55.5\n",
}
SPY = """
import ctypes, os, time
from pathlib import Path

FOLDER = Path({folder!r})

def trunkline_result(periods, problem):
    flow = round(float(problem.study.network.tables["demands"].flow.value.sum()), 6)
    with (FOLDER / "log").open("a") as log:
        print(flow, os.getpid(), os.getppid(), file=log)
    while flow == 15 and (FOLDER / "hold").exists():
        time.sleep(0.02)
    if flow == 1:
        os.kill(os.getpid(), 9)
    if flow == 2:
        ctypes.PyDLL(None).sleep(1000)
    if flow == 3:
        raise ValueError("=no good\\x01")
    print("chatter")
    compiled = [id(each) for each in problem.study._compiled.values()]
    return {{"compiled": compiled, "threads": os.environ["OPENBLAS_NUM_THREADS"]}}
"""
DEMAND = "network.edits.nodes.b.demand"


def write_study(root):
    """The study's folder, and the plugin's file."""
    (folder := root / "line").mkdir()
    (folder / "study.toml").write_text(STUDY)
    for name, text in TABLES.items():
        (folder / f"{name}.csv").write_text(text)
    (root / "spy.py").write_text(SPY.format(folder=str(root)))
    return folder, root / "spy.py"


def end_pressure(flow, start=70, **pipe):
    """In bar, from p₁² − p₂² = K m²."""
    return math.sqrt((start * 1e5) ** 2 - resistance(**pipe) * flow**2) / 1e5


def logged(root):
    """The flow, process and parent of every case that was solved."""
    lines = (root / "log").read_text().splitlines() if (root / "log").exists() else []
    return [(float(a), int(b), int(c)) for a, b, c in map(str.split, lines)]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def start(root, *arguments):
    command = [sys.executable, "-m", "trunkline", "sweep", *map(str, arguments)]
    return subprocess.Popen(
        command,
        cwd=root,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # Tests that run in the background inherit an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )


def table(folder):
    """summary.csv without its times."""
    with (folder / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return [{k: v for k, v in row.items() if k != "seconds"} for row in csv.DictReader(file)]
