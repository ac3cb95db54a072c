"""The rain of each ensemble member over the next day, in mm per slot: [members, slots].

A member starts with the rain that followed its analogue, which is a past hour that resembled the present.
Where there is a rain forecast, that replaces it, perturbed by the errors that the forecast has made at this site.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, Slots
from twin.processes.logbook import Logbook
from twin.processes.sewer.record import BLOCK, BLOCKS, GAUGED, lead_column

# The values below are assumptions.
TRACE = 0.3  # mm in a block of three hours, up to which a forecast counts as dry
PRIOR_SPREAD = 0.8  # standard deviation of ln(measured / forecast depth), until forecasts have been verified
PRIOR_CASES = 24  # the number of verified forecasts that this prior is worth
BLOCK_NOISE = 0.6  # size of a block's own forecast error, relative to the error that all blocks share
SHOWER_DURATION = 2.0 * SLOTS_PER_HOUR  # mean time for which present rain continues, if no analogue shows it
SHOWER_SPREAD = 0.7  # standard deviation of the logarithm of its intensity


def from_analogues(fallen: Floats, analogues: Slots, generator: np.random.Generator) -> Floats:
    """The rain that followed each member's analogue. ``analogues`` index the record ``fallen``, or are -1 for none.

    If it is raining now but was nearly dry at the analogue, the present rain is also continued for a random time.
    """
    has_analogue = analogues >= 0
    following_day = np.minimum(analogues[:, None] + 1 + np.arange(SLOTS_PER_DAY), len(fallen) - 1)
    rain = np.where(has_analogue[:, None], fallen[following_day], 0)

    last_hour = fallen[-SLOTS_PER_HOUR:].sum()
    preceding_hour = np.maximum(analogues[:, None] - np.arange(SLOTS_PER_HOUR), 0)
    last_hour_then = np.where(has_analogue, fallen[preceding_hour].sum(axis=1), 0)
    duration = generator.exponential(SHOWER_DURATION, (len(analogues), 1))
    intensity = last_hour / SLOTS_PER_HOUR * generator.lognormal(-(SHOWER_SPREAD**2), SHOWER_SPREAD, duration.shape)
    continued = intensity * (duration - np.arange(SLOTS_PER_DAY)).clip(0, 1)
    too_dry = last_hour_then < last_hour / 5
    return np.where(too_dry[:, None], np.maximum(rain, continued), rain)


def with_forecast(
    rain: Floats, forecast: Floats, logbook: Logbook, origins: Slots, analogues: Slots, generator: np.random.Generator
) -> Floats:
    """Replace the analogues' ``rain`` by the perturbed ``forecast`` ([slots]), wherever that is not NaN.

    ``origins`` are the slots whose forecasts can be verified, and ``analogues`` has the slot of each member.
    """
    rain = rain.copy()
    members = len(rain)
    shared_error = generator.standard_normal(members)
    for block in range(BLOCKS):
        slots = slice(block * BLOCK, (block + 1) * BLOCK)
        covered = np.isfinite(forecast[slots])
        if not covered.any():
            continue
        expected = np.nan_to_num(forecast[slots])
        if expected.sum() > TRACE:
            # A wet forecast is scaled by a quantile of its past errors at this lead time.
            ranks = (shared_error + BLOCK_NOISE * generator.standard_normal(members)).argsort().argsort()
            ratios = np.quantile(_error_ratios(logbook, origins, block), (ranks + 0.5) / members)
            perturbed = ratios[:, None] * expected
        else:
            # A dry forecast gets the rain that fell at the analogue although the forecast was dry then too.
            forecast_then = logbook.at(lead_column(block), analogues)[:, None]
            excess = rain[:, slots] - np.nan_to_num(forecast_then) / BLOCK
            perturbed = expected + np.where(forecast_then > TRACE, 0, excess).clip(0)
        rain[:, slots] = np.where(covered, perturbed, rain[:, slots])
    return rain


def _error_ratios(logbook: Logbook, origins: Slots, block: int) -> Floats:
    """Measured over forecast depth for the past wet forecasts of this block, mixed with a log-normal prior.

    The prior has a mean of 1, and contributes fewer values as verified forecasts accumulate.
    """
    forecast = logbook.at(lead_column(block), origins)
    wet = forecast > TRACE
    measured = logbook.at(GAUGED, origins[wet, None] + 1 + block * BLOCK + np.arange(BLOCK)).sum(axis=1)
    ratios = measured / forecast[wet]
    ratios = ratios[np.isfinite(ratios)]
    count = round(PRIOR_CASES * np.exp(-len(ratios) / (4 * PRIOR_CASES)))
    normal_quantiles = ndtri((np.arange(count) + 0.5) / max(count, 1))
    prior = np.exp(PRIOR_SPREAD * normal_quantiles - PRIOR_SPREAD**2 / 2)
    return np.concatenate([ratios, prior])
