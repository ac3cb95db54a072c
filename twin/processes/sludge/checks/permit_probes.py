"""Finds a permit's probe that has fallen, by a step or by a drift, although no other signal shows a reason.

Such a probe would make an effluent look compliant when it is not. A fall first makes the probe suspect, which keeps an
active permit alarm from clearing. A larger or longer one makes it unconfirmed, which raises an alarm of its own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, moving_sum
from twin.processes.permits.section import Permit
from twin.processes.sludge.checks.related_signals import Comparison, RelatedSignals
from twin.processes.sludge.checks.signal_history import RETURNED, SignalHistory, SignalState
from twin.processes.sludge.section.line import Line

# All thresholds are assumptions. A probe is suspect when all four of these apply:
SUSPECT_FALL = 0.85  # it reads less than this fraction of the expected value, after what other signals explain
SUSPECT_DEVIATIONS = 0.75  # the fall exceeds this many standard deviations of its day-to-day variation
SUSPECT_PERIOD = 2 * SLOTS_PER_HOUR  # slots over which it is averaged, besides each permit's own period
SUSPECT_SHARE_OF_LIMIT = 0.95  # on a usual day it reaches this fraction of a permit's limit
# The same four, for it to be unconfirmed. A step does not have to exceed the day-to-day variation.
ALARMING_FALL = 0.65
ALARMING_DEVIATIONS = 3.0
ALARMING_PERIOD = 6 * SLOTS_PER_HOUR
ALARMING_SHARE_OF_LIMIT = 0.6
# Ammonium is allowed more: near the nitrifiers' capacity a small, unmeasured change of load can halve it.
ALARMING_DEVIATIONS_OF_AMMONIUM = 4.5
FLOOR = 0.2  # fraction of the limit that is added before a logarithm, so that changes near zero count for little
UPSET_DURATION = 3 * SLOTS_PER_DAY  # slots for which a probe that fell during an upset is expected at the upset's level


@dataclass(frozen=True)
class Limit:
    """The highest mean (mg/L) that a permit allows a probe over ``slots``, which is at most a day."""

    level: float
    slots: int
    shared_with: tuple[str, ...] = ()  # the other probes whose readings count towards it


def _averaging_slots(permit: Permit) -> int:
    if permit.composite:
        seconds = permit.composite
    elif isinstance(permit.window, float):
        seconds = permit.window
    else:
        seconds = SLOTS_PER_DAY * SLOT if permit.window else SLOT
    return min(round(seconds / SLOT), SLOTS_PER_DAY)


def _limits(line: Line) -> dict[str, list[Limit]]:
    """The limits on each probe. A limit on a load is turned into a concentration at the usual flow."""
    limits: dict[str, list[Limit]] = {}
    for permit in line.permits.values():
        level = permit.limit_value * (1 if permit.unit == "mg/L" else 1_000 / line.flow.usual)
        for signal in permit.signals:
            others = tuple(other for other in permit.signals if other != signal)
            limits.setdefault(signal, []).append(Limit(level, _averaging_slots(permit), others))
    return limits


class PermitProbeCheck:
    def __init__(self, line: Line, history: SignalHistory) -> None:
        self.limits = _limits(line)
        self._history = history
        self._related = RelatedSignals(line)
        self._ammonium = {sensor.signal for sensor in line.sensors if sensor.measures == "nh4"}

    def check(self, name: str, slot: int, step: int) -> None:
        """Update a probe's state with one slot. ``step`` is the sign of a step that it has just made, or 0."""
        state = self._history.states[name]
        if step < 0 and not state.stepped and slot > state.confirmed + 2:
            self._note_step(name, state, slot)
        if state.unconfirmed:
            if (state.stepped and step > 0) or self._has_returned(name, state, slot):
                state.unconfirmed = False
                state.since = None
                state.stepped = None
        elif state.stepped:
            self._assess_step(name, state, slot, slot - state.stepped)
        else:
            self._assess_drift(name, state, slot)
        if state.unconfirmed and state.since:
            self._history.measurements.doubt(name, state.since, slot)

    def _own_limits(self, name: str) -> list[Limit]:
        """The limits, less what the other probes of the same permit usually read. At least a tenth remains."""
        states = self._history.states
        own = []
        for limit in self.limits[name]:
            others = (states[other].pattern for other in limit.shared_with if other in states)
            taken = sum(float(np.nan_to_num(pattern.usual(0, SLOTS_PER_DAY)).mean()) for pattern in others)
            own.append(Limit(max(limit.level - taken, limit.level / 10), limit.slots))
        return own

    def _lowest_limit(self, name: str) -> float:
        return min(limit.level for limit in self._own_limits(name))

    def _compare_with_expected(self, name: str, state: SignalState, slot: int, slots: int) -> Comparison | None:
        """The probe's mean, beside its pattern plus any upset that other signals still show. Sets ``state.reason``."""
        probe = self._history.compare(name, slots, slot, believed=False)
        if not probe:
            return None
        upset = state.upset if slot - (state.since or slot) < UPSET_DURATION else 0.0
        if upset and not state.stepped:
            upset = min(upset, self._related.show_upset(name, partial(self._history.compare, slot=slot)))
        expected = probe.usual + upset
        verb = "fell at once, and reads" if state.stepped else "reads"
        state.reason = (
            f"{name} {verb} {probe.now:.2g} mg/L where about {expected:.2g} is expected, and no other signal shows why."
        )
        return Comparison(probe.now, expected)

    def _usual_share_of_limit(self, name: str, state: SignalState, slot: int) -> float:
        """The fraction of the strictest limit that a usual day reaches, with any upset added."""
        two_days = np.tile(np.nan_to_num(state.pattern.usual(slot, SLOTS_PER_DAY)), 2) + state.upset
        limits = self._own_limits(name)
        return max(float(moving_sum(two_days, limit.slots).max()) / limit.slots / limit.level for limit in limits)

    def _note_step(self, name: str, state: SignalState, slot: int) -> None:
        """A step is measured from the hour before it. On the first day, that hour also fills the pattern."""
        earlier = self._history.read(name, slot - 2, SLOTS_PER_HOUR)
        if not np.isfinite(earlier).any():
            return
        before = float(np.nanmean(earlier))
        if before >= ALARMING_SHARE_OF_LIMIT * self._lowest_limit(name):
            state.pattern.days[0] = np.nan_to_num(state.pattern.days[0], nan=before)
            state.upset = max(before - float(state.pattern.usual(slot - 2, SLOTS_PER_HOUR).mean()), 0.0)
            state.stepped = slot
            state.since = slot - 1
            state.suspect = True

    def _assess_step(self, name: str, state: SignalState, slot: int, age: int) -> None:
        """No other signal can explain a step, because the contents of a tank do not change at once."""
        probe = self._compare_with_expected(name, state, slot, 1)
        if not probe or probe.now >= SUSPECT_FALL * probe.usual or age > ALARMING_PERIOD:
            state.stepped = None
            state.since = None
            state.suspect = False
        elif age >= SLOTS_PER_HOUR and probe.now < ALARMING_FALL * probe.usual:
            state.unconfirmed = True

    def _upset(self, name: str, state: SignalState, slot: int) -> float:
        """The last day's largest 6 h mean excess (mg/L) over the pattern, if it is above all limits. Otherwise 0."""
        excess = self._history.read(name, slot, SLOTS_PER_DAY) - state.pattern.usual(slot, SLOTS_PER_DAY)
        upset = float(moving_sum(np.nan_to_num(excess), ALARMING_PERIOD).max()) / ALARMING_PERIOD
        return upset if upset > max(limit.level for limit in self._own_limits(name)) else 0.0

    def _assess_drift(self, name: str, state: SignalState, slot: int) -> None:
        state.upset = self._upset(name, state, slot)
        share = self._usual_share_of_limit(name, state, slot)
        periods = sorted({SUSPECT_PERIOD, *(max(limit.slots, SUSPECT_PERIOD) for limit in self.limits[name])})
        falls = (self._has_fallen(name, state, slot, each, SUSPECT_FALL, SUSPECT_DEVIATIONS) for each in periods)
        state.suspect = share >= SUSPECT_SHARE_OF_LIMIT and any(falls)
        state.since = (state.since or slot - SUSPECT_PERIOD) if state.suspect else None
        deviations = ALARMING_DEVIATIONS_OF_AMMONIUM if name in self._ammonium else ALARMING_DEVIATIONS
        matters = share >= ALARMING_SHARE_OF_LIMIT
        if matters and self._has_fallen(name, state, slot, ALARMING_PERIOD, ALARMING_FALL, deviations):
            state.unconfirmed = True
            state.since = min(state.since or slot, slot - ALARMING_PERIOD)

    def _has_fallen(
        self, name: str, state: SignalState, slot: int, slots: int, fraction: float, deviations: float
    ) -> bool:
        """Whether the probe reads below ``fraction`` of what is expected, after the fall that other signals explain."""
        probe = self._compare_with_expected(name, state, slot, slots)
        if not probe or probe.now >= fraction * probe.usual:
            return False
        explained = self._related.explain_fall(name, probe.usual, slots, partial(self._history.compare, slot=slot))
        adjusted = probe.now + explained
        if adjusted >= fraction * probe.usual:
            return False
        floor = FLOOR * self._lowest_limit(name)
        scatter = state.pattern.scatter(slot, ALARMING_PERIOD, floor, skipped_days=int(state.upset > 0))
        return math.log((probe.usual + floor) / (adjusted + floor)) > deviations * scatter

    def _has_returned(self, name: str, state: SignalState, slot: int) -> bool:
        """Hours with a low usual reading do not count, because a dead probe would pass then too."""
        probe = self._compare_with_expected(name, state, slot, SUSPECT_PERIOD)
        daily_mean = float(np.nanmean(state.pattern.usual(slot, SLOTS_PER_DAY)))
        return bool(probe and probe.usual >= RETURNED * daily_mean and probe.now >= RETURNED * probe.usual)
