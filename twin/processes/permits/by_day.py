"""Permits that are assessed at local midnight, over a calendar window or a rolling one of whole days."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import DAY, SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.presentation.numbers import percent
from twin.processes.permits.days import midnight, slots_between, slots_in, window_of
from twin.processes.permits.filling import (
    RECORDED_DAY,
    TEMPERATURE_STEP,
    Days,
    Filled,
    LogScale,
    fill,
    join_record_and_forecast,
)
from twin.processes.permits.ledger import (
    COVERAGE,
    ERROR_SD,
    MIN_COVERAGE,
    SAMPLES,
    TEMPERATURE,
    VALUE,
    WEIGHT,
    Ledger,
    run_sums,
)
from twin.processes.permits.rules import ComplianceForecast, TooLittleRecordError, above, assess, official_samples

# The smallest ensemble. The members of a smaller forecast are repeated, all equally often. An assumption.
_MEMBERS = 200
# Ensemble size of the best case, in which the members differ only in when official samples are taken. An assumption.
_BEST_CASE_MEMBERS = 33
# In the best case, clean water dilutes a flow-weighted mean at this many times the usual flow. An assumption.
_STORM_FLOW_FACTOR = 3.0


class DailyAssessment:
    """Assesses a permit during one day. It caches what cannot change before the next midnight.

    Values are in the permit's unit. A window is a range of days, as ``days.window_of`` gives it.
    """

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.permit = ledger.permit
        self.day = ledger.today
        self._scale = LogScale(self.permit.limit_value)
        self._current_window = window_of(self.day, self.permit)

        # The ledger's table of days, extended with blank rows to the end of the window, and at least to tomorrow.
        self._today_row = max(len(ledger.memory.days), self.permit.window_days)
        days = range(self.day - self._today_row, max(self._current_window.stop, self.day + 2))
        self._lengths = np.array([slots_in(day, ledger.zone) for day in days], dtype=float)
        self._record = np.full((len(days), SAMPLES + ledger.samples_a_day), np.nan)
        self._record[: self._today_row] = ledger.past_days(self._today_row)
        self._record[self._today_row :, COVERAGE] = 0

        # Imputation needs three recorded days, or a twentieth of the window if that is more. An assumption.
        self._days_recorded = int((self._record[:, COVERAGE] >= RECORDED_DAY).sum())
        self._days_needed = min(max(3, self.permit.window_days // 20), self.permit.window_days)
        self._ensembles: dict[int, Filled] = {}  # by their number of members

    def _rows(self, window: range) -> slice:
        return slice(window.start - self.day + self._today_row, window.stop - self.day + self._today_row)

    def _filled(self, count: int) -> Filled:
        if count not in self._ensembles:
            self._ensembles[count] = fill(self._record, count, self._scale, self.permit.statistic == "mean", self.day)
        return self._ensembles[count]

    def _probably_fails(self, days: Days, lengths: Floats) -> bool:
        _, failed = assess(self.permit, days, lengths)
        return bool(failed.mean() > 0.5)

    def _unrecorded(self, rows: slice) -> float:
        """The seconds that were not recorded, from the first of the rows up to yesterday."""
        past = slice(rows.start, self._today_row)
        return float(SLOT * self._lengths[past] @ (1 - self._record[past, COVERAGE]))

    def breached(self) -> bool | None:
        """Whether the window that closed last midnight failed, or the current one can no longer comply.

        None if too little was recorded to tell.
        """
        if self._closed_window_failed or self.cannot_comply():
            return True
        if not isinstance(self.permit.window, str):
            return self._closed_window_failed
        elapsed = self.ledger.memory.end - midnight(self._current_window.start, self.ledger.zone)
        if not elapsed:
            return self._closed_window_failed
        unrecorded = self._unrecorded(self._rows(self._current_window)) + self._unrecorded_today()
        return False if unrecorded <= (1 - MIN_COVERAGE) * elapsed else None

    def _unrecorded_today(self) -> float:
        return float(SLOT * np.isnan(self.ledger.slots_today()[:, VALUE]).sum())

    @cached_property
    def _closed_window_failed(self) -> bool | None:
        return self.window_failed(self.day)

    def window_failed(self, closing: int) -> bool | None:
        """Whether a window closed as the day ``closing`` began, and failed. None if too little of it is recorded."""
        window = window_of(closing - 1, self.permit)
        if window.stop != closing:
            return False
        rows = self._rows(window)
        if rows.start < 0 or closing > self.day:
            return None
        if self._record[rows, COVERAGE].mean() < MIN_COVERAGE:
            return self._fails_in_best_case(self._record[rows], self._lengths[rows]) or None
        return self._probably_fails(self._filled(_MEMBERS).select(rows), self._lengths[rows])

    def _current_window_record(self) -> Floats:
        """The rows of the current window, including today so far."""
        record = self._record[self._rows(self._current_window)].copy()
        slots = self.ledger.slots_today()
        today = self.ledger.summary(self.day, slots)
        _, sample_ends = self.ledger.sampling(self.day)
        today[SAMPLES:][sample_ends > len(slots)] = np.nan  # these composites are still being collected
        record[self.day - self._current_window.start] = today
        return record

    def cannot_comply(self) -> bool:
        """Whether the current window fails even if the effluent is perfectly clean wherever it is not recorded."""
        return self._fails_in_best_case(self._current_window_record(), self._lengths[self._rows(self._current_window)])

    def certainly_exceeded(self) -> bool:
        """Whether measurements alone show ``cannot_comply``, with no assumption on flow, sampling or temperature."""
        permit = self.permit
        if permit.weighting == "flow" or permit.statistic != "mean" or permit.min_temperature is not None:
            return False
        has_estimates = (self._current_window_record()[:, ERROR_SD] > 0).any()
        return not has_estimates and self.cannot_comply()

    def _fails_in_best_case(self, record: Floats, lengths: Floats) -> bool:
        """Whether these days fail with zero in place of everything that is not recorded."""
        has_record = record[:, COVERAGE] > 0
        if not has_record.any():
            return False
        recorded_weights = np.where(has_record, record[:, COVERAGE] * record[:, WEIGHT], 0)
        gap_weight = _STORM_FLOW_FACTOR * record[has_record, WEIGHT].mean() if self.permit.weighting == "flow" else 1.0
        weights = recorded_weights + (1 - record[:, COVERAGE]) * gap_weight
        samples = record[:, SAMPLES:]
        if self.permit.statistic == "mean":
            samples = (record[:, VALUE] * recorded_weights / weights)[:, None]
        members = _BEST_CASE_MEMBERS if self.permit.statistic == "failures" else 1
        days = Days(
            samples=np.fmax(samples, 0)[..., None].repeat(members, axis=-1),  # fmax turns NaN into zero
            weights=weights[:, None].repeat(members, axis=-1),
            temperatures=record[:, TEMPERATURE, None].repeat(members, axis=-1),
        )
        return self._probably_fails(days, lengths)

    def limits_of_next_sample(self, count: int = _MEMBERS) -> tuple[Floats, str]:
        """The limit for the next official sample in each of ``count`` members, and why it is uncertain, if it is.

        While the earlier samples of the rolling window leave an allowed failure, only the ceiling applies.
        """
        permit = self.permit
        rows = self._rows(window_of(self.day - 1, permit))
        if self._days_recorded < self._days_needed:
            doubt = "The record is too short to assess the earlier samples, so the next one is not allowed to fail."
            return np.full(count, permit.limit_value), doubt
        earlier = official_samples(permit, self._filled(count).select(rows), (permit.samples or 1) - 1)
        ceiling = permit.ceiling.value if permit.ceiling else math.inf
        may_fail = above(earlier, permit.limit_value).sum(axis=0) < permit.failures_allowed
        may_fail &= ~above(earlier, ceiling).any(axis=0)
        coverage = self._record[rows, COVERAGE].mean()
        doubt = ""
        if coverage < 0.95:
            doubt = f"The earlier samples are estimated from the {percent(coverage)} of the window that is recorded."
        return np.where(may_fail, ceiling, permit.limit_value), doubt

    def forecast_compliance(self, values: Floats, weights: Floats, temperature: float) -> ComplianceForecast:
        """Assess each member on the current window, and also on the next if that closes within 24 h.

        ``values`` and ``weights`` are the forecast [slot, member], with the members in ascending order.
        ``temperature`` is the current one in °C.
        """
        zone = self.ledger.zone
        start = self.ledger.memory.end
        current = self._current_window
        windows = [current]
        following = window_of(self.day + 1, self.permit)
        if following != current and midnight(following.stop, zone) <= start + DAY:
            windows.append(following)
        unrecorded = self._unrecorded(self._rows(current))
        beyond_forecast = max(midnight(windows[-1].stop, zone) - start - SLOT * len(values), 0)
        needs_imputation = unrecorded + beyond_forecast >= DAY / 2 and len(current) > 1
        if needs_imputation and self._days_recorded < self._days_needed:
            raise TooLittleRecordError(
                f"The rest of the window cannot be estimated until {self._days_needed} days are recorded; "
                f"so far there are {self._days_recorded}."
            )
        days = self._forecast_days(range(current.start, windows[-1].stop), values, weights, temperature)
        members = days.weights.shape[1]
        highest = np.full(members, np.nan)
        exceeded_at = np.full(members, np.inf)
        for window in reversed(windows):  # so that the earliest failure is written last
            rows = slice(window.start - current.start, window.stop - current.start)
            statistic, failed = assess(self.permit, days.select(rows), self._lengths[self._rows(window)])
            highest = np.fmax(highest, statistic)
            exceeded_at[failed] = midnight(window.stop, zone)
        unrecorded += self._unrecorded_today()
        return ComplianceForecast(highest, exceeded_at, len(current) * DAY, unrecorded, beyond_forecast)

    def _forecast_days(self, span: range, values: Floats, weights: Floats, temperature: float) -> Days:
        """The days of ``span``: the record up to now, the forecast until tomorrow, and the autoregression after it."""
        members = values.shape[1]
        copies = math.ceil(_MEMBERS / members)
        filled = self._filled(members * copies)
        imputed = filled.select(self._rows(span))
        days = Days(imputed.samples.copy(), imputed.weights.copy(), imputed.temperatures.copy())

        forecast_days = range(self.day, min(self.day + 2, span.stop))
        values, weights = self._slots_until(forecast_days.stop, values, weights, filled.daily_change[::copies])
        for day in forecast_days:
            last_mean, samples, weight = self._summarise(day, values, weights)
            days.samples[day - span.start] = samples.repeat(copies, axis=-1)
            days.weights[day - span.start] = weight.repeat(copies)

        # The departure of tomorrow's forecast from its imputed value decays with the autocorrelation.
        later_days = span.stop - forecast_days.stop
        if later_days:
            imputed_tomorrow = filled.means[self._today_row + 1]
            departure = self._scale.level(last_mean.repeat(copies)) - self._scale.level(imputed_tomorrow)
            decay = np.cumprod(np.broadcast_to(filled.autocorrelation, (later_days, len(departure))), axis=0)
            days.samples[-later_days:] = self._scale.shifted(days.samples[-later_days:], (decay * departure)[:, None])
        if self.permit.min_temperature is not None:
            temperatures = self._forecast_temperatures(span.stop - self.day, temperature, filled.warming)
            days.temperatures[self.day - span.start :] = temperatures
        return days

    def _slots_until(self, day: int, values: Floats, weights: Floats, daily_change: Floats) -> tuple[Floats, Floats]:
        """The values and weights [slot, member] from last midnight until ``day`` begins.

        After the end of the forecast, its daily cycle is repeated, shifted in level by ``daily_change``.
        """
        ledger = self.ledger
        horizon = len(values)
        ahead = np.arange(slots_between(ledger.memory.end, midnight(day, ledger.zone)))
        same_time_of_day = np.minimum(ahead % SLOTS_PER_DAY, horizon - 1)
        values = values[same_time_of_day]
        values[horizon:] = self._scale.shifted(values[horizon:], daily_change)
        last_day = ledger.latest(SLOTS_PER_DAY)[:, VALUE]
        return join_record_and_forecast(ledger.slots_today(), values, weights[same_time_of_day], last_day, self._scale)

    def _summarise(self, day: int, values: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Each member's mean, composite samples and mean weight on a day, from the result of ``_slots_until``."""
        ledger = self.ledger
        first = slots_between(midnight(self.day, ledger.zone), midnight(day, ledger.zone))
        length = slots_in(day, ledger.zone)
        weights = weights[first : first + length]
        amounts = values[first : first + length] * weights
        total_weight = weights.sum(axis=0)
        mean = amounts.sum(axis=0) / total_weight
        samples = mean
        if ledger.composite < SLOTS_PER_DAY:
            starts, ends = ledger.sampling(day)
            samples = run_sums(amounts, starts, ends) / run_sums(weights, starts, ends)
        return mean, samples, total_weight / length

    def _forecast_temperatures(self, day_count: int, temperature: float, warming: Floats) -> Floats:
        """Daily means [day, member] in °C from today on. Their spread grows like that of a random walk."""
        lead_days = np.arange(day_count)[:, None]
        temperatures: Floats = temperature + TEMPERATURE_STEP * np.sqrt(lead_days + 1) * warming
        today = self.ledger.slots_today()[:, TEMPERATURE]
        measured = today[np.isfinite(today)]
        if len(measured):
            elapsed_fraction = len(today) / slots_in(self.day, self.ledger.zone)
            temperatures[0] += elapsed_fraction * (measured.mean() - temperatures[0])
        return temperatures
