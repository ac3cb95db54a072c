"""A concentration falling in a batch reactor with constant biomass. Hours and mg/L throughout.

Monod and Tessier kinetics follow Villez et al., eqs. 8 to 13, 17 and 18. Respirometry follows Daebel, Rieckermann,
Neumann and Gujer, "Towards estimating parameter uncertainty under model structure deficits", eqs. 14 and 15.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum

import numba
import numpy as np
from scipy.special import wrightomega

from twin.basics.arrays import Floats


class Law(IntEnum):
    FIRST_ORDER = 0
    MONOD = 1
    TESSIER = 2
    RESPIRATION = 3


@dataclass(frozen=True)
class Respirometer:
    """What is known beside the ammonium oxidisers; the defaults are Daebel et al.'s sludge and probe (footnote 2)."""

    r_max_nob: float = 231 / 24
    k_nob: float = 0.40
    r_max_het: float = 460 / 24
    k_het: float = 0.02
    kla: float = 12.7 / 24
    saturation: float = 9.07
    probe_saturation: float = 8.38


def first_order(times: Floats, s0: Floats, k: Floats) -> Floats:
    return s0 * np.exp(-k * times)


def monod(times: Floats, s0: Floats, r_max: Floats, k_s: Floats) -> Floats:
    """The exact solution of ds/dt = -r_max s / (k_s + s)."""
    return k_s * wrightomega(np.log(s0 / k_s) + (s0 - r_max * times) / k_s)


def tessier(times: Floats, s0: Floats, r_max: Floats, k_s: Floats) -> Floats:
    """The exact solution of ds/dt = -r_max (1 - exp(-s / k_s)), under which exp(s / k_s) - 1 decays at first order."""
    return k_s * np.logaddexp(0, np.log(-np.expm1(-s0 / k_s)) + (s0 - r_max * times) / k_s)


def probe_reading(oxygen: Floats, offset: Floats, respirometer: Respirometer) -> Floats:
    """What a probe shows that reads ``offset`` without oxygen and ``probe_saturation`` at saturation (eq. 15)."""
    return offset + oxygen * (respirometer.probe_saturation - offset) / respirometer.saturation


def steady_substrate(law: Law, dilution: float, growth: Floats, k_s: Floats) -> Floats:
    """Substrate left in a steady stirred tank, or infinity where the culture washes out (eqs. 17 and 18).

    ``dilution`` and the highest specific ``growth`` rate are in 1/h.
    """
    load = np.where(growth > dilution, dilution / growth, np.nan)
    return np.where(growth > dilution, k_s * (load / (1 - load) if law is Law.MONOD else -np.log1p(-load)), np.inf)


def integrate(law: Law, times: Floats, s0: Floats, rate: Floats, k_s: Floats, respirometer: Respirometer) -> Floats:
    """Curves ``[K, n]`` from ``s0[K]`` at time 0, for kinetics that may change on the way.

    ``rate`` (r_max, or the first-order k) and ``k_s`` are ``[K, 1]``, or ``[K, n]`` for the stretch up to each time.
    """
    known = respirometer
    background = np.array([known.r_max_nob, known.k_nob, known.r_max_het, known.k_het, known.kla, known.saturation])
    rates, affinities = (np.broadcast_to(values, (len(s0), len(times))).astype(float, "C") for values in (rate, k_s))
    return _integrate(int(law), np.array(times, dtype=float), np.array(s0, dtype=float), rates, affinities, background)


@numba.njit(cache=True, error_model="numpy", inline="always")
def _saturating(s: float, r_max: float, k_s: float) -> tuple[float, float]:
    return -r_max * s / (k_s + s), -r_max * k_s / (k_s + s) ** 2


@numba.njit(cache=True, error_model="numpy")
def _change(law: int, s: float, rate: float, k_s: float, background: Floats) -> tuple[float, float]:
    """ds/dt, and its derivative by s."""
    if law == Law.FIRST_ORDER:
        return -rate * s, -rate
    if law == Law.TESSIER:
        return rate * math.expm1(-s / k_s), -rate / k_s * math.exp(-s / k_s)
    change, slope = _saturating(s, rate, k_s)
    if law == Law.MONOD:
        return change, slope
    r_max_nob, k_nob, r_max_het, k_het, kla, saturation = background
    nitrite, nitrite_slope = _saturating(s, r_max_nob, k_nob)
    heterotrophs, heterotrophs_slope = _saturating(s, r_max_het, k_het)
    return change + nitrite + heterotrophs + kla * (saturation - s), slope + nitrite_slope + heterotrophs_slope - kla


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _integrate(law: int, times: Floats, s0: Floats, rate: Floats, k_s: Floats, background: Floats) -> Floats:
    """The third-order exponential Rosenbrock scheme, which stays stable as the substrate runs out.

    A step changes the concentration by at most 3 % of the range over which the rate bends. Steps so chosen vary
    smoothly with the parameters, which finite differences need.
    """
    curves = np.empty_like(rate)
    _, k_nob, _, k_het, _, _ = background
    sharpest = min(k_nob, k_het) if law == Law.RESPIRATION else math.inf
    for row in range(len(s0)):
        s, now = s0[row], 0.0
        for point in range(len(times)):
            left, now = times[point] - now, times[point]
            r, k = rate[row, point], k_s[row, point]
            while left > 0:
                change, slope = _change(law, s, r, k, background)
                step = min(left, 0.03 * (min(k, sharpest) + s) / abs(change))
                if not step > 0:
                    s = math.nan
                    break
                z = step * slope
                if abs(z) < 1e-3:
                    phi1, phi3 = 1 + z / 2 + z**2 / 6 + z**3 / 24, 1 / 6 + z / 24
                else:
                    phi1 = math.expm1(z) / z
                    phi3 = (phi1 - 1 - z / 2) / z**2
                ahead = max(s + step * phi1 * change, 0.0)
                bend = _change(law, ahead, r, k, background)[0] - change - slope * (ahead - s)
                s, left = max(ahead + 2 * step * phi3 * bend, 0.0), left - step
            curves[row, point] = s
    return curves
