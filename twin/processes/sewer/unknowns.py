"""The parameters of the catchment model, and their priors.

Fits and ensembles work with standard normal scores, which ``Unknowns.sets`` converts to physical values. A parameter's
prior is the distribution in the plant file, or else a wide default. The defaults are assumptions.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from scipy.special import ndtr

from twin.basics.arrays import Floats
from twin.models.catchment import M3_PER_MM_HA, Catchment
from twin.models.overflow import Tank
from twin.plant.distributions import Distribution
from twin.processes.sewer.section import Sewer

# The parameters whose fits are published.
UNITS = {
    "dry_flow": "m3/h",
    "area": "ha",
    "initial_loss": "mm",
    "permanent_loss": "mm/d",
    "travel_time": "h",
    "infiltration_area": "ha",
    "infiltration_time": "h",
    "onflow": "m3/h",
    "volume": "m3",
}
# All parameters. Their order is part of the checkpoint format.
NAMES = (*UNITS, "runoff_coefficient", "emptying", "empties_below", "spring", "winter")
UNLIMITED = Distribution("fixed", 1e12)  # for a limit that the plant file does not set
SEASONAL = Distribution("normal", 0.0, 0.7)  # prior of "spring" and "winter", the yearly harmonic of infiltration
METERED_SPREAD = 0.3  # of ln(dry flow) where a flow signal exists, since the stated value is then only a first guess


@dataclass(frozen=True)
class LogNormal:
    median: float
    spread: float  # standard deviation of the logarithm


@dataclass(frozen=True)
class ParameterSets:
    """Several parameter sets in physical units: for each of ``NAMES``, an array of [sets]."""

    values: dict[str, Floats]

    @property
    def dry_flow(self) -> Floats:
        return self.values["dry_flow"]

    @property
    def catchment(self) -> Catchment:
        values = self.values | {"area": self.values["area"] * self.values["runoff_coefficient"]}
        return Catchment(*(values[part.name] for part in fields(Catchment)))

    def seepage(self, seasons: Floats) -> Floats:
        """The seasonal factor on infiltration, [sets, steps]. It lies between 0 and 2, and its yearly mean is 1."""
        return np.asarray(1 + np.tanh(np.column_stack([self.values["spring"], self.values["winter"]]) @ seasons.T))

    @property
    def limit(self) -> Tank:
        """What limits the flow upstream of the meter: the stated tank, or else the sewer's own capacity and storage."""
        return Tank(*(self.values[part.name] for part in fields(Tank)))


class Unknowns:
    """The priors span small and large combined sewers, and scale with the dry flow."""

    def __init__(self, sewer: Sewer, highest_flow: float = 0.0) -> None:
        dry = sewer.dry_flow.centre
        tank = sewer.tank
        area = sewer.area.centre if sewer.area else 0.15 * dry
        self._priors: dict[str, Distribution | LogNormal] = {
            "dry_flow": LogNormal(dry, METERED_SPREAD) if sewer.flow else sewer.dry_flow,
            "area": sewer.area or LogNormal(area, 1.0),
            "initial_loss": sewer.initial_loss or LogNormal(1.0, 0.8),
            "permanent_loss": sewer.permanent_loss or LogNormal(2.5, 0.7),
            "travel_time": sewer.travel_time or LogNormal(float(np.clip(0.12 * area**0.5, 0.3, 4)), 0.8),
            "infiltration_area": sewer.infiltration_area or LogNormal(0.3 * area, 1.3),
            "infiltration_time": sewer.infiltration_time or LogNormal(120.0, 0.7),
            "onflow": LogNormal(max(4 * dry, highest_flow), 0.3),
            "volume": LogNormal(4 * M3_PER_MM_HA * area, 1.0),
            "runoff_coefficient": sewer.runoff_coefficient,
            "emptying": UNLIMITED,
            "empties_below": UNLIMITED,
            "spring": SEASONAL,
            "winter": SEASONAL,
        }
        if tank and not (sewer.flow and tank.metered == "inflow"):
            self._priors |= {part.name: getattr(tank, part.name) or UNLIMITED for part in fields(Tank)}

    def uncertain(self, name: str) -> bool:
        prior = self._priors[name]
        return isinstance(prior, LogNormal) or prior.family != "fixed"

    def sets(self, scores: Floats) -> ParameterSets:
        """Convert standard normal ``scores``, [names, sets] in the order of ``NAMES``, to physical values."""
        values = {}
        for name, score in zip(NAMES, scores.clip(-5, 5), strict=True):
            prior = self._priors[name]
            if isinstance(prior, Distribution):
                values[name] = prior.quantile(ndtr(score))
            else:
                values[name] = prior.median * np.exp(prior.spread * score)
        return ParameterSets(values)
