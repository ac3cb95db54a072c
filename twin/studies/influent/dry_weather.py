"""Sewage in dry weather. The root of each quantity is its rhythm plus a vector autoregression."""

from __future__ import annotations

from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import Field, field_validator, model_validator
from scipy.ndimage import uniform_filter1d

from twin.basics.arrays import Floats
from twin.inference.autoregression import Autoregression
from twin.inference.periodic_pattern import DAILY, TERMS, Rhythm
from twin.studies.influent.parts import Part, Positive

Quantity = Literal["flow", "cod", "tss", "nh4", "tn", "tp"]
QUANTITIES: tuple[Quantity, ...] = get_args(Quantity)
POLLUTANTS = QUANTITIES[1:]
LEAST = 0.15  # of a root's level, so about 2 % of the quantity's
STRONGEST = 2.0  # times its usual concentration, on a day with little flow

# Medium-strength municipal sewage, in mg/L.
USUAL: dict[Quantity, float] = {"cod": 500.0, "tss": 250.0, "nh4": 35.0, "tn": 50.0, "tp": 7.5}
# Assumed daily waves, as shares of the mean: the size of the 24-hour one and the hour of its crest, then the 12-hour.
WAVES: dict[Quantity, tuple[float, float, float, float]] = {
    "flow": (0.28, 15.0, 0.16, 10.5),
    **dict.fromkeys(("cod", "tss"), (0.2, 16.0, 0.08, 11.0)),
    **dict.fromkeys(("nh4", "tn", "tp"), (0.15, 12.0, 0.1, 10.0)),
}
USUAL_SPREAD, USUAL_MEMORY = 0.1, 0.95  # around those waves, and from one quarter hour to the next


class Group(Part):
    """Quantities that vary together."""

    rhythms: dict[Quantity, Rhythm]
    steps: Annotated[int, Field(ge=1, le=8)]  # quarter hours in a step of the autoregression
    residuals: Autoregression
    steady_load: bool = False  # it is thinned on days with more flow, where no record shows what it does

    @field_validator("rhythms")
    @classmethod
    def _in_order_of_the_residuals(cls, rhythms: dict[Quantity, Rhythm]) -> dict[Quantity, Rhythm]:
        """That is the order of ``QUANTITIES``. JSON's keys have none, and some tools sort them."""
        return {name: rhythms[name] for name in QUANTITIES if name in rhythms}

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        if len(self.rhythms) != len(self.residuals.noise):
            raise ValueError("the autoregression is not of these quantities")
        if any(len(rhythm.coefficients) != TERMS or not 0 < rhythm.level < 1e6 for rhythm in self.rhythms.values()):
            raise ValueError(f"a rhythm needs {TERMS} terms and a positive level")
        return self


class Follower(Part):
    leader: Quantity
    ratio: Positive


class DryWeather(Part):
    """Flow is in m3/h and the rest in mg/L, all before infiltration dilutes them."""

    groups: list[Group]
    followers: dict[Quantity, Follower]

    @model_validator(mode="after")
    def _each_quantity_once(self) -> Self:
        led = [name for group in self.groups for name in group.rhythms]
        if sorted([*led, *self.followers]) != sorted(QUANTITIES):
            raise ValueError(f"each of {', '.join(QUANTITIES)} must stand once")
        if "flow" not in led or any(follower.leader not in led for follower in self.followers.values()):
            raise ValueError("the flow and each leader must be in a group")
        return self

    def roots(self, clock: Floats) -> dict[Quantity, Floats]:
        return {name: rhythm.at(clock) for group in self.groups for name, rhythm in group.rhythms.items()}

    def generate(self, roots: dict[Quantity, Floats], generator: np.random.Generator | None) -> dict[Quantity, Floats]:
        """Around ``roots``, or without a generator their expected values."""
        values, places = {}, np.arange(len(next(iter(roots.values()))))
        for group in self.groups:
            blocks = np.arange(0, len(places), group.steps) + (group.steps - 1) / 2
            noise = group.residuals.simulate(len(blocks), generator) if generator else None
            for index, (name, rhythm) in enumerate(group.rhythms.items()):
                if noise is None:
                    values[name] = roots[name] ** 2 + group.residuals.covariance[index, index]
                else:
                    root = roots[name] + np.interp(places, blocks, noise[:, index])
                    values[name] = root.clip(LEAST * rhythm.level) ** 2
        daily = uniform_filter1d(values["flow"], 96)
        for name in (name for group in self.groups if group.steady_load for name in group.rhythms):
            values[name] = values[name] * (daily.mean() / daily).clip(max=STRONGEST)
        values |= {name: follower.ratio * values[follower.leader] for name, follower in self.followers.items()}
        return values | {"tn": np.maximum(values["tn"], values["nh4"])}


def usual_group(name: Quantity, mean: float) -> Group:
    """A town's day around this mean. The root of a quantity swings by half as much as the quantity."""
    waves, terms = WAVES[name], np.zeros(TERMS)
    terms[0] = 1.0
    for harmonic, (size, crest) in enumerate((waves[:2], waves[2:]), 1):
        angle = 2 * np.pi * harmonic * crest / 24
        terms[harmonic], terms[DAILY + harmonic] = size / 2 * np.sin(angle), size / 2 * np.cos(angle)
    variance = (USUAL_SPREAD / 2) ** 2
    square = mean / (1 + float(terms[1:] @ terms[1:]) / 2 + variance)
    residuals = Autoregression([[[USUAL_MEMORY]]], [[square * variance * (1 - USUAL_MEMORY**2)]])
    return Group(
        rhythms={name: Rhythm((square**0.5 * terms).tolist())}, steps=1, residuals=residuals, steady_load=name != "flow"
    )
