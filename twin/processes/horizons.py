"""The horizons and the quantiles of every forecast."""

from __future__ import annotations

import numpy as np

from connectors.records import Forecast
from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR

# The lead times in slots: 15 min, 30 min, and every hour up to a day.
HORIZONS = np.array([1, 2, *range(SLOTS_PER_HOUR, SLOTS_PER_DAY + 1, SLOTS_PER_HOUR)])
# The probabilities of the published quantiles.
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
# The matrix [slots of a day, horizons] that interpolates linearly from the horizons to every slot.
HORIZON_INTERPOLATION = np.array(
    [np.interp(np.arange(1, SLOTS_PER_DAY + 1), HORIZONS, unit) for unit in np.eye(len(HORIZONS))]
).T


def forecasts(signal: str, slot: int, quantiles: Floats) -> list[Forecast]:
    """The records of a forecast issued at the end of ``slot``, from [levels, horizons] in the signal's own unit."""
    if not np.isfinite(quantiles).all():
        raise FloatingPointError(f"the forecast of {signal} is not finite")
    return [
        Forecast(slot * SLOT, signal, round(horizon * SLOT / 60), *levels)
        for horizon, levels in zip(HORIZONS.tolist(), quantiles.T.tolist(), strict=True)
    ]
