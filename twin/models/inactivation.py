"""The share of Cryptosporidium oocysts that leave a contactor alive. Exposures are in mg·min/L.

Neumann, von Gunten and Gujer (2007), Water Research 41: chapter 3 of Diss. ETH 16975.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numba
import numpy as np

from twin.basics.arrays import Floats

# A tank with less than this share of the lag adds its mean exposure and no spread. That bounds the length of the
# series and keeps exp(-lag / exposure) within the range of a float.
_NEGLIGIBLE = 1 / 600
_TOLERANCE = 1e-12


@dataclass(frozen=True)
class LethalDose:
    """Delayed Chick-Watson kinetics: nothing dies before ``lag`` (mg·min/L), then at ``rate`` (L/(mg·min))."""

    rate: Floats
    lag: Floats


def lethal_dose(temperature: Floats, rate_score: Floats, lag_score: Floats, lot_variability: bool) -> LethalDose:
    """Kinetics at ``temperature`` (°C) for standard normal scores (eqs. 7 to 11, from Sivaganesan and Marinas 2005).

    Without variability between lots of oocysts the spreads are the magnitudes of eqs. 14 and 15.
    """
    coldness = 1 / (273.2 + temperature)
    rate_spread = np.sqrt(0.1 * lot_variability + (1.22 - 350 * coldness) ** 2)
    lag_spread = np.sqrt(0.3 * lot_variability + (2.82 - 816 * coldness) ** 2)
    return LethalDose(
        rate=np.exp(34.9 - 10176 * coldness + rate_spread * rate_score),
        lag=np.exp(-37.9 + 11064 * coldness + lag_spread * lag_score),
    )


def active_fraction(exposures: Floats, dose: LethalDose) -> Floats:
    """The micromodel's exact answer for each row of mean tank ``exposures``."""
    return np.asarray(_active_fractions(exposures, dose.rate, dose.lag))


def log_inactivation(active: Floats) -> Floats:
    return np.abs(np.log10(np.maximum(active, 1e-300)))


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _active_fractions(exposures: Floats, rate: Floats, lag: Floats) -> Floats:
    """Measured in exposure, an organism's way through the tanks is a Markov chain that ends at the outlet.

    Its chance to survive is known for each tank in which it may reach the lag, and is 1 if it has left by then.
    Uniformisation carries those chances back to the inlet as a Poisson-weighted series of positive terms,
    so nothing cancels when the tanks are alike or survivors are rare.
    """
    members, width = exposures.shape
    active = np.ones(members)
    mean, move, survival = np.empty(width), np.empty(width), np.empty(width + 1)
    for member in range(members):
        tanks, remaining_lag, least = 0, lag[member], np.inf
        for exposure in exposures[member]:
            if exposure > _NEGLIGIBLE * lag[member]:
                mean[tanks] = exposure
                least = min(least, exposure)
                tanks += 1
            else:
                remaining_lag -= exposure
        if math.isnan(remaining_lag + rate[member]):
            active[member] = np.nan
            continue
        survival[tanks] = 1.0
        for tank in range(tanks - 1, -1, -1):
            survival[tank] = survival[tank + 1] / (1 + rate[member] * mean[tank])
            move[tank] = least / mean[tank]
        expected_steps = max(remaining_lag, 0.0) / least
        weight = math.exp(-expected_steps)
        total = weight * survival[0]
        step = 0
        while step < expected_steps or weight > _TOLERANCE * total:
            step += 1
            weight *= expected_steps / step
            for tank in range(tanks):
                survival[tank] += move[tank] * (survival[tank + 1] - survival[tank])
            total += weight * survival[0]
        active[member] = min(total, 1.0)
    return active
