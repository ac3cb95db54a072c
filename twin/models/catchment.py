"""The rainfall-runoff model of a combined sewer catchment, in steps of a quarter hour.

Rain first fills an initial loss. The excess, the effective rain, reaches the outlet by a fast path (direct runoff) and
a slow one (infiltration). Losses and routing follow CITY DRAIN (Achleitner et al. 2007), as Talebizadeh et al. use it.

The model runs many parameter sets at once, so series are [sets, steps]; one row of rain may serve all the sets. Rain is
in mm per step, and flows are means over a step in m3/h.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numba
import numpy as np

from twin.basics.arrays import Floats

STEP = 0.25  # h
M3_PER_MM_HA = 10.0  # m3 in one millimetre of rain on one hectare
REACHES = 2  # the number of Muskingum reaches for direct runoff. An assumption.
MUSKINGUM_X = 0.1  # the weight of the inflow in a reach's storage; 0 would be a linear reservoir. An assumption.


@dataclass(frozen=True)
class Catchment:
    """The catchment's parameters, with one value for each set."""

    area: Floats  # ha, the effective impervious area: the paved area times its runoff coefficient
    initial_loss: Floats  # mm of wetting and depression storage
    permanent_loss: Floats  # mm/d at which that storage empties in dry weather
    travel_time: Floats  # h, of the direct runoff
    infiltration_area: Floats  # ha whose rain infiltrates into the sewer
    infiltration_time: Floats  # h, the time constant of that infiltration


@dataclass(frozen=True)
class Stores:
    """The model's state: the water that is stored in the catchment."""

    surface: Floats  # mm of the initial loss that are filled, [sets]
    reaches: Floats  # m3 of direct runoff, [sets, REACHES]
    ground: Floats  # m3 of infiltration, [sets, 1]

    @classmethod
    def empty(cls, sets: int) -> Stores:
        return cls(np.zeros(sets), np.zeros((sets, REACHES)), np.zeros((sets, 1)))


@dataclass(frozen=True)
class Runoff:
    effective_rain: Floats  # mm per step
    direct: Floats  # m3/h
    infiltration: Floats  # m3/h
    stores: Stores  # after the last step

    @property
    def flow(self) -> Floats:
        return self.direct + self.infiltration


def runoff(catchment: Catchment, rain: Floats, stores: Stores | None = None, seepage: Floats | float = 1.0) -> Runoff:
    """The flow that ``rain`` adds to the dry-weather flow, starting from ``stores`` or from a dry catchment.

    ``seepage`` is a factor on the infiltration of each step's rain, such as a seasonal one. Each argument has either
    one set or all of them.
    """
    stores = stores or Stores.empty(1)
    sets = max(len(catchment.area), len(rain), len(stores.surface))
    surface = rows(stores.surface, sets)
    rain = rows(rain, sets)
    effective = _effective_rain(rain, rows(catchment.initial_loss, sets), rows(catchment.permanent_loss, sets), surface)
    paved, unpaved = (M3_PER_MM_HA / STEP * area[:, None] for area in (catchment.area, catchment.infiltration_area))
    direct, reaches = route(effective * paved, catchment.travel_time, stores.reaches)
    infiltration, ground = route(effective * unpaved * seepage, catchment.infiltration_time, stores.ground, wedge=0.0)
    return Runoff(effective, direct, infiltration, Stores(surface, reaches, ground))


def route(inflow: Floats, travel_time: Floats, stored: Floats, wedge: float = MUSKINGUM_X) -> tuple[Floats, Floats]:
    """Muskingum routing through equal reaches in series. Returns the outflow, and the storage after the last step.

    ``stored`` [sets, reaches] is the initial storage, ``travel_time`` (h) covers all the reaches, and ``wedge`` is
    Muskingum's X. The routing is linear, so it serves for a load (kg/h and kg) as well as for a flow (m3/h and m3).
    """
    stored = rows(stored, len(inflow))
    return _muskingum(inflow, rows(travel_time, len(inflow)) / stored.shape[1], wedge, stored), stored


def rows(values: Floats, sets: int) -> Floats:
    """A writable, contiguous copy with one row for each set, as the compiled loops need."""
    return np.array(np.broadcast_to(values, (sets, *values.shape[1:])), dtype=float, order="C")


@numba.njit(cache=True, nogil=True)
def _effective_rain(rain: Floats, initial_loss: Floats, permanent_loss: Floats, surface: Floats) -> Floats:
    """The overflow of a virtual basin that holds the initial loss and dries between rains. Updates ``surface``."""
    effective = np.zeros_like(rain)
    for row in range(len(rain)):
        storage = surface[row]
        drying = permanent_loss[row] * STEP / 24
        for step in range(rain.shape[1]):
            if rain[row, step] > 0:
                effective[row, step] = max(storage + rain[row, step] - initial_loss[row], 0.0)
                storage += rain[row, step] - effective[row, step]
            else:
                storage = max(storage - drying, 0.0)
        surface[row] = storage
    return effective


@numba.njit(cache=True, nogil=True)
def _muskingum(inflow: Floats, delay: Floats, wedge: float, stored: Floats) -> Floats:
    """A reach stores K (X inflow + (1 - X) outflow), where K is ``delay`` (h). Updates ``stored``.

    Each step is solved exactly. X is reduced where the step is too short for it, so that no outflow is negative.
    """
    outflow = np.empty_like(inflow)
    for row in range(len(inflow)):
        k = max(delay[row], 1e-6)
        x = min(wedge, STEP / (2 * k + 2 * STEP))
        recession = math.exp(-STEP / (k * (1 - x)))
        for step in range(inflow.shape[1]):
            flow = inflow[row, step]
            for reach in range(stored.shape[1]):
                before = stored[row, reach]
                after = recession * before + (1 - recession) * k * flow
                stored[row, reach] = after = after if after > 1e-30 else 0.0  # subnormal numbers are slow
                flow = max(flow - (after - before) / STEP, 0.0)
            outflow[row, step] = flow
    return outflow
