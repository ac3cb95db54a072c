"""Pollutants in wet weather: what gathers on paved surfaces, is washed off, and passes an overflow tank.

Accumulation and wash-off are those of Kanso et al. (2005), eq. 6 of Talebizadeh et al. Series are [sets, quarter
hours], masses are kg and loads are kg/h.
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
    """One value for each set."""

    most: Floats  # kg/ha that gather in a long dry spell
    accumulation: Floats  # 1/d
    erosion: Floats  # 1/h at an effective rain of 1 mm/h
    exponent: Floats  # of the rain's intensity


@dataclass(frozen=True)
class Washed:
    """For one hectare."""

    load: Floats
    gathered: Floats  # over the whole run, [sets]
    left: Floats  # at its end, [sets]


@dataclass(frozen=True)
class Carried:
    passed: Floats
    spilled: Floats
    left: Floats  # in the tank at the end, [sets]


def wash_off(surface: Surface, effective_rain: Floats, start: Floats) -> Washed:
    """Solids gather while nothing runs off. ``effective_rain`` is mm a step, and ``start`` is kg/ha."""
    given = effective_rain, surface.most, surface.accumulation, surface.erosion, surface.exponent, start
    sets = max(map(len, given))
    return Washed(*_wash_off(*(rows(values, sets) for values in given)))


def through_tank(load: Floats, inflow: Floats, water: Overflow) -> Carried:
    """The tank starts empty and is mixed. Once it is full, what spills goes past it."""
    return Carried(*_through_tank(load, *(rows(flow, len(load)) for flow in (inflow, water.spilled, water.content))))


@numba.njit(cache=True, nogil=True)
def _wash_off(
    rain: Floats, most: Floats, accumulation: Floats, erosion: Floats, exponent: Floats, mass: Floats
) -> tuple[Floats, Floats, Floats]:
    load, gathered = np.zeros_like(rain), np.zeros(len(rain))
    for row in range(len(rain)):
        approach = 1 - math.exp(-accumulation[row] * STEP / 24)
        for step in range(rain.shape[1]):
            if rain[row, step] > 0:
                washed = mass[row] * (1 - math.exp(-erosion[row] * (rain[row, step] / STEP) ** exponent[row] * STEP))
                mass[row] -= washed
                load[row, step] = washed / STEP
            else:
                settled = (most[row] - mass[row]) * approach
                mass[row] += settled
                gathered[row] += settled
    return load, gathered, mass


@numba.njit(cache=True, nogil=True)
def _through_tank(load: Floats, inflow: Floats, spill: Floats, content: Floats) -> tuple[Floats, Floats, Floats]:
    passed, spilled, mass = np.empty_like(load), np.empty_like(load), np.zeros(len(load))
    for row in range(len(load)):
        before = 0.0
        for step in range(load.shape[1]):
            strength = load[row, step] / inflow[row, step] if inflow[row, step] > 0 else 0.0
            change = content[row, step] - before
            stored = change * (strength if change >= 0 else mass[row] / before)
            spilled[row, step] = strength * spill[row, step]
            passed[row, step] = load[row, step] - spilled[row, step] - stored / STEP
            mass[row], before = mass[row] + stored, content[row, step]
    return passed, spilled, mass
