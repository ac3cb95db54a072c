"""Checks the good news from a line's flow meter and permit probes against their daily pattern and the other signals.

It works on the recorded measurements, slot by slot, and marks those in doubt there. All thresholds are assumptions,
checked on the real records and the simulated lines that the manual's validation page names.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, trailing
from twin.presentation.numbers import format_duration
from twin.processes.contract import Suspicion
from twin.processes.inputs import Input
from twin.processes.measurements import Measurements
from twin.processes.sludge.checks.daily_patterns import DailyPattern
from twin.processes.sludge.checks.related_signals import Comparison, Witnesses
from twin.processes.sludge.estimation.assimilation import NO_FLOW
from twin.processes.sludge.section.line import Line

RETURNED = 0.85  # of the pattern; a signal that reads this much again for two hours is believed again
# Sewage keeps coming and sewers hold only hours of it. The shortfall counts the volume that is missing below this share
# of the daily pattern, in hours of the usual flow. Pump stops at Tilburg and Avedøre reach about 3.5 and 1.8 h.
LOW_FLOW, DOUBTFUL_SHORTFALL, ALARMING_SHORTFALL = 0.7, 1.5, 4.5
DRY_WEATHER = (0.75, 1.1)  # the daily pattern's mean is kept within these multiples of the plant file's typical flow
# A probe's fall counts as far as no other signal explains it. It holds a standing alarm when less than the first share
# of the usual reading is left, and raises one of its own below the second.
SUSPECT_FALL, ALARMING_FALL = 0.85, 0.65
# Unless it was a step, it must also be beyond so many standard deviations of the probe's scatter from day to day.
# Ammonium gets more room: near the nitrifiers' capacity a small change of load, which nothing measures, can halve it.
SUSPECT_DEVIATIONS, ALARMING_DEVIATIONS, ALARMING_FOR_AMMONIUM = 0.75, 3.0, 4.5
RECENT, LASTING = 2 * SLOTS_PER_HOUR, 6 * SLOTS_PER_HOUR  # slots over which the two are judged
# Of a permit's limit: how high the probe's usual day must come for the two to apply.
USUALLY_MISSED, RELEVANT = 0.95, 0.6
FLOOR = 0.2  # of the limit; it is added before a logarithm, so that changes near zero count for little
UPSET_LASTS = 3 * SLOTS_PER_DAY  # slots for which a probe that has fallen is expected back at the level of an upset


@dataclass
class Account:
    unit: str
    checked: int  # the last slot
    pattern: DailyPattern = field(default_factory=DailyPattern)
    since: int | None = None  # the first slot of the present doubt
    unconfirmed: bool = False
    suspect: bool = False  # too little is known yet to raise an alarm, or to clear one
    confirmed: int = 0  # the slot of an operator's last confirmation; no earlier reading sets what is usual
    reason: str = ""
    # For the flow:
    shortfall: float = 0.0  # hours of the usual flow
    confirmed_share: float = 1.0  # of the typical flow, after an operator has confirmed a low one
    # For a probe:
    upset: float = 0.0  # mg/L by which it read above its pattern before it fell
    stepped: int | None = None  # the slot in which it stepped down


@dataclass(frozen=True)
class Limit:
    """What a permit allows a probe to read (mg/L), as a mean over so many slots of a day."""

    level: float
    slots: int
    shared_with: tuple[str, ...] = ()  # the other probes whose readings count towards it


def _limits(line: Line) -> dict[str, list[Limit]]:
    limits: dict[str, list[Limit]] = {}
    for permit in line.permits.values():
        level = permit.limit_value * (1 if permit.unit == "mg/L" else 1_000 / line.flow.usual)
        period = SLOTS_PER_DAY * SLOT if permit.window else SLOT
        period = permit.composite or (permit.window if isinstance(permit.window, float) else period)
        for signal in permit.signals:
            others = tuple(other for other in permit.signals if other != signal)
            limits.setdefault(signal, []).append(Limit(level, min(round(period / SLOT), SLOTS_PER_DAY), others))
    return limits


@dataclass
class CorroborationMemory:
    accounts: dict[str, Account] = field(default_factory=dict)


class Corroboration:
    def __init__(
        self,
        line: Line,
        inputs: Mapping[str, Input],
        units: Mapping[str, str],
        measurements: Measurements,
        memory: CorroborationMemory,
    ) -> None:
        self._line, self._inputs, self._units, self._measurements = line, inputs, units, measurements
        self._accounts, self._witnesses = memory.accounts, Witnesses(line)
        for name, account in list(self._accounts.items()):
            if units.get(name) != account.unit:
                del self._accounts[name]
        self._limits = _limits(line)
        self._ammonium = {sensor.signal for sensor in line.sensors if sensor.measures == "nh4"}

    def advance(self, last: int, known_faulty: Collection[str]) -> None:
        """Check each signal up to its newest reading, so that one which catches up after a gap is checked too.

        A probe that is ``known_faulty`` for reading too high teaches no pattern, and may step down when it is mended.
        """
        newest = {}
        for name in self._inputs:
            if (slot := self._measurements.latest_slot(name)) is not None:
                start = max(self._measurements.first_slot(name) or slot, slot - 2 * SLOTS_PER_DAY) - 1
                self._accounts.setdefault(name, Account(self._units[name], start))
                newest[name] = min(slot, last)
        for name, (first, final) in self._measurements.backfilled.items():
            if name in newest:
                self._check_backfill(name, first, final, last)
        due = {name: self._due(name, slot) for name, slot in newest.items()}
        for slot in sorted(set().union(*due.values())):
            names = [name for name, slots in due.items() if slot in slots]
            for name in names:
                self._accounts[name].checked = slot
                if name not in known_faulty:
                    self._learn(name, slot)
            for name in names:
                if name == self._line.flow.signal:
                    self._check_flow(name, slot)
                elif name in self._limits:
                    present = slot >= last - 1 and name not in known_faulty
                    self._check_probe(name, slot, self._inputs[name].history.trust.step if present else 0)

    def _due(self, name: str, newest: int) -> set[int]:
        """The unchecked slots, less those of a long silence in which there is nothing to check or to learn."""
        slots = np.arange(self._accounts[name].checked + 1, newest + 1)
        if len(slots) > SLOTS_PER_DAY:
            known = np.isfinite(self._read(name, newest, len(slots) + SLOTS_PER_DAY, believed=False))
            slots = slots[known[SLOTS_PER_DAY:] | known[:-SLOTS_PER_DAY] | (slots == newest)]
        return set(slots.tolist())

    def _check_backfill(self, name: str, first: int, final: int, last: int) -> None:
        """Readings that came behind newer ones are checked apart from them. That marks the record, and raises no alarm.

        It starts half a day early, since a buffer may come in parts. A probe needs witnesses, which are not kept long.
        """
        live, is_flow = self._accounts[name], name == self._line.flow.signal
        if not (is_flow or name in self._limits):
            return
        first = max(first - SLOTS_PER_DAY // 2, live.confirmed + 1, 0 if is_flow else last - 2 * SLOTS_PER_DAY)
        self._accounts[name] = Account(live.unit, first, deepcopy(live.pattern), confirmed_share=live.confirmed_share)
        try:
            for slot in range(first, min(final, live.checked) + 1):
                if is_flow:
                    self._check_flow(name, slot)
                else:
                    self._check_probe(name, slot, step=0)
        finally:
            self._accounts[name] = live

    def _limits_left(self, name: str) -> list[Limit]:
        """The limits, less what the other probes of the same permit usually read. At least a tenth is left."""
        left = []
        for limit in self._limits[name]:
            others = (self._accounts[other].pattern for other in limit.shared_with if other in self._accounts)
            taken = sum(float(np.nan_to_num(pattern.usual(0, SLOTS_PER_DAY)).mean()) for pattern in others)
            left.append(Limit(max(limit.level - taken, limit.level / 10), limit.slots))
        return left

    def _read(self, name: str, slot: int, slots: int, believed: bool = True) -> Floats:
        course = self._measurements.course(name, slot + 1 - slots, slot, self._inputs[name].role.possible.unit)
        return course.believed if believed else course.read

    def _learn(self, name: str, slot: int) -> None:
        """The pattern learns each reading a day late, when a fault in it would have been found.

        It stands still while a probe is in doubt during an upset, or the upset would become the witnesses' usual state.
        """
        account = self._accounts[name]
        if any(each.unconfirmed and each.upset for _, each in self._checked()):
            return
        if slot - SLOTS_PER_DAY > account.confirmed and np.isfinite(
            value := self._read(name, slot - SLOTS_PER_DAY, 1)[0]
        ):
            account.pattern.learn(slot, value)

    def _compare(self, name: str, slots: int, slot: int, believed: bool = True) -> Comparison | None:
        """The mean of the last slots, beside that of the same hours in the pattern."""
        if not (account := self._accounts.get(name)):
            return None
        read = self._read(name, slot, slots, believed)
        usual = account.pattern.usual(slot, slots)
        if not (both := np.isfinite(read + usual)).any():
            return None
        days = account.pattern.same_hours(slot, slots)[:, both].mean(axis=1)
        return Comparison(max(float(read[both].mean()), 0), float(usual[both].mean()), days[np.isfinite(days)].tolist())

    def _expected_flow(self, account: Account, slot: int, slots: int) -> tuple[float, float]:
        """The mean flow (m3/d) to expect in the last slots in dry weather, and that of a whole day."""
        typical = self._line.flow.typical * account.confirmed_share
        pattern = np.nan_to_num(account.pattern.usual(slot, SLOTS_PER_DAY), nan=typical)
        daily = float(np.clip(pattern.mean(), DRY_WEATHER[0] * typical, DRY_WEATHER[1] * typical))
        share = pattern[-slots:].mean() / max(pattern.mean(), 1e-9)
        return daily * float(share), daily

    def _check_flow(self, name: str, slot: int) -> None:
        account, read = self._accounts[name], self._read(name, slot, 2 * SLOTS_PER_HOUR, believed=False)
        if np.isnan(read[-1]):
            return
        if account.confirmed_share < 1 and np.isfinite(day := self._read(name, slot, SLOTS_PER_DAY)).all():
            regained = float(np.quantile(day, 0.25)) / self._line.flow.typical
            if regained > account.confirmed_share / LOW_FLOW:  # the days of low flow are no guide to what follows
                account.pattern, account.confirmed = DailyPattern(), slot - SLOTS_PER_DAY // 2
            account.confirmed_share = min(max(account.confirmed_share, regained), 1.0)
        if account.confirmed_share < NO_FLOW:  # an operator has confirmed that the line is out of service
            return
        expected, daily = self._expected_flow(account, slot, len(read))
        recent = float(np.nanmean(read))
        shown = self._witnesses.show_less_flow(partial(self._compare, slot=slot))
        usual = np.fmin(expected, account.pattern.usual(slot, len(read)).mean())
        account.suspect = bool(min(read[-1], recent) < RETURNED * usual) and not shown
        missing = (LOW_FLOW * expected - read[-1]) / daily / SLOTS_PER_HOUR
        if recent >= RETURNED * expected and (account.unconfirmed or read[-1] >= RETURNED * expected):
            account.shortfall, account.unconfirmed = 0.0, False
        elif missing < 0 or not shown:
            account.shortfall = min(max(account.shortfall + missing, 0), ALARMING_SHORTFALL)
        account.unconfirmed |= account.shortfall >= ALARMING_SHORTFALL
        account.since = (account.since or slot) if account.shortfall > 0 or account.unconfirmed else None
        if account.since and (account.unconfirmed or account.shortfall >= DOUBTFUL_SHORTFALL):
            self._measurements.doubt(name, account.since, slot)
        lasting = f" for {format_duration((slot + 1 - account.since) * SLOT)}" if account.since else ""
        account.reason = (
            f"{name} has read low{lasting}, now {100 * max(recent, 0) / max(expected, 1e-9):.0f} % of the usual flow, "
            "and no ammonium probe shows a lower load."
        )

    def _check_probe(self, name: str, slot: int, step: int) -> None:
        """``step`` is the sign of one that the probe has just made."""
        account = self._accounts[name]
        if step < 0 and not account.stepped and slot > account.confirmed + 2:
            self._note_step(name, account, slot)
        if account.unconfirmed:
            if (account.stepped and step > 0) or self._has_returned(name, account, slot):
                account.unconfirmed, account.since, account.stepped = False, None, None
        elif account.stepped:
            self._weigh_step(name, account, slot, slot - account.stepped)
        else:
            self._weigh_drift(name, account, slot)
        if account.unconfirmed and account.since:
            self._measurements.doubt(name, account.since, slot)

    def _fall(self, name: str, account: Account, slot: int, slots: int) -> Comparison | None:
        """The probe beside what is expected of it: its pattern, and an upset that other signals still show."""
        if not (probe := self._compare(name, slots, slot, believed=False)):
            return None
        upset = account.upset if slot - (account.since or slot) < UPSET_LASTS else 0.0
        if upset and not account.stepped:
            upset = min(upset, self._witnesses.show_upset(name, partial(self._compare, slot=slot)))
        fell = "fell at once, and reads" if account.stepped else "reads"
        account.reason = (
            f"{name} {fell} {probe.now:.2g} mg/L where about {probe.usual + upset:.2g} is expected, "
            "and no other signal shows why."
        )
        return Comparison(probe.now, probe.usual + upset)

    def _usual_share_of_limit(self, name: str, account: Account, slot: int) -> float:
        """How near an ordinary day, with any upset on top, comes to the strictest limit."""
        day = np.tile(np.nan_to_num(account.pattern.usual(slot, SLOTS_PER_DAY)), 2) + account.upset
        return max(float(trailing(day, each.slots).max()) / each.slots / each.level for each in self._limits_left(name))

    def _note_step(self, name: str, account: Account, slot: int) -> None:
        """A step is measured from the hour before it, which on the first day also stands in for the pattern."""
        earlier = self._read(name, slot - 2, SLOTS_PER_HOUR)
        lowest_limit = min(limit.level for limit in self._limits_left(name))
        if np.isfinite(earlier).any() and (before := float(np.nanmean(earlier))) >= RELEVANT * lowest_limit:
            account.pattern.days[0] = np.nan_to_num(account.pattern.days[0], nan=before)
            account.upset = max(before - float(account.pattern.usual(slot - 2, SLOTS_PER_HOUR).mean()), 0.0)
            account.stepped, account.since, account.suspect = slot, slot - 1, True

    def _weigh_step(self, name: str, account: Account, slot: int, age: int) -> None:
        """No other signal can explain a step, for the contents of a tank do not change at once."""
        probe = self._fall(name, account, slot, 1)
        if not probe or probe.now >= SUSPECT_FALL * probe.usual or age > LASTING:
            account.stepped, account.since, account.suspect = None, None, False
        elif age >= SLOTS_PER_HOUR and probe.now < ALARMING_FALL * probe.usual:
            account.unconfirmed = True

    def _weigh_drift(self, name: str, account: Account, slot: int) -> None:
        above = np.nan_to_num(self._read(name, slot, SLOTS_PER_DAY) - account.pattern.usual(slot, SLOTS_PER_DAY))
        upset = float(trailing(above, LASTING).max()) / LASTING
        account.upset = upset if upset > max(limit.level for limit in self._limits_left(name)) else 0.0
        share = self._usual_share_of_limit(name, account, slot)
        periods = sorted({RECENT, *(max(limit.slots, RECENT) for limit in self._limits[name])})
        falls = (self._has_fallen(name, account, slot, each, SUSPECT_FALL, SUSPECT_DEVIATIONS) for each in periods)
        account.suspect = share >= USUALLY_MISSED and any(falls)
        account.since = (account.since or slot - RECENT) if account.suspect else None
        deviations = ALARMING_FOR_AMMONIUM if name in self._ammonium else ALARMING_DEVIATIONS
        if share >= RELEVANT and self._has_fallen(name, account, slot, LASTING, ALARMING_FALL, deviations):
            account.unconfirmed, account.since = True, min(account.since or slot, slot - LASTING)

    def _has_fallen(self, name: str, account: Account, slot: int, slots: int, share: float, deviations: float) -> bool:
        """Whether too little of the expected reading is left, with the fall that other signals explain added back."""
        probe = self._fall(name, account, slot, slots)
        if not probe or probe.now >= share * probe.usual:
            return False
        left = probe.now + self._witnesses.explain_fall(name, probe.usual, slots, partial(self._compare, slot=slot))
        if left >= share * probe.usual:
            return False
        floor = FLOOR * min(limit.level for limit in self._limits_left(name))
        scatter = account.pattern.scatter(slot, LASTING, floor, skipped_days=int(account.upset > 0))
        return math.log((probe.usual + floor) / (left + floor)) > deviations * scatter

    def _has_returned(self, name: str, account: Account, slot: int) -> bool:
        """At the hours when little is expected of it, a dead probe would pass too, so only the others count."""
        probe = self._fall(name, account, slot, RECENT)
        day = float(np.nanmean(account.pattern.usual(slot, SLOTS_PER_DAY)))
        return bool(probe and probe.usual >= RETURNED * day and probe.now >= RETURNED * probe.usual)

    def confirm(self, signal: str, slot: int) -> None:
        """The present level becomes the usual one. The slots that were in doubt stay so."""
        if not (account := self._accounts.get(signal)) or not (account.unconfirmed or account.suspect or account.since):
            return
        share, slots = (
            account.confirmed_share,
            int(np.clip(slot + 1 - (account.since or slot), SLOTS_PER_HOUR, SLOTS_PER_DAY)),
        )
        if signal == self._line.flow.signal:
            read = self._read(signal, slot, slots, believed=False)
            if np.isnan(read).all():
                return
            share *= max(float(np.nanmean(read)), 0) / max(self._expected_flow(account, slot, slots)[0], 1e-9)
        self._accounts[signal] = Account(account.unit, slot, confirmed_share=share, confirmed=slot)

    def recalibrate(self, signal: str, slot: int, adjustment: float) -> None:
        """``adjustment`` is in the unit of the signal's role. It moves the pattern, and ends any doubt."""
        if account := self._accounts.get(signal):
            account.pattern.days += adjustment
            self.confirm(signal, slot)

    def bear_out(self, signal: str, taken: int, slot: int) -> None:
        """A sample from the slot ``taken`` agrees with the probe. That confirms only a fall that came before it."""
        account = self._accounts.get(signal)
        if account and account.since and taken > account.since and (probe := self._compare(signal, 1, taken, False)):
            share = ALARMING_FALL if account.unconfirmed else SUSPECT_FALL
            if probe.now < share * (probe.usual + account.upset):
                self.confirm(signal, slot)

    def refutes_flow(self) -> bool:
        """Whether the model is better off without the meter. One that was always low may have a wrong ``typical``."""
        account = self._accounts.get(self._line.flow.signal or "")
        return bool(account and account.unconfirmed and np.isfinite(account.pattern.days).any())

    def unconfirmed(self) -> dict[str, str]:
        """The signals whose good news gets no credit, with the reason."""
        return {name: each.reason for name, each in self._checked() if each.unconfirmed}

    def suspect(self) -> dict[str, str]:
        return {name: each.reason for name, each in self._checked() if each.suspect and not each.unconfirmed}

    def _checked(self) -> Iterator[tuple[str, Account]]:
        return ((s, each) for s, each in self._accounts.items() if s in self._limits or s == self._line.flow.signal)

    def suspicions(self) -> Iterator[Suspicion]:
        return (Suspicion(signal, "unconfirmed", reason) for signal, reason in self.unconfirmed().items())
