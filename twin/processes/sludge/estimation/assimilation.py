"""The ensemble Kalman filter of a line: one step for each quarter hour."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field, replace

import numpy as np

from connectors.records import Reading
from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.inference.ensemble import OUTLIER, assimilate, assimilate_at_least, unrelated_noise
from twin.models.sludge.simulation import State
from twin.processes.logbook import Logbook
from twin.processes.sludge.estimation.lab_samples import Dispute, Laboratory
from twin.processes.sludge.model.dynamics import Dynamics, Ensemble, Passage
from twin.processes.sludge.model.line_model import Measured
from twin.processes.sludge.model.readout import Errors, Readout, root, scale, square
from twin.processes.sludge.model.unknowns import UPSET
from twin.processes.sludge.section.line import EFFLUENT, Sensor

SEED = 1.0  # g COD/m3 of nitrifiers that every tank keeps, so that members can recover from a wash-out
MASS_HEED = 0.2  # probes see their rate times their mass, and it is the rate that can change within days
NO_FLOW = 0.02  # of the typical flow. Probes then say little of rates, and would say wrong things if the meter lied
SILENT_SPREAD = 0.25  # of the logarithm of a driver whose signal is silent
SILENT_DEGREES = 2.0
TUNING = 0.004  # how far one reading moves a probe's noise and misfit
UNSEEN = 0.2  # how far the root of a concentration may wander in a slot, out of its clipped probe's sight
UNLEARNING, MISLED_MISFIT = 3 * 86_400.0, 0.25  # after a stuck probe: seconds' worth of forgetting, and a root
STRAINED = 3.0  # a misfit in standard deviations

Findings = dict[str, Floats]  # by name, a value for each member


@dataclass
class FilterMemory:
    ensemble: Ensemble | None = None
    errors: dict[str, Errors] = field(default_factory=dict)
    effluent_factors: dict[str, float] = field(default_factory=dict)
    disputes: dict[str, Dispute] = field(default_factory=dict)
    replaced: int = 0
    last_replaced: int = 0  # a slot
    started: int = 0  # the ensemble's first slot


@dataclass(frozen=True)
class Evidence:
    """What a slot brought, in the model's units. A silent signal is absent."""

    slot: int
    drivers: Mapping[str, float]
    probes: Mapping[str, float]
    overdue: Mapping[str, float]  # a probe's last reading of the slot before, if it came or was believed too late
    clipped: Set[str]  # probes whose reading is only a lower bound
    samples: list[Reading]


def _signed_root(values: Floats) -> Floats:
    return np.asarray(np.copysign(np.sqrt(np.abs(values)), values))


class Filter:
    def __init__(self, dynamics: Dynamics, memory: FilterMemory, logbook: Logbook, seed: int) -> None:
        self._dynamics, self._line, self._unknowns = dynamics, dynamics.line, dynamics.unknowns
        self._memory, self._logbook, self._seed = memory, logbook, seed
        self.readout = Readout(dynamics, memory.errors, memory.effluent_factors)
        self.laboratory = Laboratory(self._line, self.readout, logbook, memory.disputes)
        probes = [sensor for sensor in self._line.sensors if sensor.measures == "nh4"]
        self._ammonium_misfits = [self._misfit_row(sensor) for sensor in probes]

    def step(
        self,
        evidence: Evidence,
        anchors: Mapping[str, tuple[float, float]],
        wanted: Callable[[Readout, Passage], Findings],
    ) -> tuple[Passage, Findings, dict[str, float]]:
        """Advance by a slot and assimilate. Gives the passage, the updated findings, and entries for the logbook.

        The findings are those ``wanted``, and each probe's reading and bias. The entries are what samples should show.
        """
        memory, line = self._memory, self._line
        generator = np.random.default_rng([self._seed, evidence.slot % 2**32])
        known = {signal: np.full((1, 1), value) for signal, value in evidence.drivers.items()}
        if (ensemble := memory.ensemble) is None:
            ensemble, memory.started = self._dynamics.start(generator, evidence.slot, known), evidence.slot
        passage = self._healthy(ensemble, evidence.slot, {**self._stand_ins(ensemble, evidence), **known})
        quantities = wanted(self.readout, passage)
        found = {f"= {name}": np.sqrt(values) for name, values in quantities.items()}
        found |= {sensor.signal: self.readout.reading(passage, sensor)[0] for sensor in line.sensors}
        for sample in line.samples:
            value = self.readout.concentration(passage, sample.measures, sample.at)[0]
            found[sample.signal] = root(value / scale(line, sample.measures, sample.at))
        end = passage.end
        joint = np.vstack([*found.values(), end.scores, _signed_root(end.state)])
        found, (scores, roots) = dict(zip(found, joint, strict=False)), np.split(joint[len(found) :], [len(end.scores)])
        for sensor in line.sensors:
            if sensor.signal in evidence.probes:
                self._read(joint, found[sensor.signal], scores, sensor, evidence)
        stopped = evidence.drivers.get(line.flow.signal or "", math.inf) < NO_FLOW * line.flow.typical
        heed = np.where(self._unknowns.slow[:, None] & stopped, 0.0, self._unknowns.heed)
        scores[:] = end.scores + heed * (scores - end.scores)
        for result in evidence.samples:
            self.laboratory.analyse(joint, found[result.signal], scores[self._unknowns.slow], result, evidence.slot)
        values = np.where(end.state.min(axis=1, keepdims=True) < 0, roots, np.maximum(roots, 0)) * np.abs(roots)
        state, nitrifiers = State(values, self._dynamics.works.biology), self._dynamics.works.nitrifiers
        grown = passage.run.state.tanks[:, nitrifiers]
        update = 0.0 if stopped else MASS_HEED * (state.tanks[:, nitrifiers] - grown)
        state.tanks[:, nitrifiers] = np.maximum(grown + update, SEED)
        basis = np.vstack([*(found[sensor.signal] for sensor in line.sensors), state.tanks[-1, nitrifiers], scores])
        shocks = unrelated_noise(generator, len(scores), basis)
        scores = self._unknowns.later(self._unknowns.chastened(scores, SLOT, anchors), SLOT, shocks)
        self._loosen(scores, generator)
        for sensor in line.sensors:
            if sensor.signal in evidence.clipped:
                unseen = UNSEEN * unrelated_noise(generator, 1, scores)[0]
                scores[self._misfit_row(sensor)] += unseen / memory.errors[sensor.signal].misfit
        memory.ensemble = Ensemble(state.values, scores, end.strength)
        findings = {name: np.maximum(found[f"= {name}"], 0) ** 2 for name in quantities}
        for sensor in line.sensors:
            findings[f"reading {sensor.signal}"] = square(found[sensor.signal]) * self.readout.scale(sensor)
            if sensor.measures != "air":
                score = scores[self._unknowns.names.index(f"bias {sensor.signal}")]
                findings[f"bias_{sensor.signal}"] = self.readout.bias(sensor, score)
        return passage, findings, {sample.signal: float(found[sample.signal].mean()) for sample in line.samples}

    def unlearn(self, sensor: Sensor, slot: int) -> None:
        """The probe has misled the filter for hours, so what moves within days is as unknown as before."""
        memory, errors = self._memory, self._memory.errors[sensor.signal]
        if ensemble := memory.ensemble:
            generator = np.random.default_rng([self._seed, slot % 2**32, 1])
            noise = unrelated_noise(generator, len(ensemble.scores), ensemble.scores)
            memory.ensemble = replace(ensemble, scores=self._unknowns.later(ensemble.scores, UNLEARNING, noise))
            errors.misfit = max(errors.misfit, MISLED_MISFIT)

    def forget_bias(self, sensor: Sensor, slot: int) -> None:
        """After a recalibration the probe's bias is as unknown as a new probe's."""
        self._memory.errors[sensor.signal].offset = 0.0
        self.laboratory.drop_disputes(sensor)
        if ensemble := self._memory.ensemble:
            generator, scores = np.random.default_rng([self._seed, slot % 2**32, 2]), ensemble.scores.copy()
            scores[self._unknowns.names.index(f"bias {sensor.signal}")] = unrelated_noise(generator, 1, scores)[0]
            self._memory.ensemble = replace(ensemble, scores=scores)

    def withdraw(self, result: Reading, slot: int) -> None:
        """A filter cannot unlearn one sample, so it forgets what samples of that kind have taught it."""
        for sample in self._line.samples:
            if sample.signal != result.signal:
                continue
            self._memory.disputes.pop(sample.signal, None)
            if probe := self.laboratory.probe(sample):
                self.forget_bias(probe, slot)
            elif sample.at == EFFLUENT:
                self._memory.effluent_factors.pop(sample.measures, None)

    def _misfit_row(self, sensor: Sensor) -> int:
        return self._unknowns.names.index(f"misfit {sensor.measures} {sensor.at}")

    def misfit(self, sensor: Sensor) -> float:
        """How far the model now is from the probe, or usually is if that is more, as a root."""
        row, ensemble = self._misfit_row(sensor), self._memory.ensemble
        present = abs(float(ensemble.scores[row].mean())) if ensemble else 0.0
        return self._memory.errors[sensor.signal].misfit * max(present, 1)

    def _stand_ins(self, ensemble: Ensemble, evidence: Evidence) -> Measured:
        """A silent driver follows its daily pattern, differently in each member."""
        values, slots = {}, np.array([evidence.slot])
        for signal, typical in self._dynamics.works.typical.items():
            if signal not in evidence.drivers:
                score = ensemble.scores[self._unknowns.names.index(f"silent {signal}")].clip(-3, 3)
                usual = self._logbook.usual(signal, slots, self._dynamics.zone, typical.item())[None]
                warmth = signal == self._line.temperature.signal
                values[signal] = usual + SILENT_DEGREES * score if warmth else usual * np.exp(SILENT_SPREAD * score)
        return values

    def _healthy(self, ensemble: Ensemble, slot: int, measured: Measured) -> Passage:
        """The slot's passage, with a copy of a sound member in the place of each that diverged."""
        slots = np.array([slot])
        dry_flow = self._dynamics.dry_flow(self._logbook, slots)
        passage = self._dynamics.advance(ensemble, slots, measured, dry_flow)
        if not (lost := passage.run.diverged).any():
            return passage
        if lost.mean() > 0.5:
            raise FloatingPointError("most members of the plant model diverged")
        chosen = np.arange(len(lost))
        chosen[lost] = np.flatnonzero(~lost)[: lost.sum()]
        self._memory.replaced += int(lost.sum())
        self._memory.last_replaced = slot
        measured = {signal: np.broadcast_to(value, (1, len(lost)))[:, chosen] for signal, value in measured.items()}
        return self._dynamics.advance(ensemble.select(chosen), slots, measured, dry_flow)

    def _read(self, joint: Floats, predicted: Floats, scores: Floats, sensor: Sensor, evidence: Evidence) -> None:
        """Surprises that persist widen the misfit, and those that alternate widen the noise.

        One wild reading counts for little. A second on the same side is believed, as misfit until the model can follow.
        """
        name, unit, errors = sensor.signal, self.readout.scale(sensor), self._memory.errors[sensor.signal]
        observed, expected = float(root(evidence.probes[name] / unit)), float(predicted.mean())
        if name in evidence.clipped and observed < expected + 2 * predicted.std():
            assimilate_at_least(joint, predicted, observed, errors.noise**2)
            return
        surprise = assimilate(joint, predicted, observed, errors.noise**2)
        if abs(surprise) > OUTLIER and name in evidence.overdue:
            share = (float(root(evidence.overdue[name] / unit)) - expected) / (observed - expected)
            errors.last_surprise = min(max(share * surprise, -OUTLIER), OUTLIER)
        if abs(surprise) > OUTLIER and surprise * errors.last_surprise > 0 and abs(errors.last_surprise) >= OUTLIER:
            gap = (observed - predicted.mean()) * (1 - OUTLIER / abs(surprise))
            scores[self._misfit_row(sensor)] += gap / errors.misfit
            predicted += gap
        surprise = min(max(surprise, -OUTLIER), OUTLIER)
        size, persistence = surprise**2 - 1, 2 * surprise * errors.last_surprise
        errors.misfit = min(max(errors.misfit * math.exp(TUNING * (size + persistence)), 0.01), 1.0)
        errors.noise = min(errors.noise * math.exp(TUNING * (size - persistence)), 1.0)
        errors.noise, errors.last_surprise = max(errors.noise, self.readout.least_noise(sensor)), surprise

    def _loosen(self, scores: Floats, generator: np.random.Generator) -> None:
        """Ammonium far beyond the model's usual misfit may be an upset, which no slow drift could follow."""
        if (strain := max((scores[row].mean() for row in self._ammonium_misfits), default=0.0) - STRAINED) > 0:
            row = self._unknowns.names.index(UPSET)
            scores[row] += min(strain, 1) * unrelated_noise(generator, 1, scores)[0]
