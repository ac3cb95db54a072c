"""An overflow tank beside a throttle, after chapter 1 of Neumann (2007). Flows are m3/h, as [sets, quarter hours]."""

from __future__ import annotations

from dataclasses import dataclass

import numba
import numpy as np

from twin.basics.arrays import Floats
from twin.models.catchment import STEP, rows


@dataclass(frozen=True)
class Tank:
    """One value for each set. What exceeds ``onflow`` fills the tank, and spills once that is full."""

    volume: Floats  # m3
    onflow: Floats
    emptying: Floats  # the most that the tank gives back, within ``onflow``
    empties_below: Floats  # it does so only while the inflow is lower than this


@dataclass(frozen=True)
class Overflow:
    passed: Floats
    spilled: Floats
    content: Floats  # m3 at the end of each step


def overflow(tank: Tank, inflow: Floats, content: Floats | None = None) -> Overflow:
    """``content`` is that at the start. The tank, the inflow and the content each have one set, or all of them."""
    content = np.zeros(1) if content is None else content
    given = inflow, tank.volume, tank.onflow, tank.emptying, tank.empties_below, content
    sets = max(map(len, given))
    return Overflow(*_overflow(*(rows(values, sets) for values in given)))


@numba.njit(cache=True, nogil=True)
def _overflow(
    inflow: Floats, volume: Floats, onflow: Floats, emptying: Floats, empties_below: Floats, start: Floats
) -> tuple[Floats, Floats, Floats]:
    passed, spilled, content = np.empty_like(inflow), np.zeros_like(inflow), np.empty_like(inflow)
    for row in range(len(inflow)):
        held = min(start[row], volume[row])
        for step in range(inflow.shape[1]):
            flow = inflow[row, step]
            if flow > onflow[row]:
                held += (flow - onflow[row]) * STEP
                spilled[row, step] = max(held - volume[row], 0.0) / STEP
                held, flow = min(held, volume[row]), onflow[row]
            elif flow < empties_below[row]:
                returned = min(min(emptying[row], onflow[row] - flow) * STEP, held)
                held, flow = held - returned, flow + returned / STEP
            passed[row, step], content[row, step] = flow, held
    return passed, spilled, content
