"""The scores and statistics of a recording. ``Summary`` is written as ``summary.json``, under these field names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from connectors.records import iso
from replay.alarm_load import AlarmLoad, alarm_load, annunciated, spans, within
from replay.alarm_scores import AlarmScore, score_alarms
from replay.compliance import Compliance, compliance
from replay.recording import MEDIAN, Recording
from twin.basics.arrays import Flags, Floats
from twin.basics.durations import DAY, HOUR
from twin.inference.forecast_scores import ForecastScore, SignalScore, score_forecasts, score_signal
from twin.plant.units import conversion
from twin.processes.display import Requirement
from twin.processes.registry import processes

VERSION = 1
WARM_UP = 14 * DAY  # not scored, while the twin is still learning; at most a third of the record. An assumption
BASELINE_ALARM_FRACTION = 0.8  # of a permit's limit, at which the baseline threshold alarm is set. An assumption


@dataclass(frozen=True)
class QuantitySummary:
    """The mean and range of the median over the ticks at which it was known."""

    unit: str
    known_share: float
    mean: float | None
    lowest: float | None
    highest: float | None


@dataclass(frozen=True)
class SensorSummary:
    readings: int
    dismissed: dict[str, int]  # the excluded readings, by check
    hours: dict[str, float]  # for which each check set the status


@dataclass(frozen=True)
class Gate:
    name: str
    passed: bool
    finding: str


@dataclass(frozen=True)
class Summary:
    version: int
    plant: str
    simulated: bool
    first: str
    last: str
    readings: int
    ticks: int
    compliance: list[Compliance]
    quantities: dict[str, dict[str, QuantitySummary]]
    sensors: dict[str, SensorSummary]
    alarms_raised: dict[str, int]
    alarm_load: AlarmLoad
    scored_from: str
    signals: list[SignalScore]
    forecasts: list[ForecastScore]
    permits: list[AlarmScore]
    gates: list[Gate] = field(default_factory=list)
    perfect_rain: bool = False  # the forecasts knew the rain before it fell


def summarise(recording: Recording) -> Summary:
    plant = recording.plant
    times = recording.times
    # A live twin may have started long before the period. Its first sensor status shows when.
    started = min([times[0], *(changes[0].time for changes in recording.health.values())])
    since = max(started + min(WARM_UP, (times[-1] - started) / 3), recording.start)
    accepted = {signal: recording.accepted(signal) for signal in plant.forecast_signals}
    forecasts = score_forecasts(recording.forecasts, accepted, since)
    return Summary(
        version=VERSION,
        plant=plant.name,
        simulated=plant.simulated,
        first=iso(times[0]),
        last=iso(times[-1]),
        readings=recording.counts.total(),
        ticks=len(times),
        compliance=list(compliance(recording, since)),
        quantities=_quantities(recording),
        sensors={signal: _sensor(recording, signal) for signal in plant.signals},
        alarms_raised=dict(Counter(event.alarm for event in annunciated(recording.alarms, recording.start))),
        alarm_load=alarm_load(recording.alarms, recording.start, recording.end, recording.running_time),
        scored_from=iso(since),
        signals=[score_signal(signal, forecasts) for signal in plant.forecast_signals],
        forecasts=forecasts,
        permits=list(_permits(recording, since)),
    )


def _quantities(recording: Recording) -> dict[str, dict[str, QuantitySummary]]:
    quantities: dict[str, dict[str, QuantitySummary]] = {}
    for (process, quantity), last in recording.final.items():
        median = recording.estimates(process, quantity)[:, MEDIAN]
        known = median[np.isfinite(median)]
        mean, lowest, highest = (float(of(known)) if len(known) else None for of in (np.mean, np.min, np.max))
        entry = QuantitySummary(last.unit, len(known) / len(median), mean, lowest, highest)
        quantities.setdefault(process, {})[quantity] = entry
    return quantities


def _sensor(recording: Recording, signal: str) -> SensorSummary:
    hours: dict[str, float] = {}
    for health, start, end in recording.statuses(signal):
        if health.check:
            hours[health.check] = hours.get(health.check, 0) + (end - start) / HOUR
    dismissed = {check: count for (name, check), count in recording.dismissals.items() if name == signal and count}
    return SensorSummary(recording.counts[signal], dismissed, hours)


def _permits(recording: Recording, since: float) -> Iterator[AlarmScore]:
    times = np.array([time for time in recording.times if time >= since])
    alarm_periods = spans(recording.alarms, recording.end)
    for process in processes(recording.plant).values():
        for permit in (each for each in process.requirements() if each.kind == "permit"):
            name = f"{process.name}/{permit.key}"
            exceeded = within(alarm_periods.get(f"permit_exceeded/{name}", []), times)
            at_risk = within(alarm_periods.get(f"permit_at_risk/{name}", []), times)
            yield score_alarms(name, times, exceeded, at_risk, _over_threshold(recording, permit, times))


def _over_threshold(recording: Recording, permit: Requirement, times: Floats) -> Flags | None:
    """At which times the baseline alarm on the sum of the permit's probes is active. None if there can be none."""
    if not permit.signals or permit.unit != "mg/L":
        return None
    total = np.zeros(len(times))
    for signal in permit.signals:
        stamps, values = recording.readings(signal).T
        latest = np.append(0, values)[np.searchsorted(stamps, times, side="right")]
        total += latest * conversion(recording.plant.signals[signal].unit, "mg/L").scale
    return total > BASELINE_ALARM_FRACTION * permit.limit
