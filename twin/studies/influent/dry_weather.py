"""Flow and concentrations in dry weather, as Fourier terms plus a vector autoregression (Talebizadeh et al.).

The model describes the square root of each quantity, so that the quantity itself cannot become negative.
"""

from __future__ import annotations

from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import Field, field_validator, model_validator
from scipy.ndimage import uniform_filter1d

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY
from twin.inference.autoregression import Autoregression
from twin.inference.periodic_pattern import DAILY, TERMS, PeriodicPattern
from twin.studies.influent.parts import Part, Positive

Quantity = Literal["flow", "cod", "tss", "nh4", "tn", "tp"]
QUANTITIES: tuple[Quantity, ...] = get_args(Quantity)
POLLUTANTS = QUANTITIES[1:]
MIN_RELATIVE_ROOT = 0.15  # floor on a root relative to its level, so about 2 % for the quantity. An assumption.
MAX_CONCENTRATION_FACTOR = 2.0  # by which a day of low flow may raise a concentration. An assumption.

# Assumed concentrations of medium-strength municipal sewage, in mg/L.
TYPICAL_SEWAGE: dict[Quantity, float] = {"cod": 500.0, "tss": 250.0, "nh4": 35.0, "tn": 50.0, "tp": 7.5}
# Assumed diurnal patterns: the amplitude (fraction of the mean) and the peak hour of the 24 h harmonic, and then
# those of the 12 h harmonic.
WAVES: dict[Quantity, tuple[float, float, float, float]] = {
    "flow": (0.28, 15.0, 0.16, 10.5),
    **dict.fromkeys(("cod", "tss"), (0.2, 16.0, 0.08, 11.0)),
    **dict.fromkeys(("nh4", "tn", "tp"), (0.15, 12.0, 0.1, 10.0)),
}
DEFAULT_RELATIVE_SD = 0.1  # of the noise around those patterns; an assumption
DEFAULT_AUTOCORRELATION = 0.95  # of that noise, from one quarter hour to the next; an assumption


class Group(Part):
    """Quantities that share one vector autoregression. ``rhythms`` are the periodic patterns of their square roots."""

    rhythms: dict[Quantity, PeriodicPattern]
    steps: Annotated[int, Field(ge=1, le=8)]  # quarter hours in a step of the autoregression
    residuals: Autoregression
    steady_load: bool = False  # the daily load is constant, so more flow dilutes it; assumed where there is no record

    @field_validator("rhythms")
    @classmethod
    def _in_order_of_the_residuals(cls, rhythms: dict[Quantity, PeriodicPattern]) -> dict[Quantity, PeriodicPattern]:
        """Restores the order of ``QUANTITIES``, which the residuals have. Some tools sort the keys of a JSON file."""
        return {name: rhythms[name] for name in QUANTITIES if name in rhythms}

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        if len(self.rhythms) != len(self.residuals.noise):
            raise ValueError("the autoregression does not have one series for each quantity")
        if any(len(rhythm.coefficients) != TERMS or not 0 < rhythm.level < 1e6 for rhythm in self.rhythms.values()):
            raise ValueError(f"a rhythm needs {TERMS} terms and a positive level")
        return self


class Follower(Part):
    """A quantity that is a fixed ``ratio`` times another."""

    leader: Quantity
    ratio: Positive


class DryWeather(Part):
    """Flow is in m3/h and the rest in mg/L, all before infiltration dilutes them."""

    groups: list[Group]
    followers: dict[Quantity, Follower]

    @model_validator(mode="after")
    def _each_quantity_once(self) -> Self:
        modelled = [name for group in self.groups for name in group.rhythms]
        if sorted([*modelled, *self.followers]) != sorted(QUANTITIES):
            raise ValueError(f"each of {', '.join(QUANTITIES)} must appear exactly once")
        if "flow" not in modelled or any(follower.leader not in modelled for follower in self.followers.values()):
            raise ValueError("the flow and each leader must be in a group")
        return self

    def roots(self, clock: Floats) -> dict[Quantity, Floats]:
        """The periodic pattern of each quantity's square root at the given times."""
        return {name: rhythm.at(clock) for group in self.groups for name, rhythm in group.rhythms.items()}

    def generate(self, roots: dict[Quantity, Floats], generator: np.random.Generator | None) -> dict[Quantity, Floats]:
        """Quarter-hourly flow (m3/h) and concentrations (mg/L) around the periodic ``roots``.

        Without a ``generator`` there is no noise, and the result is the expected value.
        """
        values = {}
        indices = np.arange(len(next(iter(roots.values()))))
        for group in self.groups:
            blocks = np.arange(0, len(indices), group.steps) + (group.steps - 1) / 2
            noise = group.residuals.simulate(len(blocks), generator) if generator else None
            for index, (name, rhythm) in enumerate(group.rhythms.items()):
                if noise is None:
                    values[name] = roots[name] ** 2 + group.residuals.covariance[index, index]
                else:
                    root = roots[name] + np.interp(indices, blocks, noise[:, index])
                    values[name] = root.clip(MIN_RELATIVE_ROOT * rhythm.level) ** 2
        daily_flow = uniform_filter1d(values["flow"], SLOTS_PER_DAY)
        for group in self.groups:
            if group.steady_load:
                for name in group.rhythms:
                    values[name] = values[name] * (daily_flow.mean() / daily_flow).clip(max=MAX_CONCENTRATION_FACTOR)
        values |= {name: follower.ratio * values[follower.leader] for name, follower in self.followers.items()}
        return values | {"tn": np.maximum(values["tn"], values["nh4"])}


def default_group(name: Quantity, mean: float) -> Group:
    """The default model of one quantity, with a typical diurnal pattern around ``mean`` (m3/h or mg/L).

    Relative variations are halved, because a square root varies about half as much as the quantity.
    """
    waves = WAVES[name]
    terms = np.zeros(TERMS)
    terms[0] = 1.0
    for harmonic, (amplitude, peak_hour) in enumerate((waves[:2], waves[2:]), 1):
        angle = 2 * np.pi * harmonic * peak_hour / 24
        terms[harmonic] = amplitude / 2 * np.sin(angle)
        terms[DAILY + harmonic] = amplitude / 2 * np.cos(angle)
    variance = (DEFAULT_RELATIVE_SD / 2) ** 2
    square = mean / (1 + float(terms[1:] @ terms[1:]) / 2 + variance)
    residuals = Autoregression([[[DEFAULT_AUTOCORRELATION]]], [[square * variance * (1 - DEFAULT_AUTOCORRELATION**2)]])
    return Group(
        rhythms={name: PeriodicPattern((square**0.5 * terms).tolist())},
        steps=1,
        residuals=residuals,
        steady_load=name != "flow",
    )
