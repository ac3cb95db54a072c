"""Checks the good news from a line's flow meter and permit probes against their daily pattern and the other signals.

It works on the recorded measurements, slot by slot, and marks those in doubt there. All thresholds are assumptions,
checked on the real records and the simulated lines that the manual's validation page names.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from twin.plant.distributions import Floats
from twin.plant.durations import SLOT
from twin.plant.sludge import Line
from twin.processes.contract import SavedArray, Suspicion
from twin.processes.inputs import Input, span
from twin.processes.measurements import Measurements
from twin.processes.slots import DAY, HOUR
from twin.processes.sludge.witnesses import Comparison, Witnesses

LEARNING = 0.3  # the weight of each new day in a signal's daily pattern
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
    pattern: SavedArray  # by time of day, from believed readings that are at least a day old
    since: int | None = None  # the first slot of the present doubt
    shortfall: float = 0.0  # hours of the usual flow; for a probe, slots of an alarming fall
    unconfirmed: bool = False
    suspect: bool = False  # too little is known yet to raise an alarm, or to clear one
    confirmed_share: float = 1.0  # of the typical flow, after an operator has confirmed a low one
    reason: str = ""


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
                self._accounts.setdefault(name, Account(self._units[name], start, np.full(DAY, np.nan)))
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
        """The pattern learns each reading a day late, when a fault in it would have been found."""
        account = self._accounts[name]
        account.checked = slot
        if np.isfinite(value := self._read(name, slot - DAY, 1)[0]):
            known = account.pattern[slot % DAY]
            account.pattern[slot % DAY] = value if np.isnan(known) else known + LEARNING * (value - known)

    def _compare(self, name: str, slot: int, slots: int, believed: bool = True) -> Comparison | None:
        """The mean of the last slots, beside that of the same hours in the pattern."""
        if not (account := self._accounts.get(name)):
            return None
        read = self._read(name, slot, slots, believed)
        usual = account.pattern[np.arange(slot + 1 - slots, slot + 1) % DAY]
        both = np.isfinite(read + usual)
        return Comparison(max(float(read[both].mean()), 0), float(usual[both].mean())) if both.any() else None

    def _expected_flow(self, account: Account, slot: int, slots: int) -> tuple[float, float]:
        """The mean flow (m3/d) to expect in the last slots in dry weather, and that of a whole day."""
        typical = self._line.flow.typical * account.confirmed_share
        pattern = np.where(np.isnan(account.pattern), typical, account.pattern)
        daily = float(np.clip(pattern.mean(), DRY_WEATHER[0] * typical, DRY_WEATHER[1] * typical))
        share = pattern[np.arange(slot + 1 - slots, slot + 1) % DAY].mean() / max(pattern.mean(), 1e-9)
        return daily * float(share), daily

    def _check_flow(self, name: str, slot: int) -> None:
        account, read = self._accounts[name], self._read(name, slot, 2 * HOUR, believed=False)
        if np.isnan(read[-1]):
            return
        expected, daily = self._expected_flow(account, slot, len(read))
        recent = float(np.nanmean(read))
        shown = self._witnesses.show_less_flow(lambda probe, slots: self._compare(probe, slot, slots))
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
        account = self._accounts[name]
        stepped = present and self._inputs[name].history.trust.fell
        if stepped and np.isnan(account.pattern).any():  # on the first day, the hours before the step must do
            earlier = self._read(name, (account.since or slot) - 1, 3 * HOUR)
            if np.isfinite(earlier).any():
                account.pattern = np.where(np.isnan(account.pattern), np.nanmean(earlier), account.pattern)
        if not (probe := self._compare(name, slot, LASTING if account.unconfirmed else 2, believed=False)):
            return
        if account.unconfirmed and probe.now >= RETURNED * probe.usual >= RETURNED * self._relevant[name]:
            account.unconfirmed, account.since, account.shortfall = False, None, 0.0
        if not account.unconfirmed:
            self._weigh_fall(name, account, probe, slot, stepped)
        if account.unconfirmed and account.since:
            self._measurements.doubt(name, account.since, slot)
        if probe.usual >= self._relevant[name]:
            account.reason = (
                f"{name} reads {probe.now:.2g} mg/L where it usually reads {probe.usual:.2g}, "
                "and no other signal shows why."
            )

    def _weigh_fall(self, name: str, account: Account, probe: Comparison, slot: int, stepped: bool) -> None:
        """No other signal can explain a step, for the contents of a tank do not change at once."""
        account.suspect = False
        if probe.usual < self._relevant[name]:
            return
        left = probe.now / probe.usual
        if left < SUSPECT_FALL and not stepped:
            explained = self._witnesses.explain_fall(name, probe.usual, lambda s, slots: self._compare(s, slot, slots))
            left += explained / probe.usual
        account.suspect = left < SUSPECT_FALL
        account.shortfall = account.shortfall + 1 if left < ALARMING_FALL else account.shortfall * account.suspect
        account.since = (account.since or slot - 1) if account.suspect else None
        account.unconfirmed = account.shortfall >= (2 if stepped else LASTING)

    def confirm(self, signal: str, slot: int) -> None:
        """The present level becomes the usual one. The slots that were in doubt stay so."""
        if not (account := self._accounts.get(signal)) or not (account.unconfirmed or account.suspect):
            return
        slots = int(np.clip(slot + 1 - (account.since or slot), HOUR, DAY))
        if signal == self._line.flow.signal:
            read = self._read(signal, slot, slots, believed=False)
            if np.isfinite(read).any():
                account.confirmed_share *= (
                    max(float(np.nanmean(read)), 0) / self._expected_flow(account, slot, slots)[0]
                )
        self._accounts[signal] = Account(
            account.unit, slot, np.full(DAY, np.nan), confirmed_share=account.confirmed_share
        )

    def unconfirmed(self) -> dict[str, str]:
        """The signals whose good news gets no credit, with the reason."""
        return {name: each.reason for name, each in self._checked() if each.unconfirmed}

    def suspect(self) -> dict[str, str]:
        return {name: each.reason for name, each in self._checked() if each.suspect and not each.unconfirmed}

    def _checked(self) -> Iterator[tuple[str, Account]]:
        return ((s, each) for s, each in self._accounts.items() if s in self._relevant or s == self._line.flow.signal)

    def suspicions(self) -> Iterator[Suspicion]:
        return (Suspicion(signal, "unconfirmed", reason) for signal, reason in self.unconfirmed().items())
