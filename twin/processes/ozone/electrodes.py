"""Prepares the measurements for ``electrode_filter``, and decides when it is updated.

It aligns the electrodes by their travel times, waits for steady state after a step, and pairs each grab sample with a
reading. An electrode is identified by its index in the plant file. Times are in seconds, and residuals in mg/L.
"""

from __future__ import annotations

import logging
import math
from bisect import bisect_left
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from connectors.records import Reading, iso
from twin.basics.arrays import Floats
from twin.basics.durations import HOUR
from twin.models.contactor import delay
from twin.processes.inputs import Input
from twin.processes.ozone import electrode_filter
from twin.processes.ozone.electrode_filter import FilterState, Observation
from twin.processes.ozone.hydraulics import hydraulics
from twin.processes.ozone.offsets import Differences
from twin.processes.ozone.section import Contactor

log = logging.getLogger(__name__)

# The values below are assumptions.
OUTDATED_AFTER = 3 * HOUR  # without an update, after which the filter's estimate is marked as old
UPDATE_INTERVAL = 300.0  # s between updates, and the period over which the readings are averaged
SETTLING = 3.0  # travel times after which a step in flow or dose has passed through
STEADY_RANGE = 0.1  # largest relative range of flow and residual in that time that counts as steady state
LEAST_OZONE = 0.1  # mg/L; below it the ratio of two electrodes says nothing about decay


@dataclass(frozen=True)
class Reference:
    """A grab sample or a recalibration, in mg/L."""

    electrode: int
    reading: Reading
    recalibration: bool


@dataclass
class ElectrodeMemory:
    belief: FilterState
    updated: float | None = None  # time of the last readings assimilated; None allows an update at once
    unsteady_since: float | None = None
    waiting: list[Reference] = field(default_factory=list)  # to be assimilated at the next tick
    recalibrated: dict[int, float] = field(default_factory=dict)  # when each electrode last was
    doubted: dict[int, str] = field(default_factory=dict)  # messages for electrodes whose last grab sample disagreed
    differences: dict[int, Differences] = field(default_factory=dict)  # for the scheduled fit in ``offsets``


@dataclass
class Electrodes:
    contactor: Contactor
    inputs: list[Input]
    memory: ElectrodeMemory

    def usable(self, flow: float) -> list[int]:
        """The electrodes with a current reading, from the shortest travel time to the longest."""
        delays = self.delays(flow)
        return sorted((i for i, electrode in enumerate(self.inputs) if not electrode.problem), key=delays.__getitem__)

    def falsely_clipped(self, usable: list[int]) -> str:
        """The name of an electrode at the top of its range although one upstream reads less, or else ""."""
        for before, after in combinations((self.inputs[index] for index in usable), 2):
            if after.clipped and not before.clipped and before.latest.value < after.latest.value:
                return after.name
        return ""

    def at_several_positions(self, usable: list[int]) -> bool:
        """Whether these electrodes sample at least two points, as is needed to measure decay."""
        return len({self.contactor.position(self.contactor.electrodes[index]) for index in usable}) > 1

    def delays(self, flow: float) -> list[float]:
        """Seconds from the inlet to each electrode, at a flow in m3/h."""
        return [HOUR * float(delay(0.0, path)) for path in hydraulics(self.contactor, flow).to_electrodes]

    def advance(self, now: float) -> None:
        """Run the filter's forecast step, then assimilate the grab samples and recalibrations that have arrived."""
        memory = self.memory
        memory.belief = electrode_filter.forecast_step(memory.belief, self.contactor, now)
        for reference in sorted(memory.waiting, key=lambda each: (each.reading.time, each.recalibration)):
            if reference.recalibration:
                self._assimilate_recalibration(reference.electrode, reference.reading)
            else:
                self._assimilate_sample(reference.electrode, reference.reading)
        memory.waiting.clear()

    def agrees(self, index: int, sample: Reading) -> bool:
        """Whether a grab sample matches what the electrode read at its time, and the reading has not moved since."""
        electrode = self.inputs[index]
        stated = self.contactor.electrodes[index]
        read = electrode.before(sample.time)
        if read is None or electrode.problem:
            return False
        tolerance = math.hypot(stated.offset, self.contactor.offsets.grab_sample_error, stated.gain * read)
        return max(abs(read - sample.value), abs(read - electrode.latest.value)) <= tolerance

    def withdraw(self, index: int, time: float) -> None:
        """Withdraw a grab sample. A filter cannot undo one update, so the electrode's errors return to their prior."""
        memory = self.memory
        if time <= memory.recalibrated.get(index, 0):
            return
        memory.belief = electrode_filter.reset_electrode(memory.belief, self.contactor, index)
        memory.differences.get(index, Differences()).remove(time)
        memory.doubted.pop(index, None)
        memory.updated = None

    def _assimilate_sample(self, index: int, sample: Reading) -> None:
        """Compare a sample with the reading before it, because the electrode may be adjusted on the same visit."""
        memory = self.memory
        electrode = self.inputs[index]
        if sample.time <= memory.recalibrated.get(index, 0):
            return
        if (read := electrode.before(sample.time)) is None:
            log.warning("The grab sample of %s has no reading of %s to go with.", iso(sample.time), electrode.name)
            return
        earlier = electrode.before(sample.time - UPDATE_INTERVAL)
        timing_error = 0.0 if earlier is None else read - earlier  # a moving reading may have moved as far again
        memory.belief, consistent = electrode_filter.assimilate_grab_sample(
            memory.belief, self.contactor, index, read, timing_error, sample.value
        )
        memory.doubted.pop(index, None)
        memory.differences.setdefault(index, Differences()).add(sample.time, read - sample.value)
        if not consistent:
            memory.doubted[index] = f"A grab sample gave {sample.value:g} mg/L where {electrode.name} read {read:.2f}."
            memory.updated = None

    def _assimilate_recalibration(self, index: int, adjustment: Reading) -> None:
        memory = self.memory
        values = self.inputs[index].history.values
        residual = values[-1] if values else 0
        memory.belief = electrode_filter.assimilate_recalibration(
            memory.belief, self.contactor, index, adjustment.value, residual, adjustment.time
        )
        memory.recalibrated[index] = adjustment.time
        memory.differences.setdefault(index, Differences()).recalibrate(adjustment.time, adjustment.value)
        memory.doubted.pop(index, None)
        memory.updated = None

    def read(self, index: int, times: Floats) -> Floats:
        """An electrode's readings at these times. Those before its recalibration are replaced by the first after it."""
        known = self.inputs[index].history.times
        first = min(bisect_left(known, self.memory.recalibrated.get(index, 0)), len(known) - 1)
        return self.inputs[index].at(np.maximum(times, known[first]))

    def outdated_since(self, now: float) -> float | None:
        """The time of the filter's last update if that is long ago, or else None."""
        allowed_age = OUTDATED_AFTER + max(electrode.stale_after for electrode in self.inputs)
        updated = self.memory.updated
        return updated if updated is not None and now - updated > allowed_age else None

    def assimilate(self, usable: list[int], flow: float, meter: Input | None, flow_confirmed: bool) -> None:
        """Update the filter with the latest readings, if an update is due. ``flow`` is the true flow in m3/h.

        After a step in flow or dose the update waits for steady state. If that never comes, the readings are used with
        an error that grows with the unsteadiness. A change of flow that the electrodes have not confirmed may be a
        fault of the meter, so it never counts as a new steady state from which to estimate their offsets.
        """
        memory = self.memory
        end = min(self.inputs[index].latest.time for index in usable)
        if memory.updated is not None and end < memory.updated + UPDATE_INTERVAL:
            return
        if any(self.inputs[index].latest.time < memory.recalibrated.get(index, 0) for index in usable):
            return
        delays = self.delays(flow)
        residuals = self._same_parcel(usable, delays, end)
        if min(residuals[0], self.inputs[usable[0]].latest.value) < LEAST_OZONE:
            return

        travel_time = max(delays[usable[-1]], UPDATE_INTERVAL)
        settling_period = np.linspace(end - SETTLING * travel_time, end, 96)
        unsteadiness = _unsteadiness(self.read(usable[0], settling_period))
        if meter:
            unsteadiness = max(unsteadiness, _unsteadiness(meter.at(settling_period)))
            flow *= meter.mean(end - travel_time, end) / meter.latest.value
        steady = unsteadiness <= STEADY_RANGE
        if steady:
            memory.unsteady_since = None
        else:
            memory.unsteady_since = memory.unsteady_since or end
            if memory.updated is not None and end - memory.unsteady_since < 2 * SETTLING * travel_time:
                return
        observation = Observation(usable, residuals, flow, unsteadiness, settled=steady and flow_confirmed)
        memory.belief = electrode_filter.assimilate_readings(memory.belief, self.contactor, observation)
        memory.updated = end

    def _same_parcel(self, usable: list[int], delays: list[float], end: float) -> list[float]:
        """Each electrode's mean reading in the parcel of water that had passed the last electrode at ``end``."""
        residuals = []
        for index in usable:
            passed = end - delays[usable[-1]] + delays[index]
            times = np.linspace(passed - UPDATE_INTERVAL, passed, 16)
            residuals.append(float(self.read(index, times).mean()))
        return residuals


def _unsteadiness(values: Floats) -> float:
    """The relative range of a signal, smoothed enough that its noise does not count."""
    smoothed = values.reshape(8, -1).mean(axis=1)
    return float(np.ptp(smoothed) / max(smoothed.max(), 1e-9))
