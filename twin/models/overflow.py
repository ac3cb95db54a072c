"""A combined sewer overflow tank with a throttle towards the plant. Neumann (2007), Diss. ETH 16975, chapter 1.

Flows are in m3/h. Series are [parameter sets, quarter hours].
"""

from __future__ import annotations

from dataclasses import dataclass

import numba
import numpy as np

from twin.basics.arrays import Floats
from twin.models.catchment import STEP, rows


@dataclass(frozen=True)
class Tank:
    """Inflow beyond ``onflow`` fills the tank, and spills once it is full. Each field has one value for each set."""

    volume: Floats  # m3
    onflow: Floats  # the most that the throttle passes on to the plant
    emptying: Floats  # the highest rate at which the tank is emptied; with the inflow, it never exceeds ``onflow``
    empties_below: Floats  # the tank is emptied only while the inflow is below this


@dataclass(frozen=True)
class Overflow:
    passed: Floats  # to the plant
    spilled: Floats  # to the receiving water
    content: Floats  # m3 at the end of each step


def overflow(tank: Tank, inflow: Floats, content: Floats | None = None) -> Overflow:
    """Route ``inflow`` through the tank, which starts with ``content`` (m3) or empty.

    The tank, the inflow and the content each have either one set or all of them.
    """
    content = np.zeros(1) if content is None else content
    arrays = inflow, tank.volume, tank.onflow, tank.emptying, tank.empties_below, content
    sets = max(map(len, arrays))
    return Overflow(*_overflow(*(rows(values, sets) for values in arrays)))


@numba.njit(cache=True, nogil=True)
def _overflow(
    inflow: Floats, volume: Floats, onflow: Floats, emptying: Floats, empties_below: Floats, start: Floats
) -> tuple[Floats, Floats, Floats]:
    passed = np.empty_like(inflow)
    spilled = np.zeros_like(inflow)
    content = np.empty_like(inflow)
    for row in range(len(inflow)):
        stored = min(start[row], volume[row])
        for step in range(inflow.shape[1]):
            flow = inflow[row, step]
            if flow > onflow[row]:
                stored += (flow - onflow[row]) * STEP
                spilled[row, step] = max(stored - volume[row], 0.0) / STEP
                stored = min(stored, volume[row])
                flow = onflow[row]
            elif flow < empties_below[row]:
                returned = min(min(emptying[row], onflow[row] - flow) * STEP, stored)
                stored = stored - returned
                flow = flow + returned / STEP
            passed[row, step] = flow
            content[row, step] = stored
    return passed, spilled, content
