"""The regulatory (US EPA) disinfection credit for ozone, as log10 inactivation.

CT is the ozone residual times the contact time, in mg·min/L. Temperatures are in °C.
"""

from __future__ import annotations

import numpy as np
from scipy.special import gammaincinv

# The CT that each log credit requires, at these temperatures.
_TEMPERATURES = (1, 5, 10, 15, 20, 25)
_GIARDIA_3_LOG = (2.9, 1.9, 1.4, 0.95, 0.72, 0.48)  # 40 CFR 141.74
_VIRUS_2_LOG = (0.9, 0.6, 0.5, 0.3, 0.25, 0.15)  # US EPA's Water Treatment Plant Model


def cryptosporidium_credit(ct: float, temperature: float) -> float:
    """The equation of 40 CFR 141.720(b)(2), within the range of its table: 0.25 to 3 log, and up to 30 °C."""
    credit = 0.0397 * 1.09757 ** min(temperature, 30) * ct
    return float(min(credit, 3)) if credit >= 0.25 else 0.0


def giardia_credit(ct: float, temperature: float) -> float:
    """In proportion to the CT that 3 log require at this temperature, up to 3 log."""
    return min(3 * ct / float(np.interp(temperature, _TEMPERATURES, _GIARDIA_3_LOG)), 3.0)


def virus_credit(ct: float, temperature: float) -> float:
    """In proportion to the CT that 2 log require at this temperature, up to 4 log."""
    return min(2 * ct / float(np.interp(temperature, _TEMPERATURES, _VIRUS_2_LOG)), 4.0)


def baffling_factor(tanks: float) -> float:
    """T10 over the mean residence time, for stirred tanks in series. T10 is when 10 % of the water has left."""
    return float(gammaincinv(tanks, 0.1) / tanks)
