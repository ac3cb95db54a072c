"""How much of a change in one signal of a contactor the other signals fail to bear out.

The decay constant of a water changes slowly. While it stays the same, the flow and any two electrodes are tied
together by the decay equation, so that each is a witness of the others: a higher dose shows at both electrodes, and a
lower flow leaves less ozone at the second.

A signal's *merit* is a logarithm of its reading that rises when disinfection looks better. A change in merit of 0.1
is thus about 10 %. Residuals are in mg/L, and flows in m3/h as the meter reads them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from twin.models.contactor import Path, delay, log_loss
from twin.plant.fields import Measured
from twin.processes.ozone.electrode_filter import NONE_LEFT, Observation, apparent_decay
from twin.processes.ozone.electrodes import LEAST_OZONE
from twin.processes.ozone.evidence import flow_factor
from twin.processes.ozone.hydraulics import hydraulics
from twin.processes.ozone.section import Contactor

# mg/L. An electrode's default offset. It is added before the logarithm, so that changes near zero count for little.
VISIBLE = 0.05
RESOLVED = 0.03  # the smallest change in merit that a witness can show; twice the default noise at 0.4 mg/L
# A change counts as borne out if the witness fails to show less than the first of these shares of it, and as not borne
# out at all from the second. They are assumptions that leave room for offsets and for decay that is not first order.
BORNE_OUT, NOT_BORNE_OUT = 0.35, 0.85

Point = Mapping[str, float]  # the readings of the flow and of the usable electrodes, by signal


@dataclass(frozen=True)
class Pair:
    """Two electrodes, and what tied them together at the baseline."""

    upstream: str
    downstream: str
    decay: float  # 1/h
    excess_loss: float  # the part of ln(upstream / downstream) that no decay constant explains


@dataclass(frozen=True)
class Baseline:
    """The last steady operating point. A signal that was missing then keeps its entries from an earlier one."""

    time: float
    readings: dict[str, float] = field(default_factory=dict)
    pairs: dict[str, Pair] = field(default_factory=dict)


def _level(residual: float) -> float:
    return math.log(max(residual, 0) + VISIBLE)


def _key(*signals: str) -> str:
    return " ".join(sorted(signals))


class Witnesses:
    def __init__(self, contactor: Contactor) -> None:
        self._contactor = contactor
        self.flow = contactor.flow.signal if isinstance(contactor.flow, Measured) else None
        self.electrodes = [electrode.signal for electrode in contactor.electrodes]

    def merit(self, signal: str, reading: float) -> float:
        return -math.log(reading) if signal == self.flow else _level(reading)

    def reading(self, signal: str, merit: float) -> float:
        return math.exp(-merit) if signal == self.flow else math.exp(merit) - VISIBLE

    def _paths(self, point: Point) -> dict[str, Path]:
        stated = self._contactor.flow
        flow = point[stated.signal] * flow_factor(self._contactor) if isinstance(stated, Measured) else stated.centre
        return dict(zip(self.electrodes, hydraulics(self._contactor, flow).to_electrodes, strict=True))

    def travel_times(self, point: Point) -> dict[str, float]:
        """Seconds from the inlet to each electrode."""
        return {signal: 3_600 * float(delay(0.0, path)) for signal, path in self._paths(point).items()}

    def pair(self, point: Point, upstream: str, downstream: str) -> Pair:
        paths = self._paths(point)
        loss = math.log(max(point[upstream], NONE_LEFT) / max(point[downstream], NONE_LEFT))
        decay = apparent_decay(loss, paths[upstream], paths[downstream])
        explained = float(log_loss(decay, paths[downstream]) - log_loss(decay, paths[upstream]))
        return Pair(upstream, downstream, decay, loss - explained)

    def baseline(self, point: Point, time: float, earlier: Baseline | None) -> Baseline:
        """Two electrodes without ozone say nothing about decay, so their earlier tie is kept."""
        pairs = dict(earlier.pairs) if earlier else {}
        in_order = sorted(set(self.electrodes) & point.keys(), key=lambda s: (self.travel_times(point)[s], s))
        for upstream, downstream in combinations(in_order, 2):
            if max(point[upstream], point[downstream]) >= LEAST_OZONE:
                pairs[_key(upstream, downstream)] = self.pair(point, upstream, downstream)
        return Baseline(time, {**(earlier.readings if earlier else {}), **point}, pairs)

    def unexplained(self, baseline: Baseline, point: Point) -> dict[str, float | None]:
        """The part of each signal's change in merit that no witness bears out; None where it has no witness."""
        missed: dict[str, list[float]] = {signal: [] for signal in point}
        change = {s: self.merit(s, point[s]) - self.merit(s, baseline.readings.get(s, point[s])) for s in point}
        paths, earlier_paths = self._paths(point), self._paths(baseline.readings)
        for first, second in combinations([signal for signal in self.electrodes if signal in point], 2):
            if not (pair := baseline.pairs.get(_key(first, second))):  # no ozone has been seen yet
                missed[first].append(float(point[second] < VISIBLE))
                missed[second].append(float(point[first] < VISIBLE))
                continue
            upstream, downstream = point[pair.upstream], point[pair.downstream]
            surviving = _surviving(pair, paths)
            expected = max(upstream, NONE_LEFT) * surviving
            surplus = _level(downstream) - _level(expected)
            missed[pair.downstream].append(_share(surplus, change[pair.downstream]))
            if max(expected, baseline.readings[pair.downstream]) >= VISIBLE:
                implied = max(downstream, NONE_LEFT) / surviving
                missed[pair.upstream].append(_share(_level(upstream) - _level(implied), change[pair.upstream]))
            effect_of_flow = _level(upstream * _surviving(pair, earlier_paths)) - _level(expected)
            if self.flow and abs(effect_of_flow) >= RESOLVED and upstream >= LEAST_OZONE:
                missed[self.flow].append(surplus / effect_of_flow)
        return {
            signal: change[signal] * float(np.interp(min(shares), [BORNE_OUT, NOT_BORNE_OUT], [0, 1]))
            if shares
            else None
            for signal, shares in missed.items()
        }

    def point_of(self, seen: Observation) -> dict[str, float]:
        """What the electrode filter was shown, with the electrodes in the order of their travel times."""
        point = {self.electrodes[index]: read for index, read in zip(seen.electrodes, seen.residuals, strict=True)}
        return point | ({self.flow: seen.flow / flow_factor(self._contactor)} if self.flow else {})

    def unexplained_since(self, earlier: Point, point: Point, signal: str, least: float) -> float:
        """The unexplained change in one signal's merit, or zero if that is less than ``least``."""
        if not point.keys() >= earlier.keys() >= {signal}:
            return 0.0
        if abs(self.merit(signal, point[signal]) - self.merit(signal, earlier[signal])) < least:
            return 0.0
        change = self.unexplained(self.baseline(earlier, 0.0, None), point)[signal] or 0.0
        return change if abs(change) >= least else 0.0

    def loss_before(self, baseline: Baseline, signal: str) -> float:
        """ln(upstream / this) at the baseline, which is zero for the first electrode and for the flow."""
        paths = self._paths(baseline.readings)
        losses = (-math.log(_surviving(pair, paths)) for pair in baseline.pairs.values() if pair.downstream == signal)
        return max([0.0, *losses])


def _surviving(pair: Pair, paths: Mapping[str, Path]) -> float:
    loss = log_loss(pair.decay, paths[pair.downstream]) - log_loss(pair.decay, paths[pair.upstream])
    return math.exp(-float(loss) - pair.excess_loss)


def _share(missed: float, change: float) -> float:
    return missed / change if change else 0.0
