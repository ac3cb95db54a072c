"""The cost of a member-day of BSM1 in dry weather, against bsm2-python at its 1-minute step.

The peer is installed by uv into an environment of its own. Both run on its copy of the benchmark's dry weather.
"""

import json
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from twin.models.sludge.asm1 import ASM1
from twin.models.sludge.layout import ByKla, Layout
from twin.models.sludge.simulation import Drivers, Members, advance, steady_state

REQUIRED_RATIO = 2500
DAYS, MEMBERS, SPREAD = 7, 64, 0.2
LAYOUT = Layout((ByKla(),) * 5, recycles=((4, 0),))
VOLUMES = np.array([[1000.0], [1000], [1333], [1333], [1333]])
PEER = f"""
import json, pathlib, time
import bsm2_python, numpy as np
from bsm2_python.bsm1_ol import BSM1OL

table = np.loadtxt(pathlib.Path(bsm2_python.__file__).parent / "data" / "dryinfluent.csv", delimiter=",")
plant, days = BSM1OL(data_in=table, timestep=1 / 1440), []
for day in range(4):
    start = time.process_time()
    for step in range(day * 1440, (day + 1) * 1440):
        plant.step(step)
    days.append(time.process_time() - start)
print(json.dumps([days[1:], table[: 96 * {DAYS}].tolist()]))
"""


def run_peer() -> tuple[float, np.ndarray]:
    """Its median CPU seconds a day, after a day in which it compiles, and its influent table."""
    uv = shutil.which("uv", path=Path(sys.executable).parent) or "uv"
    command = [uv, "run", "--quiet", "--no-project", "--isolated", "--with", "bsm2-python==0.0.16", "python", "-"]
    answer = subprocess.run(command, input=PEER, stdout=subprocess.PIPE, text=True, check=True)
    days, table = json.loads(answer.stdout.splitlines()[-1])
    return float(np.median(days)), np.array(table)


def operated(table: np.ndarray) -> Drivers:
    return Drivers(
        interval=1 / 96,
        flow=table[:, 15:16],
        influent=table[:, 1:14, None],
        feed=np.array([1.0, 0, 0, 0, 0]),
        recycles=np.array([[[55338.0]]]),
        return_flow=np.array([[18446.0]]),
        waste_flow=np.array([[385.0]]),
        temperature=np.array([[15.0]]),
        aeration=np.array([0.0, 0, 240, 240, 84])[None, :, None],
    )


def ensemble(count: int) -> Members:
    random = np.random.default_rng(0)
    varied = ("mu_A", "mu_H", "b_H", "K_OA", "k_h")
    return Members(VOLUMES, {name: ASM1.parameters[name] * random.lognormal(0, SPREAD, count) for name in varied})


def play(table: np.ndarray, count: int, per_call: int, threads: int, clock) -> np.ndarray:
    """Seconds a member-day through ``advance``, with all results kept, in each of several passes."""
    members = ensemble(count)
    mean = replace(operated(np.average(table, 0, weights=table[:, 15])[None]), flow=table[:, 15].mean().reshape(1, 1))
    calls = [operated(table[start : start + per_call]) for start in range(0, len(table), per_call)]
    state, passes = steady_state(ASM1, LAYOUT, members, mean), []
    for _ in range(9):
        start = clock()
        for drivers in calls:
            state = advance(ASM1, LAYOUT, members, state, drivers, threads).state
        passes.append(clock() - start)
    if np.isnan(state.values).any():
        sys.exit("A member diverged, so the timing means nothing.")
    return np.array(passes) / count / DAYS


if __name__ == "__main__":
    peer, table = run_peer()
    print(f"bsm2-python, 1-minute step: {peer:.2f} CPU s a day")
    cost = np.median(play(table, MEMBERS, 96, 1, time.process_time))
    print(f"{MEMBERS} members, a day a call: {cost * 1e6:.0f} CPU µs a member-day, 1/{peer / cost:,.0f} of the peer")
    many = np.median(play(table, 10 * MEMBERS, 96, 1, time.process_time))
    print(f"{10 * MEMBERS} members, a day a call: {many * 1e6:.0f} CPU µs a member-day")
    short = np.median(play(table, MEMBERS, 1, 1, time.process_time))
    print(f"{MEMBERS} members, 15 minutes a call: {short * MEMBERS / 96 * 1e3:.2f} CPU ms a call")
    for count in (MEMBERS, 10 * MEMBERS):
        one, two = (play(table, count, 96, threads, time.perf_counter).min() for threads in (1, 2))
        print(f"{count} members on two cores: {one / two:.2f} times as fast by the wall clock, best pass")
    if peer / cost < REQUIRED_RATIO:
        sys.exit(f"A member-day must cost at most 1/{REQUIRED_RATIO:,} of the peer's.")
