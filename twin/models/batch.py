"""The fall of a concentration in a batch reactor with constant biomass. Times are in h and concentrations in mg/L.

``s0`` is the initial concentration, ``r_max`` the maximum rate (mg/(L h)) and ``k_s`` the half-saturation constant.

Monod and Tessier kinetics follow Villez et al., "Accounting for erroneous model structures in biokinetic process
models", eqs. 8 to 13, 17 and 18. Respirometry follows Daebel, Rieckermann, Neumann and Gujer, "Towards estimating
parameter uncertainty under model structure deficits", eqs. 14 and 15.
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
    """The rate law. In ``RESPIRATION`` the substrate is oxygen, which three groups of organisms consume."""

    FIRST_ORDER = 0
    MONOD = 1
    TESSIER = 2
    RESPIRATION = 3


@dataclass(frozen=True)
class Respirometer:
    """The constants of a respirometry test in which the kinetics of the ammonium oxidisers are to be fitted.

    The defaults are those of Daebel et al.'s sludge and probe (footnote 2), converted from days to hours.
    """

    r_max_nob: float = 231 / 24  # mg O2/(L h): the maximum oxygen uptake rate of the nitrite oxidisers
    k_nob: float = 0.40  # mg O2/L: their half-saturation constant
    r_max_het: float = 460 / 24  # mg O2/(L h): the maximum oxygen uptake rate of the heterotrophs
    k_het: float = 0.02  # mg O2/L: their half-saturation constant
    kla: float = 12.7 / 24  # 1/h: the oxygen transfer coefficient
    saturation: float = 9.07  # mg O2/L
    probe_saturation: float = 8.38  # mg O2/L: what the probe reads at saturation


def first_order(times: Floats, s0: Floats, k: Floats) -> Floats:
    """The exact solution of ds/dt = -k s, with ``k`` in 1/h."""
    return s0 * np.exp(-k * times)


def monod(times: Floats, s0: Floats, r_max: Floats, k_s: Floats) -> Floats:
    """The exact solution of ds/dt = -r_max s / (k_s + s)."""
    return k_s * wrightomega(np.log(s0 / k_s) + (s0 - r_max * times) / k_s)


def tessier(times: Floats, s0: Floats, r_max: Floats, k_s: Floats) -> Floats:
    """The exact solution of ds/dt = -r_max (1 - exp(-s / k_s)), under which exp(s / k_s) - 1 decays at first order."""
    return k_s * np.logaddexp(0, np.log(-np.expm1(-s0 / k_s)) + (s0 - r_max * times) / k_s)


def probe_reading(oxygen: Floats, offset: Floats, respirometer: Respirometer) -> Floats:
    """The reading of a probe that shows ``offset`` without oxygen and ``probe_saturation`` at saturation (eq. 15)."""
    return offset + oxygen * (respirometer.probe_saturation - offset) / respirometer.saturation


def steady_substrate(law: Law, dilution: float, growth: Floats, k_s: Floats) -> Floats:
    """The steady substrate concentration in a chemostat, or infinity if the biomass washes out (eqs. 17 and 18).

    The ``dilution`` rate and the maximum specific ``growth`` rate are in 1/h. ``law`` is Monod's or Tessier's.
    """
    survives = growth > dilution
    relative_growth = np.where(survives, dilution / growth, np.nan)
    if law is Law.MONOD:
        substrate = k_s * (relative_growth / (1 - relative_growth))
    else:
        substrate = k_s * -np.log1p(-relative_growth)
    return np.where(survives, substrate, np.inf)


def integrate(law: Law, times: Floats, s0: Floats, rate: Floats, k_s: Floats, respirometer: Respirometer) -> Floats:
    """Concentrations ``[K, n]`` at n times for K parameter sets, from ``s0[K]`` at time 0, by numerical integration.

    ``rate`` is r_max, or k for first order. It and ``k_s`` are ``[K, 1]`` if they are constant. If they vary, they are
    ``[K, n]``, and each value holds over the interval that ends at its time.
    """
    known = respirometer
    background = np.array([known.r_max_nob, known.k_nob, known.r_max_het, known.k_het, known.kla, known.saturation])
    rates, half_saturations = (
        np.broadcast_to(values, (len(s0), len(times))).astype(float, "C") for values in (rate, k_s)
    )
    return _integrate(
        int(law), np.array(times, dtype=float), np.array(s0, dtype=float), rates, half_saturations, background
    )


@numba.njit(cache=True, error_model="numpy", inline="always")
def _monod_uptake(s: float, r_max: float, k_s: float) -> tuple[float, float]:
    """The Monod term of ds/dt, and its derivative with respect to s."""
    return -r_max * s / (k_s + s), -r_max * k_s / (k_s + s) ** 2


@numba.njit(cache=True, error_model="numpy")
def _change(law: int, s: float, rate: float, k_s: float, background: Floats) -> tuple[float, float]:
    """ds/dt, and its derivative with respect to s. ``background`` holds the constants of the ``Respirometer``."""
    if law == Law.FIRST_ORDER:
        return -rate * s, -rate
    if law == Law.TESSIER:
        return rate * math.expm1(-s / k_s), -rate / k_s * math.exp(-s / k_s)
    change, slope = _monod_uptake(s, rate, k_s)
    if law == Law.MONOD:
        return change, slope
    r_max_nob, k_nob, r_max_het, k_het, kla, saturation = background
    nitrite, nitrite_slope = _monod_uptake(s, r_max_nob, k_nob)
    heterotrophs, heterotrophs_slope = _monod_uptake(s, r_max_het, k_het)
    return change + nitrite + heterotrophs + kla * (saturation - s), slope + nitrite_slope + heterotrophs_slope - kla


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _integrate(law: int, times: Floats, s0: Floats, rate: Floats, k_s: Floats, background: Floats) -> Floats:
    """A third-order exponential Rosenbrock scheme, which stays stable as the substrate runs out.

    A step changes the concentration by at most 3 % of the concentration plus the smallest half-saturation constant.
    Such steps vary smoothly with the parameters, which the finite differences of a fit need.
    """
    curves = np.empty_like(rate)
    _, k_nob, _, k_het, _, _ = background
    smallest_k = min(k_nob, k_het) if law == Law.RESPIRATION else math.inf
    for row in range(len(s0)):
        s = s0[row]
        now = 0.0
        for point in range(len(times)):
            remaining = times[point] - now
            now = times[point]
            r = rate[row, point]
            k = k_s[row, point]
            while remaining > 0:
                change, slope = _change(law, s, r, k, background)
                step = min(remaining, 0.03 * (min(k, smallest_k) + s) / abs(change))
                if not step > 0:
                    s = math.nan
                    break
                z = step * slope
                if abs(z) < 1e-3:  # Taylor series, because the closed forms cancel near zero
                    phi1 = 1 + z / 2 + z**2 / 6 + z**3 / 24
                    phi3 = 1 / 6 + z / 24
                else:
                    phi1 = math.expm1(z) / z
                    phi3 = (phi1 - 1 - z / 2) / z**2
                predictor = max(s + step * phi1 * change, 0.0)
                nonlinearity = _change(law, predictor, r, k, background)[0] - change - slope * (predictor - s)
                s = max(predictor + 2 * step * phi3 * nonlinearity, 0.0)
                remaining = remaining - step
            curves[row, point] = s
    return curves
