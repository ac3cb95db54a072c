"""The alarm load on an operator, by the metrics of ISA-18.2: rates, floods, chattering and stale alarms.

Only the event "raised" counts, because only that is annunciated. Times are seconds since 1970.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from connectors.records import AlarmEvent
from twin.basics.arrays import Flags, Floats
from twin.basics.durations import DAY, HOUR

# The figures commonly quoted from ISA-18.2, for all the alarms that one operator receives.
ACCEPTABLE_PER_HOUR = 6  # alarms, on average
MANAGEABLE_PER_HOUR = 12  # alarms
FLOOD_WINDOW = 600.0  # seconds
FLOOD_ABOVE = 10  # a flood begins when the window holds more alarms than this
FLOOD_ENDS_BELOW = 5  # and ends when it holds fewer than this
FLOOD_TIME_TARGET = 0.01  # floods should take up less than this fraction of the time
STALE_ALARMS_TARGET = 5  # fewer alarms than this should be stale at once

# An alarm chatters, or repeats, if it is raised three times within these periods. Both are assumptions.
CHATTER_WINDOW = 300.0  # seconds
REPEAT_WINDOW = 3 * HOUR

Span = tuple[float, float]  # a start and an end


@dataclass(frozen=True)
class AlarmLoad:
    raised: int
    per_day: float
    by_priority: dict[str, int]
    peak_hour: int  # the most in any 60 minutes
    peak_10_min: int
    floods: int
    flood_share: float  # of the time
    chattering: int
    chattering_alarms: list[str]
    repeating_alarms: list[str]
    stale_alarms: list[str]  # that were active for over 24 h
    most_stale_at_once: int


def spans(events: Iterable[AlarmEvent], end: float) -> dict[str, list[Span]]:
    """When each alarm's condition was active, annunciated or not. One that never cleared is active until ``end``."""
    found: dict[str, list[Span]] = {}
    since: dict[str, float] = {}
    for event in events:
        if event.event in ("raised", "suppressed"):
            since.setdefault(event.alarm, event.time)
        elif event.event == "cleared" and event.alarm in since:
            found.setdefault(event.alarm, []).append((since.pop(event.alarm), event.time))
    for alarm, time in since.items():
        found.setdefault(alarm, []).append((time, end))
    return found


def within(periods: Sequence[Span], times: Floats) -> Flags:
    """Which times lie in one of the periods, which are in order and do not overlap."""
    return np.asarray(np.searchsorted(np.ravel(periods), times, side="right") % 2 == 1)


def duration_after(periods: Iterable[Span], start: float) -> float:
    """The total length (s) of the parts of the periods that lie after ``start``."""
    return sum(max(last - max(first, start), 0.0) for first, last in periods)


def annunciated(events: Iterable[AlarmEvent], start: float) -> list[AlarmEvent]:
    return [event for event in events if event.event == "raised" and event.time >= start]


def _count_in_window(times: Floats, at: Floats, window: float) -> NDArray[np.intp]:
    """How many of the sorted times lie in the window that ends at each of ``at``."""
    return np.searchsorted(times, at, side="right") - np.searchsorted(times + window, at, side="right")


def _floods(times: Floats) -> Iterator[Span]:
    """The floods among these sorted alarm times. Each starts at the first alarm of the window that overflowed."""
    moments = np.union1d(times, times + FLOOD_WINDOW)
    began = None
    ended = -np.inf
    for moment, count in zip(moments, _count_in_window(times, moments, FLOOD_WINDOW), strict=True):
        if began is None and count > FLOOD_ABOVE:
            first_in_window = times[np.searchsorted(times + FLOOD_WINDOW, moment, side="right")]
            began = max(first_in_window, ended)
        elif began is not None and count < FLOOD_ENDS_BELOW:
            yield float(began), float(moment)
            began = None
            ended = moment


def _raised_three_times_within(raised: Sequence[AlarmEvent], window: float) -> list[str]:
    times: dict[str, list[float]] = {}
    for event in raised:
        times.setdefault(event.alarm, []).append(event.time)
    return sorted(alarm for alarm, each in times.items() if (np.subtract(each[2:], each[:-2]) <= window).any())


def _stale_periods(events: Sequence[AlarmEvent], start: float, end: float) -> Iterator[tuple[str, Span]]:
    """Each alarm that had been active for over 24 h, with the time after ``start`` for which that was so."""
    for alarm, periods in spans(events, end).items():
        for raised, cleared in periods:
            stale_from = max(raised + DAY, start)
            if cleared > stale_from:
                yield alarm, (stale_from, cleared)


def _most_at_once(periods: Sequence[Span]) -> int:
    overlaps = (sum(start <= moment < end for start, end in periods) for moment, _ in periods)
    return max(overlaps, default=0)


def alarm_load(events: Sequence[AlarmEvent], start: float, end: float, running_time: float) -> AlarmLoad:
    """Rates are over the ``running_time`` (s) of the twin, so that downtime does not make them look lower."""
    raised = annunciated(events, start)
    times = np.sort([event.time for event in raised])
    floods = list(_floods(times))
    chattering = _raised_three_times_within(raised, CHATTER_WINDOW)
    stale = list(_stale_periods(events, start, end))
    return AlarmLoad(
        raised=len(raised),
        per_day=len(raised) * DAY / running_time,
        by_priority=dict(Counter(event.priority for event in raised)),
        peak_hour=int(_count_in_window(times, times, HOUR).max(initial=0)),
        peak_10_min=int(_count_in_window(times, times, FLOOD_WINDOW).max(initial=0)),
        floods=len(floods),
        flood_share=min(sum(min(last, end) - first for first, last in floods) / running_time, 1.0),
        chattering=len(chattering),
        chattering_alarms=chattering,
        repeating_alarms=_raised_three_times_within(raised, REPEAT_WINDOW),
        stale_alarms=sorted({alarm for alarm, _ in stale}),
        most_stale_at_once=_most_at_once([period for _, period in stale]),
    )
