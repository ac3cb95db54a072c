"""Rain that was foretold, and that the gauge has not shown or the forecast has since dropped. Depths are mm a slot."""

from __future__ import annotations

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY
from twin.processes.logbook import Logbook
from twin.processes.sewer.record import BLOCK, FORETOLD, GAUGED, ahead


def ungauged(logbook: Logbook, count: int) -> Floats:
    """By how much the gauge stayed below the forecast in the last ``count`` slots, spread as the forecast was."""
    slots = logbook.last - np.arange(count)[::-1]
    gauged = logbook.at(GAUGED, slots)
    foretold = np.where(np.isfinite(gauged), np.nan_to_num(logbook.at(FORETOLD, slots)), 0)
    return _share_of(foretold, foretold.sum() - np.nansum(gauged))


def withdrawn(logbook: Logbook, foretold: Floats, since: int, horizon: int) -> Floats:
    """For the coming day: the most rain that an earlier forecast had within its ``horizon``, and the present one lacks.

    The forecasts from the slot ``since`` on count. Rain that has come early is not withdrawn.
    """
    most, blocks = np.zeros(SLOTS_PER_DAY), -(-horizon // BLOCK)
    for issued in range(max(since, logbook.last - blocks * BLOCK + 1), logbook.last):
        depths = np.array([logbook.at(ahead(block), np.array([issued]))[0] for block in range(blocks)])
        announced = np.nan_to_num(depths).repeat(BLOCK) / BLOCK
        passed = np.arange(issued, logbook.last) + 1
        still_ahead = announced[len(passed) :]
        come = max(np.nansum(logbook.at(column, passed)) for column in (GAUGED, FORETOLD))
        lacking = _share_of(still_ahead, announced.sum() - come - np.nansum(foretold[: len(still_ahead)]))
        if lacking.sum() > most.sum():
            most = np.pad(lacking, (0, SLOTS_PER_DAY - len(lacking)))
    return most


def _share_of(depths: Floats, total: float) -> Floats:
    """The depths, scaled down to add up to ``total``."""
    return np.asarray(depths * np.clip(total / depths.sum(), 0, 1)) if depths.any() else depths
