"""Plants of the usual and of ten times the usual size, on the default schedule, with every signal read each minute.

The line's learners get their full six weeks first. Then hours pass on the data's clock, and minutes on the wall clock.
"""

import json
import time
import tomllib
from collections import defaultdict
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

import numpy as np
from long_run_plant import DAY, HOUR, START, plant_text, simulate
from long_run_service import MEGABYTE, Watched

from connectors.journal.store import Journal
from connectors.records import Reading
from tests.servers import eventually
from tests.simulated.line import wander
from twin.basics.durations import SLOT
from twin.engine.core import Engine
from twin.processes.plant_file import parse_plant
from twin.service.service import IDLE, TIDY

SIZES = ((50, 3), (500, 20))  # signals and processes
WARMING = 43  # days
RESTING = 20  # seconds
MINUTE = 60
PROMPT, PACE, ROUNDS = "1 s", 3.17, 30  # the pace, in seconds, falls on every part of the second in turn
KINDS = ("sludge", "sewer", "ozone")
REFERENCES = ("signal", "signals", "flow", "grab_samples", "recalibrations", "sewer")
CONTINUOUS = ("flow", "temperature", "nh4", "no3", "do", "mlss", "raw_flow", "raw_temperature", "a", "b")


def _renamed(part, suffix, key=""):
    if isinstance(part, dict):
        return {name: _renamed(value, suffix, name) for name, value in part.items()}
    if isinstance(part, list):
        return [_renamed(value, suffix, key) for value in part]
    return part + suffix if key in REFERENCES and part.isidentifier() else part


def _inline(part):
    if isinstance(part, dict):
        return "{" + ", ".join(f"{name} = {_inline(value)}" for name, value in part.items()) + "}"
    return f"[{', '.join(map(_inline, part))}]" if isinstance(part, list) else json.dumps(part)


def enlarged(signals, processes, schedule=""):
    """Copies of the works, and spare signals that are only validated and stored."""
    works = tomllib.loads(plant_text(schedule))
    whole = works | {section: {} for section in ("signals", *KINDS)}
    for number in range(processes):
        suffix, kind = f"_{number // len(KINDS)}", KINDS[number % len(KINDS)]
        whole[kind] |= {name + suffix: _renamed(part, suffix) for name, part in works[kind].items()}
        whole["signals"] |= {name + suffix: signal for name, signal in works["signals"].items()}
    spare = range(signals - len(whole["signals"]))
    whole["signals"] |= {f"spare_{number}": {"unit": "mg/L", "stale_after": "45 min"} for number in spare}
    return "".join(f"{key} = {_inline(part)}\n" for key, part in whole.items())


class Sensors:
    """The simulated works, moved by whole days so that its last one is today."""

    def __init__(self, plant):
        shift = (time.time() - START) // DAY * DAY - WARMING * DAY
        self.start, self._random, series = START + shift, np.random.default_rng(0), defaultdict(list)
        for reading in simulate(WARMING + 2, mishaps=False).readings:
            series[reading.signal].append((reading.time + shift, reading.value))
        times, self._series = np.array(series["flow"])[:, 0], {}
        for name in plant.signals:
            if (origin := name.rpartition("_")[0]) in series:
                self._series[name] = *np.array(series[origin]).T, origin in CONTINUOUS
            elif origin == "spare":
                recent = times[-4 * 96 :]
                self._series[name] = recent, 10 + wander(self._random, len(recent), 1, 6), True

    def between(self, since, until, fast=False):
        """If ``fast``, the continuous signals give one reading, at ``until``, with a little noise of its own."""
        readings = []
        for name, (times, values, continuous) in self._series.items():
            if fast and continuous:
                value = np.interp(until, times, values) * self._random.normal(1, 0.005)
                readings.append(Reading(until, name, float(value)))
            else:
                rows = slice(*np.searchsorted(times, [since, until], "right"))
                readings += map(Reading, times[rows].tolist(), [name] * len(times[rows]), values[rows].tolist())
        return sorted(readings)


def _warm(plant, sensors, until, folder):
    """A tick a day and no jobs, which the service then finds due."""
    engine = Engine(plant)
    for since, moment in pairwise([*np.arange(sensors.start, until, DAY).tolist(), until]):
        engine.observe(sensors.between(since, moment))
        engine.tick(moment)
    engine.forget_alarms()
    with closing(Journal(folder, plant.name)) as journal:
        journal.conclude([], engine.checkpoint(), 0, time.time())


def _hour(service, sensors, since):
    """The service's seconds of CPU for each minute: its readings, its tick and its results."""
    costs = []
    for moment in np.arange(since + MINUTE, since + HOUR + 1, MINUTE).tolist():
        before, readings = service.service_cpu(), sensors.between(moment - MINUTE, moment, fast=True)
        spare = next(reading for reading in readings if reading.signal == "spare_0")
        service.send([*readings, replace(spare, time=moment + 1)])  # a later reading lets the tick run
        service.reach(moment)
        costs.append(service.service_cpu() - before)
    return costs


def _idle(service):
    """Seconds of CPU in an hour of waiting, and the memory once the worker has gone."""
    time.sleep(IDLE + TIDY - RESTING)
    before = service.service_cpu()
    time.sleep(RESTING)
    cost = (service.service_cpu() - before) * HOUR / RESTING
    time.sleep(2)
    return cost, np.array(service.memory())[:, 1]


def _hours(folder, text, sensors, since):
    """The first hour has all the jobs; the second is a usual one."""
    with Watched(folder, text, "--clock", "data") as service:
        _hour(service, sensors, since)
        idle, memory = _idle(service)
        before, size = np.array(service.used()), service.twin.metric("twin_journal_bytes")
        costs = _hour(service, sensors, since + HOUR)
        cpu, written = service.used() - before
        growth = service.twin.metric("twin_journal_bytes") - size
        ((checkpoint,),) = service.rows("SELECT length(state) FROM checkpoint")
        peak = max(memory.max(), np.max(service.memory()))
    return {
        "Memory between jobs, MB": f"{memory[-1]:.0f}",
        "Peak with the worker, MB": f"{peak:.0f}",
        "Checkpoint, MB": f"{checkpoint / MEGABYTE:.1f}",
        "CPU for a usual minute, s": f"{np.median(costs):.2f}",
        "CPU for the minute with the forecasts, s": f"{max(costs):.1f}",
        "Share of one core, %": f"{100 * (cpu + idle) / HOUR:.1f}",
        "Written to disk in an hour, MB": f"{written / MEGABYTE:.0f}",
        "Growth of the journal in a day, MB": f"{24 * growth / MEGABYTE:.0f}",
    }


def _delays(folder, text, sensors):
    """From sending every signal to hearing every estimate of a tick that has seen them."""
    heard, sent = defaultdict(list), []
    with Watched(folder, text) as service, service.broker.client("twin/works/estimates/#") as client:
        start = service.service_cpu()

        def note(_client, _data, message):
            heard[datetime.fromisoformat(json.loads(message.payload)["time"]).timestamp()].append(time.time())

        client.on_message = note
        for _ in range(ROUNDS):
            sent.append(now := time.time())
            service.send(sensors.between(now, now, fast=True))
            time.sleep(max(now + PACE - time.time(), 0))
        eventually(lambda: max(heard, default=0) >= sent[-1])
        time.sleep(1)
        estimates = service.twin.status()["estimates"]
    assert np.mean([row["status"] == "unknown" for row in estimates]) < 0.1, (
        "a twin that does not know has little to do"
    )
    delays = [max(heard[min(tick for tick in heard if tick >= moment)]) - moment for moment in sent]
    return {
        "CPU from a start after a kill to its first tick, s": f"{start:.0f}",
        "Delay, s": f"{np.median(delays):.1f}",
        "Longest delay, s": f"{max(delays):.1f}",
    }


def run(folder, signals, processes):
    """The figures, by name."""
    plant = parse_plant(text := enlarged(signals, processes))
    sensors, since = Sensors(plant), time.time() // SLOT * SLOT - 2 * HOUR - 5 * MINUTE
    _warm(plant, sensors, since, folder / "data")
    figures = _hours(folder, text, sensors, since)
    with closing(Journal(folder / "data", plant.name)) as journal:  # as a broker would have kept them
        journal.receive(sensors.between(since + 2 * HOUR, time.time()), (), time.time())
    return figures | _delays(folder, enlarged(signals, processes, f'prompt = "{PROMPT}"'), sensors)
