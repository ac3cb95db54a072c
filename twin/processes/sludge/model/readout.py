"""What each member holds at a place, and what a probe there would read.

Concentrations are compared as roots, on which errors are about as large at low values as at high ones.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.processes.sludge.model.dynamics import Dynamics, Passage
from twin.processes.sludge.model.line_model import LineModel
from twin.processes.sludge.model.unknowns import factor
from twin.processes.sludge.section.line import EFFLUENT, INFLUENT, Line, Sensor

FLOOR = 0.1  # keeps the root's slope finite at zero
BIAS, NOISE, MISFIT = 0.25, 0.1, 0.12  # where nothing else is known, in units of ``scale`` or of its root
FINER = {"po4": 0.3, "tp": 0.3}  # phosphorus is measured, and limited, at this share of the levels of nitrogen
SOLUBLE = ("nh4", "no3", "do", "po4")
PARTS = {"tin": ("nh4", "no3"), "tn": ("nh4", "no3"), "tkn": ("nh4",), "tp": ("po4",)}  # that probes see


def root(value: Floats | float) -> Floats:
    return np.asarray(np.sqrt(np.maximum(value, 0) + FLOOR))


def square(roots: Floats) -> Floats:
    return np.asarray(np.maximum(np.maximum(roots, 0) ** 2 - FLOOR, 0))


def scale(line: Line, substance: str, at: str) -> float:
    """A small but noticeable amount: mg/L, or m3/d of air."""
    if substance == "air":
        return 5 * line.tanks[line.tank(at)].volume.centre
    if substance in SOLUBLE or (substance == "tp" and at in (INFLUENT, EFFLUENT)):
        return 1.0
    return 3.0 if at == EFFLUENT else 300.0


def _in_sewage(works: LineModel, weights: dict[str, Floats]) -> dict[str, Floats]:
    """The weights that give what a sample of the influent shows: it is taken ahead of the dosing."""
    biology, influent, weights = works.biology, works.line.influent, dict(weights)
    if works.line.dosing:
        dose = np.array([biology.dosed.get(state, 0.0) for state in biology.states])
        marker = np.array(biology.states) == next(iter(biology.dosed))
        weights["tss"] = weights["tss"] - marker * (weights["tss"] @ dose) / (marker @ dose)
    if influent.tp:  # ASM2d takes in as dissolved whatever its organic matter does not hold
        weights["nh4"] = weights["tkn"] * influent.nh4.usual / influent.tkn.usual
        if influent.po4:
            weights["po4"] = weights["tp"] * influent.po4.usual / influent.tp.usual
    return weights


@dataclass
class Errors:
    """A probe's white noise and the model's misfit at its place, as roots. The filter tunes both."""

    noise: float
    misfit: float = MISFIT
    last_surprise: float = 0.0
    offset: float = 0.0  # mg/L; a bias far beyond the prior, which samples have proved


class Readout:
    def __init__(self, dynamics: Dynamics, errors: dict[str, Errors], effluent_factors: dict[str, float]) -> None:
        self.effluent_factors = effluent_factors  # by substance: gross errors that samples have proved
        self._works, self._line, self.errors = dynamics.works, dynamics.line, errors
        for sensor in self._line.sensors:
            errors.setdefault(sensor.signal, Errors(self.least_noise(sensor) * 2))
        self._nearest: dict[tuple[str, str], Sensor | None] = {}
        self._weights = {name: self._works.biology.composite(name) for name in self._works.biology.composites}
        self._weights["tin"] = self._weights["nh4"] + self._weights["no3"]
        self._influent_weights = _in_sewage(self._works, self._weights)

    def least_noise(self, sensor: Sensor) -> float:
        return (sensor.noise / self.scale(sensor) if sensor.noise else NOISE * FINER.get(sensor.measures, 1)) / 4

    def scale(self, sensor: Sensor) -> float:
        return scale(self._line, sensor.measures, sensor.at)

    def noticeable(self, sensor: Sensor) -> float:
        return self.scale(sensor) * FINER.get(sensor.measures, 1)

    def bias(self, sensor: Sensor, score: Floats) -> Floats:
        """How much too high the probe reads, in mg/L."""
        spread = BIAS * self.noticeable(sensor) if sensor.bias is None else sensor.bias
        return self.errors[sensor.signal].offset + score * spread

    def reading(self, passage: Passage, sensor: Sensor) -> Floats:
        """The root of what the probe reads, without its white noise: [slots, members]."""
        value = self.concentration(passage, sensor.measures, sensor.at)
        if sensor.measures != "air":
            value = value + self.bias(sensor, passage.scores[f"bias {sensor.signal}"])
        scaled = value / self.scale(sensor)
        return root(scaled) + np.minimum(scaled, 0) / (2 * FLOOR**0.5)  # straight on below zero, to keep a spread

    def concentration(self, passage: Passage, substance: str, at: str) -> Floats:
        """The model's value, corrected by its misfit at the nearest probe: [slots, members]."""
        value = self._beside_probes(passage, substance, at)
        return value * self.effluent_factors.get(substance, 1.0) if at == EFFLUENT else value

    def _beside_probes(self, passage: Passage, substance: str, at: str) -> Floats:
        value = self._modelled(passage, substance, at)
        if at == INFLUENT:
            return value
        if probe := self.nearest_probe(substance, at):
            unit, score = self.scale(probe), passage.scores[f"misfit {probe.measures} {probe.at}"]
            return unit * square(root(value / unit) + self.errors[probe.signal].misfit * score)
        for part in PARTS.get(substance, ()):
            value = value + self.concentration(passage, part, at) - self._modelled(passage, part, at)
        return np.maximum(value, 0)

    def _modelled(self, passage: Passage, substance: str, at: str) -> Floats:
        if at == INFLUENT and substance == "bod5":  # the model's own BOD5 holds only for treated water
            return np.asarray(self._modelled(passage, "cod", at) / self._works.cod_to_bod5(passage.scores))
        if at == INFLUENT:
            return np.asarray(self._influent_weights[substance] @ passage.drivers.influent)
        if at == EFFLUENT and substance == "tp":
            bound = (self._weights["tp"] - self._weights["po4"]) @ passage.run.effluent
            return np.asarray(self._modelled(passage, "po4", at) + bound * factor(passage.scores, "effluent solids"))
        if at == EFFLUENT:
            kind = "effluent solids" if substance in ("tss", "bod5", "cod") else "effluent solubles"
            return np.asarray(self._weights[substance] @ passage.run.effluent * factor(passage.scores, kind))
        tank = self._line.tank(at)
        if substance == "air":
            per_air = self._works.kla_per_air(tank, passage.members, passage.scores)
            return np.asarray(passage.run.kla[:, tank] / (per_air * factor(passage.scores, "oxygen transfer")))
        return np.asarray(self._weights[substance] @ passage.run.tanks[:, tank])

    def nearest_probe(self, substance: str, at: str) -> Sensor | None:
        """Errors in ammonium and nitrate travel along the line, and those in phosphate only through the settler."""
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
