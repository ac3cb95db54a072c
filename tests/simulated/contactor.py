"""Simulated ozone contactors. Their transport is integrated in time, apart from the twin's steady model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from connectors.records import Reading
from twin.basics.arrays import Floats
from twin.models.contactor import Stage, tank_exposures
from twin.models.inactivation import active_fraction, lethal_dose, log_inactivation
from twin.plant.distributions import Distribution
from twin.plant.fields import Measured
from twin.plant.schema import Plant
from twin.processes.ozone.section import Contactor
from twin.processes.plant_file import parse_plant

START = 1_767_225_600.0  # 2026-01-01 00:00 UTC
STEP = 60.0  # seconds
SAMPLING = 5  # steps between readings

_ELECTRODE = """
[signals.{name}]
unit = "mg/L"
[signals.{name}_grab]
unit = "mg/L"
[signals.{name}_adjusted]
unit = "mg/L"
[[ozone.contactor.electrodes]]
signal = "{name}"
at = "{at}"
offset = "{offset} mg/L"
grab_samples = "{name}_grab"
recalibrations = "{name}_adjusted"
"""
_VESSEL = 'vessel = { volume = "2 L", flow = "uniform(0.34, 0.46) L/min", tanks = "discrete(1, 10)" }\n'
_PLANT = """
version = 1
name = "simulated"
simulated = true
schedule.tick = "30 min"
signals.flow.unit = "m3/h"
signals.temperature.unit = "degC"
[ozone.contactor]
flow = {{ signal = "flow", factor = "normal(1, 0.04)" }}
temperature = {{ signal = "temperature" }}
members = 1024
lot_variability = {lots}
offsets = {{ correlation = {correlation}, time_scale = "10 d" }}
chambers = [
    {{ name = "first", volume = "{first} m3", tanks = "discrete(2, 5)" }},
    {{ name = "second", volume = "{second} m3", tanks = "discrete(2, 4)" }},
]
"""


def plant_text(
    volumes: tuple[float, float] = (420, 440),
    places: tuple[str, ...] = ("inlet", "first"),
    vessel: bool = False,
    offset: float = 0.05,
    correlation: float = 0.9,
    lot_variability: bool = True,
) -> str:
    """A plant file with the electrodes a, b, ... at ``places``."""
    text = _PLANT.format(
        first=volumes[0], second=volumes[1], correlation=correlation, lots=str(lot_variability).lower()
    )
    for name, at in zip("abc", places, strict=False):
        text += _ELECTRODE.format(name=name, at=at, offset=offset) + (_VESSEL if vessel and name == "a" else "")
    return text


@dataclass(frozen=True)
class Operation:
    """What happens at the plant, step by step: metered flow (m3/h), inlet residual (mg/L), decay (1/h), and °C."""

    flow: Floats
    inlet: Floats
    decay: Floats
    temperature: float


def random_plant(random: np.random.Generator, lot_variability: bool = True) -> Plant:
    layouts = [("inlet", "first"), ("inlet", "second"), ("inlet", "first", "second")]
    return parse_plant(
        plant_text(
            (random.uniform(350, 600), random.uniform(200, 500)),
            layouts[random.integers(len(layouts))],
            vessel=bool(random.integers(2)),
            offset=random.uniform(0.02, 0.06),
            correlation=random.uniform(0.3, 0.95),
            lot_variability=lot_variability,
        )
    )


def random_operation(random: np.random.Generator, hours: int) -> Operation:
    """Steps in flow and in dose about every eight hours, and a decay constant that wanders and follows the day."""
    count = hours * 60

    def steps(low: float, high: float) -> Floats:
        return random.uniform(low, high, count)[np.cumsum(random.random(count) < 1 / 480)]

    wander = np.cumsum(random.normal(0, 0.04 / 60**0.5, count))
    day = 0.1 * np.sin(2 * np.pi * (np.arange(count) / 1440 + random.random()))
    decay = np.exp(random.uniform(np.log(0.7), np.log(4)) + wander + day)
    return Operation(steps(700, 1400), random.uniform(0.6, 1.2) * steps(0.8, 1.2), decay, random.uniform(4, 18))


class SimulatedContactor:
    """One of the plants that a plant file allows: each uncertain value and each electrode's error is drawn once."""

    def __init__(self, contactor: Contactor, operation: Operation, random: np.random.Generator) -> None:
        self._contactor, self.operation, self._random = contactor, operation, random
        self.times = START + STEP * np.arange(len(operation.flow))
        self._flow = operation.flow * (self._draw(contactor.flow.factor) if isinstance(contactor.flow, Measured) else 1)
        self._chambers = [
            (self._draw(chamber.volume), int(self._draw(chamber.tanks))) for chamber in contactor.chambers
        ]
        self._scores = random.normal(size=(2, 1))
        at_outlets = [operation.inlet]
        for volume, tanks in self._chambers:
            at_outlets.append(self._through(at_outlets[-1], self._flow / volume, tanks))
        self.residuals = []
        for electrode in contactor.electrodes:
            residual = at_outlets[round(contactor.position(electrode))]
            if vessel := electrode.vessel:
                turnover = np.full(len(residual), self._draw(vessel.flow) / self._draw(vessel.volume))
                residual = self._through(residual, turnover, int(self._draw(vessel.tanks)))
            self.residuals.append(residual)
        self.offsets = self._drifting_offsets()
        self.gains = [random.normal(0, electrode.gain) for electrode in contactor.electrodes]

    def _draw(self, value: Distribution) -> float:
        return float(value.quantile(self._random.random(1))[0])

    def _through(self, inflow: Floats, turnover: Floats, tanks: int) -> Floats:
        """dC/dt = tanks · turnover · (inflow − C) − k · C in each tank, integrated exactly over each step."""
        exchange = tanks * turnover
        loss = exchange + self.operation.decay
        kept = np.exp(-loss * STEP / 3600).tolist()
        for _ in range(tanks):
            steady = (np.append(inflow[0], (inflow[1:] + inflow[:-1]) / 2) * exchange / loss).tolist()
            levels = [steady[0]]
            for goal, share in zip(steady[1:], kept[1:], strict=True):
                levels.append(goal + (levels[-1] - goal) * share)
            inflow = np.array(levels)
        return inflow

    def _drifting_offsets(self) -> Floats:
        settings, electrodes = self._contactor.offsets, self._contactor.electrodes
        shocks = self._random.normal(size=(len(electrodes) + 1, len(self.times)))
        shocks = settings.correlation**0.5 * shocks[0] + (1 - settings.correlation) ** 0.5 * shocks[1:]
        kept = np.exp(-STEP / settings.time_scale)
        shocks[:, 1:] *= (1 - kept**2) ** 0.5
        return np.asarray(lfilter([1], [1, -kept], shocks) * [[electrode.offset] for electrode in electrodes])

    def readings(self, grab_every_hours: int | None = None) -> list[Reading]:
        """Noisy readings every five minutes. Grab samples leave the other readings as they are without them."""
        random, count = np.random.default_rng(int(abs(self._scores[0, 0]) * 1e9)), len(self.times)
        series = {"flow": self.operation.flow * random.normal(1, 0.01, count)}
        series["temperature"] = np.full(count, self.operation.temperature)
        grabs = {}
        for electrode, true, offset, gain in zip(
            self._contactor.electrodes, self.residuals, self.offsets, self.gains, strict=True
        ):
            series[electrode.signal] = (1 + gain) * true + offset + random.normal(0, electrode.noise, count)
            grabs[str(electrode.grab_samples)] = true + random.normal(
                0, self._contactor.offsets.grab_sample_error, count
            )
        picks = [(series, range(0, count, SAMPLING))]
        if grab_every_hours:
            picks.append((grabs, range(60, count, 60 * grab_every_hours)))
        return sorted(
            Reading(float(self.times[step]), name, float(values[step]))
            for signals, steps in picks
            for name, values in signals.items()
            for step in steps
        )

    def truth(self, time: float) -> dict[str, float]:
        """The true value of the twin's quantities; inactivation is that of the present operating point held steady."""
        now, operation = [round((time - START) / STEP)], self.operation
        chambers = [Stage(volume / self._flow[now], tanks) for volume, tanks in self._chambers]
        dose = lethal_dose(
            np.array([operation.temperature]), self._scores[0], self._scores[1], self._contactor.lot_variability
        )
        active = active_fraction(tank_exposures(operation.inlet[now], operation.decay[now], chambers), dose)
        values = {"k_o3": operation.decay[now], "inlet_residual": operation.inlet[now]}
        return {
            name: float(value[0]) for name, value in (values | {"log_inactivation": log_inactivation(active)}).items()
        }
