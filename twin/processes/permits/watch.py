"""One permit's watch: it records the effluent, and reports on compliance."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from twin.inference.sampling import quantiles
from twin.plant.alarms import Alarms
from twin.plant.distributions import Floats
from twin.plant.durations import DAY, SLOT
from twin.plant.permits import Permit
from twin.processes.contract import Condition, Report
from twin.processes.inputs import span
from twin.processes.permits import by_slot, wording
from twin.processes.permits.by_day import Today
from twin.processes.permits.days import slots_between
from twin.processes.permits.ledger import SLOTS_A_DAY, SPREAD, Ledger, PermitMemory, weighed
from twin.processes.permits.rules import Prospect, TooLittleRecordError

__all__ = ["SLOT", "Outlook", "PermitMemory", "PermitWatch"]

_FEW = 0.05  # a share of the members too small to give a time, and of a window too small to degrade a result


@dataclass(frozen=True)
class Outlook:
    """Equally likely trajectories [slot, member] for the slots after ``start``, the end of the last one recorded."""

    start: float
    values: Floats  # mg/L
    flows: Floats  # m3/d
    temperature: float | None


class PermitWatch:
    def __init__(self, key: str, permit: Permit, zone: ZoneInfo, memory: PermitMemory) -> None:
        self.key, self.permit = key, permit
        self.units = {f"probability_{key}": "1", f"statistic_{key}": permit.unit, f"first_exceedance_{key}": "h"}
        self._ledger = Ledger(permit, zone, memory)
        self._sampled_at_any_time = (
            permit.statistic == "failures" and isinstance(permit.window, float) and (permit.composite or DAY) < DAY
        )
        self._by_day = self._ledger.keeps_days and not self._sampled_at_any_time
        self._cached_today: Today | None = None
        self._verdict: tuple[float, bool | None] = (0.0, None)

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

    def report(self, report: Report, outlook: Outlook | None, doubt: str, settings: Alarms) -> None:
        """Without an outlook, ``doubt`` says why there is none."""
        permit, memory = self.permit, self._ledger.memory
        if outlook is not None:
            self.record(outlook.start, math.nan, 0.0, math.nan, None)  # ignored unless slots were skipped
        current = report.time - memory.end <= 2 * SLOT
        breached = self.breached() if current else None
        probability, message = self._forecast(report, outlook, doubt)
        if breached and self._by_day and self._today.lost_for_certain():
            probability, message = 0.0, wording.at_risk(permit, 0.0, None, 0.0, "")
            for quantity in (f"probability_{self.key}", f"first_exceedance_{self.key}"):
                report.give(quantity, 0.0, note="What has been measured already breaks the permit.")

        members = outlook.values.shape[1] if outlook else 99
        name, best = f"{report.process}/{self.key}", 1 - 0.5 / (members + 1)
        risk = None if probability is None else permit.confidence - probability
        flicker = math.sqrt(permit.confidence * (1 - permit.confidence) / members)  # the ensemble's sampling error
        deadband = min(
            settings.probability_deadband + 2 * flicker, max(best - permit.confidence, 0) / 2
        )  # or it could never clear
        exceeded = wording.exceeded(permit, estimated=bool(memory.slots[-1, SPREAD] > 0)) if breached else ""
        excess = None if breached is None else 1.0 if breached else -1.0
        report.conditions += [
            Condition(f"permit_at_risk/{name}", "medium", risk, f"{report.process}: {message}", deadband),
            Condition(f"permit_exceeded/{name}", "high", excess, f"{report.process}: {exceeded}", immediate=True),
        ]

    def _forecast(self, report: Report, outlook: Outlook | None, doubt: str) -> tuple[float | None, str]:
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
        return probability, wording.at_risk(self.permit, probability, expected, wait, doubt)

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
        for seconds, why in ((prospect.unrecorded, "not recorded"), (prospect.beyond_outlook, "beyond the forecast")):
            if seconds >= SLOT / 2:
                serious = seconds > min(_FEW * prospect.window, DAY / 2)
                (doubts if serious else notes).append(f"Estimated, as it is {why}: {span(seconds)} of the window.")
        if not self._by_day and slots < 0.75 * SLOTS_A_DAY:
            doubts.append(f"The forecast reaches only {span(slots * SLOT)} ahead.")
        if (coldest := self.permit.min_temperature) is not None:
            if math.isnan(temperature):
                doubts.append("The temperature is unknown, so the limit is taken to apply.")
            elif temperature < coldest:
                notes.append(f"The water is at {temperature:.1f} °C, and the limit applies from {coldest:g} °C.")
        return " ".join(filter(None, doubts)), " ".join(notes)
