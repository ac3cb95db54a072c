"""The conventional disinfection credit for ozone, from CT in mg·min/L and temperature in °C."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaincinv

_TEMPERATURES = (1, 5, 10, 15, 20, 25)
_GIARDIA_3_LOG = (2.9, 1.9, 1.4, 0.95, 0.72, 0.48)  # 40 CFR 141.74
_VIRUS_2_LOG = (0.9, 0.6, 0.5, 0.3, 0.25, 0.15)  # US EPA's Water Treatment Plant Model


def cryptosporidium_credit(ct: float, temperature: float) -> float:
    """40 CFR 141.720(b)(2). The equation holds between the table's values only: 0.25 to 3 log, up to 30 °C."""
    credit = 0.0397 * 1.09757 ** min(temperature, 30) * ct
    return float(min(credit, 3)) if credit >= 0.25 else 0.0


def giardia_credit(ct: float, temperature: float) -> float:
    return min(3 * ct / float(np.interp(temperature, _TEMPERATURES, _GIARDIA_3_LOG)), 3.0)


def virus_credit(ct: float, temperature: float) -> float:
    return min(2 * ct / float(np.interp(temperature, _TEMPERATURES, _VIRUS_2_LOG)), 4.0)


def baffling_factor(tanks: float) -> float:
    """T10 over the mean residence time, for stirred tanks in series."""
    return float(gammaincinv(tanks, 0.1) / tanks)
