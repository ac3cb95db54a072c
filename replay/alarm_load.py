"""How much the alarms ask of an operator, by the measures of ISA-18.2. Only the event "raised" annunciates."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from connectors.records import AlarmEvent
from twin.basics.arrays import Flags, Floats
from twin.basics.durations import DAY, HOUR

ACCEPTABLE, MANAGEABLE = 6, 12  # alarms an hour
FLOOD_WINDOW, FLOOD_ABOVE, FLOOD_ENDS_BELOW = 600.0, 10, 5
FLOODED_SHARE, MOST_STALE = 0.01, 5  # the targets lie below these
CHATTER, REPEAT = 300.0, 3 * HOUR  # within which an alarm is raised three times

Span = tuple[float, float]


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
    stale_alarms: list[str]  # that stood for over 24 h
    most_stale_at_once: int


def spans(events: Iterable[AlarmEvent], end: float) -> dict[str, list[Span]]:
    """When each alarm's condition stood, whether or not it was shown. One that never cleared stands until ``end``."""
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


def seconds_since(periods: Iterable[Span], start: float) -> float:
    return sum(max(last - max(first, start), 0.0) for first, last in periods)


def annunciated(events: Iterable[AlarmEvent], start: float) -> list[AlarmEvent]:
    return [event for event in events if event.event == "raised" and event.time >= start]


def _recent(times: Floats, at: Floats, window: float) -> NDArray[np.intp]:
    """How many of the sorted times lie in the window that ends at each of ``at``."""
    return np.searchsorted(times, at, side="right") - np.searchsorted(times + window, at, side="right")


def _floods(times: Floats) -> Iterator[Span]:
    """From the first alarm of ten minutes with over ten, until the last ten minutes hold under five."""
    moments = np.union1d(times, times + FLOOD_WINDOW)
    began, ended = None, -np.inf
    for moment, count in zip(moments, _recent(times, moments, FLOOD_WINDOW), strict=True):
        if began is None and count > FLOOD_ABOVE:
            began = max(times[np.searchsorted(times + FLOOD_WINDOW, moment, side="right")], ended)
        elif began is not None and count < FLOOD_ENDS_BELOW:
            yield float(began), float(moment)
            began, ended = None, moment


def _thrice_within(raised: Sequence[AlarmEvent], window: float) -> list[str]:
    times: dict[str, list[float]] = {}
    for event in raised:
        times.setdefault(event.alarm, []).append(event.time)
    return sorted(alarm for alarm, each in times.items() if (np.subtract(each[2:], each[:-2]) <= window).any())


def alarm_load(events: Sequence[AlarmEvent], start: float, end: float, watched: float) -> AlarmLoad:
    """Rates are over the ``watched`` seconds, so that a silence of the twin does not flatter them."""
    raised = annunciated(events, start)
    times = np.sort([event.time for event in raised])
    floods, chattering = list(_floods(times)), _thrice_within(raised, CHATTER)
    stale = [
        (alarm, max(first + DAY, start), last)
        for alarm, periods in spans(events, end).items()
        for first, last in periods
        if last > max(first + DAY, start)
    ]
    return AlarmLoad(
        raised=len(raised),
        per_day=len(raised) * DAY / watched,
        by_priority=dict(Counter(event.priority for event in raised)),
        peak_hour=int(_recent(times, times, HOUR).max(initial=0)),
        peak_10_min=int(_recent(times, times, FLOOD_WINDOW).max(initial=0)),
        floods=len(floods),
        flood_share=min(sum(min(last, end) - first for first, last in floods) / watched, 1.0),
        chattering=len(chattering),
        chattering_alarms=chattering,
        repeating_alarms=_thrice_within(raised, REPEAT),
        stale_alarms=sorted({alarm for alarm, _, _ in stale}),
        most_stale_at_once=max((sum(a <= at < b for _, a, b in stale) for _, at, _ in stale), default=0),
    )
