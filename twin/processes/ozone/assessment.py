"""Cryptosporidium inactivation in a Monte Carlo ensemble of contactors (Neumann 2007, chapter 3)."""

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
    """The ensemble: one value of every uncertain input for each member. Arrays are [members]."""

    inlet: Floats  # true residual at the inlet, mg/L
    decay: Floats  # first-order decay constant, 1/h
    flow: Floats  # m3/h
    temperature: Floats  # °C
    chambers: Path
    draws: Draws
    lot_variability: bool  # whether the lethal dose includes the variation between lots of oocysts

    @cached_property
    def _dose(self) -> LethalDose:
        rate = self.draws.normal("lethal_rate")
        lag = self.draws.normal("lethal_lag")
        return lethal_dose(self.temperature, rate, lag, self.lot_variability)

    @cached_property
    def _exposures_per_inlet(self) -> Floats:
        """The ozone exposure in each tank for an inlet residual of 1 mg/L. It is proportional to that residual."""
        return tank_exposures(np.ones_like(self.inlet), self.decay, self.chambers)

    @cached_property
    def active(self) -> Floats:
        """The fraction of oocysts that are still infectious at the outlet."""
        return active_fraction(self.inlet[:, None] * self._exposures_per_inlet, self._dose)

    @property
    def log_inactivation(self) -> Floats:
        return log_inactivation(self.active)

    def probability(self, log: float) -> float:
        """The fraction of the members that reach this log inactivation."""
        return float(np.mean(self.log_inactivation >= log))

    def required_inlet(self, log: float, confidence: float, most: float) -> float | None:
        """The lowest true inlet residual (mg/L) that reaches ``log`` with the probability ``confidence``.

        It is found by bisection to 0.001 mg/L, and is None if it exceeds ``most``. Inactivation rises with the
        residual, so each step decides some members for all later steps, and only the others are computed again.
        """
        needed = math.ceil(confidence * self.draws.count)
        undecided = np.arange(self.draws.count)
        low = 0.0
        high = math.inf
        trial = most
        while high - low > 0.001 and low < most:
            dose = LethalDose(self._dose.rate[undecided], self._dose.lag[undecided])
            passing = log_inactivation(active_fraction(trial * self._exposures_per_inlet[undecided], dose)) >= log
            if passing.sum() >= needed:
                high = trial
                undecided = undecided[passing]
            else:
                low = trial
                undecided = undecided[~passing]
                needed -= int(passing.sum())
            trial = (low + high) / 2
        return high if high <= most else None

    def shares(self) -> dict[str, float]:
        """Each input's first-order sensitivity index for the active fraction (Neumann 2007, chapter 3, eq. 13)."""
        factors = {
            "volume": self.flow * sum(chamber.residence_time for chamber in self.chambers),
            "tanks": np.zeros_like(self.flow) + sum(chamber.tanks for chamber in self.chambers),
            **{name: getattr(self, name) for name in ("flow", "inlet", "decay", "temperature")},
            **{name: self.draws.normal(name) for name in ("lethal_rate", "lethal_lag")},
        }
        return {name: first_order_share(factors[name], self.active) for name in FACTORS}


@dataclass(frozen=True)
class Scenario:
    """A contactor of one chamber whose inputs are given as independent distributions (Neumann 2007, chapter 3)."""

    inlet: Distribution
    decay: Distribution
    flow: Distribution
    volume: Distribution
    tanks: Distribution
    temperature: Distribution

    def members(self, draws: Draws, lot_variability: bool = True) -> Members:
        drawn = {name: draws.of(name, distribution) for name, distribution in vars(self).items()}
        flow = drawn["flow"]
        chamber = Stage(drawn["volume"] / flow, drawn["tanks"])
        return Members(drawn["inlet"], drawn["decay"], flow, drawn["temperature"], [chamber], draws, lot_variability)
