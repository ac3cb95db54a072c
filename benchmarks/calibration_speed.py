"""The size of Lindblom, Jeppsson and Sin (2020): 2,000 sets over 200 days of a simulated BSM1, on two workers.

The peer is the bare kernel on one core, for as many member-days of the same weather.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from tests.simulated.hidden import simulate_hidden
from tests.simulated.line import PLANT_FILE, weather
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.models.sludge.simulation import Members, advance, steady_state
from twin.processes.plant_file import load_plant
from twin.processes.sludge.model.line_model import LineModel

SETS, DAYS = 2_000, 200
PEER_MEMBERS, PEER_DAYS = 64, 20


def kernel_seconds():
    works = LineModel(load_plant(PLANT_FILE).sludge["line"])
    members = Members(works.members({}, {}).volumes, {"mu_A": np.linspace(0.45, 0.55, PEER_MEMBERS)})
    flow, strength, _, temperature = (
        each[:, None] for each in weather(np.random.default_rng(0), PEER_DAYS * SLOTS_PER_DAY)
    )
    influent = (strength * works.usual_sewage)[..., None]
    first, whole = (
        works.drivers(SLOT, flow[span], influent[span], members, {"temperature": temperature[span]}, {})
        for span in (slice(1), slice(None))
    )
    state, start = steady_state(works.biology, works.layout, members, first), time.process_time()
    advance(works.biology, works.layout, members, state, whole, threads=1)
    return (time.process_time() - start) * SETS * DAYS / (PEER_MEMBERS * PEER_DAYS)


def watched(command):
    """Seconds by the clock, CPU seconds, and the most MB that the command and its workers held together."""
    start, before, peak = time.perf_counter(), os.times(), 0
    child = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while child.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(each.memory_info().rss for each in [child, *child.children(recursive=True)]))
        time.sleep(0.2)
    if child.returncode:
        sys.exit("twin calibrate failed")
    return time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4]), peak / 2**20


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        (archive := Path(name, "archive.csv")).write_text(simulate_hidden(0, DAYS, {}).archive)
        flags = f"--method inputs --rounds 1 --sets {SETS} --days {DAYS} --workers 2".split()
        command = [sys.executable, "-m", "twin", "calibrate", PLANT_FILE, archive, "--out", name, *flags]
        wall, cpu, memory = watched(command)
        behavioural = json.loads(Path(name, "summary.json").read_text())["behavioural"]
    peer = kernel_seconds()
    print(f"{behavioural} of {SETS} sets over {DAYS} days are behavioural.")
    print(f"{wall:.0f} s by the clock, {memory:.0f} MB, and {cpu:.0f} CPU s: {cpu / peer:.1f} times the bare kernel's.")
