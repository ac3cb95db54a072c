"""Scores the twin's early warnings of permit exceedances, with a threshold alarm on the probe as the baseline.

Times are seconds since 1970. A score is None if there are no cases to compute it from.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from connectors.records import iso
from twin.basics.arrays import Flags, Floats
from twin.basics.durations import DAY, HOUR

_LOOK_AHEAD = DAY  # the horizon of the twin's forecasts
_SHORT_DIP = 2 * HOUR  # exceedances that are closer together count as one; an assumption


@dataclass(frozen=True)
class WarningScore:
    """How one alarm did. ``share_active`` exposes an alarm that catches everything by being always on."""

    caught: int
    median_lead_h: float | None
    false_alarms: int
    false_alarms_per_week: float | None
    share_active: float | None
    leads_h: list[float | None]  # for each exceedance; None if it was missed

    @property
    def ahead(self) -> int:
        """The exceedances that it announced before they began."""
        return sum(bool(lead) for lead in self.leads_h)


@dataclass(frozen=True)
class AlarmScore:
    permit: str
    days: float
    exceedances: int
    twin: WarningScore
    threshold: WarningScore | None  # None where no sensor reads what the permit limits
    periods: list[tuple[str, str]]  # the first and last tick of each exceedance


def score_alarms(
    permit: str, times: Floats, breached: Flags, twin_active: Flags, threshold_active: Flags | None
) -> AlarmScore:
    """Score the twin's predictive alarm and a threshold alarm on the sensor. All arrays are on the same ticks.

    An exceedance is a run of ticks in breach; runs less than 2 h apart are one. An alarm catches it if it is active
    at the exceedance's first tick, or was active during the 24 h before it and since the previous exceedance ended.
    The lead time runs from the raising of the latest such alarm, but from no earlier than the end of the previous
    exceedance and for at most the 24 h that the twin looks ahead. An alarm is false if nothing is in breach while it
    is active or within 24 h of its raising; one raised in the last 24 h may be cut short, and is not called false.
    """
    times = np.asarray(times, dtype=float)
    breached = np.asarray(breached, dtype=bool)
    episodes: list[tuple[int, int]] = []
    for first, last in _runs(breached):
        if episodes and times[first] - times[episodes[-1][1] + 1] < _SHORT_DIP:
            first = episodes.pop()[0]
        episodes.append((first, last))
    days = float(times[-1] - times[0]) / DAY if len(times) else 0.0
    twin = _score_warning(times, breached, twin_active, episodes, days)
    threshold = None if threshold_active is None else _score_warning(times, breached, threshold_active, episodes, days)
    periods = [(iso(times[first]), iso(times[last])) for first, last in episodes]
    return AlarmScore(permit, days, len(episodes), twin, threshold, periods)


def _runs(flags: Flags) -> list[tuple[int, int]]:
    """The first and last index of each run of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))


def _lead_times(times: Floats, active: Flags, episodes: Sequence[tuple[int, int]]) -> Iterator[float | None]:
    """For each exceedance, the hours by which the alarm preceded it, or None if the alarm missed it."""
    after_previous = 0
    for first, last in episodes:
        earliest = max(after_previous, int(np.searchsorted(times, times[first] - _LOOK_AHEAD)))
        warnings = _runs(active[earliest : first + 1])
        if warnings:
            raised = earliest + warnings[-1][0]
            yield float(times[first] - times[raised]) / HOUR
        else:
            yield None
        after_previous = last + 1


def _count_false_alarms(times: Floats, breached: Flags, active: Flags) -> int:
    false_alarms = 0
    for raised, last in _runs(active):
        deadline = times[raised] + _LOOK_AHEAD
        stop = max(last + 1, int(np.searchsorted(times, deadline, side="right")))
        if deadline <= times[-1] and not breached[raised:stop].any():
            false_alarms += 1
    return false_alarms


def _score_warning(
    times: Floats, breached: Flags, active: Flags, episodes: Sequence[tuple[int, int]], days: float
) -> WarningScore:
    active = np.asarray(active, dtype=bool)
    leads = list(_lead_times(times, active, episodes))
    caught = [lead for lead in leads if lead is not None]
    false_alarms = _count_false_alarms(times, breached, active)
    return WarningScore(
        caught=len(caught),
        median_lead_h=float(np.median(caught)) if caught else None,
        false_alarms=false_alarms,
        false_alarms_per_week=7 * false_alarms / days if days else None,
        share_active=float(np.diff(times) @ active[:-1]) / (days * DAY) if days else None,
        leads_h=leads,
    )
