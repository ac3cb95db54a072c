"""A 24-hour what-if for the bsm1 example, against the tick in which the twin makes its own forecast."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import statistics
import subprocess
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

from connectors.journal.store import Journal
from tests.simulated.line import PLANT_FILE, example
from twin.engine import harness
from twin.engine.core import Engine
from twin.processes.comparison import parse_question
from twin.processes.plant_file import load_plant
from twin.service.whatif import WhatIfDesk, from_present

DAYS = 10


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


if __name__ == "__main__":
    plant, record = load_plant(PLANT_FILE), example()
    engine, end = Engine(plant), record.times[DAYS * 96 - 1]
    engine.observe(record.readings)
    ticks = [(due, seconds(partial(harness.step, engine, due))) for due in record.times[: DAYS * 96].tolist()]
    peer = statistics.median(taken for due, taken in ticks if due % 3_600 == 0)
    with tempfile.TemporaryDirectory() as name:
        journal = Journal(folder := Path(name), plant.name)
        journal.conclude([], engine.checkpoint(), 0, end)
        desk = WhatIfDesk(threading.Event())
        work = partial(from_present, plant, folder, "line", parse_question(plant.sludge["line"], ["recycle=+26%"]))
        first, *later = (seconds(partial(desk.answer, work)) for _ in range(8))
        desk.close()
        command = [sys.executable, "-m", "twin", "whatif", PLANT_FILE, "recycle=+26%", "--data", folder]
        whole = min(seconds(partial(subprocess.run, command, check=True, capture_output=True)) for _ in range(3))
        journal.close()
    print(f"A tick with a forecast: {peer:.3f} s")
    for title, taken in (("The console", statistics.median(later)), ("Its first", first), ("The command", whole)):
        print(f"{title}: {taken:.2f} s, {taken / peer:.0f} times that")
