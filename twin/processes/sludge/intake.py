"""Sorts a line's readings into quarter hours."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from connectors.records import Reading
from twin.plant.distributions import Measure
from twin.plant.fields import TEMPERATURE
from twin.plant.permits import SLOT
from twin.plant.schema import Plant
from twin.plant.sludge import Line
from twin.plant.units import conversion
from twin.processes.inputs import History, Input
from twin.processes.sludge.assimilation import Evidence
from twin.processes.sludge.readout import scale

MOST_SAMPLES_WAITING = 1_000
_HIGHEST = {"do": 20.0, "nh4": 500.0, "no3": 500.0}


@dataclass
class IntakeMemory:
    histories: dict[str, History] = field(default_factory=dict)
    used_to: dict[str, float] = field(default_factory=dict)  # the time of each probe's last assimilated reading
    samples: list[Reading] = field(default_factory=list)  # results whose delay has not passed


def _possible(line: Line) -> dict[str, Measure]:
    """What each continuous signal can read. A zero error may take it below zero, but sewage is never clean."""
    measures = {}
    for place, value in line.drivers.items():
        if value.signal:
            highest = min(value.measure.highest, (15 if place == ("flow",) else 50) * value.typical or np.inf)
            measure = Measure(value.measure.unit, (0.02 if place[0] == "influent" else -0.2) * value.typical, highest)
            measures[value.signal] = TEMPERATURE if value.measure is TEMPERATURE else measure
    for sensor in line.sensors:
        small, unit = scale(line, sensor.measures, sensor.at), "m3/d" if sensor.measures == "air" else "mg/L"
        measures[sensor.signal] = Measure(unit, -small, _HIGHEST.get(sensor.measures, 200 * small))
    return measures


class Intake:
    def __init__(self, line: Line, plant: Plant, memory: IntakeMemory) -> None:
        self._memory, self._signals = memory, plant.signals
        self.inputs = {
            signal: Input(signal, plant.signals[signal], measure, memory.histories.setdefault(signal, History()))
            for signal, measure in _possible(line).items()
        }
        self._probes = {sensor.signal for sensor in line.sensors}
        self._delays = {sample.signal: sample.delay for sample in line.samples}

    def observe(self, reading: Reading) -> None:
        if signal := self.inputs.get(reading.signal):
            signal.observe(reading)
        elif 0 <= (value := conversion(self._signals[reading.signal].unit, "mg/L")(reading.value)) < 1e5:
            self._memory.samples = [*self._memory.samples, replace(reading, value=value)][-MOST_SAMPLES_WAITING:]

    def close(self, slot: int) -> tuple[Evidence, dict[str, float]]:
        """The slot's evidence, and the mean of every signal that was alive in it.

        Without a new reading a signal holds its last one until that is stale, but no reading is assimilated twice.
        """
        memory, end, means, probes = self._memory, slot * SLOT, {}, {}
        for name, signal in self.inputs.items():
            times, values = signal.after(end - max(signal.stale_after, SLOT), end)
            if not times:
                continue
            within = [value for time, value in zip(times, values, strict=True) if time > end - SLOT] or values[-1:]
            means[name] = max(sum(within) / len(within), 0.0)
            if name in self._probes and times[-1] > memory.used_to.get(name, 0):
                memory.used_to[name], probes[name] = times[-1], means[name]
        due = [result for result in memory.samples if result.time + self._delays[result.signal] <= end]
        memory.samples = [result for result in memory.samples if result not in due]
        drivers = {name: value for name, value in means.items() if name not in self._probes}
        return Evidence(slot, drivers, probes, due), means

    def last(self, name: str, slot: int) -> float:
        """The reading that stood at the slot's end. Ask only for a signal that was alive in it."""
        signal = self.inputs[name]
        return max(signal.after(slot * SLOT - max(signal.stale_after, SLOT), slot * SLOT)[1][-1], 0.0)
