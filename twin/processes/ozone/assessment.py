"""Disinfection by an ensemble of possible contactors: its distribution, what drives it, and what would suffice."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.basics.arrays import Floats
from twin.inference.sampling import Draws
from twin.inference.sensitivity import first_order_share
from twin.models.contactor import Path, Stage, tank_exposures
from twin.models.inactivation import LethalDose, active_fraction, lethal_dose, log_inactivation
from twin.plant.distributions import Distribution

FACTORS = ("flow", "volume", "tanks", "inlet", "decay", "temperature", "lethal_rate", "lethal_lag")


@dataclass(frozen=True)
class Members:
    """One value of every uncertain input for each member, in mg/L, 1/h, m3/h and °C."""

    inlet: Floats
    decay: Floats
    flow: Floats
    temperature: Floats
    chambers: Path
    draws: Draws
    lot_variability: bool

    @cached_property
    def _dose(self) -> LethalDose:
        scores = (self.draws.normal(name) for name in ("lethal_rate", "lethal_lag"))
        return lethal_dose(self.temperature, next(scores), next(scores), self.lot_variability)

    @cached_property
    def _exposures_per_inlet(self) -> Floats:
        return tank_exposures(np.ones_like(self.inlet), self.decay, self.chambers)

    @cached_property
    def active(self) -> Floats:
        """The fraction of oocysts that leave alive."""
        return active_fraction(self.inlet[:, None] * self._exposures_per_inlet, self._dose)

    @property
    def log_inactivation(self) -> Floats:
        return log_inactivation(self.active)

    def probability(self, log: float) -> float:
        return float(np.mean(self.log_inactivation >= log))

    def required_inlet(self, log: float, confidence: float, most: float) -> float | None:
        """The lowest true inlet residual, to 0.001 mg/L, for ``log`` at ``confidence``; None above ``most``."""
        needed = math.ceil(confidence * self.draws.count)
        undecided = np.arange(self.draws.count)
        low, high, trial = 0.0, math.inf, most
        while high - low > 0.001 and low < most:
            dose = LethalDose(self._dose.rate[undecided], self._dose.lag[undecided])
            passing = log_inactivation(active_fraction(trial * self._exposures_per_inlet[undecided], dose)) >= log
            # More ozone never does less, so each halving settles some members for good.
            if passing.sum() >= needed:
                high, undecided = trial, undecided[passing]
            else:
                low, undecided, needed = trial, undecided[~passing], needed - int(passing.sum())
            trial = (low + high) / 2
        return high if high <= most else None

    def shares(self) -> dict[str, float]:
        """First-order shares of the active fraction's variance (Neumann 2007, chapter 3, eq. 13)."""
        factors = {
            "volume": self.flow * sum(chamber.residence_time for chamber in self.chambers),
            "tanks": np.zeros_like(self.flow) + sum(chamber.tanks for chamber in self.chambers),
            **{name: getattr(self, name) for name in ("flow", "inlet", "decay", "temperature")},
            **{name: self.draws.normal(name) for name in ("lethal_rate", "lethal_lag")},
        }
        return {name: first_order_share(factors[name], self.active) for name in FACTORS}


@dataclass(frozen=True)
class Scenario:
    """A contactor of one chamber whose inputs are stated and independent, as in chapter 3 of the thesis."""

    inlet: Distribution
    decay: Distribution
    flow: Distribution
    volume: Distribution
    tanks: Distribution
    temperature: Distribution

    def members(self, draws: Draws, lot_variability: bool = True) -> Members:
        inlet, decay, flow, volume, tanks, temperature = (draws.of(name, value) for name, value in vars(self).items())
        return Members(inlet, decay, flow, temperature, [Stage(volume / flow, tanks)], draws, lot_variability)
