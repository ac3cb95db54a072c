"""Sorts a line's readings into quarter hours."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from connectors.records import Reading
from twin.basics.durations import SLOT
from twin.plant.distributions import Measure
from twin.plant.fields import TEMPERATURE, Place
from twin.plant.marks import withdraws
from twin.plant.schema import Plant
from twin.plant.units import conversion
from twin.processes.inputs import THERMAL_INERTIA, WATER_TEMPERATURE, History, Input, Role
from twin.processes.sludge.checks.nitrate_balance import anoxic_probes
from twin.processes.sludge.estimation.assimilation import Evidence
from twin.processes.sludge.model.readout import FINER, scale
from twin.processes.sludge.section.line import Driver, Line, Sensor

MOST_SAMPLES_WAITING = 1_000
STRONGEST = 1e5  # mg/L; no sample can show as much
CLEANEST = 0.05  # of an influent's typical strength
# Seconds. A thermometer in a channel reads the air while the pumps stop. That needs no alarm unless a permit rests on
# it, or it lasts longer than this. An assumption.
DRY_SPELL = 6 * 3_600.0
_HIGHEST = {"do": 20.0, "nh4": 500.0, "no3": 500.0, "po4": 200.0}


@dataclass
class IntakeMemory:
    histories: dict[str, History] = field(default_factory=dict)
    used_to: dict[str, float] = field(default_factory=dict)  # the time of each probe's last assimilated reading
    samples: list[Reading] = field(default_factory=list)  # results whose delay has not passed


def _driver_role(line: Line, place: Place, driver: Driver) -> Role:
    """A zero error may take a signal below zero, but sewage is never clean."""
    measure, typical = driver.measure, driver.typical
    if measure is TEMPERATURE:
        excuses = any(permit.min_temperature is not None for permit in line.permits.values())
        inertia = replace(THERMAL_INERTIA, patience=0.0 if excuses else DRY_SPELL)
        return replace(WATER_TEMPERATURE, danger=0, inertia=inertia)
    highest = min(measure.highest, (15 if place == ("flow",) else 50) * typical or np.inf)
    if place[0] == "influent":
        return Role(Measure(measure.unit, CLEANEST * typical, highest), typical / 5, "daily")
    possible = Measure(measure.unit, -0.2 * typical, highest)
    if place == ("flow",):
        return Role(possible, typical / 5, "noisy", stops=True, watched=True)
    return Role(possible, typical / 3, "calm" if place[-1] in ("air", "do") else "set", stops=True, clips=False)


def _sensor_role(line: Line, sensor: Sensor) -> Role:
    small, unit = scale(line, sensor.measures, sensor.at), "m3/d" if sensor.measures == "air" else "mg/L"
    possible = Measure(unit, -small, _HIGHEST.get(sensor.measures, 200 * small))
    if sensor.measures in ("air", "do"):
        return Role(possible, small, "noisy", stops=True, clips=sensor.measures == "do")
    if sensor not in line.forecast_sensors:
        return Role(possible, small, steps=False, watched=True)
    exhausted = sensor.measures == "po4" or sensor in anoxic_probes(line)
    return Role(possible, small * FINER.get(sensor.measures, 1), "daily", stops=exhausted, steps=False, watched=True)


class Intake:
    def __init__(self, line: Line, plant: Plant, memory: IntakeMemory) -> None:
        self._memory, self._signals = memory, plant.signals
        roles = {
            driver.signal: _driver_role(line, place, driver) for place, driver in line.drivers.items() if driver.signal
        }
        roles |= {sensor.signal: _sensor_role(line, sensor) for sensor in line.sensors}
        self.inputs = {
            signal: Input(signal, plant.signals[signal], role, memory.histories.setdefault(signal, History()))
            for signal, role in roles.items()
        }
        self._probes = {sensor.signal for sensor in line.sensors}
        self._delays = {sample.signal: sample.delay for sample in line.samples}

    def observe(self, reading: Reading) -> None:
        if signal := self.inputs.get(reading.signal):
            signal.observe(reading)
        elif 0 <= (value := conversion(self._signals[reading.signal].unit, "mg/L")(reading.value)) < STRONGEST:
            self._memory.samples = [*self._memory.samples, replace(reading, value=value)][-MOST_SAMPLES_WAITING:]

    def withdraw(self, result: Reading) -> bool:
        """Whether the result was still waiting out its delay, so that nothing has been learned from it."""
        waiting = self._memory.samples
        self._memory.samples = [each for each in waiting if not withdraws(result, each)]
        return len(self._memory.samples) < len(waiting)

    def close(self, slot: int) -> tuple[Evidence, dict[str, float]]:
        """The slot's evidence, and the mean of every signal that was alive in it.

        Without a new reading a signal holds its last one until that is stale or it fails. None is assimilated twice.
        """
        memory, end, means, probes, overdue = self._memory, slot * SLOT, {}, {}, {}
        for name, signal in self.inputs.items():
            times, values = signal.after(end - max(signal.stale_after, SLOT), end)
            if not times or (signal.problem and times[-1] <= end - SLOT):
                continue
            within = [value for time, value in zip(times, values, strict=True) if time > end - SLOT] or values[-1:]
            means[name] = max(sum(within) / len(within), 0.0)
            if name in self._probes and times[-1] > memory.used_to.get(name, 0):
                missed = signal.after(max(memory.used_to.get(name, 0), end - 2 * SLOT), end - SLOT)[1]
                if missed and times[-1] > end - SLOT:
                    overdue[name] = missed[-1]
                memory.used_to[name], probes[name] = times[-1], means[name]
        due = [result for result in memory.samples if result.time + self._delays[result.signal] <= end]
        memory.samples = [result for result in memory.samples if result not in due]
        drivers = {name: value for name, value in means.items() if name not in self._probes}
        clipped = {name for name in probes if self.inputs[name].clipped}
        return Evidence(slot, drivers, probes, overdue, clipped, due), means

    def last(self, name: str, slot: int) -> float:
        """The reading that stood at the slot's end. Ask only for a signal that was alive in it."""
        signal = self.inputs[name]
        return max(signal.after(slot * SLOT - max(signal.stale_after, SLOT), slot * SLOT)[1][-1], 0.0)
