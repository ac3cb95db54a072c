"""Permits that are assessed at local midnight, over a calendar window or a rolling one of whole days."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import DAY, SLOT
from twin.presentation.numbers import percent
from twin.processes.permits.days import midnight, slots_between, slots_in, window_of
from twin.processes.permits.filling import TEMPERATURE_STEP, Days, Filled, Scale, fill, joined
from twin.processes.permits.ledger import (
    ENOUGH,
    KNOWN,
    SAMPLES,
    SLOTS_A_DAY,
    SPREAD,
    TEMPERATURE,
    VALUE,
    WEIGHT,
    Ledger,
    run_sums,
)
from twin.processes.permits.rules import Prospect, TooLittleRecordError, above, judge, official_samples

_MEMBERS = 200  # at least; each trajectory is used equally often
_STORM = 3.0  # times the usual flow: the most that is thought to dilute a flow-weighted mean


class Today:
    """Assesses a permit during one day, and holds what only the next midnight changes."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.permit, self.day = ledger, ledger.permit, ledger.today
        self._scale = Scale(self.permit.limit_value)
        self._running = window_of(self.day, self.permit)
        self._now = max(len(ledger.memory.days), self.permit.window_days)  # today's row in the record
        days = range(self.day - self._now, max(self._running.stop, self.day + 2))
        self._lengths = np.array([slots_in(day, ledger.zone) for day in days], dtype=float)
        self._record = np.full((len(days), SAMPLES + ledger.samples_a_day), np.nan)
        self._record[: self._now], self._record[self._now :, KNOWN] = ledger.past_days(self._now), 0
        self._days_recorded = int((self._record[:, KNOWN] >= 0.5).sum())
        self._days_needed = min(max(3, self.permit.window_days // 20), self.permit.window_days)
        self._ensembles: dict[int, Filled] = {}

    def _rows(self, window: range) -> slice:
        return slice(window.start - self.day + self._now, window.stop - self.day + self._now)

    def _filled(self, count: int) -> Filled:
        if count not in self._ensembles:
            self._ensembles[count] = fill(self._record, count, self._scale, self.permit.statistic == "mean", self.day)
        return self._ensembles[count]

    def _past(self, rows: slice, count: int) -> Days:
        filled = self._filled(count)
        return Days(filled.samples[rows], filled.weights[rows], filled.temperatures[rows])

    def _unrecorded(self, rows: slice) -> float:
        """Seconds of the rows before today."""
        past = slice(rows.start, self._now)
        return float(SLOT * self._lengths[past] @ (1 - self._record[past, KNOWN]))

    def breached(self) -> bool | None:
        """Whether the window that closed last midnight failed, or the running one can no longer pass."""
        if self._closed_window_failed or self.beyond_saving():
            return True
        if not isinstance(self.permit.window, str):
            return self._closed_window_failed
        elapsed = self.ledger.memory.end - midnight(self._running.start, self.ledger.zone)
        if not elapsed:
            return self._closed_window_failed
        unrecorded = self._unrecorded(self._rows(self._running)) + self._unrecorded_today()
        return False if unrecorded <= (1 - ENOUGH) * elapsed else None

    def _unrecorded_today(self) -> float:
        return float(SLOT * np.isnan(self.ledger.slots_today()[:, VALUE]).sum())

    @cached_property
    def _closed_window_failed(self) -> bool | None:
        return self.window_failed(self.day)

    def window_failed(self, closing: int) -> bool | None:
        """Whether a window closed at the beginning of that day, and failed. None if too little of it is recorded."""
        window = window_of(closing - 1, self.permit)
        if window.stop != closing:
            return False
        rows = self._rows(window)
        if rows.start < 0 or closing > self.day:
            return None
        if self._record[rows, KNOWN].mean() < ENOUGH:
            return self._fails_at_best(self._record[rows], self._lengths[rows]) or None
        return bool(judge(self.permit, self._past(rows, _MEMBERS), self._lengths[rows])[1].mean() > 0.5)

    def _running_record(self) -> Floats:
        record = self._record[self._rows(self._running)].copy()
        today = self.ledger.summary(self.day, slots := self.ledger.slots_today())
        today[SAMPLES:][self.ledger.sampling(self.day)[1] > len(slots)] = np.nan  # still being collected
        record[self.day - self._running.start] = today
        return record

    def beyond_saving(self) -> bool:
        """Whether the running window fails even if all that is not recorded is clean."""
        return self._fails_at_best(self._running_record(), self._lengths[self._rows(self._running)])

    def lost_for_certain(self) -> bool:
        """Whether it is beyond saving by measurement alone, with no assumption on flow, sampling or temperature."""
        permit = self.permit
        if permit.weighting == "flow" or permit.statistic != "mean" or permit.min_temperature is not None:
            return False
        return not (self._running_record()[:, SPREAD] > 0).any() and self.beyond_saving()

    def _fails_at_best(self, record: Floats, lengths: Floats) -> bool:
        if not (known := record[:, KNOWN] > 0).any():
            return False
        recorded = np.where(known, record[:, KNOWN] * record[:, WEIGHT], 0)
        rest = _STORM * record[known, WEIGHT].mean() if self.permit.weighting == "flow" else 1.0
        weights = recorded + (1 - record[:, KNOWN]) * rest
        samples = record[:, SAMPLES:]
        if self.permit.statistic == "mean":
            samples = (record[:, VALUE] * recorded / weights)[:, None]
        columns = np.fmax(samples, 0)[..., None], weights[:, None], record[:, TEMPERATURE, None]
        members = 33 if self.permit.statistic == "failures" else 1
        days = Days(*(column.repeat(members, axis=-1) for column in columns))
        return bool(judge(self.permit, days, lengths)[1].mean() > 0.5)

    def limits_of_next_sample(self, count: int = _MEMBERS) -> tuple[Floats, str]:
        """What the next sample must keep to, given the earlier ones in a rolling window; and any doubt of that."""
        permit, rows = self.permit, self._rows(window_of(self.day - 1, self.permit))
        if self._days_recorded < self._days_needed:
            doubt = "Too little is recorded to judge the earlier samples, so no failure is taken to be allowed."
            return np.full(count, permit.limit_value), doubt
        earlier = official_samples(permit, self._past(rows, count), (permit.samples or 1) - 1)
        ceiling = permit.ceiling.value if permit.ceiling else math.inf
        excused = above(earlier, permit.limit_value).sum(axis=0) < permit.failures_allowed
        excused &= ~above(earlier, ceiling).any(axis=0)
        share = self._record[rows, KNOWN].mean()
        doubt = f"The earlier samples are judged from the {percent(share)} of the window that is recorded."
        return np.where(excused, ceiling, permit.limit_value), doubt if share < 0.95 else ""

    def prospect(self, values: Floats, weights: Floats, temperature: float) -> Prospect:
        zone, start = self.ledger.zone, self.ledger.memory.end
        windows = [self._running]
        following = window_of(self.day + 1, self.permit)
        if following != self._running and midnight(following.stop, zone) <= start + DAY:
            windows.append(following)
        unrecorded = self._unrecorded(self._rows(self._running))
        beyond = max(midnight(windows[-1].stop, zone) - start - SLOT * len(values), 0)
        if unrecorded + beyond >= DAY / 2 and self._days_recorded < self._days_needed and len(self._running) > 1:
            raise TooLittleRecordError(
                f"The rest of the window cannot be judged until {self._days_needed} days are recorded; "
                f"so far there are {self._days_recorded}."
            )
        days = self._projected(range(self._running.start, windows[-1].stop), values, weights, temperature)
        worst, broken_at = np.full(days.weights.shape[1], np.nan), np.full(days.weights.shape[1], np.inf)
        for window in reversed(windows):
            part = slice(window.start - self._running.start, window.stop - self._running.start)
            within = Days(days.samples[part], days.weights[part], days.temperatures[part])
            statistic, failed = judge(self.permit, within, self._lengths[self._rows(window)])
            worst, broken_at[failed] = np.fmax(worst, statistic), midnight(window.stop, zone)
        return Prospect(worst, broken_at, len(self._running) * DAY, unrecorded + self._unrecorded_today(), beyond)

    def _projected(self, span: range, values: Floats, weights: Floats, temperature: float) -> Days:
        """The days of ``span``: today and tomorrow follow the trajectories, and the later ones go on from there."""
        ledger, (known, members) = self.ledger, values.shape
        copies = math.ceil(_MEMBERS / members)
        filled, rows, today = self._filled(members * copies), self._rows(span), self.day - span.start
        days = Days(filled.samples[rows].copy(), filled.weights[rows].copy(), filled.temperatures[rows].copy())

        near = range(self.day, min(self.day + 2, span.stop))
        ahead = np.arange(slots_between(ledger.memory.end, midnight(near.stop, ledger.zone)))
        same_hour = np.minimum(ahead % SLOTS_A_DAY, known - 1)
        values, weights, slots = values[same_hour], weights[same_hour], ledger.slots_today()
        values[known:] = self._scale.shifted(values[known:], filled.daily_change[::copies])
        values, weights = joined(slots, values, weights, ledger.latest(SLOTS_A_DAY)[:, VALUE], self._scale)
        amounts = values * weights
        for row, day in enumerate(near, today):
            first = slots_between(midnight(self.day, ledger.zone), midnight(day, ledger.zone))
            part = slice(first, first + slots_in(day, ledger.zone))
            weight = weights[part].sum(axis=0)
            samples = mean = amounts[part].sum(axis=0) / weight
            if ledger.composite < SLOTS_A_DAY:
                runs = ledger.sampling(day)
                samples = run_sums(amounts[part], *runs) / run_sums(weights[part], *runs)
            days.samples[row] = samples.repeat(copies, axis=-1)
            days.weights[row] = weight.repeat(copies) / (part.stop - part.start)

        if later := span.stop - near.stop:
            news = self._scale.level(mean.repeat(copies)) - self._scale.level(filled.means[self._now + 1])
            fading = np.cumprod(np.broadcast_to(filled.persistence, (later, len(news))), axis=0)
            days.samples[-later:] = self._scale.shifted(days.samples[-later:], (fading * news)[:, None])
        if self.permit.min_temperature is not None:
            lead = np.arange(span.stop - self.day)[:, None]
            days.temperatures[today:] = temperature + TEMPERATURE_STEP * np.sqrt(lead + 1) * filled.warming
            if len(measured := slots[np.isfinite(slots[:, TEMPERATURE]), TEMPERATURE]):
                passed = len(slots) / slots_in(self.day, ledger.zone)
                days.temperatures[today] += passed * (measured.mean() - days.temperatures[today])
        return days
