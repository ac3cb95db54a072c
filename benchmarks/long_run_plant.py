"""A simulated works for the long run: a contactor, and an activated-sludge line behind its sewer, with mishaps."""

import re
from dataclasses import dataclass, replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from scipy.signal import lfilter

from connectors.records import Reading
from tests.lines import edited
from tests.sewers import WITH_LINE
from tests.simulated import contactor, faults
from tests.simulated.sewer import FORECAST, simulate_sewer
from twin.basics.durations import SLOT
from twin.processes.plant_file import parse_plant

HOUR, DAY = 3_600, 86_400
ZONE = ZoneInfo("Europe/Zurich")
START = datetime(2025, 1, 6, tzinfo=ZONE).timestamp()  # a Monday, as the simulated line's first day is
RENAMED = {"flow": "raw_flow", "temperature": "raw_temperature"}  # the contactor's, for the line has such signals too

# One fault every nine days, in turn: the signal, the fault, its hours, and the size of a gross error in that signal.
FAULTS = [
    ("nh4", "frozen", 12, 5.0),
    ("a", "silent", 8, 0.5),
    ("no3", "out of range", 6, 8.0),
    ("flow", "silent", 6, 1e4),
    ("do", "dead", 24, 2.0),
    ("b", "out of range", 4, 0.5),
    ("rain", "silent", 24, 1.0),
    ("nh4", "spike", 1, 15.0),
    ("mlss", "erratic", 12, 3e3),
    ("raw_flow", "silent", 3, 500.0),
    ("no3", "stuck with jitter", 24, 8.0),
]
# In every 61 days: the day on which it begins, its hours, and the signals that read zero. With none, all are silent.
STOPS = [(24.3, 14, ("raw_flow", "a", "b")), (42.4, 5, ("flow",)), (51.6, 9, ())]


def contactor_text():
    text = contactor.plant_text().partition('schedule.tick = "30 min"\n')[2].replace("members = 1024\n", "")
    for old, new in RENAMED.items():
        text = text.replace(f"signals.{old}.unit", f"[signals.{new}]\nunit").replace(f'"{old}"', f'"{new}"')
    return re.sub(r"(\[signals\.(raw_\w+|a|b)\]\n)", r'\1stale_after = "45 min"\n', text)


def plant_text(schedule, journal=""):
    head = f'timezone = "{ZONE}"\n[schedule]\n{schedule}\n[journal]\n{journal}\n'
    line = edited('[schedule]\ntick = "15 min"\n', head, '"bsm1"', '"works"', text=WITH_LINE)
    return line + FORECAST + contactor_text()


@dataclass(frozen=True)
class Works:
    readings: list[Reading]
    sound: dict[tuple[str, float], float]  # what each sensor read, by signal and time, unless it was at fault
    line_truth: dict[str, dict[float, float]]
    contactor: contactor.SimulatedContactor
    stops: list[tuple[float, float]]

    def truth(self, time):
        """By quantity. Nothing while the plant stands, for the simulation runs on."""
        if any(begin <= time < end for begin, end in self.stops):
            return {}
        line = {quantity: values[time] for quantity, values in self.line_truth.items()}
        return line | self.contactor.truth(time - START + contactor.START)


def _contactor(days, random):
    """Its decay follows the seasons and the day, and wanders about them."""
    operation, elapsed = contactor.random_operation(random, 24 * days + 1), np.arange(1_440 * days + 60) / 1_440
    kept = np.exp(-1 / (2 * 1_440))
    wander = lfilter([0.04 / 60**0.5], [1, -kept], random.standard_normal(len(elapsed)))
    decay = 1.8 * np.exp(wander + 0.1 * np.sin(2 * np.pi * elapsed) - 0.4 * np.cos(2 * np.pi * elapsed / 365))
    stated = parse_plant(contactor.plant_text()).ozone["contactor"]
    return contactor.SimulatedContactor(stated, replace(operation, decay=decay), random)


def simulate(days, mishaps=True, seed=0):
    """Readings every quarter hour. The town lives by the local clock, so it skips an hour and repeats one."""
    times = START + SLOT * np.arange(1, 96 * days + 1)
    summer = np.array([datetime.fromtimestamp(time, ZONE).dst().total_seconds() for time in times])
    rows = np.arange(len(times)) + (summer // SLOT).astype(int)
    town = simulate_sewer(seed, 366, with_line=True)  # a shorter run has the same weather
    town = replace(town, times=times, signals={name: values[rows] for name, values in town.signals.items()})
    ozone = _contactor(days, np.random.default_rng(seed))
    readings = town.readings + [
        Reading(reading.time - contactor.START + START, RENAMED.get(reading.signal, reading.signal), reading.value)
        for reading in ozone.readings(grab_every_hours=7 * 24)
        if reading.time % SLOT == 0 and 0 < reading.time - contactor.START <= days * DAY
    ]
    untouched, stops = set(readings), []
    for number, begin in enumerate(np.arange(START + 5.4 * DAY, times[-1] - DAY, 9 * DAY) if mishaps else ()):
        signal, fault, hours, size = FAULTS[number % len(FAULTS)]
        readings = faults.inject(readings, signal, fault, begin, hours, size)
    for first in range(0, days, 61) if mishaps else ():
        for day, hours, signals in STOPS:
            begin = START + (first + day) * DAY
            stops.append((begin, begin + hours * HOUR))
            readings = list(_stopped(readings, *stops[-1], signals))
    sound = {(reading.signal, reading.time): reading.value for reading in readings if reading in untouched}
    judged = ("effluent_nh4", "effluent_no3", "nitrification_capacity")
    truth = {name: dict(zip(times.tolist(), town.truth[name][rows].tolist(), strict=True)) for name in judged}
    return Works(sorted(readings), sound, truth, ozone, stops)


def _stopped(readings, begin, end, signals):
    for reading in readings:
        if not begin <= reading.time < end:
            yield reading
        elif signals:
            yield replace(reading, value=0.0) if reading.signal in signals else reading
