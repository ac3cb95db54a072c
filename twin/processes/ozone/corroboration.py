"""Withholds credit for a higher residual or a lower flow until the contactor's other signals confirm it.

A sensor fault must never make disinfection look better. At each tick, ``related_signals`` compares every signal's
change since the last steady baseline with what the other signals imply. This module adds up the unexplained changes
of each signal, much as a CUSUM chart does, so that a slow drift is caught as well as a step. The sum is the signal's
estimated *bias*, as a signed log (0.1 is about 10 %, and positive means that disinfection looks better than it is).

- A positive bias is taken off the reading, which gives the *credited* value that ``caution`` uses.
- A large positive bias that persists raises a sensor alarm.
- A negative bias changes no reading, since a worse reading is always accepted. It is remembered so that a repaired
  sensor can return to its old value without being flagged.

All thresholds are assumptions, checked on the simulated contactors of ``benchmarks/false_assurance.py``.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from twin.basics.durations import DAY, HOUR
from twin.processes.contract import Suspicion
from twin.processes.inputs import MEMORY, Input
from twin.processes.ozone.electrode_filter import FilterState
from twin.processes.ozone.related_signals import Baseline, Point, RelatedSignals
from twin.processes.ozone.section import Contactor

# Thresholds on the bias.
NEGLIGIBLE_BIAS = 0.02  # about the noise of a reading
NOTABLE_BIAS = 0.05  # above it the credited value is published, even if the verdict is the same
ALARM_BIAS = 0.2
ALARM_BIAS_UNCHECKED = 0.4  # for a signal that no other can check, measured from its best recent value

# A real change of the decay constant also moves a downstream electrode alone. Its thresholds are therefore raised by
# these multiples of the effect that one hour's variation of the decay constant has on it.
NOTABLE_DECAY_MARGIN = 3.0
ALARM_DECAY_MARGIN = 8.0  # for the whole bias
ALARM_STEP_DECAY_MARGIN = 3.5  # for the part that arose since the baseline

# Times, in seconds.
BIAS_TIME_CONSTANT = DAY  # with which a bias below the alarm threshold is forgotten
BEST_TIME_CONSTANT = 14 * DAY  # with which a signal's best recent value is forgotten
NEGATIVE_BIAS_KEPT = 7 * DAY  # for which a large negative bias is kept in full, awaiting a repair
SHORTEST_TRAVEL_TIME = 600.0  # replaces a shorter travel time, so that a few readings fall within it
BASELINE_AGE = 2 * HOUR  # after which the baseline is renewed if the contactor is steady
MAX_BASELINE_AGE = 6 * HOUR  # after which it is renewed in any case
CONFIRMATION_WINDOW = 1_800.0  # in which a signal may still move to its confirmed or recalibrated value

# The contactor is steady if no signal's signed log has ranged over more than this in 2.5 travel times.
STEADY_RANGE = 0.07


@dataclass
class SignalBias:
    """The bias of one signal, and the state of its alarm. Values are signed logs."""

    best: float  # the best value that was credited recently
    balance: float = 0.0  # the bias accumulated up to the baseline
    present: float = 0.0  # the bias now, including the change since the baseline
    notable: float = NOTABLE_BIAS  # this signal's threshold, including its margin for a change of decay
    notable_since: float | None = None
    alarming_since: float | None = None  # when the bias passed the alarm threshold
    decisive: bool = False  # at the last tick a target was met with the reading, but not with the credited value
    unconfirmed: bool = False  # the alarm's on-delay has passed
    negative_since: float | None = None  # when the bias became large and negative
    confirming: bool = False  # an operator has confirmed the reading, and the baseline has yet to be renewed
    confirmed_until: float = 0.0


@dataclass
class CorroborationMemory:
    baseline: Baseline | None = None
    accounts: dict[str, SignalBias] = field(default_factory=dict)  # by signal
    last_alarming: float = 0.0  # when any bias was last above its alarm threshold


@dataclass
class SuspectPeriods:
    """The periods in which each signal was suspect. The daily CT10 leaves them out."""

    of: dict[str, list[tuple[float, float]]] = field(default_factory=dict)  # (start, end), by signal

    def add(self, signal: str, since: float, until: float) -> None:
        """Add a period, or extend the one with the same start. Periods older than the stored readings are dropped."""
        others = [(start, end) for start, end in self.of.get(signal, []) if start != since and end > until - MEMORY]
        self.of[signal] = [*others, (since, until)]

    def overlap(self, signal: str, start: float, end: float) -> bool:
        return any(since < end and start <= until for since, until in self.of.get(signal, []))


class _Estimate(NamedTuple):
    bias: float
    cross_checked: bool  # False if the signal could only be compared with its own past


class Corroboration:
    """Tracks the bias of the flow meter and of each electrode."""

    def __init__(
        self, contactor: Contactor, inputs: Mapping[str, Input], memory: CorroborationMemory, periods: SuspectPeriods
    ) -> None:
        self.related = RelatedSignals(contactor)
        self._decay_variability = contactor.decay_variability
        self._memory = memory
        self._suspect_periods = periods
        self._inputs = {signal: inputs[signal] for signal in [self.related.flow, *self.related.electrodes] if signal}
        for signal in memory.accounts.keys() - self._inputs.keys():
            self.forget(signal)
        if memory.baseline and self.related.flow and self.related.flow not in memory.baseline.readings:
            memory.baseline = None

    def forget(self, signal: str) -> None:
        """Drop the bias of a signal that has left the plant file, or whose unit has changed."""
        self._memory.accounts.pop(signal, None)
        self._memory.baseline = None

    def rebase(self) -> None:
        """Recompute the baseline's decay constants after the contactor's description has changed."""
        if baseline := self._memory.baseline:
            self._memory.baseline = self.related.baseline(baseline.readings, baseline.time, None)

    def confirm(self, signal: str, time: float) -> None:
        """Clear a signal's bias, because an operator, a grab sample or a recalibration has confirmed its reading."""
        if tracked := self._memory.accounts.get(signal):
            tracked.confirming = True
            tracked.confirmed_until = time + CONFIRMATION_WINDOW
            tracked.balance = 0.0
            tracked.present = 0.0
            tracked.unconfirmed = False

    def update(self, now: float) -> None:
        """Update the baseline, biases and alarms. Call it only while the contactor runs and its flow is known."""
        memory = self._memory
        point = self._current_point()
        for signal, value in point.items():
            memory.accounts.setdefault(signal, SignalBias(best=self.related.signed_log(signal, value)))
        travel_time = self._travel_time(point)
        baseline = memory.baseline
        if not baseline:
            if self._is_steady(point, now, travel_time):
                memory.baseline = self.related.baseline(point, now, None)
                for signal in point:
                    memory.accounts[signal].confirming = False
            return

        accounts = memory.accounts
        confirmed = [name for name in point if accounts[name].confirming or now <= accounts[name].confirmed_until]
        if confirmed:
            baseline = self._renew_baseline(baseline, point, now, confirmed)
        elif self._baseline_is_due(baseline, point, now, travel_time):
            baseline = self._renew_baseline(baseline, self._same_parcel(point, now, travel_time), now, [])
        self._update_alarms(baseline, point, now, travel_time)
        if self.alarming:
            memory.last_alarming = now

    def _current_point(self) -> dict[str, float]:
        return {name: signal.latest.value for name, signal in self._inputs.items() if not signal.problem}

    def _travel_time(self, point: Point) -> float:
        """Seconds from the inlet to the last electrode."""
        return max(SHORTEST_TRAVEL_TIME, *self.related.travel_times(point).values())

    def _decay_effect(self, baseline: Baseline, signal: str) -> float:
        """How far one hour's variation of the decay constant moves this signal's signed log."""
        return self._decay_variability * self.related.loss_before(baseline, signal)

    def _is_steady(self, point: Point, now: float, travel_time: float) -> bool:
        times = np.linspace(now - 2.5 * travel_time, now, 24)
        for name in point:
            signal = self._inputs[name]
            means = signal.at(times).reshape(6, -1).mean(axis=1)  # block means, so that noise does not count
            spread = abs(self.related.improvement(name, max(means.min(), 1e-9), max(means.max(), 1e-9)))
            history_too_short = signal.history.times[0] > now - travel_time
            if spread > STEADY_RANGE or history_too_short:
                return False
        return True

    def _baseline_is_due(self, baseline: Baseline, point: Point, now: float, travel_time: float) -> bool:
        """Whether the baseline is old, or the contactor has settled at a different operating point."""
        age = now - baseline.time
        if age >= max(MAX_BASELINE_AGE, 6 * travel_time):
            return True
        largest_change = max(
            abs(self.related.improvement(signal, baseline.readings.get(signal, 1e-9), value))
            for signal, value in point.items()
        )
        return (age >= BASELINE_AGE or largest_change > 2 * STEADY_RANGE) and self._is_steady(point, now, travel_time)

    def _same_parcel(self, point: Point, now: float, travel_time: float) -> dict[str, float]:
        """The mean of each signal while the same parcel of water passed it. The flow is taken half-way."""
        delays = self.related.travel_times(point)
        longest = max(delays.values())
        means = {}
        for signal, reading in point.items():
            end = now - longest + delays.get(signal, longest / 2)
            mean = self._inputs[signal].mean(end - travel_time, end)
            means[signal] = mean if mean > 0 else reading
        return means

    def _with_effective_flow(self, point: Point, now: float, travel_time: float) -> Point:
        """The point with its flow replaced by the mean flow that the water now at the last electrode experienced."""
        flow = self.related.flow
        if not flow:
            return point
        ages = np.linspace(0, 4 * travel_time, 129)
        past_flows = np.maximum(self._inputs[flow].at(now - ages[1:]), 0)
        volume_passed = np.cumsum(past_flows) * ages[1]
        volume = point[flow] * travel_time
        water_age = float(np.interp(volume, [0, *volume_passed], ages))
        return {**point, flow: volume / water_age}

    def _estimate_biases(self, baseline: Baseline, point: Point) -> dict[str, _Estimate]:
        """Each signal's bias at the baseline, plus its unexplained change since then."""
        estimates = {}
        for signal, unexplained in self.related.unexplained(baseline, point).items():
            if unexplained is None:
                bias = self._bias_from_own_past(baseline, signal, point[signal])
            else:
                bias = self._memory.accounts[signal].balance + unexplained
            estimates[signal] = _Estimate(bias, cross_checked=unexplained is not None)
        return estimates

    def _bias_from_own_past(self, baseline: Baseline, signal: str, reading: float) -> float:
        """The bias of a signal that no other can check: the amount by which it exceeds its best recent value.

        An earlier positive bias also remains, less any fall of the signal since the baseline.
        """
        tracked = self._memory.accounts[signal]
        above_best = self.related.signed_log(signal, reading) - tracked.best
        remaining = tracked.balance
        if tracked.balance > 0:
            change = self.related.improvement(signal, baseline.readings.get(signal, reading), reading)
            remaining += min(change, 0)
        return max(above_best, remaining, min(tracked.balance, 0))

    def _renew_baseline(self, baseline: Baseline, point: Point, now: float, confirmed: list[str]) -> Baseline:
        """Add the unexplained changes to the accumulated biases, and make this point the baseline."""
        elapsed = now - baseline.time
        for signal, (bias, _) in self._estimate_biases(baseline, point).items():
            tracked = self._memory.accounts[signal]
            margin = NOTABLE_DECAY_MARGIN * self._decay_variability * self.related.loss_before(baseline, signal)
            tracked.negative_since = _since(tracked.negative_since, now, holds=bias < -ALARM_BIAS - margin)
            awaits_repair = tracked.negative_since is not None and now - tracked.negative_since < NEGATIVE_BIAS_KEPT
            if signal in confirmed:
                bias = 0.0
                tracked.confirming = False
            elif tracked.alarming_since is None and not awaits_repair:
                bias *= math.exp(-elapsed / BIAS_TIME_CONSTANT)
            tracked.balance = bias
            credited = self.related.signed_log(signal, point[signal]) - max(bias, 0)
            tracked.best = credited + max(tracked.best - credited, 0) * math.exp(-elapsed / BEST_TIME_CONSTANT)
        self._memory.baseline = self.related.baseline(point, now, baseline)
        return self._memory.baseline

    def _update_alarms(self, baseline: Baseline, point: Point, now: float, travel_time: float) -> None:
        """Set each signal's present bias and its alarm.

        Credit is withheld at once. The alarm allows for the water still on its way after a change of flow, and has an
        on-delay in which a real change would reach the other sensors.
        """
        all_read_until = min(self._inputs[signal].latest.time for signal in point)
        baseline_travel_time = self._travel_time(baseline.readings)
        at_effective_flow = self._estimate_biases(baseline, self._with_effective_flow(point, now, travel_time))
        for signal, (bias, _) in self._estimate_biases(baseline, point).items():
            tracked = self._memory.accounts[signal]
            decay_effect = self._decay_effect(baseline, signal)
            tracked.present = bias
            tracked.notable = NOTABLE_BIAS + NOTABLE_DECAY_MARGIN * decay_effect
            tracked.notable_since = _since(tracked.notable_since, now, holds=bias > tracked.notable)

            alarming = _exceeds_alarm_threshold(tracked, at_effective_flow[signal], decay_effect)
            tracked.alarming_since = _since(tracked.alarming_since, now, holds=alarming)
            if signal == self.related.flow:
                on_delay = min(travel_time, baseline_travel_time)
            else:
                on_delay = 2 * max(travel_time, baseline_travel_time)
            waited = tracked.alarming_since is not None and all_read_until - tracked.alarming_since >= on_delay
            tracked.unconfirmed = alarming and (waited or tracked.unconfirmed)
            if tracked.unconfirmed:
                self._suspect_periods.add(signal, tracked.notable_since or tracked.alarming_since or now, now)

    def note_verdict(self, depends_on_bias: bool) -> None:
        """Mark the biases that decide whether a target is met. They raise an alarm instead of fading unnoticed."""
        for tracked in self._memory.accounts.values():
            tracked.decisive = depends_on_bias and tracked.present > tracked.notable

    def _usable_biases(self) -> dict[str, SignalBias]:
        return {name: tracked for name, tracked in self._memory.accounts.items() if not self._inputs[name].problem}

    def credited(self) -> dict[str, float]:
        """The reading less its bias (mg/L or m3/h), for each signal with a positive bias that is not negligible."""
        point = self._current_point()
        credited = {}
        for signal, tracked in self._usable_biases().items():
            if tracked.present > NEGLIGIBLE_BIAS:
                as_read = self.related.signed_log(signal, max(point[signal], 1e-9))
                credited[signal] = self.related.reading(signal, as_read - tracked.present)
        return credited

    def credited_point(self) -> dict[str, float]:
        return self._current_point() | self.credited()

    def confirms_flow(self, state: FilterState) -> bool:
        """Whether the electrodes show any change of flow since the electrode filter's last update."""
        if not (self.related.flow and state.anchor):
            return True
        assimilated = self.related.point_of(state.anchor.observation)
        return not self.related.unexplained_since(assimilated, self._current_point(), self.related.flow, NOTABLE_BIAS)

    def notable(self) -> list[str]:
        """The signals whose bias is large enough to publish the credited value."""
        return [name for name, tracked in self._usable_biases().items() if tracked.present > tracked.notable]

    @property
    def alarming(self) -> bool:
        """Whether any bias is above its alarm threshold, even if the on-delay is still running."""
        return any(tracked.alarming_since is not None for tracked in self._usable_biases().values())

    @property
    def decay(self) -> float | None:
        """The slowest decay (1/h) between two electrodes at the baseline."""
        pairs = self._memory.baseline.pairs.values() if self._memory.baseline else ()
        return min((pair.decay for pair in pairs if pair.decay > 0), default=None)

    def suspicions(self) -> Iterator[Suspicion]:
        credited = self.credited()
        for signal, tracked in self._usable_biases().items():
            if tracked.unconfirmed and signal in credited:
                yield Suspicion(signal, "unconfirmed", self.describe(signal, credited[signal]))

    def describe(self, signal: str, credited: float) -> str:
        """Tell the operator why a reading is not credited in full."""
        unit = "m3/h" if signal == self.related.flow else "mg/L"
        reading = _three_digits(self._inputs[signal].latest.value)
        others = [other for other in self._current_point() if other not in (signal, self.related.flow)]
        doubt = f"the change has not shown at {' or '.join(others)}" if others else "no other electrode can confirm it"
        return f"{signal} reads {reading} {unit}, but {doubt}. Only {_three_digits(credited)} {unit} is credited."


def _exceeds_alarm_threshold(tracked: SignalBias, estimate: _Estimate, decay_effect: float) -> bool:
    bias = estimate.bias
    if estimate.cross_checked:
        step = min(bias, bias - tracked.balance)
        large = bias > ALARM_BIAS + ALARM_DECAY_MARGIN * decay_effect
        large |= step > ALARM_BIAS + ALARM_STEP_DECAY_MARGIN * decay_effect
    else:
        large = bias > ALARM_BIAS_UNCHECKED
    decides_a_verdict = tracked.decisive and bias > tracked.notable
    clears_below = ALARM_BIAS / 2 + NOTABLE_DECAY_MARGIN * decay_effect
    within_deadband = tracked.alarming_since is not None and bias > clears_below
    return large or decides_a_verdict or within_deadband


def _since(began: float | None, now: float, holds: bool) -> float | None:
    """The time since which a condition has held, or None if it does not hold now."""
    return (began or now) if holds else None


def _three_digits(value: float) -> str:
    """Three significant digits, without an exponent for thousands."""
    return f"{float(f'{value:.3g}'):g}"
