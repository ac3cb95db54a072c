"""Checks a change in one signal of a contactor against the other signals (analytical redundancy).

The decay constant of a water changes slowly. While it is constant, the decay equation links the flow and any two
electrodes: a higher dose must show at both electrodes, and a lower flow must leave less ozone at the second. So each
signal's change since a steady baseline is compared with the change that the other two imply. The part that they do not
show is *unexplained*, and may be a sensor fault. ``corroboration`` accumulates these parts over time.

Changes are measured in a signal's *signed log*: ln(residual) for an electrode and -ln(flow) for the flow meter.
A rise thus always means better disinfection, and 0.1 is about 10 %. Residuals are in mg/L, and flows in m3/h as the
meter reads them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from twin.basics.durations import HOUR
from twin.models.contactor import Path, delay, log_loss
from twin.plant.fields import Measured
from twin.processes.ozone.electrode_filter import ZERO_RESIDUAL, Observation, apparent_decay
from twin.processes.ozone.electrodes import LEAST_OZONE
from twin.processes.ozone.evidence import flow_factor
from twin.processes.ozone.hydraulics import hydraulics
from twin.processes.ozone.section import Contactor

# Smallest residual (mg/L) that can be told from zero: an electrode's default offset.
# It is also added before taking the logarithm, so that changes near zero count for little.
DETECTABLE_RESIDUAL = 0.05
# Smallest change in the signed log that an electrode can resolve: about twice the default noise at 0.4 mg/L.
DETECTABLE_CHANGE = 0.03
# Limits on the fraction of a change that the other signals fail to show. Between them the credit falls linearly.
# Both are assumptions, which leave room for offsets and for decay that is not first order.
FULLY_EXPLAINED_BELOW = 0.35
UNEXPLAINED_ABOVE = 0.85

Point = Mapping[str, float]  # an operating point: the readings of the flow meter and usable electrodes, by signal
Paths = Mapping[str, Path]  # from the inlet to each electrode, by signal


@dataclass(frozen=True)
class Pair:
    """Two electrodes, and the decay between them at the baseline."""

    upstream: str
    downstream: str
    decay: float  # 1/h
    excess_loss: float  # the part of ln(upstream / downstream) that no decay constant explains

    def surviving_fraction(self, paths: Paths) -> float:
        """The expected ratio of the downstream to the upstream residual, at the flow that ``paths`` are for."""
        loss = log_loss(self.decay, paths[self.downstream]) - log_loss(self.decay, paths[self.upstream])
        return math.exp(-float(loss) - self.excess_loss)


@dataclass(frozen=True)
class Baseline:
    """The last steady operating point. A signal that was missing then keeps its entries from an earlier one."""

    time: float
    readings: dict[str, float] = field(default_factory=dict)
    pairs: dict[str, Pair] = field(default_factory=dict)


class RelatedSignals:
    """The decay equation of one contactor, as a relation between its flow meter and its electrodes."""

    def __init__(self, contactor: Contactor) -> None:
        self._contactor = contactor
        self.flow = contactor.flow.signal if isinstance(contactor.flow, Measured) else None
        self.electrodes = [electrode.signal for electrode in contactor.electrodes]

    def signed_log(self, signal: str, reading: float) -> float:
        return -math.log(reading) if signal == self.flow else _log_residual(reading)

    def reading(self, signal: str, signed_log: float) -> float:
        """The inverse of ``signed_log``."""
        return math.exp(-signed_log) if signal == self.flow else math.exp(signed_log) - DETECTABLE_RESIDUAL

    def improvement(self, signal: str, before: float, after: float) -> float:
        """The change in the signed log between two readings."""
        return self.signed_log(signal, after) - self.signed_log(signal, before)

    def _paths(self, point: Point) -> Paths:
        stated = self._contactor.flow
        flow = point[stated.signal] * flow_factor(self._contactor) if isinstance(stated, Measured) else stated.centre
        return dict(zip(self.electrodes, hydraulics(self._contactor, flow).to_electrodes, strict=True))

    def travel_times(self, point: Point) -> dict[str, float]:
        """Seconds from the inlet to each electrode."""
        return {signal: HOUR * float(delay(0.0, path)) for signal, path in self._paths(point).items()}

    def pair(self, point: Point, upstream: str, downstream: str) -> Pair:
        """The decay that two electrodes show at this operating point."""
        paths = self._paths(point)
        loss = math.log(max(point[upstream], ZERO_RESIDUAL) / max(point[downstream], ZERO_RESIDUAL))
        decay = apparent_decay(loss, paths[upstream], paths[downstream])
        explained = float(log_loss(decay, paths[downstream]) - log_loss(decay, paths[upstream]))
        return Pair(upstream, downstream, decay, loss - explained)

    def baseline(self, point: Point, time: float, earlier: Baseline | None) -> Baseline:
        """A new baseline. Two electrodes without ozone say nothing about decay, so they keep their earlier pair."""
        readings = dict(earlier.readings) if earlier else {}
        readings.update(point)
        pairs = dict(earlier.pairs) if earlier else {}
        present = set(self.electrodes) & point.keys()
        in_order = sorted(present, key=lambda signal: (self.travel_times(point)[signal], signal))
        for upstream, downstream in combinations(in_order, 2):
            if max(point[upstream], point[downstream]) >= LEAST_OZONE:
                pairs[_pair_key(upstream, downstream)] = self.pair(point, upstream, downstream)
        return Baseline(time, readings, pairs)

    def unexplained(self, baseline: Baseline, point: Point) -> dict[str, float | None]:
        """The part of each signal's change since the baseline that the other signals do not show, as a signed log.

        One pair of electrodes that shows the change is enough. The result is None where no pair can check the signal.
        """
        changes = {
            signal: self.improvement(signal, baseline.readings.get(signal, reading), reading)
            for signal, reading in point.items()
        }
        smallest: dict[str, float] = {}
        for signal, fraction in self._fractions_not_shown(baseline, point, changes):
            smallest[signal] = min(smallest.get(signal, fraction), fraction)
        unexplained: dict[str, float | None] = dict.fromkeys(point)
        for signal, fraction in smallest.items():
            weight = float(np.interp(fraction, [FULLY_EXPLAINED_BELOW, UNEXPLAINED_ABOVE], [0, 1]))
            unexplained[signal] = changes[signal] * weight
        return unexplained

    def _fractions_not_shown(
        self, baseline: Baseline, point: Point, changes: Mapping[str, float]
    ) -> Iterator[tuple[str, float]]:
        """For each pair of electrodes, the signals that it can check and the fraction of their change that it lacks."""
        paths = self._paths(point)
        baseline_paths = self._paths(baseline.readings)
        for first, second in combinations([signal for signal in self.electrodes if signal in point], 2):
            pair = baseline.pairs.get(_pair_key(first, second))
            if not pair:
                # No ozone has been seen yet, so any ozone at one electrode confirms a change at the other.
                yield first, float(point[second] < DETECTABLE_RESIDUAL)
                yield second, float(point[first] < DETECTABLE_RESIDUAL)
                continue
            upstream = point[pair.upstream]
            downstream = point[pair.downstream]
            surviving = pair.surviving_fraction(paths)

            # The downstream reading is compared with what the upstream one and the flow predict.
            predicted = max(upstream, ZERO_RESIDUAL) * surviving
            downstream_excess = _log_residual(downstream) - _log_residual(predicted)
            yield pair.downstream, _fraction(downstream_excess, changes[pair.downstream])

            # The upstream reading is compared with what the downstream one implies, if ozone gets that far.
            if max(predicted, baseline.readings[pair.downstream]) >= DETECTABLE_RESIDUAL:
                implied = max(downstream, ZERO_RESIDUAL) / surviving
                upstream_excess = _log_residual(upstream) - _log_residual(implied)
                yield pair.upstream, _fraction(upstream_excess, changes[pair.upstream])

            # If the flow has not really changed, the downstream excess equals the whole predicted effect of the flow.
            at_baseline_flow = upstream * pair.surviving_fraction(baseline_paths)
            flow_effect = _log_residual(at_baseline_flow) - _log_residual(predicted)
            if self.flow and abs(flow_effect) >= DETECTABLE_CHANGE and upstream >= LEAST_OZONE:
                yield self.flow, downstream_excess / flow_effect

    def point_of(self, observation: Observation) -> dict[str, float]:
        """An observation of the electrode filter as an operating point."""
        signals = [self.electrodes[index] for index in observation.electrodes]
        point = dict(zip(signals, observation.residuals, strict=True))
        if self.flow:
            point[self.flow] = observation.flow / flow_factor(self._contactor)
        return point

    def unexplained_since(self, earlier: Point, point: Point, signal: str, threshold: float) -> float:
        """The unexplained change in one signal between two points, or zero if it is smaller than ``threshold``."""
        if signal not in earlier or not earlier.keys() <= point.keys():
            return 0.0
        if abs(self.improvement(signal, earlier[signal], point[signal])) < threshold:
            return 0.0
        change = self.unexplained(self.baseline(earlier, 0.0, None), point)[signal] or 0.0
        return change if abs(change) >= threshold else 0.0

    def loss_before(self, baseline: Baseline, signal: str) -> float:
        """ln(upstream residual / this residual) at the baseline. It is zero for the first electrode and the flow."""
        paths = self._paths(baseline.readings)
        pairs = [pair for pair in baseline.pairs.values() if pair.downstream == signal]
        losses = [-math.log(pair.surviving_fraction(paths)) for pair in pairs]
        return max([0.0, *losses])


def _log_residual(residual: float) -> float:
    return math.log(max(residual, 0) + DETECTABLE_RESIDUAL)


def _pair_key(*signals: str) -> str:
    return " ".join(sorted(signals))


def _fraction(excess: float, change: float) -> float:
    return excess / change if change else 0.0
