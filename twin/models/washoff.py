"""Pollutants in wet weather: their build-up on paved surfaces, wash-off by rain, and passage through an overflow tank.

Build-up and wash-off are those of Kanso et al. (2005), eq. 6 of Talebizadeh et al. Series are [parameter sets, quarter
hours], masses are in kg and loads in kg/h.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numba
import numpy as np

from twin.basics.arrays import Floats
from twin.models.catchment import STEP, rows
from twin.models.overflow import Overflow


@dataclass(frozen=True)
class Surface:
    """The parameters of build-up and wash-off, with one value for each set."""

    most: Floats  # kg/ha, the mass that builds up in a long dry period
    accumulation: Floats  # 1/d, the rate at which that mass is approached
    erosion: Floats  # 1/h, the wash-off rate at an effective rain of 1 mm/h
    exponent: Floats  # on the rain's intensity, in the wash-off rate


@dataclass(frozen=True)
class Washed:
    """The result of ``wash_off``, per hectare."""

    load: Floats  # washed into the sewer
    gathered: Floats  # the mass that built up over the whole run, [sets]
    left: Floats  # the mass on the surface at the end, [sets]


@dataclass(frozen=True)
class Carried:
    """The result of ``through_tank``."""

    passed: Floats  # the load to the plant
    spilled: Floats  # the load to the receiving water
    left: Floats  # the mass in the tank at the end, [sets]


def wash_off(surface: Surface, effective_rain: Floats, start: Floats) -> Washed:
    """Solids build up in steps without ``effective_rain`` (mm per step), and wash off in the others.

    ``start`` (kg/ha) is the initial mass on the surface.
    """
    arrays = effective_rain, surface.most, surface.accumulation, surface.erosion, surface.exponent, start
    sets = max(map(len, arrays))
    return Washed(*_wash_off(*(rows(values, sets) for values in arrays)))


def through_tank(load: Floats, inflow: Floats, water: Overflow) -> Carried:
    """Divide the ``load`` in ``inflow`` (m3/h) as the tank divided the ``water``.

    The tank starts empty and is completely mixed. The spill bypasses it, and so has the concentration of the inflow.
    """
    return Carried(*_through_tank(load, *(rows(flow, len(load)) for flow in (inflow, water.spilled, water.content))))


@numba.njit(cache=True, nogil=True)
def _wash_off(
    rain: Floats, most: Floats, accumulation: Floats, erosion: Floats, exponent: Floats, mass: Floats
) -> tuple[Floats, Floats, Floats]:
    load = np.zeros_like(rain)
    gathered = np.zeros(len(rain))
    for row in range(len(rain)):
        approach = 1 - math.exp(-accumulation[row] * STEP / 24)
        for step in range(rain.shape[1]):
            if rain[row, step] > 0:
                washed = mass[row] * (1 - math.exp(-erosion[row] * (rain[row, step] / STEP) ** exponent[row] * STEP))
                mass[row] -= washed
                load[row, step] = washed / STEP
            else:
                deposited = (most[row] - mass[row]) * approach
                mass[row] += deposited
                gathered[row] += deposited
    return load, gathered, mass


@numba.njit(cache=True, nogil=True)
def _through_tank(load: Floats, inflow: Floats, spill: Floats, content: Floats) -> tuple[Floats, Floats, Floats]:
    passed = np.empty_like(load)
    spilled = np.empty_like(load)
    mass = np.zeros(len(load))
    for row in range(len(load)):
        previous_content = 0.0
        for step in range(load.shape[1]):
            concentration = load[row, step] / inflow[row, step] if inflow[row, step] > 0 else 0.0
            change = content[row, step] - previous_content
            stored = change * (concentration if change >= 0 else mass[row] / previous_content)
            spilled[row, step] = concentration * spill[row, step]
            passed[row, step] = load[row, step] - spilled[row, step] - stored / STEP
            mass[row] += stored
            previous_content = content[row, step]
    return passed, spilled, mass
