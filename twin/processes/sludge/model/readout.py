"""The observation operator: each member's concentration at a place in the line, and what a probe there would read.

Readings are compared with the model as square roots ("roots"), because the error of a concentration grows with its
level, while that of its root is about constant. A value is divided by ``scale`` before its root is taken.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.processes.sludge.model.dynamics import Dynamics, EnsembleRun
from twin.processes.sludge.model.line_model import LineModel
from twin.processes.sludge.model.unknowns import factor
from twin.processes.sludge.section.line import EFFLUENT, INFLUENT, Line, Sensor

FLOOR = 0.1  # added under the root, so that its slope is finite at zero
# Priors for a probe about which the plant file says nothing. All three are assumptions.
BIAS = 0.25  # standard deviation of its offset, in units of ``scale``
NOISE = 0.1  # standard deviation of its white noise, in units of ``scale``
MISFIT = 0.12  # standard deviation of the model's error at the probe, as a root
# Phosphorus is measured and limited at about this fraction of the levels of nitrogen. An assumption.
RELATIVE_LEVEL = {"po4": 0.3, "tp": 0.3}
SOLUBLE = ("nh4", "no3", "do", "po4")
# The components of each total that a probe can measure.
PROBED_COMPONENTS = {"tin": ("nh4", "no3"), "tn": ("nh4", "no3"), "tkn": ("nh4",), "tp": ("po4",)}


def root(value: Floats | float) -> Floats:
    """The variance-stabilising transform of a concentration. Negative values count as zero."""
    return np.asarray(np.sqrt(np.maximum(value, 0) + FLOOR))


def square(roots: Floats) -> Floats:
    """The inverse of ``root``."""
    return np.asarray(np.maximum(np.maximum(roots, 0) ** 2 - FLOOR, 0))


def scale(line: Line, substance: str, at: str) -> float:
    """The smallest change that matters for a substance at a place: mg/L, or m3/d for air. These are assumptions."""
    if substance == "air":
        return 5 * line.tanks[line.tank(at)].volume.centre
    if substance in SOLUBLE or (substance == "tp" and at in (INFLUENT, EFFLUENT)):
        return 1.0
    return 3.0 if at == EFFLUENT else 300.0


def _weights_before_dosing(model: LineModel, weights: dict[str, Floats]) -> dict[str, Floats]:
    """For each substance, the weights on the model's states that give its value in the influent before dosing."""
    biology = model.biology
    influent = model.line.influent
    weights = dict(weights)
    if model.line.dosing:
        dose = np.array([biology.dosed.get(state, 0.0) for state in biology.states])
        marker = np.array(biology.states) == next(iter(biology.dosed))
        weights["tss"] = weights["tss"] - marker * (weights["tss"] @ dose) / (marker @ dose)
    if influent.tp:  # ASM2d treats all N and P outside organic matter as dissolved, so use the stated ratios
        weights["nh4"] = weights["tkn"] * influent.nh4.usual / influent.tkn.usual
        if influent.po4:
            weights["po4"] = weights["tp"] * influent.po4.usual / influent.tp.usual
    return weights


@dataclass
class ProbeErrors:
    """The error model of one probe. The filter adapts ``noise`` and ``misfit`` to the innovations."""

    noise: float  # standard deviation of the probe's white noise, as a root
    misfit: float = MISFIT  # standard deviation of the model's error at the probe, as a root
    last_surprise: float = 0.0  # the previous innovation, in standard deviations
    offset: float = 0.0  # mg/L; a bias far outside the prior, which lab results have confirmed


class Readout:
    """Reads concentrations and probe readings from a run of the ensemble."""

    def __init__(self, dynamics: Dynamics, errors: dict[str, ProbeErrors], effluent_factors: dict[str, float]) -> None:
        self.effluent_factors = effluent_factors  # by substance: corrections that lab results have confirmed
        self.errors = errors
        self._model = dynamics.model
        self._line = dynamics.line
        for sensor in self._line.sensors:
            errors.setdefault(sensor.signal, ProbeErrors(self.least_noise(sensor) * 2))
        self._nearest: dict[tuple[str, str], Sensor | None] = {}
        self._weights = {name: self._model.biology.composite(name) for name in self._model.biology.composites}
        self._weights["tin"] = self._weights["nh4"] + self._weights["no3"]
        self._influent_weights = _weights_before_dosing(self._model, self._weights)

    def least_noise(self, sensor: Sensor) -> float:
        """The lower bound of the probe's adapted noise, as a root."""
        if sensor.noise:
            return sensor.noise / self.scale(sensor) / 4
        return NOISE * RELATIVE_LEVEL.get(sensor.measures, 1) / 4

    def scale(self, sensor: Sensor) -> float:
        return scale(self._line, sensor.measures, sensor.at)

    def noticeable(self, sensor: Sensor) -> float:
        """The smallest error of this probe that matters, in mg/L."""
        return self.scale(sensor) * RELATIVE_LEVEL.get(sensor.measures, 1)

    def bias(self, sensor: Sensor, standardised_bias: Floats) -> Floats:
        """How much too high the probe reads in each member, in mg/L."""
        spread = BIAS * self.noticeable(sensor) if sensor.bias is None else sensor.bias
        return self.errors[sensor.signal].offset + standardised_bias * spread

    def reading(self, simulated: EnsembleRun, sensor: Sensor) -> Floats:
        """The root of what the probe reads, without its white noise: [slots, members]."""
        value = self.concentration(simulated, sensor.measures, sensor.at)
        if sensor.measures != "air":
            value = value + self.bias(sensor, simulated.standardised[f"bias {sensor.signal}"])
        scaled = value / self.scale(sensor)
        # Below zero the root continues along its tangent, so that the members keep their spread.
        return root(scaled) + np.minimum(scaled, 0) / (2 * FLOOR**0.5)

    def concentration(self, simulated: EnsembleRun, substance: str, at: str) -> Floats:
        """The model's value in mg/L (air in m3/d), corrected by its error at the nearest probe: [slots, members]."""
        value = self._corrected(simulated, substance, at)
        return value * self.effluent_factors.get(substance, 1.0) if at == EFFLUENT else value

    def _corrected(self, simulated: EnsembleRun, substance: str, at: str) -> Floats:
        value = self._modelled(simulated, substance, at)
        if at == INFLUENT:
            return value
        if probe := self.nearest_probe(substance, at):
            unit = self.scale(probe)
            model_error = (
                self.errors[probe.signal].misfit * simulated.standardised[f"misfit {probe.measures} {probe.at}"]
            )
            return unit * square(root(value / unit) + model_error)
        for part in PROBED_COMPONENTS.get(substance, ()):
            value = value + self.concentration(simulated, part, at) - self._modelled(simulated, part, at)
        return np.maximum(value, 0)

    def _modelled(self, simulated: EnsembleRun, substance: str, at: str) -> Floats:
        if at == INFLUENT and substance == "bod5":  # the model's own BOD5 holds only for treated water
            return np.asarray(self._modelled(simulated, "cod", at) / self._model.cod_to_bod5(simulated.standardised))
        if at == INFLUENT:
            return np.asarray(self._influent_weights[substance] @ simulated.drivers.influent)
        if at == EFFLUENT and substance == "tp":
            bound = (self._weights["tp"] - self._weights["po4"]) @ simulated.run.effluent
            return np.asarray(
                self._modelled(simulated, "po4", at) + bound * factor(simulated.standardised, "effluent solids")
            )
        if at == EFFLUENT:
            kind = "effluent solids" if substance in ("tss", "bod5", "cod") else "effluent solubles"
            return np.asarray(self._weights[substance] @ simulated.run.effluent * factor(simulated.standardised, kind))
        tank = self._line.tank(at)
        if substance == "air":
            per_air = self._model.kla_per_air(tank, simulated.members, simulated.standardised)
            return np.asarray(
                simulated.run.kla[:, tank] / (per_air * factor(simulated.standardised, "oxygen transfer"))
            )
        return np.asarray(self._weights[substance] @ simulated.run.tanks[:, tank])

    def nearest_probe(self, substance: str, at: str) -> Sensor | None:
        """The probe whose model error also applies at this place, if there is one.

        An error in ammonium or nitrate carries along the whole line. One in phosphate carries only from the last tank
        to the effluent and back. Any other applies only where it is measured.
        """
        if (substance, at) not in self._nearest:
            probes = [s for s in self._line.sensors if s.measures == substance]
            probes = [s for s in probes if s.at == at or substance in ("nh4", "no3") or self._across_settler(s, at)]
            self._nearest[substance, at] = min(probes, key=lambda s: self._distance(s.at, at), default=None)
        return self._nearest[substance, at]

    def _across_settler(self, probe: Sensor, at: str) -> bool:
        return probe.measures == "po4" and {probe.at, at} <= {self._line.tanks[-1].name, EFFLUENT}

    def _distance(self, *places: str) -> int:
        first, second = (len(self._line.tanks) if at == EFFLUENT else self._line.tank(at) for at in places)
        return abs(first - second)
