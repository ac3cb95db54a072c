"""What a calibration may vary, and over which range."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from twin.basics.arrays import Floats
from twin.plant.distributions import Distribution
from twin.plant.fields import Place
from twin.processes.sludge.model.line_model import LineModel, score_name
from twin.processes.sludge.model.unknowns import HARMONICS, KINETICS
from twin.processes.sludge.section.biologies import KINETICS_OF
from twin.processes.sludge.section.calibration import Calibration, stated_values
from twin.processes.sludge.section.ensemble import INPUT_FACTORS
from twin.processes.sludge.section.line import Line

# Lindblom, Jeppsson and Sin (2020), table 1. Phosphorus, which they lack, is treated like COD.
HALF_WIDTHS = dict.fromkeys(INPUT_FACTORS, 0.2) | {"nh4_to_tn": 0.05, "temperature": 0.1}
SPREAD = 0.35  # of the logarithm of a kinetic parameter for which the live twin has no prior
YIELDS = ("y_h", "y_a", "y_pao", "y_pha")  # well known, and so varied only if the plant file says so


@dataclass(frozen=True)
class Prior:
    name: str  # in the ensemble
    label: str
    unit: str
    kind: Literal["input", "wave", "kinetic"]
    distribution: Distribution
    logarithmic: bool = False  # the distribution is that of the value's logarithm
    doubted: bool = True  # the live twin does not take the value as known either

    def quantile(self, probability: Floats) -> Floats:
        values = self.distribution.quantile(probability)
        return np.exp(values) if self.logarithmic else values


def priors(line: Line, settings: Calibration) -> list[Prior]:
    """Some may be fixed: a factor that the plant file sets to one number."""
    works, waves = LineModel(line), range(2 * len(HARMONICS))
    found = _factors(line, settings)
    for place, value in stated_values(line):
        if score_name(place) in works.uncertain and varies(value):
            found.append(Prior(score_name(place), *_described(line, place), "input", value))
    found += [Prior(f"wave {i}", f"daily wave, term {i + 1}", "1", "wave", Distribution("normal", 0, 1)) for i in waves]
    return found + _kinetics(works)


def varies(value: Distribution) -> bool:
    low, high = value.quantile(np.array([0.01, 0.99]))
    return bool(low < high)


def _factors(line: Line, settings: Calibration) -> list[Prior]:
    absent = {"dosing": not line.dosing, "p_to_tn": not line.influent.tp, "nh4_to_tn": line.biology == "asm2d"}
    doubted = {place[0] for place, driver in line.drivers.items() if varies(driver.value)}  # so not a second time
    ranges = {name: Distribution("uniform", 1 - half, 1 + half) for name, half in HALF_WIDTHS.items()}
    ranges = {name: value for name, value in ranges.items() if name not in doubted} | settings.factors
    return [
        Prior(f"factors.{name}", f"{name} factor", "1", "input", ranges[name])
        for name in INPUT_FACTORS
        if name in ranges and not absent.get(name)
    ]


def _described(line: Line, place: Place) -> tuple[str, str]:
    """Its label and its unit."""
    words = [str(step + 1) if isinstance(step, int) else step for step in place]
    label = " ".join([line.tanks[int(place[1])].name, *words[2:]] if place[0] == "tanks" else words)
    if driver := line.drivers.get(place):
        return (f"{label} factor", "1") if driver.signal else (label, driver.measure.unit)
    return label, "m3" if place[-1] == "volume" else "1"


def _kinetics(works: LineModel) -> list[Prior]:
    """An unstated parameter is log-uniform over two of the live twin's standard deviations either way."""
    line, found = works.line, []
    for key, measure in KINETICS_OF[line.biology].items():
        value = works.distribution(name := f"kinetics.{key}")
        if key in line.kinetics:
            if varies(line.kinetics[key]):
                found.append(Prior(name, key, measure.unit, "kinetic", line.kinetics[key]))
        elif key not in YIELDS and (line.dosing or key not in ("k_pre", "k_red")):
            centre, reach = math.log(value.centre), 2 * KINETICS.get(key, SPREAD)
            ends = centre - reach, min(centre + reach, math.log(measure.highest))
            logarithm = Distribution("uniform", *ends)
            found.append(
                Prior(name, key, measure.unit, "kinetic", logarithm, logarithmic=True, doubted=key in KINETICS)
            )
    return found
