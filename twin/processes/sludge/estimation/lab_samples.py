"""Late laboratory results: what they teach the filter, and what follows when they flatly contradict it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from connectors.records import Reading
from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.inference.ensemble import OUTLIER, assimilate, explained
from twin.processes.contract import Condition, Suspicion
from twin.processes.inputs import Input
from twin.processes.logbook import Logbook
from twin.processes.sludge.model.readout import BIAS, Readout, root, scale, square
from twin.processes.sludge.section.line import EFFLUENT, Line, Sample, Sensor

LASTING = 10 * SLOTS_PER_DAY  # slots for which the model's error at a sample's time says something about today
DISPUTED = 21 * SLOTS_PER_DAY  # slots for which a contradiction stands if no other sample comes
DRIFTED = 0.5  # of a noticeable amount: the bias from which a probe needs calibrating


@dataclass(frozen=True)
class Dispute:
    """A result that the twin could not believe, in mg/L."""

    slot: int
    found: float
    expected: float
    settled: bool = False  # a correction has been made, and awaits a sample that agrees with it


class Laboratory:
    def __init__(self, line: Line, readout: Readout, logbook: Logbook, disputes: dict[str, Dispute]) -> None:
        self._line, self._readout, self._logbook, self._disputes = line, readout, logbook, disputes
        self._samples = {sample.signal: sample for sample in line.samples}

    def probe(self, sample: Sample) -> Sensor | None:
        return next((s for s in self._line.sensors if (s.measures, s.at) == (sample.measures, sample.at)), None)

    def analyse(self, joint: Floats, now: Floats, slow: Floats, result: Reading, slot: int) -> None:
        """Compare a result with what the filter expected at its time. The lasting part of that error is today's.

        ``now`` is the row of ``joint`` that holds what such a sample would show now; ``slow`` are the slow scores.
        """
        sample, last = self._samples[result.signal], math.ceil(result.time / SLOT)
        slots, unit = (
            last - np.arange(max(round(sample.composite / SLOT), 1)),
            scale(self._line, sample.measures, sample.at),
        )
        expected = np.where(slots == slot, now.mean(), self._logbook.at(sample.signal, slots))
        if np.isfinite(expected).mean() < 0.5:
            return
        observed, then = float(root(result.value / unit)), np.sqrt(np.nanmean(expected**2))
        lasting = explained(now, slow) * math.exp(-(slot - last) / LASTING)
        passing = max(float(now.var() - lasting.var()), 0) / (1 + 4 * len(slots) / SLOTS_PER_DAY)
        variance = (sample.error * max(observed, 1) / 2) ** 2 + passing
        wild = abs(observed - then) > OUTLIER * math.sqrt(lasting.var() + variance)
        awaited = self._logbook.columns.get(sample.signal, np.empty(0))  # mended too, or later results would repeat it
        earlier = self._disputes.pop(sample.signal, None)
        if wild:
            self._disputes[sample.signal] = Dispute(slot, result.value, unit * float(square(then)))
        if wild and (self.probe(sample) or sample.at == EFFLUENT):
            factor, addition = self._correct(sample, dispute := self._disputes[sample.signal], earlier)
            self._disputes[sample.signal] = replace(dispute, settled=(factor, addition) != (1, 0))
            now[:], awaited = (root(square(roots) * factor + addition / unit) for roots in (now, awaited))
        else:
            before = now.mean()
            assimilate(joint, then + lasting, observed, variance)
            awaited = awaited + (now.mean() - before)
        if len(awaited):
            self._logbook.columns[sample.signal] = awaited.astype(np.float32)

    def _correct(self, sample: Sample, dispute: Dispute, earlier: Dispute | None) -> tuple[float, float]:
        """Two contradictions on one side outweigh any prior. Gives the factor and the addition that now apply."""
        gap, probe = dispute.found - dispute.expected, self.probe(sample)
        if probe and abs(gap - (offset := self._readout.errors[probe.signal].offset)) < abs(gap) / 2:
            self._readout.errors[probe.signal].offset = 0.0  # the probe has been put right
            return 1.0, offset
        if earlier is None or earlier.settled or gap * (earlier.found - earlier.expected) < 0:
            return 1.0, 0.0
        found, expected = (dispute.found + earlier.found) / 2, (dispute.expected + earlier.expected) / 2
        if probe:
            self._readout.errors[probe.signal].offset += expected - found
            return 1.0, found - expected
        factors, factor = self._readout.effluent_factors, min(max(found / max(expected, 0.1), 0.1), 10)
        factors[sample.measures] = factors.get(sample.measures, 1.0) * factor
        return factor, 0.0

    def borne_out(self, result: Reading, inputs: Mapping[str, Input]) -> str | None:
        """The probe that read what this grab sample shows, within two of their standard deviations, if one did."""
        sample = self._samples[result.signal]
        if sample.composite > SLOT or not (probe := self.probe(sample)):
            return None
        read = inputs[probe.signal].before(result.time + 1)
        tolerance = 2 * math.hypot(sample.error * result.value, BIAS * self._readout.noticeable(probe))
        return probe.signal if read is not None and abs(read - result.value) <= tolerance else None

    def drop_disputes(self, probe: Sensor) -> None:
        for signal, sample in self._samples.items():
            if self.probe(sample) == probe:
                self._disputes.pop(signal, None)

    def suspicions(self, found: Mapping[str, Floats]) -> Iterator[Suspicion]:
        """Probes that a sample contradicts, or whose bias the samples have shown to be large."""
        for signal, sample in self._samples.items():
            if not (probe := self.probe(sample)) or (bias := found.get(f"bias_{probe.signal}")) is None:
                continue
            dispute, name = self._disputes.get(signal), probe.signal
            if abs(bias.mean()) - 1.645 * bias.std() > DRIFTED * self._readout.noticeable(probe):
                amount = f"{abs(bias.mean()):.2g} mg/L too {'high' if bias.mean() > 0 else 'low'}"
                yield Suspicion(name, "drift", f"Samples show that {name} reads {amount}. The twin allows for that.")
            elif dispute and self._logbook.last - dispute.slot < DISPUTED:
                amounts = f"{dispute.found:.3g} mg/L where {name} implied {dispute.expected:.3g}"
                yield Suspicion(name, "drift", f"A sample showed {amounts}.")

    def conditions(self, process: str) -> Iterator[Condition]:
        for signal, sample in self._samples.items():
            dispute, problem = self._disputes.get(signal), None
            if dispute and self._logbook.last - dispute.slot < DISPUTED:
                suspect = f"the probe {probe.signal}" if (probe := self.probe(sample)) else "the plant file"
                problem = (
                    f"{signal} shows {dispute.found:.3g} mg/L where the twin expected {dispute.expected:.3g}, "
                    "which is more than their errors explain. Either may be wrong. "
                    f"Take another sample, and check {suspect}."
                )
            yield Condition.fault(f"sample_differs/{process}/{signal}", "medium", problem, signal)
