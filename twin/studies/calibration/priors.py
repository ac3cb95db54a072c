"""The prior distributions of the values that a calibration may vary: inputs, the daily load pattern and kinetics."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from twin.basics.arrays import Floats
from twin.plant.distributions import Distribution
from twin.plant.fields import Place
from twin.processes.sludge.model.line_model import LineModel, parameter_name
from twin.processes.sludge.model.unknowns import HARMONICS, KINETICS
from twin.processes.sludge.section.biologies import KINETICS_OF
from twin.processes.sludge.section.calibration import Calibration, stated_values
from twin.processes.sludge.section.ensemble import INPUT_FACTORS
from twin.processes.sludge.section.line import Line

# Half-width of the uniform prior of each input factor around 1, from Lindblom, Jeppsson and Sin (2020), table 1.
# They do not model phosphorus, so it is given the same width as COD.
HALF_WIDTHS = dict.fromkeys(INPUT_FACTORS, 0.2) | {"nh4_to_tn": 0.05, "temperature": 0.1}
# Standard deviation of the logarithm of a kinetic parameter for which the live twin has no prior. An assumption.
DEFAULT_LOG_SD = 0.35
YIELDS = ("y_h", "y_a", "y_pao", "y_pha")  # well known, and so varied only if the plant file says so


@dataclass(frozen=True)
class Prior:
    name: str  # in the ensemble
    label: str
    unit: str
    kind: Literal["input", "wave", "kinetic"]  # a "wave" is a Fourier term of the influent's daily pattern
    distribution: Distribution
    logarithmic: bool = False  # the distribution is that of the value's logarithm
    uncertain_online: bool = True  # the live twin treats this value as uncertain too

    def quantile(self, probability: Floats) -> Floats:
        values = self.distribution.quantile(probability)
        return np.exp(values) if self.logarithmic else values


def priors(line: Line, settings: Calibration) -> list[Prior]:
    """All priors of a line. An input factor that the plant file sets to one number is included, but does not vary."""
    model = LineModel(line)
    found = _factors(line, settings)
    for place, value in stated_values(line):
        if parameter_name(place) in model.uncertain and varies(value):
            label, unit = _label_and_unit(line, place)
            found.append(Prior(parameter_name(place), label, unit, "input", value))
    for term in range(2 * len(HARMONICS)):
        found.append(Prior(f"wave {term}", f"daily wave, term {term + 1}", "1", "wave", Distribution("normal", 0, 1)))
    return found + _kinetics(model)


def varies(value: Distribution) -> bool:
    low, high = value.quantile(np.array([0.01, 0.99]))
    return bool(low < high)


def _factors(line: Line, settings: Calibration) -> list[Prior]:
    """Priors of the input factors. An input that already has a distribution gets no default factor on top of it."""
    absent = {"dosing": not line.dosing, "p_to_tn": not line.influent.tp, "nh4_to_tn": line.biology == "asm2d"}
    uncertain = {place[0] for place, driver in line.drivers.items() if varies(driver.value)}
    ranges = {name: Distribution("uniform", 1 - half, 1 + half) for name, half in HALF_WIDTHS.items()}
    ranges = {name: value for name, value in ranges.items() if name not in uncertain} | settings.factors
    return [
        Prior(f"factors.{name}", f"{name} factor", "1", "input", ranges[name])
        for name in INPUT_FACTORS
        if name in ranges and not absent.get(name)
    ]


def _label_and_unit(line: Line, place: Place) -> tuple[str, str]:
    """How the report names the value at ``place`` in the line's section of the plant file."""
    words = [str(step + 1) if isinstance(step, int) else step for step in place]
    label = " ".join([line.tanks[int(place[1])].name, *words[2:]] if place[0] == "tanks" else words)
    if driver := line.drivers.get(place):
        return (f"{label} factor", "1") if driver.signal else (label, driver.measure.unit)
    return label, "m3" if place[-1] == "volume" else "1"


def _kinetics(model: LineModel) -> list[Prior]:
    """Priors of the kinetic parameters.

    A parameter that the plant file does not give is log-uniform, over two of the live twin's standard deviations on
    either side of its default. The precipitation rates are left out if the line has no dosing.
    """
    line = model.line
    found = []
    for key, measure in KINETICS_OF[line.biology].items():
        name = f"kinetics.{key}"
        value = model.distribution(name)
        if key in line.kinetics:
            if varies(line.kinetics[key]):
                found.append(Prior(name, key, measure.unit, "kinetic", line.kinetics[key]))
        elif key not in YIELDS and (line.dosing or key not in ("k_pre", "k_red")):
            centre = math.log(value.centre)
            half_width = 2 * KINETICS.get(key, DEFAULT_LOG_SD)
            logarithm = Distribution(
                "uniform", centre - half_width, min(centre + half_width, math.log(measure.highest))
            )
            found.append(
                Prior(name, key, measure.unit, "kinetic", logarithm, logarithmic=True, uncertain_online=key in KINETICS)
            )
    return found
