"""Checks the good news from a line's flow meter and permit probes against their daily pattern and the other signals.

It works on the recorded measurements, slot by slot, and marks those in doubt there. All thresholds are assumptions,
checked on the real records and the simulated lines that the manual's validation page names.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from twin.plant.distributions import Floats
from twin.plant.durations import SLOT
from twin.plant.sludge import Line
from twin.processes.contract import SavedArray, Suspicion
from twin.processes.inputs import Input, span
from twin.processes.measurements import Measurements
from twin.processes.slots import DAY, HOUR, trailing
from twin.processes.sludge.witnesses import Comparison, Witnesses

PATTERN_DAYS = 3  # the daily pattern is the median of the last believed days, so one storm or upset is no part of it
RETURNED = 0.85  # of the pattern; a signal that reads this much again for two hours is believed again
# Sewage keeps coming and sewers hold only hours of it. The shortfall counts the volume that is missing below this share
# of the daily pattern, in hours of the usual flow. Pump stops at Tilburg and Avedøre reach about 3.5 and 1.8 h.
LOW_FLOW, DOUBTFUL_SHORTFALL, ALARMING_SHORTFALL = 0.7, 1.5, 4.5
DRY_WEATHER = (0.75, 1.1)  # the daily pattern's mean is kept within these multiples of the plant file's typical flow
# The share of a probe's usual reading that is left, once the fall that the other signals explain is allowed for.
SUSPECT_FALL, ALARMING_FALL = 0.85, 0.65
LASTING = 2 * HOUR  # slots for which an alarming fall must last
RELEVANT = 0.6  # of a permit's limit; a fall from a lower level changes no verdict


@dataclass
class Account:
    unit: str
    checked: int  # the last slot
    days: SavedArray = field(default_factory=lambda: np.full((PATTERN_DAYS, DAY), np.nan))  # [newest first, slot]
    since: int | None = None  # the first slot of the present doubt
    shortfall: float = 0.0  # hours of the usual flow; for a probe, slots of an alarming fall
    unconfirmed: bool = False
    suspect: bool = False  # too little is known yet to raise an alarm, or to clear one
    confirmed: int = 0  # the slot of an operator's last confirmation; no earlier reading sets what is usual
    confirmed_share: float = 1.0  # of the typical flow, after an operator has confirmed a low one
    upset: float = 0.0  # mg/L by which a probe read above its pattern before it fell
    stepped: bool = False  # the fall was a step
    reason: str = ""

    def pattern(self, slot: int, slots: int) -> Floats:
        """The usual reading in each of the last slots. Of two days the lower counts."""
        ordered = np.sort(self.days[:, np.arange(slot + 1 - slots, slot + 1) % DAY], axis=0)
        return np.asarray(np.where(np.isnan(ordered[-1]), ordered[0], ordered[1]))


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
        self._relevant: dict[str, float] = {}  # mg/L, by the probes that permits rest on
        for permit in line.permits.values():
            limit = permit.limit_value * (1 if permit.unit == "mg/L" else 1_000 / line.flow.usual)
            for signal in permit.signals:
                level = RELEVANT * limit / len(permit.signals)
                self._relevant[signal] = min(level, self._relevant.get(signal, math.inf))

    def advance(self, last: int) -> None:
        """Check each signal up to its newest reading, so that one which catches up after a gap is checked too."""
        newest = {}
        for name in self._inputs:
            if (slot := self._measurements.latest_slot(name)) is not None:
                start = max(self._measurements.first_slot(name) or slot, slot - 2 * DAY) - 1
                self._accounts.setdefault(name, Account(self._units[name], start))
                newest[name] = min(slot, last)
        due = {name: range(self._accounts[name].checked + 1, slot + 1) for name, slot in newest.items()}
        for slot in sorted(set().union(*due.values())):
            names = [name for name, slots in due.items() if slot in slots]
            for name in names:
                self._learn(name, slot)
            for name in names:
                if name == self._line.flow.signal:
                    self._check_flow(name, slot)
                elif name in self._relevant:
                    self._check_probe(name, slot, present=slot >= last - 1)

    def _read(self, name: str, slot: int, slots: int, believed: bool = True) -> Floats:
        course = self._measurements.course(name, slot + 1 - slots, slot, self._inputs[name].role.possible.unit)
        return course.believed if believed else course.read

    def _learn(self, name: str, slot: int) -> None:
        """The pattern learns each reading a day late, when a fault in it would have been found.

        It stands still while a probe is in doubt during an upset, or the upset would become the witnesses' usual state.
        """
        account = self._accounts[name]
        account.checked = slot
        if any(each.unconfirmed and each.upset for each in self._accounts.values()):
            return
        if slot - DAY > account.confirmed and np.isfinite(value := self._read(name, slot - DAY, 1)[0]):
            account.days[:, slot % DAY] = [value, *account.days[:-1, slot % DAY]]

    def _compare(self, name: str, slots: int, slot: int, believed: bool = True) -> Comparison | None:
        """The mean of the last slots, beside that of the same hours in the pattern."""
        if not (account := self._accounts.get(name)):
            return None
        read = self._read(name, slot, slots, believed)
        usual = account.pattern(slot, slots)
        both = np.isfinite(read + usual)
        return Comparison(max(float(read[both].mean()), 0), float(usual[both].mean())) if both.any() else None

    def _expected_flow(self, account: Account, slot: int, slots: int) -> tuple[float, float]:
        """The mean flow (m3/d) to expect in the last slots in dry weather, and that of a whole day."""
        typical = self._line.flow.typical * account.confirmed_share
        pattern = np.nan_to_num(account.pattern(slot, DAY), nan=typical)
        daily = float(np.clip(pattern.mean(), DRY_WEATHER[0] * typical, DRY_WEATHER[1] * typical))
        share = pattern[-slots:].mean() / max(pattern.mean(), 1e-9)
        return daily * float(share), daily

    def _check_flow(self, name: str, slot: int) -> None:
        account, read = self._accounts[name], self._read(name, slot, 2 * HOUR, believed=False)
        if np.isnan(read[-1]):
            return
        expected, daily = self._expected_flow(account, slot, len(read))
        recent = float(np.nanmean(read))
        shown = self._witnesses.show_less_flow(partial(self._compare, slot=slot))
        account.suspect = min(read[-1], recent) < RETURNED * expected and not shown
        missing = (LOW_FLOW * expected - read[-1]) / daily / HOUR
        if recent >= RETURNED * expected and (account.unconfirmed or read[-1] >= RETURNED * expected):
            account.shortfall, account.unconfirmed = 0.0, False
        elif missing < 0 or not shown:
            account.shortfall = min(max(account.shortfall + missing, 0), ALARMING_SHORTFALL)
        account.unconfirmed |= account.shortfall >= ALARMING_SHORTFALL
        account.since = (account.since or slot) if account.shortfall > 0 or account.unconfirmed else None
        if account.since and (account.unconfirmed or account.shortfall >= DOUBTFUL_SHORTFALL):
            self._measurements.doubt(name, account.since, slot)
        lasting = f" for {span((slot + 1 - account.since) * SLOT)}" if account.since else ""
        account.reason = (
            f"{name} has read low{lasting}, now {100 * max(recent, 0) / max(expected, 1e-9):.0f} % of the usual flow, "
            "and no ammonium probe shows a lower load."
        )

    def _check_probe(self, name: str, slot: int, present: bool) -> None:
        account, step = self._accounts[name], self._inputs[name].history.trust.step if present else 0
        if step < 0 and not account.stepped and slot > account.confirmed + 2:
            self._note_step(name, account, slot)
        if not (probe := self._compare(name, LASTING if account.unconfirmed else 2, slot, believed=False)):
            return
        if not (account.unconfirmed or account.stepped):
            account.upset = self._recent_upset(name, account, slot)
        upset = account.upset
        if upset and not account.stepped:
            upset = min(upset, self._witnesses.show_upset(name, partial(self._compare, slot=slot)))
        probe = Comparison(probe.now, probe.usual + upset)
        returned = probe.now >= RETURNED * probe.usual >= RETURNED * self._relevant[name]
        if account.unconfirmed and (returned or (account.stepped and step > 0) or (account.upset and not upset)):
            account.unconfirmed, account.since, account.shortfall = False, None, 0.0
        if not account.unconfirmed:
            self._weigh_fall(name, account, probe, slot)
            account.stepped &= step < 0 or account.unconfirmed
        if account.unconfirmed and account.since:
            self._measurements.doubt(name, account.since, slot)
        fell = "fell at once to" if account.stepped else "reads"
        account.reason = (
            f"{name} {fell} {probe.now:.2g} mg/L where about {probe.usual:.2g} is expected, "
            "and no other signal shows why."
        )

    def _note_step(self, name: str, account: Account, slot: int) -> None:
        """A step is measured from the hour before it, which on the first day also stands in for the pattern."""
        earlier = self._read(name, slot - 2, HOUR)
        if np.isfinite(earlier).any() and (before := float(np.nanmean(earlier))) >= self._relevant[name]:
            account.days[0] = np.nan_to_num(account.days[0], nan=before)
            account.stepped, account.upset = True, max(before - float(account.pattern(slot - 2, HOUR).mean()), 0.0)

    def _recent_upset(self, name: str, account: Account, slot: int) -> float:
        """The most (mg/L) that the probe has read above its pattern over two hours of the last day."""
        above = np.nan_to_num(self._read(name, slot, DAY) - account.pattern(slot, DAY))
        return max(float(trailing(above, LASTING).max()) / LASTING, 0.0)

    def _weigh_fall(self, name: str, account: Account, probe: Comparison, slot: int) -> None:
        """No other signal can explain a step, for the contents of a tank do not change at once."""
        account.suspect = False
        if probe.usual < self._relevant[name]:
            return
        left = probe.now / probe.usual
        if left < SUSPECT_FALL and not account.stepped:
            left += self._witnesses.explain_fall(name, probe.usual, partial(self._compare, slot=slot)) / probe.usual
        account.suspect = left < SUSPECT_FALL
        account.shortfall = account.shortfall + 1 if left < ALARMING_FALL else account.shortfall * account.suspect
        account.since = (account.since or slot - 1) if account.suspect else None
        account.unconfirmed = account.shortfall >= (2 if account.stepped else LASTING)

    def confirm(self, signal: str, slot: int) -> None:
        """The present level becomes the usual one. The slots that were in doubt stay so."""
        if not (account := self._accounts.get(signal)):
            return
        share, slots = account.confirmed_share, int(np.clip(slot + 1 - (account.since or slot), HOUR, DAY))
        if signal == self._line.flow.signal:
            read = self._read(signal, slot, slots, believed=False)
            if not (account.unconfirmed or account.since) or np.isnan(read).all():
                return
            share *= max(float(np.nanmean(read)), 0) / max(self._expected_flow(account, slot, slots)[0], 1e-9)
        self._accounts[signal] = Account(account.unit, slot, confirmed_share=share, confirmed=slot)

    def unconfirmed(self) -> dict[str, str]:
        """The signals whose good news gets no credit, with the reason."""
        return {name: each.reason for name, each in self._checked() if each.unconfirmed}

    def suspect(self) -> dict[str, str]:
        return {name: each.reason for name, each in self._checked() if each.suspect and not each.unconfirmed}

    def _checked(self) -> Iterator[tuple[str, Account]]:
        return ((s, each) for s, each in self._accounts.items() if s in self._relevant or s == self._line.flow.signal)

    def suspicions(self) -> Iterator[Suspicion]:
        return (Suspicion(signal, "unconfirmed", reason) for signal, reason in self.unconfirmed().items())
