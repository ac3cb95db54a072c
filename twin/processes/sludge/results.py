"""The quantities that a line publishes about its present state, and the alarm on its nitrifiers."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR
from twin.processes.contract import Condition
from twin.processes.logbook import Logbook
from twin.processes.sludge.model.dynamics import Passage
from twin.processes.sludge.model.readout import Readout
from twin.processes.sludge.section.line import EFFLUENT, Line, Sensor

CAUSES = ("inflow", "nitrogen", "cod", "nitrifiers", "oxygen_transfer", "model_error")
RATE, CAPACITY = "nitrifier_rate", "nitrification_capacity"
REFERENCE = 2.0  # mg/L of ammonium and of oxygen, at which both are stated: probes see little of the maximum
LEAST_LOSS, SWINGS = 0.16, 3.0  # an alarming loss is at least this share, and this many of the estimate's usual swings


def leading_probe(line: Line) -> Sensor | None:
    """The one whose forecast's uncertainty is shared out: the last for ammonium, or else of any."""
    return max(line.forecast_sensors[::-1], key=lambda sensor: sensor.measures == "nh4", default=None)


def effluents(line: Line) -> list[str]:
    return ["nh4", "no3", "tn", "tss", *(("po4", "tp") if line.influent.tp else ())]


def _loads(line: Line) -> dict[str, str]:
    return {"nitrogen_load": "tkn", "cod_load": "cod"} | ({"phosphorus_load": "tp"} if line.influent.tp else {})


def units(line: Line) -> dict[str, str]:
    found = {f"effluent_{substance}": "mg/L" for substance in effluents(line)}
    found |= {RATE: "1/d", CAPACITY: "mg/L/h", **dict.fromkeys(_loads(line), "kg/d"), "mlss": "mg/L"}
    return found | {f"bias_{sensor.signal}": "mg/L" for sensor in line.sensors if sensor.measures != "air"}


def nitrifier_rate(parameters: Mapping[str, Floats | float]) -> Floats:
    saturation = REFERENCE**2 / ((REFERENCE + parameters["K_NH"]) * (REFERENCE + parameters["K_OA"]))
    return np.asarray(parameters["mu_A"] * saturation)


def nitrification_capacity(passage: Passage) -> Floats:
    parameters, volumes, biology = passage.members.parameters, passage.members.volumes, passage.run.state.biology
    held = passage.run.tanks[-1, :, biology.states.index(biology.nitrifiers)]
    nitrifiers = (held * volumes).sum(axis=0) / volumes.sum(axis=0)
    return np.asarray(nitrifier_rate(parameters) * nitrifiers / parameters["Y_A"] / 24)


def quantities(line: Line, readout: Readout, passage: Passage) -> dict[str, Floats]:
    """Each member's values at the end of the passage; none is below zero."""
    substances = {*effluents(line), *(permit.of for permit in line.permits.values())}
    found = {f"effluent_{name}": readout.concentration(passage, name, EFFLUENT)[-1] for name in sorted(substances)}
    found[RATE] = nitrifier_rate(passage.members.parameters)
    found[CAPACITY] = nitrification_capacity(passage)
    for name, substance in _loads(line).items():
        found[name] = readout.concentration(passage, substance, "influent")[-1] * passage.drivers.flow[-1] / 1_000
    found["mlss"] = readout.concentration(passage, "tss", line.tanks[-1].name)[-1]
    return found


def _usual_and_swing(logbook: Logbook) -> tuple[float, float] | None:
    """The capacity's median from two weeks to two days ago, and the standard deviation of its logarithm."""
    past = np.log(
        logbook.at(CAPACITY, logbook.last - np.arange(2 * SLOTS_PER_DAY, 14 * SLOTS_PER_DAY, SLOTS_PER_HOUR)) + 1e-9
    )
    if len(past := past[np.isfinite(past)]) < 4 * SLOTS_PER_DAY // SLOTS_PER_HOUR:
        return None
    usual = np.median(past)
    return float(np.exp(usual)), float(1.483 * np.median(np.abs(past - usual)))


def weak_nitrifiers(name: str, logbook: Logbook, known: bool) -> Condition:
    """A change is far better known than the level, so the estimate is compared with its own past."""
    alarm, recent = f"nitrification_weak/{name}", logbook.at(CAPACITY, logbook.last - np.arange(2 * SLOTS_PER_HOUR))
    if not (known and np.isfinite(recent).all() and (past := _usual_and_swing(logbook))):
        return Condition(alarm, "medium", None, "")
    usual, swing = past
    loss, alarming = 1 - float(recent.mean()) / usual, max(LEAST_LOSS, 1 - float(np.exp(-SWINGS * swing)))
    message = (
        f"{name}: the nitrifiers seem to work well below their usual capacity, so far by about {100 * loss:.0f} %. "
        "Check for a toxic discharge, low pH or lost sludge, and check the ammonium and oxygen probes."
    )
    return Condition(alarm, "medium", loss - alarming, message, alarming / 2)
