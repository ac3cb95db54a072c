"""Collects a line's readings, and turns them into the filter's observations at the end of each slot.

It also tells the signal checks what is physically possible for each signal. Those limits are assumptions.
"""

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
from twin.processes.sludge.estimation.assimilation import Observations
from twin.processes.sludge.model.readout import RELATIVE_LEVEL, scale
from twin.processes.sludge.section.line import Driver, Line, Sensor

MOST_SAMPLES_WAITING = 1_000  # lab results that are held back for their delay, to bound the memory
MAX_LAB_RESULT = 1e5  # mg/L; a lab result above this is impossible, and is ignored
WEAKEST_INFLUENT = 0.05  # the lowest possible influent concentration, as a fraction of the typical one
# A thermometer in a channel reads the air while the pumps are off. That raises no alarm unless a permit depends on the
# temperature, or it lasts longer than this many seconds. An assumption.
DRY_THERMOMETER_DELAY = 6 * 3_600.0
_HIGHEST = {"do": 20.0, "nh4": 500.0, "no3": 500.0, "po4": 200.0}  # mg/L; the highest possible readings


@dataclass
class IntakeMemory:
    histories: dict[str, History] = field(default_factory=dict)
    used_to: dict[str, float] = field(default_factory=dict)  # the time of each probe's last assimilated reading
    samples: list[Reading] = field(default_factory=list)  # results whose delay has not passed


def _driver_role(line: Line, place: Place, driver: Driver) -> Role:
    """How a driver's signal is checked. An offset may take a flow below zero, but an influent is never clean water."""
    measure = driver.measure
    typical = driver.typical
    if measure is TEMPERATURE:
        permit_uses_temperature = any(permit.min_temperature is not None for permit in line.permits.values())
        inertia = replace(THERMAL_INERTIA, patience=0.0 if permit_uses_temperature else DRY_THERMOMETER_DELAY)
        return replace(WATER_TEMPERATURE, danger=0, inertia=inertia)
    highest = min(measure.highest, (15 if place == ("flow",) else 50) * typical or np.inf)
    if place[0] == "influent":
        return Role(Measure(measure.unit, WEAKEST_INFLUENT * typical, highest), typical / 5, "daily")
    possible = Measure(measure.unit, -0.2 * typical, highest)
    if place == ("flow",):
        return Role(possible, typical / 5, "noisy", stops=True, watched=True)
    return Role(possible, typical / 3, "calm" if place[-1] in ("air", "do") else "set", stops=True, clips=False)


def _sensor_role(line: Line, sensor: Sensor) -> Role:
    """How a probe's signal is checked."""
    small = scale(line, sensor.measures, sensor.at)
    unit = "m3/d" if sensor.measures == "air" else "mg/L"
    possible = Measure(unit, -small, _HIGHEST.get(sensor.measures, 200 * small))
    if sensor.measures in ("air", "do"):
        return Role(possible, small, "noisy", stops=True, clips=sensor.measures == "do")
    if sensor not in line.forecast_sensors:
        return Role(possible, small, steps=False, watched=True)
    may_reach_zero = sensor.measures == "po4" or sensor in anoxic_probes(line)
    return Role(
        possible,
        small * RELATIVE_LEVEL.get(sensor.measures, 1),
        "daily",
        stops=may_reach_zero,
        steps=False,
        watched=True,
    )


class Intake:
    def __init__(self, line: Line, plant: Plant, memory: IntakeMemory) -> None:
        self._memory = memory
        self._signals = plant.signals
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
            return
        value = conversion(self._signals[reading.signal].unit, "mg/L")(reading.value)
        if 0 <= value < MAX_LAB_RESULT:
            waiting = [*self._memory.samples, replace(reading, value=value)]
            self._memory.samples = waiting[-MOST_SAMPLES_WAITING:]

    def withdraw(self, result: Reading) -> bool:
        """Remove a lab result that is still waiting for its delay. Returns False if there was no such result."""
        waiting = self._memory.samples
        self._memory.samples = [each for each in waiting if not withdraws(result, each)]
        return len(self._memory.samples) < len(waiting)

    def close(self, slot: int) -> tuple[Observations, dict[str, float]]:
        """End a slot. Returns its observations, and the mean of every signal that had usable data in it.

        A signal without a new reading keeps its last value until that is stale or the signal fails. No probe reading is
        assimilated twice.
        """
        memory = self._memory
        end = slot * SLOT
        means = {}
        probes = {}
        overdue = {}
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
                memory.used_to[name] = times[-1]
                probes[name] = means[name]
        due = [result for result in memory.samples if result.time + self._delays[result.signal] <= end]
        memory.samples = [result for result in memory.samples if result not in due]
        drivers = {name: value for name, value in means.items() if name not in self._probes}
        clipped = {name for name in probes if self.inputs[name].clipped}
        return Observations(slot, drivers, probes, overdue, clipped, due), means

    def last(self, name: str, slot: int) -> float:
        """The signal's latest reading at the end of the slot. The signal must have had usable data in that slot."""
        signal = self.inputs[name]
        end = slot * SLOT
        _, values = signal.after(end - max(signal.stale_after, SLOT), end)
        return max(values[-1], 0.0)
