"""Deciding what the electrode filter is shown, and when."""

from __future__ import annotations

import logging
import math
from bisect import bisect_left
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from connectors.records import Reading, iso
from twin.basics.arrays import Floats
from twin.models.contactor import delay
from twin.processes.inputs import Input
from twin.processes.ozone import electrode_filter
from twin.processes.ozone.electrode_filter import Belief, Observation
from twin.processes.ozone.hydraulics import hydraulics
from twin.processes.ozone.offsets import Differences
from twin.processes.ozone.section import Contactor

log = logging.getLogger(__name__)

LONG_AGO = 3 * 3600.0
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
    differences: dict[int, Differences] = field(default_factory=dict)


@dataclass
class Electrodes:
    contactor: Contactor
    inputs: list[Input]
    memory: ElectrodeMemory

    def usable(self, flow: float) -> list[int]:
        """The electrodes with a current reading, from the shortest travel time to the longest."""
        delays = self.delays(flow)
        return sorted((i for i, electrode in enumerate(self.inputs) if not electrode.problem), key=delays.__getitem__)

    def pinned(self, usable: list[int]) -> str:
        """The name of an electrode that is clipped although one before it, which is not, reads less."""
        for before, after in combinations((self.inputs[index] for index in usable), 2):
            if after.clipped and not before.clipped and before.latest.value < after.latest.value:
                return after.name
        return ""

    def span_a_distance(self, usable: list[int]) -> bool:
        return len({self.contactor.position(self.contactor.electrodes[index]) for index in usable}) > 1

    def delays(self, flow: float) -> list[float]:
        """Seconds from the inlet to each electrode, at a flow in m3/h."""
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

    def agrees(self, index: int, sample: Reading) -> bool:
        """Whether a grab sample bears out what the electrode read at its time, and still reads."""
        electrode, stated = self.inputs[index], self.contactor.electrodes[index]
        if (read := electrode.before(sample.time)) is None or electrode.problem:
            return False
        tolerance = math.hypot(stated.offset, self.contactor.offsets.grab_sample_error, stated.gain * read)
        return max(abs(read - sample.value), abs(read - electrode.latest.value)) <= tolerance

    def withdraw(self, index: int, time: float) -> None:
        """A filter cannot unlearn one grab sample, so it forgets all that it knew of that electrode's errors."""
        memory = self.memory
        if time <= memory.recalibrated.get(index, 0):
            return
        memory.belief = electrode_filter.without_references(memory.belief, self.contactor, index)
        memory.differences.get(index, Differences()).remove(time)
        memory.doubted.pop(index, None)
        memory.updated = None

    def _compare(self, index: int, sample: Reading) -> None:
        """Against the reading before the sample: the next one may follow an adjustment made on the same visit."""
        memory, electrode = self.memory, self.inputs[index]
        if sample.time <= memory.recalibrated.get(index, 0):
            return
        if (read := electrode.before(sample.time)) is None:
            log.warning("The grab sample of %s has no reading of %s to go with.", iso(sample.time), electrode.name)
            return
        earlier = electrode.before(sample.time - STEP)
        unsure = 0.0 if earlier is None else read - earlier  # it may have moved on as it was moving
        memory.belief, believable = electrode_filter.with_grab_sample(
            memory.belief, self.contactor, index, read, unsure, sample.value
        )
        memory.doubted.pop(index, None)
        memory.differences.setdefault(index, Differences()).add(sample.time, read - sample.value)
        if not believable:
            memory.doubted[index] = f"A grab sample gave {sample.value:g} mg/L where {electrode.name} read {read:.2f}."
            memory.updated = None

    def _recalibrate(self, index: int, adjustment: Reading) -> None:
        memory, values = self.memory, self.inputs[index].history.values
        memory.belief = electrode_filter.with_recalibration(
            memory.belief, self.contactor, index, adjustment.value, values[-1] if values else 0, adjustment.time
        )
        memory.recalibrated[index] = adjustment.time
        memory.differences.setdefault(index, Differences()).recalibrate(adjustment.time, adjustment.value)
        memory.doubted.pop(index, None)
        memory.updated = None

    def read(self, index: int, times: Floats) -> Floats:
        """An electrode's readings, with the first since its recalibration standing in for all earlier ones."""
        known = self.inputs[index].history.times
        first = min(bisect_left(known, self.memory.recalibrated.get(index, 0)), len(known) - 1)
        return self.inputs[index].at(np.maximum(times, known[first]))

    def carried_since(self, now: float) -> float | None:
        """When the filter last saw the electrodes, if that is long ago."""
        patience = LONG_AGO + max(electrode.stale_after for electrode in self.inputs)
        updated = self.memory.updated
        return updated if updated is not None and now - updated > patience else None

    def assimilate(self, usable: list[int], flow: float, flow_input: Input | None, flow_borne_out: bool) -> None:
        """Compare the electrodes on the same water: each is read as much earlier as its travel time is shorter.

        After a step in flow or dose the filter waits for the contactor to settle. If it never does,
        the readings are used all the same, with an error that grows with the unsteadiness. A change of flow that the
        electrodes do not bear out may be the meter's, so it must teach the filter nothing about their offsets.
        """
        memory = self.memory
        end = min(self.inputs[index].latest.time for index in usable)
        if memory.updated is not None and end < memory.updated + STEP:
            return
        if any(self.inputs[index].latest.time < memory.recalibrated.get(index, 0) for index in usable):
            return
        delays = self.delays(flow)
        travel = max(delays[usable[-1]], STEP)
        ends = [end - delays[usable[-1]] + delays[index] for index in usable]
        residuals = [
            float(self.read(i, np.linspace(t - STEP, t, 16)).mean()) for i, t in zip(usable, ends, strict=True)
        ]
        leading = self.inputs[usable[0]]
        if min(residuals[0], leading.latest.value) < LEAST_OZONE:
            return
        on_its_way = np.linspace(end - SETTLING * travel, end, 96)
        unsteadiness = _unsteadiness(self.read(usable[0], on_its_way))
        if flow_input:
            unsteadiness = max(unsteadiness, _unsteadiness(flow_input.at(on_its_way)))
            flow *= flow_input.mean(end - travel, end) / flow_input.latest.value
        settled = unsteadiness <= SETTLED
        memory.unsteady_since = None if settled else memory.unsteady_since or end
        waiting = memory.unsteady_since is not None and end - memory.unsteady_since < 2 * SETTLING * travel
        if waiting and memory.updated is not None:
            return
        seen = Observation(usable, residuals, flow, unsteadiness, settled and flow_borne_out)
        memory.belief = electrode_filter.with_readings(memory.belief, self.contactor, seen)
        memory.updated = end


def _unsteadiness(values: Floats) -> float:
    """The relative range of a signal, smoothed enough that its noise does not count."""
    smoothed = values.reshape(8, -1).mean(axis=1)
    return float(np.ptp(smoothed) / max(smoothed.max(), 1e-9))
