"""The quantities that a line publishes about its current state, and the alarm on its nitrifiers."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR
from twin.processes.contract import Condition
from twin.processes.logbook import Logbook
from twin.processes.sludge.model.dynamics import EnsembleRun
from twin.processes.sludge.model.readout import Readout
from twin.processes.sludge.section.line import EFFLUENT, Line, Sensor

# The sources among which the variance of the forecast is divided.
CAUSES = ("inflow", "nitrogen", "cod", "nitrifiers", "oxygen_transfer", "model_error")
RATE = "nitrifier_rate"
CAPACITY = "nitrification_capacity"
# Ammonium and oxygen (mg/L) at which the rate and the capacity are stated. A plant runs near these levels, so its
# probes say little about the maximum rate.
REFERENCE = 2.0
# A loss of capacity raises the alarm when it exceeds both of these. They are assumptions.
ALARM_MIN_LOSS = 0.16  # fraction of the usual capacity
ALARM_DEVIATIONS = 3.0  # standard deviations of the estimate's normal variation


def leading_probe(line: Line) -> Sensor | None:
    """The probe whose forecast variance is divided among ``CAUSES``: the last for ammonium, or else the last of all."""
    return max(line.forecast_sensors[::-1], key=lambda sensor: sensor.measures == "nh4", default=None)


def effluents(line: Line) -> list[str]:
    return ["nh4", "no3", "tn", "tss", *(("po4", "tp") if line.influent.tp else ())]


def _loads(line: Line) -> dict[str, str]:
    return {"nitrogen_load": "tkn", "cod_load": "cod"} | ({"phosphorus_load": "tp"} if line.influent.tp else {})


def units(line: Line) -> dict[str, str]:
    values = {f"effluent_{substance}": "mg/L" for substance in effluents(line)}
    values |= {RATE: "1/d", CAPACITY: "mg/L/h", **dict.fromkeys(_loads(line), "kg/d"), "mlss": "mg/L"}
    return values | {f"bias_{sensor.signal}": "mg/L" for sensor in line.sensors if sensor.measures != "air"}


def nitrifier_rate(parameters: Mapping[str, Floats | float]) -> Floats:
    """The nitrifiers' growth rate (1/d at 15 °C) at ``REFERENCE`` ammonium and oxygen, by ASM1's Monod terms."""
    saturation = REFERENCE**2 / ((REFERENCE + parameters["K_NH"]) * (REFERENCE + parameters["K_OA"]))
    return np.asarray(parameters["mu_A"] * saturation)


def nitrification_capacity(simulated: EnsembleRun) -> Floats:
    """The ammonium (mg N/L/h) that each member's sludge would nitrify at the reference conditions."""
    parameters = simulated.members.parameters
    volumes = simulated.members.volumes
    biology = simulated.run.state.biology
    in_tanks = simulated.run.tanks[-1, :, biology.states.index(biology.nitrifiers)]
    nitrifiers = (in_tanks * volumes).sum(axis=0) / volumes.sum(axis=0)
    return np.asarray(nitrifier_rate(parameters) * nitrifiers / parameters["Y_A"] / 24)


def quantities(line: Line, readout: Readout, simulated: EnsembleRun) -> dict[str, Floats]:
    """Each member's published quantities at the end of the run, in the units that ``units`` gives. None is negative."""
    substances = {*effluents(line), *(permit.of for permit in line.permits.values())}
    values = {f"effluent_{name}": readout.concentration(simulated, name, EFFLUENT)[-1] for name in sorted(substances)}
    values[RATE] = nitrifier_rate(simulated.members.parameters)
    values[CAPACITY] = nitrification_capacity(simulated)
    for name, substance in _loads(line).items():
        values[name] = readout.concentration(simulated, substance, "influent")[-1] * simulated.drivers.flow[-1] / 1_000
    values["mlss"] = readout.concentration(simulated, "tss", line.tanks[-1].name)[-1]
    return values


def _baseline(logbook: Logbook) -> tuple[float, float] | None:
    """The median capacity from two weeks ago to two days ago, and the standard deviation of its logarithm.

    Returns None if less than four days of that time are known.
    """
    hourly_slots = logbook.last - np.arange(2 * SLOTS_PER_DAY, 14 * SLOTS_PER_DAY, SLOTS_PER_HOUR)
    logarithms = np.log(logbook.at(CAPACITY, hourly_slots) + 1e-9)
    logarithms = logarithms[np.isfinite(logarithms)]
    if len(logarithms) < 4 * SLOTS_PER_DAY // SLOTS_PER_HOUR:
        return None
    median = np.median(logarithms)
    deviation = 1.483 * np.median(np.abs(logarithms - median))  # from the median absolute deviation
    return float(np.exp(median)), float(deviation)


def weak_nitrifiers(name: str, logbook: Logbook, known: bool) -> Condition:
    """The alarm on a loss of nitrification capacity in the last two hours.

    The filter knows a change far better than the level, so the estimate is compared with its own past.
    """
    alarm = f"nitrification_weak/{name}"
    recent = logbook.at(CAPACITY, logbook.last - np.arange(2 * SLOTS_PER_HOUR))
    baseline = _baseline(logbook) if known and np.isfinite(recent).all() else None
    if baseline is None:
        return Condition(alarm, "medium", None, "")
    usual, deviation = baseline
    loss = 1 - float(recent.mean()) / usual
    threshold = max(ALARM_MIN_LOSS, 1 - float(np.exp(-ALARM_DEVIATIONS * deviation)))
    message = (
        f"{name}: the estimated nitrification capacity is about {100 * loss:.0f} % below normal. "
        "Check for a toxic discharge, low pH or lost sludge, and check the ammonium and oxygen probes."
    )
    return Condition(alarm, "medium", loss - threshold, message, threshold / 2)
