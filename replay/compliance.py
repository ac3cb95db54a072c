"""How targets and permits fared on each of the plant's days and months. Time without a result is unknown."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from replay.alarm_load import spans, within
from replay.recording import DEGRADED, MEDIAN, TIME, Recording
from twin.basics.arrays import Flags, Floats
from twin.basics.durations import DAY, HOUR
from twin.processes.display import Requirement
from twin.processes.permits.days import day_at, midnight
from twin.processes.registry import processes

WATCHED = 0.9  # of the day after a stated probability must be known, to say that the permit held


@dataclass(frozen=True)
class Period:
    """The four shares add up to 1 over the ``hours`` that lie within the record."""

    first: str  # dates in the plant's zone
    last: str
    hours: float
    met_share: float  # the probability was as high as wanted, and no exceedance stood
    short_share: float  # it was lower
    exceeded_share: float  # permits only
    unknown_share: float
    degraded_share: float  # the part of ``met_share`` whose result carried a doubt
    lowest_probability: float | None
    worst: float | None  # the lowest median log inactivation, or a permit's highest expected statistic
    closing: float | None  # the same quantity at the period's end
    ct10_credit: dict[str, float]  # of a day, or the lowest of several days
    days_without_credit: int  # whose credit is absent, or rests on only part of the day


@dataclass(frozen=True)
class Reliability:
    """Hours at which about this probability was stated, and how often the next 24 h were then free of exceedance."""

    stated: float
    held: float
    cases: int


@dataclass(frozen=True)
class Compliance:
    kind: Literal["target", "permit"]
    process: str
    name: str
    limit: float
    unit: str
    confidence: float
    why_unknown: str
    whole: Period
    months: list[Period]
    days: list[Period]  # days in a row on which the twin did not run are one entry, as are such months
    reliability: list[Reliability]


@dataclass(frozen=True)
class _Course:
    """One target or permit at each tick."""

    times: Floats
    ends: Floats
    probability: Floats
    degraded: Flags
    exceeded: Flags
    confidence: float
    figure: Floats  # rows of estimates
    worst: Callable[[Floats], float]
    credits: dict[str, Floats]  # likewise

    def seconds(self, flags: Flags, start: float, end: float) -> float:
        ticks = slice(np.searchsorted(self.ends, start, side="right"), np.searchsorted(self.times, end))
        return float((np.minimum(self.ends[ticks], end) - np.maximum(self.times[ticks], start)) @ flags[ticks])


def _between(rows: Floats, start: float, end: float) -> Floats:
    return rows[slice(*np.searchsorted(rows[:, TIME], [start, end]))]


def _of_known(values: Floats, pick: Callable[[Floats], float]) -> float | None:
    known = values[np.isfinite(values)]
    return float(pick(known)) if len(known) else None


def _credits(course: _Course, days: range, zone: ZoneInfo) -> tuple[dict[str, float], int]:
    """A day's figure is published from its first whole hour on, and is final in the hour after the day."""
    lowest: dict[str, float] = {}
    whole = set()
    for organism, rows in course.credits.items():
        rows = _between(rows, midnight(days[0], zone) + HOUR, midnight(days.stop, zone) + HOUR)
        edges = [midnight(day + 1, zone) + HOUR for day in days]
        for row in rows[np.setdiff1d(np.searchsorted(rows[:, TIME], edges) - 1, [-1])]:
            if np.isfinite(row[MEDIAN]):
                lowest[organism] = min(float(row[MEDIAN]), lowest.get(organism, np.inf))
                day = day_at(row[TIME] - HOUR, zone)
                if row[TIME] >= midnight(day + 1, zone) and not row[DEGRADED]:
                    whole.add(day)
    return lowest, len(days) - len(whole) if course.credits else 0


def _period(course: _Course, days: range, recording: Recording) -> Period:
    zone = ZoneInfo(recording.plant.timezone)
    start, end = max(midnight(days[0], zone), recording.start), min(midnight(days.stop, zone), recording.end)
    enough = (course.probability >= course.confidence) & ~course.exceeded
    lacking = (course.probability < course.confidence) & ~course.exceeded
    met, short, exceeded, degraded = (
        course.seconds(flags, start, end) for flags in (enough, lacking, course.exceeded, enough & course.degraded)
    )
    figures, length = _between(course.figure, start, end), end - start
    at_the_end = figures[-1:][figures[-1:, TIME] >= end - 2 * recording.plant.schedule.tick]
    return Period(
        date.fromordinal(days[0]).isoformat(),
        date.fromordinal(days[-1]).isoformat(),
        length / HOUR,
        met / length,
        short / length,
        exceeded / length,
        max(round(length - met - short - exceeded, 3), 0) / length,
        degraded / length,
        _of_known(course.probability[slice(*np.searchsorted(course.times, [start, end]))], np.min),
        _of_known(figures[:, MEDIAN], course.worst),
        _of_known(at_the_end[:, MEDIAN], np.max),
        *_credits(course, days, zone),
    )


def _parts(recording: Recording, days: range, label: Callable[[date], object]) -> Iterator[range]:
    """The days in runs of one label; runs in a row without a tick are joined."""
    zone = ZoneInfo(recording.plant.timezone)
    runs = [list(run) for _, run in groupby(days, lambda day: label(date.fromordinal(day)))]
    ticks = np.diff(np.searchsorted(recording.times, [midnight(d, zone) for d in (*(r[0] for r in runs), days.stop)]))
    for _, group in groupby(range(len(runs)), lambda index: index if ticks[index] else None):
        indices = list(group)
        yield range(runs[indices[0]][0], runs[indices[-1]][-1] + 1)


def _reliability(course: _Course, since: float, end: float) -> list[Reliability]:
    known, cases = np.isfinite(course.probability), []
    usable = np.flatnonzero(known & (course.times >= since) & (course.times + DAY <= end))
    for index in usable[np.unique(course.times[usable] // HOUR, return_index=True)[1]]:
        ahead = course.ends[index], course.ends[index] + DAY
        broken = course.seconds(course.exceeded, *ahead) > 0
        if broken or course.seconds(known, *ahead) >= WATCHED * DAY:
            cases.append((course.probability[index], not broken))
    stated, held = np.reshape(cases, (-1, 2)).T
    fifths = np.minimum(5 * stated, 4).astype(int)
    return [
        Reliability(float(stated[chosen].mean()), float(held[chosen].mean()), int(chosen.sum()))
        for chosen in (fifths == fifth for fifth in np.unique(fifths))
    ]


def _course(recording: Recording, process: str, requirement: Requirement) -> _Course:
    rows = recording.estimates(process, f"probability_{requirement.key}")
    times = rows[:, TIME]
    exceedances = spans(recording.alarms, recording.end).get(f"permit_exceeded/{process}/{requirement.key}", [])
    return _Course(
        times,
        recording.ends(times),
        rows[:, MEDIAN],
        rows[:, DEGRADED] > 0,
        within(exceedances, times),
        requirement.confidence,
        recording.estimates(process, requirement.quantity),
        np.min if requirement.kind == "target" else np.max,
        {organism: recording.estimates(process, credit) for organism, credit in requirement.daily_credits.items()},
    )


def compliance(recording: Recording, scored_from: float) -> Iterator[Compliance]:
    plant, zone = recording.plant, ZoneInfo(recording.plant.timezone)
    every_day = range(day_at(recording.start, zone), day_at(recording.end - 1e-3, zone) + 1)
    months = list(_parts(recording, every_day, lambda day: (day.year, day.month)))
    days = list(_parts(recording, every_day, lambda day: day))

    for name, process in processes(plant).items():
        for requirement in process.requirements():
            course = _course(recording, name, requirement)
            yield Compliance(
                requirement.kind,
                name,
                requirement.key,
                requirement.limit,
                requirement.unit,
                requirement.confidence,
                recording.why_unknown(name, f"probability_{requirement.key}"),
                _period(course, every_day, recording),
                [_period(course, month, recording) for month in months],
                [_period(course, day, recording) for day in days],
                _reliability(course, scored_from, recording.end) if requirement.covers_next_day else [],
            )
