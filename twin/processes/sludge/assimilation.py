"""The ensemble Kalman filter of a line: one step for each quarter hour."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from connectors.records import Reading
from twin.inference.ensemble import assimilate, explained, unrelated_noise
from twin.models.sludge.simulation import State
from twin.plant.distributions import Floats
from twin.plant.permits import SLOT
from twin.plant.sludge import Sample, Sensor
from twin.processes.sludge.dynamics import Dynamics, Ensemble, Passage
from twin.processes.sludge.logbook import DAY, Logbook
from twin.processes.sludge.readout import NITRIFIERS, Errors, Readout, root, scale, square
from twin.processes.sludge.works import Measured

SEED = 1.0  # g COD/m3 of nitrifiers that every tank keeps, so that members can recover from a wash-out
SILENT_SPREAD = 0.25  # of the logarithm of a driver whose signal is silent
SILENT_DEGREES = 2.0
TUNING = 0.004  # how far one reading moves a probe's noise and misfit
SAMPLE_MEMORY = 10 * 86_400.0  # how long the model's error at a sample's time still says something about today

Findings = dict[str, Floats]  # by name, a value for each member


@dataclass
class FilterMemory:
    ensemble: Ensemble | None = None
    errors: dict[str, Errors] = field(default_factory=dict)
    replaced: int = 0
    last_replaced: int = 0  # a slot


@dataclass(frozen=True)
class Evidence:
    """What a slot brought, in the model's units. A silent signal is absent."""

    slot: int
    drivers: Mapping[str, float]
    probes: Mapping[str, float]
    samples: list[Reading]


def _signed_root(values: Floats) -> Floats:
    return np.asarray(np.copysign(np.sqrt(np.abs(values)), values))


class Filter:
    def __init__(self, dynamics: Dynamics, memory: FilterMemory, logbook: Logbook, seed: int) -> None:
        self._dynamics, self._line, self._unknowns = dynamics, dynamics.line, dynamics.unknowns
        self._memory, self._logbook, self._seed = memory, logbook, seed
        self.readout = Readout(dynamics, memory.errors)

    def step(
        self, evidence: Evidence, wanted: Callable[[Readout, Passage], Findings]
    ) -> tuple[Passage, Findings, dict[str, float]]:
        """Advance by a slot and assimilate. Gives the passage, the updated findings, and entries for the logbook.

        The findings are those ``wanted``, and each probe's reading and bias. The entries are what samples should show.
        """
        memory, line, slots = self._memory, self._line, np.array([evidence.slot])
        generator = np.random.default_rng([self._seed, evidence.slot % 2**32])
        known = {signal: np.full((1, 1), value) for signal, value in evidence.drivers.items()}
        ensemble = memory.ensemble or self._dynamics.start(generator, evidence.slot, known)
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
                self._read(joint, found[sensor.signal], sensor, evidence.probes[sensor.signal])
        scores[:] = end.scores + self._unknowns.heed * (scores - end.scores)
        for result in evidence.samples:
            sample = next(sample for sample in line.samples if sample.signal == result.signal)
            self._analyse(joint, found[sample.signal], scores, sample, result, int(slots[0]))
        state = State(np.where(end.state.min(axis=1, keepdims=True) < 0, roots, np.maximum(roots, 0)) * np.abs(roots))
        np.maximum(state.tanks[:, NITRIFIERS], SEED, out=state.tanks[:, NITRIFIERS])
        basis = np.vstack([*(found[sensor.signal] for sensor in line.sensors), state.tanks[-1, NITRIFIERS], scores])
        noise = unrelated_noise(generator, len(scores), basis)
        scores = self._unknowns.later(self._unknowns.chastened(scores, SLOT), SLOT, noise)
        memory.ensemble = Ensemble(state.values, scores, end.strength)
        findings = {name: np.maximum(found[f"= {name}"], 0) ** 2 for name in quantities}
        for sensor in line.sensors:
            findings[f"reading {sensor.signal}"] = square(found[sensor.signal]) * self.readout.scale(sensor)
            if sensor.measures != "air":
                score = scores[self._unknowns.names.index(f"bias {sensor.signal}")]
                findings[f"bias_{sensor.signal}"] = self.readout.bias(sensor, score)
        return passage, findings, {sample.signal: float(found[sample.signal].mean()) for sample in line.samples}

    def _stand_ins(self, ensemble: Ensemble, evidence: Evidence) -> Measured:
        """A silent driver follows its daily pattern, differently in each member."""
        values, slots = {}, np.array([evidence.slot])
        for signal, typical in self._dynamics.works.typical.items():
            if signal not in evidence.drivers:
                score = ensemble.scores[self._unknowns.names.index(f"silent {signal}")].clip(-3, 3)
                usual = np.nan_to_num(self._logbook.usual(signal, slots)[None], nan=typical.item())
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

    def _read(self, joint: Floats, predicted: Floats, sensor: Sensor, value: float) -> None:
        """Surprises that persist widen the misfit, and those that alternate widen the noise."""
        errors = self._memory.errors[sensor.signal]
        surprise = assimilate(joint, predicted, float(root(value / self.readout.scale(sensor))), errors.noise**2)
        surprise = min(max(surprise, -3.0), 3.0)
        size, persistence = surprise**2 - 1, 2 * surprise * errors.last_surprise
        errors.misfit = min(max(errors.misfit * math.exp(TUNING * (size + persistence)), 0.01), 1.0)
        errors.noise = min(errors.noise * math.exp(TUNING * (size - persistence)), 1.0)
        errors.noise, errors.last_surprise = max(errors.noise, self.readout.least_noise(sensor)), surprise

    def _analyse(self, joint: Floats, now: Floats, scores: Floats, sample: Sample, result: Reading, slot: int) -> None:
        """A late result is compared with what the filter expected at its time. That error's lasting part is today's."""
        last = math.ceil(result.time / SLOT)
        slots = last - np.arange(max(round(sample.composite / SLOT), 1))
        expected = np.where(slots == slot, now.mean(), self._logbook.at(sample.signal, slots))
        if np.isfinite(expected).mean() < 0.5:
            return
        observed = float(root(result.value / scale(self._line, sample.measures, sample.at)))
        lasting = explained(now, scores[self._unknowns.slow]) * math.exp(-(slot - last) * SLOT / SAMPLE_MEMORY)
        passing = max(float(now.var() - lasting.var()), 0) / (1 + 4 * len(slots) / DAY)
        before, then = float(now.mean()), float(np.sqrt(np.nanmean(expected**2)))
        assimilate(joint, then + lasting, observed, (sample.error * max(observed, 1) / 2) ** 2 + passing)
        if sample.signal in self._logbook.columns:  # or the results that are still awaited would mend it again
            self._logbook.columns[sample.signal] = self._logbook.columns[sample.signal] + (float(now.mean()) - before)
