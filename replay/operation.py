"""A recording of live operation, from the journal."""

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

KEPT_ESTIMATES = 3_000  # of each quantity that is only drawn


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
    heard = _read_readings(recording, history, sorted(ticks), window.since - DAY - HOUR, last)
    if not plant.processes:  # no estimate shows when it ticked
        ticks = heard | {event.time for event in recording.alarms}
    recording.times = sorted(time for time in ticks if window.since <= time < last)
    if not recording.times:
        mend = "Check --since and --until." if since or until else "Let twin run work for a while first."
        raise InputError(f"{history.path} holds no results{' for that period' if since or until else ''}. {mend}")
    return recording


def _read_estimates(recording: Recording, history: History, since: float, until: float) -> set[float]:
    """Returns the times of the ticks. The last day's CT10 credit is final only in the hour after it."""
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


def _refusals(changes: Sequence[Health]) -> list[str]:
    """For each status, the check that left out its readings, if any. A jump that ends as a spike was one."""
    checks = []
    for health, following in zip(changes, [*(later.check for later in changes[1:]), ""], strict=True):
        blind = health.status in ("failure", "function_check") and health.check != "stale"
        checks.append(health.check if blind else "spike" if (health.check, following) == ("jump", "spike") else "")
    return checks


def _read_readings(
    recording: Recording, history: History, ticks: Sequence[float], since: float, until: float
) -> set[float]:
    """Each reading gets the status of the tick at which it took effect. Returns the times of those ticks."""
    plant, heard = recording.plant, set()
    changed = {signal: [health.time for health in changes] for signal, changes in recording.health.items()}
    refusals = {signal: ["", *_refusals(changes)] for signal, changes in recording.health.items()}
    withdrawn = {signal: history.values(marked(signal, "withdrawal")) for signal in plant.signals}
    for reading in history.between(Reading, since, until):
        if reading.signal not in plant.signals:
            continue
        heard.add(tick := math.ceil(reading.time / plant.schedule.tick) * plant.schedule.tick)
        if (index := bisect_left(ticks, reading.time)) < len(ticks):
            tick = min(tick, ticks[index])
        check = "source" if reading.quality in ("bad", "missing") else ""
        if not check and reading.signal in changed:
            check = refusals[reading.signal][bisect_right(changed[reading.signal], tick)]
        if reading.time in withdrawn[reading.signal]:
            check = WITHDRAWN
        if check:
            recording.dismiss(reading, check)
        recording.add_reading(reading)
    return heard
