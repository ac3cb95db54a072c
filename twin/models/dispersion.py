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

GRAVITY = 9.81
UNIFORM_STRICKLER = (50.0, 100.0)  # m^(1/3)/s; outside it a reach is not uniform, or its data are wrong

Values = Floats | float

_INSTANT = 1e-9


def taylor(times: Floats, length: float, velocity: Values, dispersion: Values) -> Floats:
    """Eq. 3 for a slug injected at time 0, scaled to an area of one (1/s)."""
    since = np.maximum(times, _INSTANT)
    spread = 4 * dispersion * since
    return np.asarray(velocity / np.sqrt(np.pi * spread) * np.exp(-((length - velocity * since) ** 2) / spread))


def response(lags: Floats, length: float, velocity: Values, dispersion: Values) -> Floats:
    """The kernel of eq. 2 (1/s): what a unit pulse of concentration at the top of a reach becomes at its end."""
    return taylor(lags, length, velocity, dispersion) * length / (velocity * np.maximum(lags, _INSTANT))


def passed(lags: Floats, length: float, velocity: Values, dispersion: Values) -> Floats:
    """The integral of ``response``. Its second term is formed in logarithms, since exp(u L / K) overflows."""
    since = np.maximum(lags, _INSTANT)
    spread = np.sqrt(2 * dispersion * since)
    mirrored = velocity * length / dispersion + log_ndtr(-(velocity * since + length) / spread)
    return np.asarray(ndtr((velocity * since - length) / spread) + np.exp(mirrored))


def tanks_pulse(times: Floats, mean: Values, tanks: Values) -> Floats:
    """The density (1/s) of the residence time in equal stirred tanks, whose number need not be whole."""
    scaled = np.maximum(times, _INSTANT) * tanks / mean
    return np.where(times > 0, tanks / mean * np.exp((tanks - 1) * np.log(scaled) - scaled - gammaln(tanks)), 0.0)


def tanks_step(times: Floats, mean: Values, tanks: Values) -> Floats:
    """The integral of ``tanks_pulse``."""
    return np.asarray(gammainc(tanks, np.maximum(times, 0) * tanks / mean))


@dataclass(frozen=True)
class Reach:
    """Uniform flow. ``depth`` is the wetted area over the surface ``width``; ``radius`` is the hydraulic one."""

    velocity: float
    depth: float
    width: float
    radius: float
    slope: float

    @property
    def shear_velocity(self) -> float:
        return math.sqrt(GRAVITY * self.radius * self.slope)

    @property
    def strickler(self) -> float:
        """Eq. 16."""
        return float(self.velocity / self.radius ** (2 / 3) / math.sqrt(self.slope))

    @property
    def uniform(self) -> bool:
        return UNIFORM_STRICKLER[0] <= self.strickler <= UNIFORM_STRICKLER[1]


def circular_section(diameter: float, level: float) -> tuple[float, float, float]:
    """Mean depth, surface width and hydraulic radius of a pipe filled to ``level`` above its invert."""
    angle = 2 * math.acos(1 - 2 * level / diameter)
    area, width = diameter**2 / 8 * (angle - math.sin(angle)), diameter * math.sin(angle / 2)
    return area / width, width, area / (angle * diameter / 2)


def predicted_dispersion(reach: Reach) -> dict[str, float]:
    """Table 1 (m2/s), by first author. Sooky's formula is missing, because its coefficient is not printed."""
    speed, aspect = reach.velocity / reach.shear_velocity, reach.width / reach.depth
    scale = reach.depth * reach.shear_velocity
    transverse = 0.145 + speed * aspect**1.38 / 3520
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
        "Deng": 0.15 / (8 * transverse) * speed**2 * aspect ** (5 / 3) * scale,
    }
