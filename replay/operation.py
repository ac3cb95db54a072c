"""Builds a recording from the journal of a live twin, so that ``twin report`` gives the same report as a replay."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

from connectors.archive import Window
from connectors.errors import InputError
from connectors.journal.history import History
from connectors.records import AlarmEvent, Estimate, Fit, Forecast, Health, Reading
from replay.recording import WITHDRAWN, Recording
from twin.basics.durations import DAY, HOUR
from twin.plant.marks import marked
from twin.plant.schema import Plant

KEPT_ESTIMATES = 3_000  # roughly, of each quantity that is charted but not assessed; more would not show


def read_operation(plant: Plant, history: History, window: Window, now: float) -> Recording:
    """Time within a stated ``window`` for which the journal holds nothing counts as unknown."""
    history.check_plant(plant.name)
    since = window.since if window.since > Window.since else None
    until = min(window.until, now) if window.until < Window.until else None
    recording = Recording(plant, since, until)
    last = until or window.until
    ticks = _read_estimates(recording, history, window.since, last)
    for health in history.between(Health, 0, last):
        recording.add_health(health)
    recording.alarms += history.between(AlarmEvent, 0, last)
    for fit in history.between(Fit, window.since, last):
        recording.add_fit(fit)
    for forecast in history.between(Forecast, window.since, last):
        recording.add_forecast(forecast)
    reading_ticks = _read_readings(recording, history, sorted(ticks), window.since - DAY - HOUR, last)
    if not plant.processes:  # there are no estimates from which to tell when the twin ticked
        ticks = reading_ticks | {event.time for event in recording.alarms}
    recording.times = sorted(time for time in ticks if window.since <= time < last)
    if not recording.times:
        if since or until:
            raise InputError(f"{history.path} holds no results for that period. Check --since and --until.")
        raise InputError(f"{history.path} holds no results. Let twin run work for a while first.")
    return recording


def _read_estimates(recording: Recording, history: History, since: float, until: float) -> set[float]:
    """Add the estimates to the recording, and return the times of their ticks.

    It reads an hour past ``until``, because the last day's CT10 credit is final only then.
    """
    ticks: set[float] = set()
    first = None
    for estimate in history.between(Estimate, since, until + HOUR):
        if estimate.time >= until:
            if estimate.quantity.startswith("daily_"):
                recording.add_estimate(estimate)
            continue
        if estimate.time not in ticks:
            ticks.add(estimate.time)
            first = first or estimate.time
            recording.spacing = (estimate.time - first) / KEPT_ESTIMATES
        recording.add_estimate(estimate)
    return ticks


def _excluding_checks(changes: Sequence[Health]) -> list[str]:
    """For each status, the check that excluded its readings, or "". A jump is excluded if it proves to be a spike."""
    checks = []
    next_checks = [*(later.check for later in changes[1:]), ""]
    for health, next_check in zip(changes, next_checks, strict=True):
        if health.status in ("failure", "function_check") and health.check != "stale":
            checks.append(health.check)
        elif health.check == "jump" and next_check == "spike":
            checks.append("spike")
        else:
            checks.append("")
    return checks


def _read_readings(
    recording: Recording, history: History, ticks: Sequence[float], since: float, until: float
) -> set[float]:
    """Add the readings, each with its sensor's status at the tick that used it. Returns the times of those ticks."""
    plant = recording.plant
    reading_ticks = set()
    change_times = {signal: [health.time for health in changes] for signal, changes in recording.health.items()}
    excluding_checks = {signal: ["", *_excluding_checks(changes)] for signal, changes in recording.health.items()}
    withdrawn = {signal: history.values(marked(signal, "withdrawal")) for signal in plant.signals}
    for reading in history.between(Reading, since, until):
        if reading.signal not in plant.signals:
            continue
        tick = math.ceil(reading.time / plant.schedule.tick) * plant.schedule.tick
        reading_ticks.add(tick)
        index = bisect_left(ticks, reading.time)
        if index < len(ticks):  # a reading can bring a tick forward
            tick = min(tick, ticks[index])
        check = "source" if reading.quality in ("bad", "missing") else ""
        if not check and reading.signal in change_times:
            check = excluding_checks[reading.signal][bisect_right(change_times[reading.signal], tick)]
        if reading.time in withdrawn[reading.signal]:
            check = WITHDRAWN
        if check:
            recording.dismiss(reading, check)
        recording.add_reading(reading)
    return reading_ticks
