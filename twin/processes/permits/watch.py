"""One permit's watch: it records the effluent, and reports on compliance."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from twin.basics.arrays import Flags, Floats
from twin.basics.durations import DAY, HOUR, SLOT
from twin.inference.sampling import quantiles
from twin.plant.alarms import Alarms
from twin.presentation.numbers import format_duration
from twin.processes.contract import Condition, Report
from twin.processes.permits import by_slot, messages
from twin.processes.permits.by_day import Today
from twin.processes.permits.days import midnight, slots_between, window_of
from twin.processes.permits.ledger import ENOUGH, SLOTS_A_DAY, SPREAD, Ledger, Past, PermitMemory, weighed
from twin.processes.permits.rules import Prospect, TooLittleRecordError
from twin.processes.permits.section import Permit

__all__ = ["SLOT", "Footing", "Outlook", "PermitMemory", "PermitWatch"]

_FEW = 0.05  # a share of the members too small to give a time, and of a window too small to degrade a result
_LATE_ALARM = HOUR  # seconds for which the alarm stands when late readings show an exceedance that is over


@dataclass(frozen=True)
class Outlook:
    """Equally likely trajectories [slot, member] for the slots after ``start``, the end of the last one recorded."""

    start: float
    values: Floats  # mg/L
    flows: Floats  # m3/d
    temperature: float | None


@dataclass(frozen=True)
class Footing:
    """Why a signal that the verdict rests on is not believed at present, or may yet prove faulty."""

    refused: str = ""
    suspect: str = ""


SOUND = Footing()


class PermitWatch:
    def __init__(self, key: str, permit: Permit, zone: ZoneInfo, memory: PermitMemory) -> None:
        self.key, self.permit = key, permit
        self.units = {f"probability_{key}": "1", f"statistic_{key}": permit.unit, f"first_exceedance_{key}": "h"}
        self._ledger = Ledger(permit, zone, memory)
        self._sampled_at_any_time = (
            permit.statistic == "failures" and isinstance(permit.window, float) and (permit.composite or DAY) < DAY
        )
        self.keeps_days = self._ledger.keeps_days
        self._by_day = self.keeps_days and not self._sampled_at_any_time
        self._cached_today: Today | None = None
        self._verdict: tuple[float, bool | None] = (0.0, None)
        self._estimated = 0.0  # seconds of the window in which an estimate stands in for a sensor
        self._measured = 1.0  # the share of the window, since the record began

    def follow(self, past: Past, inherited: list[PermitMemory]) -> None:
        """Take the record as it now stands, with the readings that came late and the doubts that arose since."""
        ledger, memory = self._ledger, self._ledger.memory
        ledger.inherit(inherited)
        end = memory.end
        failed = self._failures() if end and not self._by_day else None
        earlier_days = self._today if end and self._by_day else None
        if ledger.follow(past):
            self._cached_today = None
            if earlier_days:
                self._notice_failed_window(earlier_days)
        self._verdict = (0.0, None)
        if failed is not None:
            self._notice_late_exceedance(failed, slots_between(end, memory.end))
        window = slice(-self._slots_in_window(), None)
        self._estimated = SLOT * float((np.isfinite(past.values[window]) & ~past.measured[window]).sum())
        self._measured = float(past.measured[window].mean())

    def _slots_in_window(self) -> int:
        ledger, end = self._ledger, self._ledger.memory.end
        if not self._by_day:
            return by_slot.length(self.permit)
        day = ledger.today - (end == midnight(ledger.today, ledger.zone))
        return slots_between(midnight(window_of(day, self.permit).start, ledger.zone), end)

    def _failures(self) -> Flags:
        ceiling = self.permit.ceiling.value if self.permit.ceiling else math.inf  # a lesser failure may be excused
        limit = ceiling if self._sampled_at_any_time else self.permit.limit_value
        return by_slot.failures(self.permit, self._ledger.memory.slots, limit)

    def _notice_failed_window(self, before: Today) -> None:
        """One that closed in the week before the last midnight, and was not known to have failed."""
        ledger = self._ledger
        for closing in range(ledger.today - 7, ledger.today):
            if self._today.window_failed(closing) and not before.window_failed(closing):
                ledger.memory.late_exceedance = midnight(closing, ledger.zone), ledger.memory.end

    def _notice_late_exceedance(self, failed_before: Flags, passed: int) -> None:
        """One that lies more than an hour back, and was not known until now. The present verdict covers the rest."""
        memory, failed = self._ledger.memory, self._failures()
        known = np.concatenate([failed_before[passed:], np.zeros(min(passed, len(failed)), bool)])
        measured = memory.slots[:, SPREAD] == 0
        if len(news := np.flatnonzero((failed & ~known & measured)[: -round(HOUR / SLOT)])):
            memory.late_exceedance = memory.end - SLOT * float(len(failed) - 1 - news[-1]), memory.end

    def record(self, end: float, mean: float, spread: float, flow: float, temperature: float | None) -> None:
        """One slot, in mg/L, m3/d and °C. ``spread`` is the standard deviation of a systematic error of ``mean``."""
        self._ledger.add(end, mean, spread, flow, math.nan if temperature is None else temperature)

    @property
    def _today(self) -> Today:
        if self._cached_today is None or self._cached_today.day != self._ledger.today:
            self._cached_today = Today(self._ledger)
        return self._cached_today

    def breached(self) -> bool | None:
        """Whether the record breaks the permit at its last slot. None if too much of it is missing to tell."""
        if not (end := self._ledger.memory.end):
            return None
        if self._verdict[0] != end:
            limit = self.permit.limit_value
            if self._sampled_at_any_time:
                limits = np.sort(self._today.limits_of_next_sample()[0])
                limit = limits[len(limits) // 2]
            self._verdict = end, self._today.breached() if self._by_day else by_slot.breached(self._ledger, limit)
        return self._verdict[1]

    def report(
        self, report: Report, outlook: Outlook | None, doubt: str, settings: Alarms, footing: Footing = SOUND
    ) -> None:
        """Without an outlook, ``doubt`` says why there is none."""
        permit, memory = self.permit, self._ledger.memory
        if outlook is not None:
            self.record(outlook.start, math.nan, 0.0, math.nan, None)  # ignored unless slots were skipped
        current = report.time - memory.end <= 2 * SLOT
        breached = self.breached() if current else None
        probability, message = self._forecast(report, outlook, doubt, footing)
        if breached and self._by_day and self._today.lost_for_certain():
            probability, message = 0.0, messages.at_risk(permit, 0.0, None, 0.0, "")
            for quantity in (f"probability_{self.key}", f"first_exceedance_{self.key}"):
                report.give(quantity, 0.0, note="What has been measured already breaks the permit.")

        members = outlook.values.shape[1] if outlook else 99
        name, best = f"{report.process}/{self.key}", 1 - 0.5 / (members + 1)
        risk = None if probability is None else permit.confidence - probability
        flicker = math.sqrt(permit.confidence * (1 - permit.confidence) / members)  # the ensemble's sampling error
        deadband = min(
            settings.probability_deadband + 2 * flicker, max(best - permit.confidence, 0) / 2
        )  # or it could never clear
        exceeded = messages.exceeded(permit, estimated=bool(memory.slots[-1, SPREAD] > 0)) if breached else ""
        if not breached and memory.late_exceedance and report.time < memory.late_exceedance[1] + _LATE_ALARM:
            breached, exceeded = True, messages.exceeded_earlier(permit, report.time - memory.late_exceedance[0])
        excess = None if breached is None else 1.0 if breached else -1.0
        conditions = [
            Condition(f"permit_at_risk/{name}", "medium", risk, f"{report.process}: {message}", deadband),
            Condition(f"permit_exceeded/{name}", "high", excess, f"{report.process}: {exceeded}", immediate=True),
        ]
        unproven = footing != SOUND or self._measured < ENOUGH
        report.conditions += [condition.held(unproven) for condition in conditions]

    def _forecast(
        self, report: Report, outlook: Outlook | None, doubt: str, footing: Footing
    ) -> tuple[float | None, str]:
        """Gives or withholds the quantities; returns the probability of compliance and what to say of it."""
        if outlook is None or (ahead := self._trajectories(outlook)) is None:
            report.withhold((outlook is None and doubt) or "There is no forecast of the effluent.", *self.units)
            return None, ""
        temperature = math.nan if outlook.temperature is None else outlook.temperature
        try:
            prospect = self._prospect(*ahead, temperature)
        except TooLittleRecordError as reason:
            report.withhold(str(reason), *self.units)
            return None, ""
        doubt, note = self._caveats(prospect, doubt, temperature, len(ahead[0]))
        probability_name, statistic_name, exceedance_name = self.units

        members, failed = ahead[0].shape[1], np.isfinite(prospect.broken_at)
        probability = float(((1 - failed.mean()) * members + 0.5) / (members + 1))  # Jeffreys' estimate
        if (earlier := self._earlier_verdict(probability, footing)) is not None:
            kept = f"{footing.refused or footing.suspect} The probability stays at its last believed value."
            report.give(probability_name, earlier, f"{kept} {doubt}".strip(), note)
            report.withhold(kept, statistic_name, exceedance_name)
            return earlier, messages.at_risk(self.permit, earlier, None, None, kept)
        never_believed = self._ledger.memory.believed_probability is None
        if footing.refused and self.permit.signals and never_believed and probability >= self.permit.confidence:
            report.withhold(footing.refused, *self.units)
            return None, ""
        if footing.refused not in doubt:
            doubt = f"{doubt} {footing.refused}".strip()
        report.give(probability_name, probability, doubt, note)
        expected = wait = None
        if len(statistic := prospect.statistic[np.isfinite(prospect.statistic)]):
            report.give(statistic_name, statistic, doubt, note)
            expected = float(quantiles(statistic, [0.5])[0])
        else:
            report.withhold("It is too cold for the limit to apply.", statistic_name)
        if failed.mean() >= _FEW:
            waits = np.maximum(prospect.broken_at[failed] - report.time, 0)
            report.give(exceedance_name, waits / 3_600, doubt, note)
            wait = float(quantiles(waits, [0.5])[0])
        else:
            report.withhold("No exceedance is expected.", exceedance_name)
        return probability, messages.at_risk(self.permit, probability, expected, wait, doubt)

    def _earlier_verdict(self, probability: float, footing: Footing) -> float | None:
        """The last believed probability, if a permit that was at risk now looks safer on signals that are in doubt."""
        memory = self._ledger.memory
        earlier = memory.believed_probability
        if footing == SOUND or (not footing.refused and (earlier is None or probability < earlier)):
            memory.believed_probability = probability
            return None
        if earlier is None:
            return None
        safer = probability >= min(earlier + _FEW, self.permit.confidence)
        return earlier if earlier < self.permit.confidence and safer else None

    def _trajectories(self, outlook: Outlook) -> tuple[Floats, Floats] | None:
        """Values and weights after the record's end, with the members in rising order; None if they are unusable."""
        passed = slots_between(outlook.start, self._ledger.memory.end)
        values, weights = weighed(self.permit, outlook.values[passed:], outlook.flows[passed:])
        totals = values.sum(axis=0)
        if not values.size or not np.isfinite(totals.sum() + weights.sum()):
            return None
        order = np.argsort(totals, kind="stable")
        return values.take(order, axis=1), weights.take(order, axis=1) if self.permit.weighting == "flow" else weights

    def _prospect(self, values: Floats, weights: Floats, temperature: float) -> Prospect:
        if self._by_day:
            return self._today.prospect(values, weights, temperature)
        if not self._sampled_at_any_time:
            return by_slot.prospect(self._ledger, values, weights, temperature, self.permit.limit_value)
        limits, doubt = self._today.limits_of_next_sample(values.shape[1])
        return replace(by_slot.prospect(self._ledger, values, weights, temperature, limits), doubt=doubt)

    def _caveats(self, prospect: Prospect, doubt: str, temperature: float, slots: int) -> tuple[str, str]:
        """What degrades the result, and what only accompanies it."""
        doubts = [doubt, prospect.doubt]
        notes: list[str] = []
        lacking = {"not recorded": prospect.unrecorded, "not measured": self._estimated}
        for why, seconds in (lacking | {"beyond the forecast": prospect.beyond_outlook}).items():
            if seconds >= SLOT / 2:
                total = sum(lacking.values()) if why in lacking else seconds
                serious = total > min(_FEW * prospect.window, DAY / 2)
                (doubts if serious else notes).append(
                    f"Estimated, as it is {why}: {format_duration(seconds)} of the window."
                )
        if not self._by_day and slots < 0.75 * SLOTS_A_DAY:
            doubts.append(f"The forecast reaches only {format_duration(slots * SLOT)} ahead.")
        if (coldest := self.permit.min_temperature) is not None:
            if math.isnan(temperature):
                doubts.append("The temperature is unknown, so the limit is taken to apply.")
            elif temperature < coldest:
                notes.append(f"The water is at {temperature:.1f} °C, and the limit applies from {coldest:g} °C.")
        return " ".join(filter(None, doubts)), " ".join(notes)
