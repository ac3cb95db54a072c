"""From rain to flow in a combined sewer, in steps of a quarter hour.

Losses and routing follow CITY DRAIN (Achleitner et al. 2007), as Talebizadeh et al. use it. Rain is in mm a step,
flows are means over a step in m3/h, and series are [sets, steps]. One row of rain may serve all sets.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numba
import numpy as np

from twin.basics.arrays import Floats

STEP = 0.25  # h
CUBIC_METRES = 10.0  # in a millimetre on a hectare
REACHES = 2
WEDGE = 0.1  # Muskingum's X, where the step is long enough for it


@dataclass(frozen=True)
class Catchment:
    """One value for each set."""

    area: Floats  # ha whose rain runs off: the paved area times its runoff coefficient
    initial_loss: Floats  # mm that wet the surfaces and fill their hollows
    permanent_loss: Floats  # mm/d at which they dry again
    travel_time: Floats  # h
    infiltration_area: Floats  # ha whose rain seeps into the sewer
    infiltration_time: Floats  # h


@dataclass(frozen=True)
class Stores:
    """The water that is under way."""

    surface: Floats  # mm, [sets]
    reaches: Floats  # m3, [sets, REACHES]
    ground: Floats  # m3, [sets, 1]

    @classmethod
    def empty(cls, sets: int) -> Stores:
        return cls(np.zeros(sets), np.zeros((sets, REACHES)), np.zeros((sets, 1)))


@dataclass(frozen=True)
class Runoff:
    effective_rain: Floats  # mm a step
    direct: Floats
    infiltration: Floats
    stores: Stores  # at the end

    @property
    def flow(self) -> Floats:
        return self.direct + self.infiltration


def runoff(catchment: Catchment, rain: Floats, stores: Stores | None = None, seepage: Floats | float = 1.0) -> Runoff:
    """What rain adds to the flow. ``seepage`` scales the infiltration of each step's rain.

    Each argument has one set, or all of them.
    """
    stores = stores or Stores.empty(1)
    sets = max(len(catchment.area), len(rain), len(stores.surface))
    surface, rain = rows(stores.surface, sets), rows(rain, sets)
    effective = _past_losses(rain, rows(catchment.initial_loss, sets), rows(catchment.permanent_loss, sets), surface)
    paved, unpaved = (CUBIC_METRES / STEP * area[:, None] for area in (catchment.area, catchment.infiltration_area))
    direct, reaches = route(effective * paved, catchment.travel_time, stores.reaches)
    infiltration, ground = route(effective * unpaved * seepage, catchment.infiltration_time, stores.ground, wedge=0.0)
    return Runoff(effective, direct, infiltration, Stores(surface, reaches, ground))


def route(inflow: Floats, travel_time: Floats, stored: Floats, wedge: float = WEDGE) -> tuple[Floats, Floats]:
    """Muskingum routing through equal reaches, one for each column of ``stored``: the outflow, and what stays.

    It is linear, so it carries a load (kg/h, kg) as it does a flow. ``travel_time`` (h) covers all the reaches.
    """
    stored = rows(stored, len(inflow))
    return _muskingum(inflow, rows(travel_time, len(inflow)) / stored.shape[1], wedge, stored), stored


def rows(values: Floats, sets: int) -> Floats:
    """A copy with one row for each set."""
    return np.array(np.broadcast_to(values, (sets, *values.shape[1:])), dtype=float, order="C")


@numba.njit(cache=True, nogil=True)
def _past_losses(rain: Floats, initial_loss: Floats, permanent_loss: Floats, surface: Floats) -> Floats:
    """The overflow of a virtual basin that holds the initial loss, and dries while no rain falls."""
    effective = np.zeros_like(rain)
    for row in range(len(rain)):
        held, drying = surface[row], permanent_loss[row] * STEP / 24
        for step in range(rain.shape[1]):
            if rain[row, step] > 0:
                effective[row, step] = max(held + rain[row, step] - initial_loss[row], 0.0)
                held += rain[row, step] - effective[row, step]
            else:
                held = max(held - drying, 0.0)
        surface[row] = held
    return effective


@numba.njit(cache=True, nogil=True)
def _muskingum(inflow: Floats, delay: Floats, wedge: float, stored: Floats) -> Floats:
    """A reach holds K (X in + (1 - X) out). Each step is solved exactly, and X is cut so that no flow is negative."""
    outflow = np.empty_like(inflow)
    for row in range(len(inflow)):
        k = max(delay[row], 1e-6)
        x = min(wedge, STEP / (2 * k + 2 * STEP))
        kept = math.exp(-STEP / (k * (1 - x)))
        for step in range(inflow.shape[1]):
            flow = inflow[row, step]
            for reach in range(stored.shape[1]):
                before = stored[row, reach]
                after = kept * before + (1 - kept) * k * flow
                stored[row, reach] = after = after if after > 1e-30 else 0.0  # subnormal numbers are slow
                flow = max(flow - (after - before) / STEP, 0.0)
            outflow[row, step] = flow
    return outflow
