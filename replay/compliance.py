"""Compliance with each permit and disinfection target, by day and by month in the plant's time zone.

Every moment is in one of four states: met, at risk, exceeded, or unknown if the twin had no result. The dataclasses
are written to ``summary.json``, so their field names are part of its format.
"""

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

# A day counts as free of exceedance only if the twin had results for this fraction of it. An assumption.
LEAST_ASSESSED_FRACTION = 0.9


@dataclass(frozen=True)
class Period:
    """One or more days. The first four ``_share`` fields are fractions of its recorded ``hours``, and add up to 1."""

    first: str  # dates in the plant's zone
    last: str
    hours: float
    met_share: float  # the probability of compliance reached its target, and there was no exceedance
    short_share: float  # it was below its target: "at risk" for a permit, "not assured" for disinfection
    exceeded_share: float  # permits only
    unknown_share: float
    degraded_share: float  # the part of ``met_share`` that rests on a degraded estimate
    lowest_probability: float | None
    worst: float | None  # the lowest median log inactivation, or a permit's highest expected statistic
    closing: float | None  # the same quantity at the period's end
    ct10_credit: dict[str, float]  # of a day, or the lowest of several days
    days_without_credit: int  # whose credit is absent, or rests on only part of the day


@dataclass(frozen=True)
class Reliability:
    """One point of a reliability diagram: the hours at which the twin gave a similar probability of compliance."""

    stated: float  # their mean probability
    held: float  # the fraction of them that were followed by 24 h without an exceedance
    cases: int


@dataclass(frozen=True)
class Compliance:
    kind: Literal["target", "permit"]
    process: str
    name: str
    limit: float
    unit: str
    confidence: float
    why_unknown: str  # the commonest reason for having no result
    whole: Period
    months: list[Period]
    days: list[Period]  # days in a row on which the twin did not run are one entry, as are such months
    reliability: list[Reliability]


@dataclass(frozen=True)
class _Timeline:
    """One target or permit at each tick."""

    times: Floats
    ends: Floats  # until when each tick's result is valid
    probability: Floats
    degraded: Flags
    exceeded: Flags
    confidence: float
    estimates: Floats  # of the limited quantity, as rows of ``Recording.estimates``
    worst: Callable[[Floats], float]
    credits: dict[str, Floats]  # rows of the daily CT10 credit, by organism

    def seconds(self, flags: Flags, start: float, end: float) -> float:
        """The time between ``start`` and ``end`` that is covered by the flagged ticks."""
        ticks = slice(np.searchsorted(self.ends, start, side="right"), np.searchsorted(self.times, end))
        return float((np.minimum(self.ends[ticks], end) - np.maximum(self.times[ticks], start)) @ flags[ticks])


def _between(rows: Floats, start: float, end: float) -> Floats:
    return rows[slice(*np.searchsorted(rows[:, TIME], [start, end]))]


def _of_known(values: Floats, pick: Callable[[Floats], float]) -> float | None:
    known = values[np.isfinite(values)]
    return float(pick(known)) if len(known) else None


def _credits(timeline: _Timeline, days: range, zone: ZoneInfo) -> tuple[dict[str, float], int]:
    """The lowest daily CT10 credit (log) for each organism, and the number of days without a complete credit.

    A day's credit is published from its first whole hour on, and is final in the hour after the day.
    """
    if not timeline.credits:
        return {}, 0
    lowest: dict[str, float] = {}
    complete_days = set()
    cutoffs = [midnight(day + 1, zone) + HOUR for day in days]
    for organism, all_rows in timeline.credits.items():
        rows = _between(all_rows, midnight(days[0], zone) + HOUR, cutoffs[-1])
        last_of_each_day = np.setdiff1d(np.searchsorted(rows[:, TIME], cutoffs) - 1, [-1])
        for row in rows[last_of_each_day]:
            if np.isfinite(row[MEDIAN]):
                lowest[organism] = min(float(row[MEDIAN]), lowest.get(organism, np.inf))
                day = day_at(row[TIME] - HOUR, zone)
                if row[TIME] >= midnight(day + 1, zone) and not row[DEGRADED]:
                    complete_days.add(day)
    return lowest, len(days) - len(complete_days)


def _period(timeline: _Timeline, days: range, recording: Recording) -> Period:
    """``days`` are date ordinals."""
    zone = ZoneInfo(recording.plant.timezone)
    start = max(midnight(days[0], zone), recording.start)
    end = min(midnight(days.stop, zone), recording.end)
    length = end - start

    # Where the probability is unknown it is NaN, and both comparisons are false.
    is_met = (timeline.probability >= timeline.confidence) & ~timeline.exceeded
    is_at_risk = (timeline.probability < timeline.confidence) & ~timeline.exceeded
    met = timeline.seconds(is_met, start, end)
    at_risk = timeline.seconds(is_at_risk, start, end)
    exceeded = timeline.seconds(timeline.exceeded, start, end)
    unknown = max(round(length - met - at_risk - exceeded, 3), 0)

    probabilities = timeline.probability[slice(*np.searchsorted(timeline.times, [start, end]))]
    estimates = _between(timeline.estimates, start, end)
    last = estimates[-1:]
    at_the_end = last[last[:, TIME] >= end - 2 * recording.plant.schedule.tick]
    ct10_credit, days_without_credit = _credits(timeline, days, zone)
    return Period(
        first=date.fromordinal(days[0]).isoformat(),
        last=date.fromordinal(days[-1]).isoformat(),
        hours=length / HOUR,
        met_share=met / length,
        short_share=at_risk / length,
        exceeded_share=exceeded / length,
        unknown_share=unknown / length,
        degraded_share=timeline.seconds(is_met & timeline.degraded, start, end) / length,
        lowest_probability=_of_known(probabilities, np.min),
        worst=_of_known(estimates[:, MEDIAN], timeline.worst),
        closing=_of_known(at_the_end[:, MEDIAN], np.max),
        ct10_credit=ct10_credit,
        days_without_credit=days_without_credit,
    )


def _group_days(recording: Recording, days: range, label: Callable[[date], object]) -> Iterator[range]:
    """Group consecutive days with the same label, such as their month. Consecutive groups without a tick are merged."""
    zone = ZoneInfo(recording.plant.timezone)
    runs = [list(run) for _, run in groupby(days, lambda day: label(date.fromordinal(day)))]
    first_days = [run[0] for run in runs]
    boundaries = [midnight(day, zone) for day in (*first_days, days.stop)]
    ticks = np.diff(np.searchsorted(recording.times, boundaries))
    for _, group in groupby(range(len(runs)), lambda index: index if ticks[index] else None):
        indices = list(group)
        yield range(runs[indices[0]][0], runs[indices[-1]][-1] + 1)


def _reliability(timeline: _Timeline, since: float, end: float) -> list[Reliability]:
    """Compare one probability an hour with the outcome of the next 24 h, in five bins that are each 0.2 wide."""
    known = np.isfinite(timeline.probability)
    usable = np.flatnonzero(known & (timeline.times >= since) & (timeline.times + DAY <= end))
    _, first_of_each_hour = np.unique(timeline.times[usable] // HOUR, return_index=True)
    cases = []
    for index in usable[first_of_each_hour]:
        start = timeline.ends[index]
        exceeded = timeline.seconds(timeline.exceeded, start, start + DAY) > 0
        if exceeded or timeline.seconds(known, start, start + DAY) >= LEAST_ASSESSED_FRACTION * DAY:
            cases.append((timeline.probability[index], not exceeded))
    stated, held = np.reshape(cases, (-1, 2)).T
    bins = np.minimum(5 * stated, 4).astype(int)
    return [
        Reliability(float(stated[chosen].mean()), float(held[chosen].mean()), int(chosen.sum()))
        for chosen in (bins == number for number in np.unique(bins))
    ]


def _timeline(recording: Recording, process: str, requirement: Requirement) -> _Timeline:
    rows = recording.estimates(process, f"probability_{requirement.key}")
    times = rows[:, TIME]
    exceedances = spans(recording.alarms, recording.end).get(f"permit_exceeded/{process}/{requirement.key}", [])
    return _Timeline(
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
    """One entry for each permit and target. Only its reliability leaves out the time before ``scored_from``."""
    plant = recording.plant
    zone = ZoneInfo(recording.plant.timezone)
    every_day = range(day_at(recording.start, zone), day_at(recording.end - 1e-3, zone) + 1)
    months = list(_group_days(recording, every_day, lambda day: (day.year, day.month)))
    days = list(_group_days(recording, every_day, lambda day: day))

    for name, process in processes(plant).items():
        for requirement in process.requirements():
            timeline = _timeline(recording, name, requirement)
            yield Compliance(
                requirement.kind,
                name,
                requirement.key,
                requirement.limit,
                requirement.unit,
                requirement.confidence,
                recording.why_unknown(name, f"probability_{requirement.key}"),
                _period(timeline, every_day, recording),
                [_period(timeline, month, recording) for month in months],
                [_period(timeline, day, recording) for day in days],
                _reliability(timeline, scored_from, recording.end) if requirement.covers_next_day else [],
            )
