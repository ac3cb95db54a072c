"""Monitors one permit: at each tick it gives the probability of compliance and the conditions of the two alarms.

``permit_exceeded`` looks at the record alone. ``permit_at_risk`` looks at the record joined with the ensemble forecast.
Times are in seconds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from twin.basics.arrays import Flags, Floats
from twin.basics.durations import DAY, HOUR, SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.inference.sampling import quantiles
from twin.plant.alarms import Alarms
from twin.presentation.numbers import format_duration
from twin.processes.contract import Condition, Report
from twin.processes.permits import by_slot, messages
from twin.processes.permits.by_day import DailyAssessment
from twin.processes.permits.days import midnight, slots_between, window_of
from twin.processes.permits.ledger import (
    ERROR_SD,
    MIN_COVERAGE,
    EffluentHistory,
    Ledger,
    PermitMemory,
    values_and_weights,
)
from twin.processes.permits.rules import ComplianceForecast, TooLittleRecordError
from twin.processes.permits.section import Permit

__all__ = ["EffluentForecast", "PermitMemory", "PermitMonitor", "SensorDoubts"]

# All these values are assumptions.
# The time of the first exceedance is given only if at least this fraction of the members exceed.
_MIN_EXCEEDING_FRACTION = 0.05
# A result is degraded once more than this fraction of the window, or more than 12 h, is estimated.
_MAX_ESTIMATED_FRACTION = 0.05
# While a sensor is in doubt, a rise of this much in the probability of compliance is not accepted.
_SUSPICIOUS_IMPROVEMENT = 0.05
# Seconds for which the alarm is active when late readings reveal an exceedance that has already ended.
_LATE_ALARM_DURATION = HOUR


@dataclass(frozen=True)
class EffluentForecast:
    """The ensemble forecast of the effluent, as [slot, member]. ``start`` is the end of the last recorded slot."""

    start: float
    values: Floats  # mg/L
    flows: Floats  # m3/d
    temperature: float | None  # the current one, in °C


@dataclass(frozen=True)
class SensorDoubts:
    """The doubts about the sensors on which a permit depends. Each is a sentence for the operator, or empty."""

    refused: str = ""  # why a sensor's readings are being rejected
    suspect: str = ""  # why a sensor that is still used may be faulty


NO_DOUBTS = SensorDoubts()


class PermitMonitor:
    def __init__(self, key: str, permit: Permit, zone: ZoneInfo, memory: PermitMemory) -> None:
        self.key = key
        self.permit = permit
        self.units = {f"probability_{key}": "1", f"statistic_{key}": permit.unit, f"first_exceedance_{key}": "h"}
        self._ledger = Ledger(permit, zone, memory)
        # Short composites in a rolling window are assessed every slot, as if an official sample were taken then.
        self._sampled_at_any_time = (
            permit.statistic == "failures" and isinstance(permit.window, float) and (permit.composite or DAY) < DAY
        )
        self.keeps_days = self._ledger.keeps_days
        self._by_day = self.keeps_days and not self._sampled_at_any_time
        self._cached_today: DailyAssessment | None = None
        self._verdict: tuple[float, bool | None] = (0.0, None)  # the end of a slot, and ``breached`` at that time
        self._estimated_seconds = 0.0  # of the window, in which a model estimate replaces a sensor
        self._measured_fraction = 1.0  # of the window, counted from when the record began

    def follow(self, past: EffluentHistory, inherited: list[PermitMemory]) -> None:
        """Take over the current effluent record. Late readings and sensor faults may have changed its past."""
        ledger = self._ledger
        ledger.inherit(inherited)
        previous_end = ledger.memory.end
        previous_failures = self._failures() if previous_end and not self._by_day else None
        previous_assessment = self._today if previous_end and self._by_day else None
        past_day_changed = ledger.follow(past)
        if past_day_changed:
            self._cached_today = None
            if previous_assessment:
                self._detect_late_failed_window(previous_assessment)
        self._verdict = (0.0, None)
        if previous_failures is not None:
            self._detect_late_exceedance(previous_failures, slots_between(previous_end, ledger.memory.end))
        window = slice(-self._slots_in_window(), None)
        estimated = np.isfinite(past.values[window]) & ~past.measured[window]
        self._estimated_seconds = SLOT * float(estimated.sum())
        self._measured_fraction = float(past.measured[window].mean())

    def _slots_in_window(self) -> int:
        """The slots of the window so far. At midnight, that is the window which has just closed."""
        if not self._by_day:
            return by_slot.length(self.permit)
        ledger = self._ledger
        end = ledger.memory.end
        day = ledger.today - 1 if end == midnight(ledger.today, ledger.zone) else ledger.today
        return slots_between(midnight(window_of(day, self.permit).start, ledger.zone), end)

    def _failures(self) -> Flags:
        """For each recorded slot, whether it exceeded the permit. A sample below the ceiling may be allowed to fail."""
        ceiling = self.permit.ceiling.value if self.permit.ceiling else math.inf
        limit = ceiling if self._sampled_at_any_time else self.permit.limit_value
        return by_slot.failures(self.permit, self._ledger.memory.slots, limit)

    def _detect_late_failed_window(self, before: DailyAssessment) -> None:
        """Remember a window that closed in the week before last midnight, and has only now turned out to fail."""
        ledger = self._ledger
        for closing in range(ledger.today - 7, ledger.today):
            if self._today.window_failed(closing) and not before.window_failed(closing):
                ledger.memory.late_exceedance = midnight(closing, ledger.zone), ledger.memory.end

    def _detect_late_exceedance(self, previous_failures: Flags, new_slots: int) -> None:
        """Remember a newly revealed, measured exceedance that is over an hour old. ``breached`` covers later ones."""
        memory = self._ledger.memory
        failed = self._failures()
        already_known = np.concatenate([previous_failures[new_slots:], np.zeros(min(new_slots, len(failed)), bool)])
        revealed = failed & ~already_known & (memory.slots[:, ERROR_SD] == 0)
        older_than_an_hour = np.flatnonzero(revealed[: -round(HOUR / SLOT)])
        if len(older_than_an_hour):
            slots_ago = len(failed) - 1 - older_than_an_hour[-1]
            memory.late_exceedance = (memory.end - SLOT * float(slots_ago), memory.end)

    def record(self, end: float, mean: float, spread: float, flow: float, temperature: float | None) -> None:
        """One slot, in mg/L, m3/d and °C. ``spread`` is the standard deviation of a systematic error of ``mean``."""
        self._ledger.add(end, mean, spread, flow, math.nan if temperature is None else temperature)

    @property
    def _today(self) -> DailyAssessment:
        if self._cached_today is None or self._cached_today.day != self._ledger.today:
            self._cached_today = DailyAssessment(self._ledger)
        return self._cached_today

    def breached(self) -> bool | None:
        """Whether the record exceeds the permit at its last slot. None if too much of it is missing to tell."""
        end = self._ledger.memory.end
        if not end:
            return None
        if self._verdict[0] != end:
            self._verdict = (end, self._assess_record())
        return self._verdict[1]

    def _assess_record(self) -> bool | None:
        if self._by_day:
            return self._today.breached()
        if not self._sampled_at_any_time:
            return by_slot.breached(self._ledger, self.permit.limit_value)
        limits, _ = self._today.limits_of_next_sample()
        median_limit = np.sort(limits)[len(limits) // 2]
        return by_slot.breached(self._ledger, median_limit)

    def report(
        self,
        report: Report,
        effluent_ahead: EffluentForecast | None,
        doubt: str,
        settings: Alarms,
        footing: SensorDoubts = NO_DOUBTS,
    ) -> None:
        """Add the permit's quantities and alarm conditions to ``report``.

        ``doubt`` says why the forecast is degraded or, if there is none, why it is missing.
        """
        if effluent_ahead is not None:
            self.record(effluent_ahead.start, math.nan, 0.0, math.nan, None)  # ignored unless slots were skipped
        record_is_current = report.time - self._ledger.memory.end <= 2 * SLOT
        breached = self.breached() if record_is_current else None
        probability, message = self._report_forecast(report, effluent_ahead, doubt, footing)
        if breached and self._by_day and self._today.certainly_exceeded():
            probability = 0.0
            message = messages.at_risk(self.permit, 0.0, None, 0.0, "")
            for quantity in (f"probability_{self.key}", f"first_exceedance_{self.key}"):
                report.give(quantity, 0.0, note="The measurements so far already exceed the permit.")

        at_risk = Condition(
            f"permit_at_risk/{report.process}/{self.key}",
            "medium",
            None if probability is None else self.permit.confidence - probability,
            f"{report.process}: {message}",
            self._deadband(settings, members=effluent_ahead.values.shape[1] if effluent_ahead else 99),
        )
        cannot_clear = footing != NO_DOUBTS or self._measured_fraction < MIN_COVERAGE
        report.conditions.append(at_risk.held(cannot_clear))
        report.conditions.append(self._exceeded_condition(report, breached).held(cannot_clear))

    def _deadband(self, settings: Alarms, members: int) -> float:
        """The configured deadband plus two standard errors of the ensemble's probability, so that it cannot chatter.

        It is capped at half the way to the highest probability that the ensemble can give, so that the alarm can clear.
        """
        confidence = self.permit.confidence
        standard_error = math.sqrt(confidence * (1 - confidence) / members)
        highest_probability = 1 - 0.5 / (members + 1)
        return min(settings.probability_deadband + 2 * standard_error, max(highest_probability - confidence, 0) / 2)

    def _exceeded_condition(self, report: Report, breached: bool | None) -> Condition:
        memory = self._ledger.memory
        excess = None if breached is None else -1.0
        message = ""
        if breached:
            excess = 1.0
            message = messages.exceeded(self.permit, estimated=bool(memory.slots[-1, ERROR_SD] > 0))
        elif memory.late_exceedance:
            happened, revealed = memory.late_exceedance
            if report.time < revealed + _LATE_ALARM_DURATION:
                excess = 1.0
                message = messages.exceeded_earlier(self.permit, report.time - happened)
        alarm = f"permit_exceeded/{report.process}/{self.key}"
        return Condition(alarm, "high", excess, f"{report.process}: {message}", immediate=True)

    def _report_forecast(
        self, report: Report, effluent_ahead: EffluentForecast | None, doubt: str, footing: SensorDoubts
    ) -> tuple[float | None, str]:
        """Add the three quantities to the report. Returns the probability of compliance and the alarm message."""
        trajectories = None if effluent_ahead is None else self._trajectories(effluent_ahead)
        if effluent_ahead is None or trajectories is None:
            reason = doubt if effluent_ahead is None and doubt else "There is no forecast of the effluent."
            report.withhold(reason, *self.units)
            return None, ""
        values, weights = trajectories
        temperature = math.nan if effluent_ahead.temperature is None else effluent_ahead.temperature
        try:
            forecast = self._forecast_compliance(values, weights, temperature)
        except TooLittleRecordError as error:
            report.withhold(str(error), *self.units)
            return None, ""
        doubt, note = self._caveats(forecast, doubt, temperature, len(values))
        probability_name, statistic_name, exceedance_name = self.units

        # Jeffreys' estimate, which is never 0 or 1. The imputation repeats members, but adds no independent ones.
        members = values.shape[1]
        complying_fraction = 1 - np.isfinite(forecast.exceeded_at).mean()
        probability = float((complying_fraction * members + 0.5) / (members + 1))

        # A faulty sensor must never make the permit look safer.
        held = self._held_probability(probability, footing)
        if held is not None:
            reason = f"{footing.refused or footing.suspect} The probability is held at its last reliable value."
            report.give(probability_name, held, f"{reason} {doubt}".strip(), note)
            report.withhold(reason, statistic_name, exceedance_name)
            return held, messages.at_risk(self.permit, held, None, None, reason)
        never_reliable = self._ledger.memory.believed_probability is None
        if footing.refused and self.permit.signals and never_reliable and probability >= self.permit.confidence:
            report.withhold(footing.refused, *self.units)
            return None, ""
        if footing.refused not in doubt:
            doubt = f"{doubt} {footing.refused}".strip()

        report.give(probability_name, probability, doubt, note)
        expected = _report_statistic(report, statistic_name, forecast, doubt, note)
        wait = _report_first_exceedance(report, exceedance_name, forecast, doubt, note)
        return probability, messages.at_risk(self.permit, probability, expected, wait, doubt)

    def _held_probability(self, probability: float, footing: SensorDoubts) -> float | None:
        """The last reliable probability, if a permit that was at risk now looks safer while a sensor is in doubt.

        A probability that is reliable is remembered. So is a worse one from a sensor that is only suspect.
        """
        memory = self._ledger.memory
        earlier = memory.believed_probability
        is_first_or_worse = earlier is None or probability < earlier
        if footing == NO_DOUBTS or (not footing.refused and is_first_or_worse):
            memory.believed_probability = probability
            return None
        if earlier is None:
            return None
        was_at_risk = earlier < self.permit.confidence
        looks_safer = probability >= min(earlier + _SUSPICIOUS_IMPROVEMENT, self.permit.confidence)
        return earlier if was_at_risk and looks_safer else None

    def _trajectories(self, effluent_ahead: EffluentForecast) -> tuple[Floats, Floats] | None:
        """Values and weights after the record's end, with the members in ascending order. None if they are unusable."""
        elapsed = slots_between(effluent_ahead.start, self._ledger.memory.end)
        values, weights = values_and_weights(
            self.permit, effluent_ahead.values[elapsed:], effluent_ahead.flows[elapsed:]
        )
        totals = values.sum(axis=0)
        if not values.size or not np.isfinite(totals.sum() + weights.sum()):
            return None
        order = np.argsort(totals, kind="stable")
        if self.permit.weighting == "flow":
            weights = weights.take(order, axis=1)
        return values.take(order, axis=1), weights

    def _forecast_compliance(self, values: Floats, weights: Floats, temperature: float) -> ComplianceForecast:
        if self._by_day:
            return self._today.forecast_compliance(values, weights, temperature)
        if not self._sampled_at_any_time:
            return by_slot.forecast_compliance(self._ledger, values, weights, temperature, self.permit.limit_value)
        limits, doubt = self._today.limits_of_next_sample(values.shape[1])
        return replace(by_slot.forecast_compliance(self._ledger, values, weights, temperature, limits), doubt=doubt)

    def _caveats(self, forecast: ComplianceForecast, doubt: str, temperature: float, slots: int) -> tuple[str, str]:
        """The doubts, which degrade the result, and the notes, which do not. ``slots`` is the forecast's length."""
        doubts = [doubt, forecast.doubt]
        notes: list[str] = []
        estimated_past = forecast.unrecorded + self._estimated_seconds
        tolerated = min(_MAX_ESTIMATED_FRACTION * forecast.window, DAY / 2)
        for cause, seconds, is_serious in (
            ("not recorded", forecast.unrecorded, estimated_past > tolerated),
            ("not measured", self._estimated_seconds, estimated_past > tolerated),
            ("beyond the forecast", forecast.beyond_forecast, forecast.beyond_forecast > tolerated),
        ):
            if seconds >= SLOT / 2:
                sentences = doubts if is_serious else notes
                sentences.append(f"Estimated because {cause}: {format_duration(seconds)} of the window.")
        if not self._by_day and slots < 0.75 * SLOTS_PER_DAY:
            doubts.append(f"The forecast reaches only {format_duration(slots * SLOT)} ahead.")
        coldest = self.permit.min_temperature
        if coldest is not None and math.isnan(temperature):
            doubts.append("The temperature is unknown, so the limit is assumed to apply.")
        elif coldest is not None and temperature < coldest:
            notes.append(f"The water is at {temperature:.1f} °C, and the limit applies from {coldest:g} °C.")
        return " ".join(filter(None, doubts)), " ".join(notes)


def _report_statistic(
    report: Report, quantity: str, forecast: ComplianceForecast, doubt: str, note: str
) -> float | None:
    """Add the permit's statistic to the report, and return its median."""
    statistic = forecast.statistic[np.isfinite(forecast.statistic)]
    if not len(statistic):
        report.withhold("It is too cold for the limit to apply.", quantity)
        return None
    report.give(quantity, statistic, doubt, note)
    return float(quantiles(statistic, [0.5])[0])


def _report_first_exceedance(
    report: Report, quantity: str, forecast: ComplianceForecast, doubt: str, note: str
) -> float | None:
    """Add the hours until the first exceedance to the report, and return their median in seconds."""
    exceeds = np.isfinite(forecast.exceeded_at)
    if exceeds.mean() < _MIN_EXCEEDING_FRACTION:
        report.withhold("No exceedance is expected.", quantity)
        return None
    waits = np.maximum(forecast.exceeded_at[exceeds] - report.time, 0)
    report.give(quantity, waits / HOUR, doubt, note)
    return float(quantiles(waits, [0.5])[0])
