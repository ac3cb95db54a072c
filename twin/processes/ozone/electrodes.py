"""Deciding what the electrode filter is shown, and when."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from connectors.records import Reading
from twin.models.contactor import delay
from twin.plant.ozone import Contactor
from twin.processes.inputs import Input
from twin.processes.ozone import electrode_filter
from twin.processes.ozone.electrode_filter import Belief, Observation
from twin.processes.ozone.hydraulics import hydraulics

STEP = 300.0  # seconds between updates, and the span over which readings are averaged
SETTLING = 3.0  # travel times after which a step in flow or dose has passed through
SETTLED = 0.1  # relative range of flow and residual within that time
LEAST_OZONE = 0.1  # mg/L; below it the ratio of two electrodes says nothing about decay


@dataclass(frozen=True)
class Reference:
    """A grab sample or a recalibration, in mg/L."""

    electrode: int
    reading: Reading
    recalibration: bool


@dataclass
class ElectrodeMemory:
    belief: Belief
    updated: float | None = None
    unsteady_since: float | None = None
    waiting: list[Reference] = field(default_factory=list)
    recalibrated: dict[int, float] = field(default_factory=dict)
    doubted: dict[int, str] = field(default_factory=dict)  # electrodes that their last grab sample contradicts


@dataclass
class Electrodes:
    contactor: Contactor
    inputs: list[Input]
    memory: ElectrodeMemory

    def usable(self, now: float, flow: float) -> list[int]:
        """The electrodes with a current reading, from the shortest travel time to the longest."""
        delays = self._delays(flow)
        return sorted(
            (i for i, electrode in enumerate(self.inputs) if not electrode.problem(now)), key=delays.__getitem__
        )

    def span_a_distance(self, usable: list[int]) -> bool:
        return len({self.contactor.position(self.contactor.electrodes[index]) for index in usable}) > 1

    def _delays(self, flow: float) -> list[float]:
        return [3600 * float(delay(0.0, path)) for path in hydraulics(self.contactor, flow).to_electrodes]

    def advance(self, now: float) -> None:
        """Let time pass, and take in the grab samples and recalibrations that have arrived."""
        memory = self.memory
        memory.belief = electrode_filter.aged(memory.belief, self.contactor, now)
        for reference in sorted(
            memory.waiting, key=lambda reference: (reference.reading.time, reference.recalibration)
        ):
            (self._recalibrate if reference.recalibration else self._compare)(reference.electrode, reference.reading)
        memory.waiting.clear()

    def _compare(self, index: int, sample: Reading) -> None:
        memory, electrode = self.memory, self.inputs[index]
        if not electrode.covers(sample.time) or sample.time < memory.recalibrated.get(index, 0):
            return
        read = electrode.mean(sample.time - 60, sample.time + 60)
        memory.belief, believable = electrode_filter.with_grab_sample(
            memory.belief, self.contactor, index, read, sample.value
        )
        memory.doubted.pop(index, None)
        if not believable:
            memory.doubted[index] = f"A grab sample gave {sample.value:g} mg/L where {electrode.name} read {read:.2f}."
            memory.updated = None

    def _recalibrate(self, index: int, adjustment: Reading) -> None:
        """Earlier readings are shifted too, so that the adjustment does not look like a change in the water."""
        memory, history = self.memory, self.inputs[index].history
        history.values[:] = [
            value + adjustment.value * (time < adjustment.time)
            for time, value in zip(history.times, history.values, strict=True)
        ]
        level = max(history.values[-1], 0) if history.values else 0.0
        memory.belief = electrode_filter.with_recalibration(
            memory.belief, self.contactor, index, adjustment.value, level, adjustment.time
        )
        memory.recalibrated[index] = adjustment.time
        memory.doubted.pop(index, None)
        memory.updated = None

    def assimilate(self, usable: list[int], flow: float, flow_input: Input | None) -> None:
        """Compare the electrodes on the same water: each is read as much earlier as its travel time is shorter.

        After a step in flow or dose the filter waits for the contactor to settle. If it never does,
        the readings are used all the same, with an error that grows with the unsteadiness.
        """
        memory = self.memory
        end = min(self.inputs[index].latest.time for index in usable)
        if memory.updated is not None and end < memory.updated + STEP:
            return
        delays = self._delays(flow)
        travel = max(delays[usable[-1]], STEP)
        ends = [end - delays[usable[-1]] + delays[index] for index in usable]
        residuals = [self.inputs[index].mean(time - STEP, time) for index, time in zip(usable, ends, strict=True)]
        leading = self.inputs[usable[0]]
        if min(residuals[0], leading.latest.value) < LEAST_OZONE:
            return
        unsteadiness = _unsteadiness(leading, end - SETTLING * travel, end)
        if flow_input:
            unsteadiness = max(unsteadiness, _unsteadiness(flow_input, end - SETTLING * travel, end))
            flow *= flow_input.mean(end - travel, end) / flow_input.latest.value
        settled = unsteadiness <= SETTLED
        memory.unsteady_since = None if settled else memory.unsteady_since or end
        waiting = memory.unsteady_since is not None and end - memory.unsteady_since < 2 * SETTLING * travel
        if waiting and memory.updated is not None:
            return
        seen = Observation(usable, residuals, flow, unsteadiness, settled)
        memory.belief = electrode_filter.with_readings(memory.belief, self.contactor, seen)
        memory.updated = end


def _unsteadiness(signal: Input, start: float, end: float) -> float:
    """The relative range of a signal, smoothed enough that its noise does not count."""
    smoothed = signal.at(np.linspace(start, end, 96)).reshape(8, -1).mean(axis=1)
    return float(np.ptp(smoothed) / max(smoothed.max(), 1e-9))
