"""Finds an inflow meter that reads too low, which would make a line's loads look smaller than they are.

Sewage keeps arriving, and a sewer can store only a few hours of it. The check therefore adds up the volume that is
missing against the daily pattern, unless an ammonium probe shows that the load has really fallen.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR
from twin.presentation.numbers import format_duration
from twin.processes.sludge.checks.daily_patterns import DailyPattern
from twin.processes.sludge.checks.related_signals import RelatedSignals
from twin.processes.sludge.checks.signal_history import RETURNED, SignalHistory, SignalState
from twin.processes.sludge.estimation.assimilation import NO_FLOW
from twin.processes.sludge.section.line import Line

# All thresholds are assumptions. Pump stops at Tilburg and Avedøre reach shortfalls of about 3.5 and 1.8 h.
LOW_FLOW = 0.7  # the volume that is missing below this fraction of the daily pattern counts as shortfall
DOUBTFUL_SHORTFALL = 1.5  # hours of the usual flow, from which the readings are marked as doubtful
ALARMING_SHORTFALL = 4.5  # hours of the usual flow, at which the alarm is raised
DRY_WEATHER = (0.75, 1.1)  # the daily pattern's mean is kept within these multiples of the plant file's typical flow


class FlowMeterCheck:
    def __init__(self, line: Line, history: SignalHistory) -> None:
        self._typical = line.flow.typical
        self._history = history
        self._related = RelatedSignals(line)

    def expected_flow(self, state: SignalState, slot: int, slots: int) -> tuple[float, float]:
        """The mean dry-weather flow (m3/d) to expect in the last ``slots``, and that of a whole day."""
        typical = self._typical * state.confirmed_share
        pattern = np.nan_to_num(state.pattern.usual(slot, SLOTS_PER_DAY), nan=typical)
        daily = float(np.clip(pattern.mean(), DRY_WEATHER[0] * typical, DRY_WEATHER[1] * typical))
        ratio = pattern[-slots:].mean() / max(pattern.mean(), 1e-9)
        return daily * float(ratio), daily

    def check(self, name: str, slot: int) -> None:
        """Update the meter's state with one slot, and mark doubtful readings in the measurements."""
        state = self._history.states[name]
        read = self._history.read(name, slot, 2 * SLOTS_PER_HOUR, believed=False)
        latest = read[-1]
        if np.isnan(latest):
            return
        if state.confirmed_share < 1:
            self._follow_recovery(name, state, slot)
        if state.confirmed_share < NO_FLOW:  # an operator has confirmed that the line is out of service
            return
        expected, daily = self.expected_flow(state, slot, len(read))
        recent = float(np.nanmean(read))
        load_has_fallen = self._related.show_less_flow(partial(self._history.compare, slot=slot))
        usual = np.fmin(expected, state.pattern.usual(slot, len(read)).mean())
        state.suspect = bool(min(latest, recent) < RETURNED * usual) and not load_has_fallen

        missing = (LOW_FLOW * expected - latest) / daily / SLOTS_PER_HOUR
        if recent >= RETURNED * expected and (state.unconfirmed or latest >= RETURNED * expected):
            state.shortfall = 0.0
            state.unconfirmed = False
        elif missing < 0 or not load_has_fallen:
            state.shortfall = min(max(state.shortfall + missing, 0), ALARMING_SHORTFALL)
        state.unconfirmed |= state.shortfall >= ALARMING_SHORTFALL
        state.since = (state.since or slot) if state.shortfall > 0 or state.unconfirmed else None
        if state.since and (state.unconfirmed or state.shortfall >= DOUBTFUL_SHORTFALL):
            self._history.measurements.doubt(name, state.since, slot)

        duration = f" for {format_duration((slot + 1 - state.since) * SLOT)}" if state.since else ""
        percent = 100 * max(recent, 0) / max(expected, 1e-9)
        state.reason = (
            f"{name} has read low{duration}, now {percent:.0f} % of the usual flow, "
            "and no ammonium probe shows a lower load."
        )

    def _follow_recovery(self, name: str, state: SignalState, slot: int) -> None:
        """After an operator has confirmed a low flow, raise the expected flow again as the real one recovers."""
        day = self._history.read(name, slot, SLOTS_PER_DAY)
        if not np.isfinite(day).all():
            return
        recovered = float(np.quantile(day, 0.25)) / self._typical
        if recovered > state.confirmed_share / LOW_FLOW:  # the pattern from the days of low flow no longer applies
            state.pattern = DailyPattern()
            state.confirmed = slot - SLOTS_PER_DAY // 2
        state.confirmed_share = min(max(state.confirmed_share, recovered), 1.0)
