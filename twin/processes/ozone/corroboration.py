"""Keeps account of the good news from a contactor's flow meter and electrodes that the other signals do not bear out.

Each signal has a *balance*: the sum of its unexplained changes in merit (see ``witnesses``). A positive balance is
taken off the reading before a verdict rests on it. A negative one is bad news that was believed all the same, and it
lets the signal come back without a witness, as a mended sensor does. All thresholds are assumptions, checked on the
simulated contactors of ``benchmarks/false_assurance.py``.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from twin.basics.durations import DAY, HOUR
from twin.processes.contract import Suspicion
from twin.processes.inputs import MEMORY, Input
from twin.processes.ozone.electrode_filter import Belief
from twin.processes.ozone.related_signals import Baseline, Point, Witnesses
from twin.processes.ozone.section import Contactor

# Balances, as changes in merit.
NEGLIGIBLE = 0.02  # the noise of a reading
NOTABLE = 0.05  # from here on the safer value is published, even if the verdict is the same
ALARMING = 0.2
ALARMING_ALONE = 0.4  # for a signal without a witness, beyond the best that it has shown lately
# A real change of the decay constant moves a downstream electrode alone. Its thresholds grow by so many times the
# hourly variability of the decay constant, times the loss of ozone before it.
NOTABLE_DECAY, ALARMING_DECAY_STEP, ALARMING_DECAY = 3.0, 3.5, 8.0
FADING, FADING_OF_BEST = DAY, 14 * DAY  # seconds in which a small balance, and the best merit, fade by 63 %
BAD_NEWS_KEPT = 7 * DAY  # seconds for which a large negative balance does not fade
STEADY = 0.07  # the range of each merit while the water inside passed, for the operating point to be steady
SHORTEST_PASSAGE = 600.0  # seconds; stands in for a shorter travel time, so that a few readings fall within it
RENEWED, RENEWED_AT_LATEST = 2 * HOUR, 6 * HOUR  # the baseline's age
AFTER_CONFIRMATION = 1_800.0  # seconds in which the signal may still move to its confirmed or recalibrated value


@dataclass
class Account:
    best: float  # the highest merit that was credited lately
    balance: float = 0.0  # up to the baseline
    present: float = 0.0  # with the change since then
    notable: float = NOTABLE
    notable_since: float | None = None
    alarming_since: float | None = None
    decisive: bool = False  # at the last tick a target was met by its reading, and not by what is credited of it
    unconfirmed: bool = False  # it has been alarming for long enough
    negative_since: float | None = None  # while the balance is large and negative
    confirming: bool = False  # an operator's word has come, and no baseline has taken it in yet
    confirmed_until: float = 0.0


@dataclass
class CorroborationMemory:
    baseline: Baseline | None = None
    accounts: dict[str, Account] = field(default_factory=dict)
    last_alarming: float = 0.0  # when any balance last was


@dataclass
class DoubtedSpells:
    """When each signal's readings earned no credit, for as long as the day's CT10 may ask."""

    of: dict[str, list[tuple[float, float]]] = field(default_factory=dict)

    def add(self, signal: str, since: float, until: float) -> None:
        others = [spell for spell in self.of.get(signal, []) if spell[0] != since and spell[1] > until - MEMORY]
        self.of[signal] = [*others, (since, until)]

    def overlap(self, signal: str, start: float, end: float) -> bool:
        return any(since < end and start <= until for since, until in self.of.get(signal, []))


class Corroboration:
    def __init__(
        self, contactor: Contactor, inputs: Mapping[str, Input], memory: CorroborationMemory, spells: DoubtedSpells
    ) -> None:
        self.witnesses, self._variability = Witnesses(contactor), contactor.decay_variability
        self._memory, self._spells = memory, spells
        self._inputs = {
            signal: inputs[signal] for signal in [self.witnesses.flow, *self.witnesses.electrodes] if signal
        }
        for signal in memory.accounts.keys() - self._inputs.keys():
            self.forget(signal)
        if memory.baseline and self.witnesses.flow and self.witnesses.flow not in memory.baseline.readings:
            memory.baseline = None

    def forget(self, signal: str) -> None:
        """The plant file has dropped the signal, or changed its unit."""
        self._memory.accounts.pop(signal, None)
        self._memory.baseline = None

    def _present(self) -> dict[str, float]:
        return {name: signal.latest.value for name, signal in self._inputs.items() if not signal.problem}

    def update(self, now: float) -> None:
        """Call it only while the contactor runs and its flow is known."""
        memory, point = self._memory, self._present()
        for signal, value in point.items():
            memory.accounts.setdefault(signal, Account(self.witnesses.merit(signal, value)))
        passage = max(SHORTEST_PASSAGE, *self.witnesses.travel_times(point).values())
        if not (baseline := memory.baseline):
            if self._steady(point, now, passage):
                memory.baseline = self.witnesses.baseline(point, now, None)
                for signal in point:
                    memory.accounts[signal].confirming = False
            return
        accounts = memory.accounts
        if confirmed := [s for s in point if accounts[s].confirming or now <= accounts[s].confirmed_until]:
            self._renew(baseline, point, now, confirmed)
        elif self._baseline_is_due(baseline, point, now, passage):
            self._renew(baseline, self._same_water(point, now, passage), now, [])
        self._judge(memory.baseline or baseline, point, now, passage)
        if self.alarming:
            memory.last_alarming = now

    def rebase(self) -> None:
        """The contactor's description has changed, so the same readings now imply other decay constants."""
        if baseline := self._memory.baseline:
            self._memory.baseline = self.witnesses.baseline(baseline.readings, baseline.time, None)

    def confirm(self, signal: str, time: float) -> None:
        if account := self._memory.accounts.get(signal):
            account.confirming, account.confirmed_until = True, time + AFTER_CONFIRMATION
            account.balance, account.present, account.unconfirmed = 0.0, 0.0, False

    def _steady(self, point: Point, now: float, passage: float) -> bool:
        times = np.linspace(now - 2.5 * passage, now, 24)
        for signal in point:
            means = self._inputs[signal].at(times).reshape(6, -1).mean(axis=1)
            merits = [self.witnesses.merit(signal, max(mean, 1e-9)) for mean in (means.min(), means.max())]
            if abs(merits[1] - merits[0]) > STEADY or self._inputs[signal].history.times[0] > now - passage:
                return False
        return True

    def _baseline_is_due(self, baseline: Baseline, point: Point, now: float, passage: float) -> bool:
        age, merit = now - baseline.time, self.witnesses.merit
        if age >= max(RENEWED_AT_LATEST, 6 * passage):
            return True
        moves = (abs(merit(s, value) - merit(s, baseline.readings.get(s, 1e-9))) for s, value in point.items())
        return (age >= RENEWED or max(moves) > 2 * STEADY) and self._steady(point, now, passage)

    def _same_water(self, point: Point, now: float, passage: float) -> dict[str, float]:
        """The means of the signals while one and the same water passed them."""
        travel = self.witnesses.travel_times(point)
        longest = max(travel.values())
        ends = {signal: now - longest + travel.get(signal, longest / 2) for signal in point}
        means = {signal: self._inputs[signal].mean(end - passage, end) for signal, end in ends.items()}
        return {signal: mean if mean > 0 else point[signal] for signal, mean in means.items()}

    def _with_effective_flow(self, point: Point, now: float, passage: float) -> Point:
        """With the mean flow during the passage of the water that has just reached the last electrode."""
        if not (flow := self.witnesses.flow):
            return point
        steps = np.linspace(0, 4 * passage, 129)
        passed = np.cumsum(np.maximum(self._inputs[flow].at(now - steps[1:]), 0)) * steps[1]
        volume = point[flow] * passage
        return {**point, flow: volume / float(np.interp(volume, [0, *passed], steps))}

    def _balances(self, baseline: Baseline, point: Point) -> dict[str, tuple[float, bool]]:
        """Each signal's balance at this point, and whether it has a witness."""
        balances = {}
        for signal, unexplained in self.witnesses.unexplained(baseline, point).items():
            account, merit = self._memory.accounts[signal], self.witnesses.merit(signal, point[signal])
            if unexplained is None:
                change = merit - self.witnesses.merit(signal, baseline.readings.get(signal, point[signal]))
                carried = account.balance + min(change, 0) if account.balance > 0 else account.balance
                balances[signal] = (max(merit - account.best, carried, min(account.balance, 0)), False)
            else:
                balances[signal] = (account.balance + unexplained, True)
        return balances

    def _renew(self, baseline: Baseline, point: Point, now: float, confirmed: list[str]) -> None:
        """Book the changes since the baseline, and make this point the new one."""
        elapsed = now - baseline.time
        for signal, (balance, _) in self._balances(baseline, point).items():
            account, merit = self._memory.accounts[signal], self.witnesses.merit(signal, point[signal])
            large = balance < -ALARMING - NOTABLE_DECAY * self._variability * self.witnesses.loss_before(
                baseline, signal
            )
            account.negative_since = (account.negative_since or now) if large else None
            awaits_return = account.negative_since is not None and now - account.negative_since < BAD_NEWS_KEPT
            if signal in confirmed:
                balance, account.confirming = 0.0, False
            elif account.alarming_since is None and not awaits_return:
                balance *= math.exp(-elapsed / FADING)
            credited = merit - max(balance, 0)
            account.balance = balance
            account.best = credited + max(account.best - credited, 0) * math.exp(-elapsed / FADING_OF_BEST)
        self._memory.baseline = self.witnesses.baseline(point, now, baseline)

    def _judge(self, baseline: Baseline, point: Point, now: float, passage: float) -> None:
        """An alarm waits until the witnesses have had the time to show a real change."""
        heard = min(self._inputs[signal].latest.time for signal in point)
        earlier_passage = max(SHORTEST_PASSAGE, *self.witnesses.travel_times(baseline.readings).values())
        settled = self._balances(baseline, self._with_effective_flow(point, now, passage))
        for signal, (balance, _) in self._balances(baseline, point).items():
            account, (lasting, witnessed) = self._memory.accounts[signal], settled[signal]
            leeway = self._variability * self.witnesses.loss_before(baseline, signal)
            account.present, account.notable = balance, NOTABLE + NOTABLE_DECAY * leeway
            account.notable_since = (account.notable_since or now) if balance > account.notable else None
            alarming = lasting > (ALARMING + ALARMING_DECAY * leeway if witnessed else ALARMING_ALONE)
            alarming |= witnessed and min(lasting, lasting - account.balance) > ALARMING + ALARMING_DECAY_STEP * leeway
            alarming |= account.decisive and lasting > account.notable
            alarming |= account.alarming_since is not None and lasting > ALARMING / 2 + NOTABLE_DECAY * leeway
            account.alarming_since = (account.alarming_since or now) if alarming else None
            wait = min(passage, earlier_passage) if signal == self.witnesses.flow else 2 * max(passage, earlier_passage)
            waited = account.alarming_since is not None and heard - account.alarming_since >= wait
            account.unconfirmed = alarming and (waited or account.unconfirmed)
            if account.unconfirmed:
                self._spells.add(signal, account.notable_since or account.alarming_since or now, now)

    def note_verdict(self, turns_on_doubt: bool) -> None:
        """Good news that would change the verdict must not be credited in silence, just because time has passed."""
        for account in self._memory.accounts.values():
            account.decisive = turns_on_doubt and account.present > account.notable

    def _usable_accounts(self) -> dict[str, Account]:
        return {name: account for name, account in self._memory.accounts.items() if not self._inputs[name].problem}

    def credited(self) -> dict[str, float]:
        """The safer value of each signal whose reading is not borne out in full."""
        witnesses, point = self.witnesses, self._present()
        return {
            signal: witnesses.reading(signal, witnesses.merit(signal, max(point[signal], 1e-9)) - account.present)
            for signal, account in self._usable_accounts().items()
            if account.present > NEGLIGIBLE
        }

    def credited_point(self) -> dict[str, float]:
        return self._present() | self.credited()

    def bears_out_flow(self, belief: Belief) -> bool:
        """Whether the electrodes show the change of flow since the filter last saw them."""
        witnesses = self.witnesses
        if not (witnesses.flow and belief.anchor):
            return True
        seen = witnesses.point_of(belief.anchor.observation)
        return not witnesses.unexplained_since(seen, self._present(), witnesses.flow, NOTABLE)

    def notable(self) -> list[str]:
        return [name for name, account in self._usable_accounts().items() if account.present > account.notable]

    @property
    def alarming(self) -> bool:
        return any(account.alarming_since is not None for account in self._usable_accounts().values())

    @property
    def decay(self) -> float | None:
        """The slowest decay (1/h) between two electrodes at the baseline."""
        pairs = self._memory.baseline.pairs.values() if self._memory.baseline else ()
        return min((pair.decay for pair in pairs if pair.decay > 0), default=None)

    def suspicions(self) -> Iterator[Suspicion]:
        credited = self.credited()
        for signal, account in self._usable_accounts().items():
            if account.unconfirmed and signal in credited:
                yield Suspicion(signal, "unconfirmed", self.describe(signal, credited[signal]))

    def describe(self, signal: str, credited: float) -> str:
        unit = "m3/h" if signal == self.witnesses.flow else "mg/L"
        read, counted = (f"{float(f'{value:.3g}'):g} {unit}" for value in (self._inputs[signal].latest.value, credited))
        others = [other for other in self._present() if other not in (signal, self.witnesses.flow)]
        doubt = f"the change has not shown at {' or '.join(others)}" if others else "no other electrode can confirm it"
        return f"{signal} reads {read}, but {doubt}. Only {counted} is credited."
