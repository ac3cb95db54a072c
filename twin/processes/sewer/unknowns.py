"""A sewer's parameters as standard normal scores: what the plant file states, and wide priors for the rest."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from scipy.special import ndtr

from twin.basics.arrays import Floats
from twin.models.catchment import CUBIC_METRES, Catchment
from twin.models.overflow import Tank
from twin.plant.distributions import Distribution
from twin.processes.sewer.section import Sewer

UNITS = {"dry_flow": "m3/h", "area": "ha", "initial_loss": "mm", "permanent_loss": "mm/d", "travel_time": "h"}
UNITS |= {"infiltration_area": "ha", "infiltration_time": "h", "onflow": "m3/h", "volume": "m3"}
NAMES = (*UNITS, "runoff_coefficient", "emptying", "empties_below", "spring", "winter")
UNLIMITED = Distribution("fixed", 1e12)
SEASONAL = Distribution("normal", 0.0, 0.7)
METERED_SPREAD = 0.3  # beside a flow signal, the stated dry flow is only a first guess


@dataclass(frozen=True)
class LogNormal:
    median: float
    spread: float


@dataclass(frozen=True)
class Sets:
    """``limit`` is what lies before the flow signal: the stated tank, or else what the sewer can carry and hold."""

    values: dict[str, Floats]

    @property
    def dry_flow(self) -> Floats:
        return self.values["dry_flow"]

    @property
    def catchment(self) -> Catchment:
        values = self.values | {"area": self.values["area"] * self.values["runoff_coefficient"]}
        return Catchment(*(values[part.name] for part in fields(Catchment)))

    def seepage(self, seasons: Floats) -> Floats:
        """The soil passes rain on in one season and keeps it in another. Over a year this factor averages 1."""
        return np.asarray(1 + np.tanh(np.column_stack([self.values["spring"], self.values["winter"]]) @ seasons.T))

    @property
    def limit(self) -> Tank:
        return Tank(*(self.values[part.name] for part in fields(Tank)))


class Unknowns:
    """The priors span small and large combined sewers, and scale with the dry flow."""

    def __init__(self, sewer: Sewer, highest_flow: float = 0.0) -> None:
        dry, tank = sewer.dry_flow.centre, sewer.tank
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
            "volume": LogNormal(4 * CUBIC_METRES * area, 1.0),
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

    def sets(self, scores: Floats) -> Sets:
        """``scores`` is [names, sets], in the order of ``NAMES``."""
        values = {}
        for name, score in zip(NAMES, scores.clip(-5, 5), strict=True):
            prior = self._priors[name]
            values[name] = (
                prior.quantile(ndtr(score))
                if isinstance(prior, Distribution)
                else prior.median * np.exp(prior.spread * score)
            )
        return Sets(values)
