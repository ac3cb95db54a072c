"""Longitudinal dispersion in sewers, and residence times in stirred tanks. Units: metres and seconds.

Rieckermann, Neumann, Ort, Huisman and Gujer (2005), Water Sci. Technol. 52(5), which is chapter 4 of
Neumann (2007), Diss. ETH 16975. Its findings hold in dry weather only.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaln, log_ndtr, ndtr

from twin.basics.arrays import Floats

GRAVITY = 9.81  # m/s2
# The paper's plausible range of the Strickler coefficient (m^(1/3)/s), given with eq. 16. Outside it, the flow is not
# uniform or the data are wrong.
UNIFORM_STRICKLER = (50.0, 100.0)

Values = Floats | float

_INSTANT = 1e-9  # s; replaces times of zero or less, at which the formulas would divide by zero


def taylor(times: Floats, length: float, velocity: Values, dispersion: Values) -> Floats:
    """Taylor's solution (eq. 3) at ``length`` (m) below a slug injection at time 0, scaled to an area of one (1/s).

    ``velocity`` is in m/s and the ``dispersion`` coefficient in m2/s, here and below.
    """
    elapsed = np.maximum(times, _INSTANT)
    spread = 4 * dispersion * elapsed
    return np.asarray(velocity / np.sqrt(np.pi * spread) * np.exp(-((length - velocity * elapsed) ** 2) / spread))


def response(lags: Floats, length: float, velocity: Values, dispersion: Values) -> Floats:
    """The impulse response of a reach (1/s), the kernel of eq. 2. Convolution with it routes a tracer curve."""
    return taylor(lags, length, velocity, dispersion) * length / (velocity * np.maximum(lags, _INSTANT))


def passed(lags: Floats, length: float, velocity: Values, dispersion: Values) -> Floats:
    """The share of a pulse that has passed the end of the reach after ``lags``: the integral of ``response``.

    Its second term is computed in logarithms, because exp(u L / K) would overflow.
    """
    elapsed = np.maximum(lags, _INSTANT)
    spread = np.sqrt(2 * dispersion * elapsed)
    mirrored = velocity * length / dispersion + log_ndtr(-(velocity * elapsed + length) / spread)
    return np.asarray(ndtr((velocity * elapsed - length) / spread) + np.exp(mirrored))


def tanks_pulse(times: Floats, mean: Values, tanks: Values) -> Floats:
    """The residence time distribution (1/s) of equal stirred tanks in series, whose number need not be whole.

    ``mean`` (s) is the mean residence time of all the tanks together.
    """
    scaled = np.maximum(times, _INSTANT) * tanks / mean
    return np.where(times > 0, tanks / mean * np.exp((tanks - 1) * np.log(scaled) - scaled - gammaln(tanks)), 0.0)


def tanks_step(times: Floats, mean: Values, tanks: Values) -> Floats:
    """The response to a step, from 0 to 1: the integral of ``tanks_pulse``."""
    return np.asarray(gammainc(tanks, np.maximum(times, 0) * tanks / mean))


@dataclass(frozen=True)
class Reach:
    """The hydraulics of a sewer reach in uniform flow."""

    velocity: float  # m/s
    depth: float  # m, the mean depth: the wetted area over the surface width
    width: float  # m, at the water surface
    radius: float  # m, the hydraulic radius
    slope: float  # m/m

    @property
    def shear_velocity(self) -> float:
        return math.sqrt(GRAVITY * self.radius * self.slope)

    @property
    def strickler(self) -> float:
        """The Strickler roughness coefficient in m^(1/3)/s (eq. 16)."""
        return float(self.velocity / self.radius ** (2 / 3) / math.sqrt(self.slope))

    @property
    def uniform(self) -> bool:
        return UNIFORM_STRICKLER[0] <= self.strickler <= UNIFORM_STRICKLER[1]


def circular_section(diameter: float, level: float) -> tuple[float, float, float]:
    """Mean depth, surface width and hydraulic radius of a pipe filled to ``level`` above its invert."""
    angle = 2 * math.acos(1 - 2 * level / diameter)
    area = diameter**2 / 8 * (angle - math.sin(angle))
    width = diameter * math.sin(angle / 2)
    return area / width, width, area / (angle * diameter / 2)


def predicted_dispersion(reach: Reach) -> dict[str, float]:
    """The dispersion coefficient (m2/s) by each empirical formula of Table 1, under its first author's name.

    Sooky's formula is missing, because the paper does not print its coefficient.
    """
    speed = reach.velocity / reach.shear_velocity
    aspect = reach.width / reach.depth
    scale = reach.depth * reach.shear_velocity
    transverse_mixing = 0.145 + speed * aspect**1.38 / 3520
    return {
        "Elder": 5.93 * scale,
        "Parker": 14.28 * reach.radius**1.5 * math.sqrt(2 * GRAVITY * reach.slope),
        "McQuivey": 0.058 * reach.depth * reach.velocity / reach.slope,
        "Fischer": 0.011 * speed**2 * aspect**2 * scale,
        "Liu": 0.18 * speed**0.5 * aspect**2 * scale,
        "Magazine": 75.86 * reach.radius * reach.velocity * (0.4 * speed) ** -1.632,
        "Iwasa": 2.0 * aspect**1.5 * scale,
        "Seo": 5.92 * speed**1.43 * aspect**0.62 * scale,
        "Koussis": 0.6 * aspect**2 * scale,
        "Huisman": 0.003 * speed**2 * aspect**2 * scale,
        "Deng": 0.15 / (8 * transverse_mixing) * speed**2 * aspect ** (5 / 3) * scale,
    }
