"""Extra rain for the conservative spill forecast, in case the gauge or the latest rain forecast is too low.

A blocked gauge, or a forecast feed that drops to zero, looks like the end of a storm. Before the spill alarm may clear,
each is therefore compared with what was forecast earlier, and the shortfall is added back.
Depths are in mm per slot, and a slot is a quarter of an hour.
"""

from __future__ import annotations

import math

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY
from twin.processes.logbook import Logbook
from twin.processes.sewer.record import BLOCK, FORECAST_RAIN, GAUGED, lead_column


def ungauged(logbook: Logbook, count: int) -> Floats:
    """The rain that was forecast for the last ``count`` slots but that the gauge did not measure: [count].

    The totals are compared, so an error in the forecast's timing does not count. The shortfall is spread over the
    slots in proportion to the forecast. Slots without a gauge reading are left out.
    """
    slots = logbook.last - np.arange(count)[::-1]
    gauged = logbook.at(GAUGED, slots)
    forecast = np.where(np.isfinite(gauged), np.nan_to_num(logbook.at(FORECAST_RAIN, slots)), 0)
    shortfall = forecast.sum() - np.nansum(gauged)
    return _scaled_down(forecast, shortfall)


def withdrawn(logbook: Logbook, forecast: Floats, since: int, horizon: int) -> Floats:
    """The rain that an earlier forecast expected and the present ``forecast`` no longer does: [slots of a day].

    Each forecast from the slot ``since`` on is checked over its first ``horizon`` slots, rounded up to whole blocks.
    Its total is compared with the rain that has fallen since plus the rain that is still forecast, so rain that came
    early does not count as withdrawn. The largest shortfall is returned.
    """
    blocks = math.ceil(horizon / BLOCK)
    oldest = max(since, logbook.last - blocks * BLOCK + 1)
    largest = np.zeros(SLOTS_PER_DAY)
    for issued in range(oldest, logbook.last):
        block_depths = np.array([logbook.at(lead_column(block), np.array([issued]))[0] for block in range(blocks)])
        earlier_forecast = np.nan_to_num(block_depths).repeat(BLOCK) / BLOCK
        elapsed_slots = np.arange(issued, logbook.last) + 1
        remainder = earlier_forecast[len(elapsed_slots) :]
        # Rain that was still forecast when its time came counts as fallen here. ``ungauged`` accounts for it.
        fallen = max(np.nansum(logbook.at(column, elapsed_slots)) for column in (GAUGED, FORECAST_RAIN))
        still_forecast = np.nansum(forecast[: len(remainder)])
        shortfall = _scaled_down(remainder, earlier_forecast.sum() - fallen - still_forecast)
        if shortfall.sum() > largest.sum():
            largest = np.pad(shortfall, (0, SLOTS_PER_DAY - len(shortfall)))
    return largest


def _scaled_down(depths: Floats, total: float) -> Floats:
    """The depths, scaled to add up to ``total``. They are never scaled up, nor made negative."""
    if not depths.any():
        return depths
    return np.asarray(depths * np.clip(total / depths.sum(), 0, 1))
