"""Assimilates laboratory results, which arrive hours or days after the sample was taken.

A result that agrees with the filter updates it. An outlier raises an alarm instead. A second outlier on the same side
is accepted, and corrects the probe at that place or, without one, the model's effluent.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from connectors.records import Reading
from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.inference.ensemble import OUTLIER_THRESHOLD, assimilate, explained
from twin.processes.contract import Condition, Suspicion
from twin.processes.inputs import Input
from twin.processes.logbook import Logbook
from twin.processes.sludge.model.readout import BIAS, Readout, root, scale, square
from twin.processes.sludge.section.line import EFFLUENT, Line, Sample, Sensor

# Time constant (slots) with which the model's error at the sampling time stops applying today. An assumption.
ERROR_PERSISTENCE = 10 * SLOTS_PER_DAY
# Slots for which an outlier keeps its alarm active if no further sample arrives. An assumption.
DISPUTE_DURATION = 21 * SLOTS_PER_DAY
# Bias at which a probe needs calibrating, as a fraction of ``Readout.noticeable``. An assumption.
DRIFT_THRESHOLD = 0.5


@dataclass(frozen=True)
class Dispute:
    """A lab result (``found``, mg/L) that was an outlier against what the filter ``expected``."""

    slot: int
    found: float
    expected: float
    settled: bool = False  # a correction has been made, and awaits a sample that agrees with it


class Laboratory:
    def __init__(self, line: Line, readout: Readout, logbook: Logbook, disputes: dict[str, Dispute]) -> None:
        self._line = line
        self._readout = readout
        self._logbook = logbook
        self._disputes = disputes
        self._samples = {sample.signal: sample for sample in line.samples}

    def probe(self, sample: Sample) -> Sensor | None:
        """The probe that measures the same substance at the same place, if there is one."""
        return next((s for s in self._line.sensors if (s.measures, s.at) == (sample.measures, sample.at)), None)

    def analyse(self, augmented: Floats, predicted: Floats, slow: Floats, result: Reading, slot: int) -> None:
        """Update the ``augmented`` state in place with one lab result.

        The innovation is taken against what the filter expected at the time of sampling. It updates only the part of
        today's uncertainty that the ``slow`` parameters explain, because the rest has changed since. ``predicted`` is
        the row of ``augmented`` with the root of what such a sample would show now.
        """
        sample = self._samples[result.signal]
        unit = scale(self._line, sample.measures, sample.at)
        sampled_at = math.ceil(result.time / SLOT)
        slots = sampled_at - np.arange(max(round(sample.composite / SLOT), 1))
        expected_by_slot = np.where(slots == slot, predicted.mean(), self._logbook.at(sample.signal, slots))
        if np.isfinite(expected_by_slot).mean() < 0.5:
            return
        observed = float(root(result.value / unit))
        expected = np.sqrt(np.nanmean(expected_by_slot**2))
        persistent = explained(predicted, slow) * math.exp(-(slot - sampled_at) / ERROR_PERSISTENCE)
        # The remaining variance counts as observation error, and partly averages out in a composite sample.
        transient = max(float(predicted.var() - persistent.var()), 0) / (1 + 4 * len(slots) / SLOTS_PER_DAY)
        variance = (sample.error * max(observed, 1) / 2) ** 2 + transient
        is_outlier = abs(observed - expected) > OUTLIER_THRESHOLD * math.sqrt(persistent.var() + variance)

        # The logged expectations are corrected too, or results that are still to come would repeat the correction.
        logged = self._logbook.columns.get(sample.signal, np.empty(0))
        earlier = self._disputes.pop(sample.signal, None)
        if is_outlier:
            self._disputes[sample.signal] = Dispute(slot, result.value, unit * float(square(expected)))
        if is_outlier and (self.probe(sample) or sample.at == EFFLUENT):
            dispute = self._disputes[sample.signal]
            factor, addition = self._correct(sample, dispute, earlier)
            self._disputes[sample.signal] = replace(dispute, settled=(factor, addition) != (1, 0))
            predicted[:] = root(square(predicted) * factor + addition / unit)
            logged = root(square(logged) * factor + addition / unit)
        else:
            prior_mean = predicted.mean()
            assimilate(augmented, expected + persistent, observed, variance)
            logged = logged + (predicted.mean() - prior_mean)
        if len(logged):
            self._logbook.columns[sample.signal] = logged.astype(np.float32)

    def _correct(self, sample: Sample, dispute: Dispute, earlier: Dispute | None) -> tuple[float, float]:
        """After two outliers on the same side, correct the probe's offset or the model's effluent.

        Returns the factor and the addition (mg/L) by which the expected concentration changes.
        """
        difference = dispute.found - dispute.expected
        probe = self.probe(sample)
        if probe:
            errors = self._readout.errors[probe.signal]
            offset = errors.offset
            if abs(difference - offset) < abs(difference) / 2:  # the known offset is gone, so the probe was fixed
                errors.offset = 0.0
                return 1.0, offset
        if earlier is None or earlier.settled or difference * (earlier.found - earlier.expected) < 0:
            return 1.0, 0.0
        found = (dispute.found + earlier.found) / 2
        expected = (dispute.expected + earlier.expected) / 2
        if probe:
            self._readout.errors[probe.signal].offset += expected - found
            return 1.0, found - expected
        factor = min(max(found / max(expected, 0.1), 0.1), 10)
        factors = self._readout.effluent_factors
        factors[sample.measures] = factors.get(sample.measures, 1.0) * factor
        return factor, 0.0

    def agreeing_probe(self, result: Reading, inputs: Mapping[str, Input]) -> str | None:
        """The signal of the probe whose reading agreed with this grab sample within two standard deviations, if any."""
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

    def _active_dispute(self, signal: str) -> Dispute | None:
        dispute = self._disputes.get(signal)
        return dispute if dispute and self._logbook.last - dispute.slot < DISPUTE_DURATION else None

    def suspicions(self, posterior: Mapping[str, Floats]) -> Iterator[Suspicion]:
        """Probes whose bias is large with 95 % probability, or that a lab result contradicts."""
        for signal, sample in self._samples.items():
            probe = self.probe(sample)
            if not probe or f"bias_{probe.signal}" not in posterior:
                continue
            name = probe.signal
            bias = posterior[f"bias_{name}"]
            if abs(bias.mean()) - 1.645 * bias.std() > DRIFT_THRESHOLD * self._readout.noticeable(probe):
                amount = f"{abs(bias.mean()):.2g} mg/L too {'high' if bias.mean() > 0 else 'low'}"
                yield Suspicion(name, "drift", f"Samples show that {name} reads {amount}. The twin corrects for it.")
            elif dispute := self._active_dispute(signal):
                amounts = f"{dispute.found:.3g} mg/L where {name} implied {dispute.expected:.3g}"
                yield Suspicion(name, "drift", f"A sample showed {amounts}.")

    def conditions(self, process: str) -> Iterator[Condition]:
        """The ``sample_differs`` alarm condition of each lab signal."""
        for signal, sample in self._samples.items():
            problem = None
            if dispute := self._active_dispute(signal):
                probe = self.probe(sample)
                suspect = f"the probe {probe.signal}" if probe else "the plant file"
                problem = (
                    f"{signal} shows {dispute.found:.3g} mg/L where the twin expected {dispute.expected:.3g}, "
                    "which is more than their errors explain. Either may be wrong. "
                    f"Take another sample, and check {suspect}."
                )
            yield Condition.fault(f"sample_differs/{process}/{signal}", "medium", problem, signal)
