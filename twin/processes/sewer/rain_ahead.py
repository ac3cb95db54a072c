"""The rain that each member meets in the next day, in mm: [members, slots]."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, Slots
from twin.processes.logbook import Logbook
from twin.processes.sewer.record import BLOCK, BLOCKS, GAUGED, ahead

TRACE = 0.3  # mm in a block, up to which a forecast says "dry"
UNTRIED_SPREAD, UNTRIED_CASES = 0.8, 24  # of the log of fallen over foretold rain, and what that prior is worth
LASTS, BURSTINESS = 2.0 * SLOTS_PER_HOUR, 0.7  # how rain is taken to go on while the record holds too little of it


def relived(fallen: Floats, cases: Slots, generator: np.random.Generator) -> Floats:
    """What followed each of the ``cases``, which index ``fallen`` or are -1 for none.

    While it rains, a member whose case was dry has no experience to go by. For it the rain goes on for a while.
    """
    rain = np.where(
        cases[:, None] >= 0, fallen[np.minimum(cases[:, None] + 1 + np.arange(SLOTS_PER_DAY), len(fallen) - 1)], 0
    )
    lately = fallen[-SLOTS_PER_HOUR:].sum()
    then = np.where(cases >= 0, fallen[np.maximum(cases[:, None] - np.arange(SLOTS_PER_HOUR), 0)].sum(axis=1), 0)
    lasts = generator.exponential(LASTS, (len(cases), 1))
    rate = lately / SLOTS_PER_HOUR * generator.lognormal(-(BURSTINESS**2), BURSTINESS, lasts.shape)
    return np.where(
        (then < lately / 5)[:, None], np.maximum(rain, rate * (lasts - np.arange(SLOTS_PER_DAY)).clip(0, 1)), rain
    )


def with_forecast(
    rain: Floats, foretold: Floats, logbook: Logbook, origins: Slots, then: Slots, generator: np.random.Generator
) -> Floats:
    """Where the forecast speaks, it replaces the relived ``rain``, with the errors that it has made here before.

    ``origins`` are all past times that can teach, and ``then`` is the one that each member relives.
    """
    rain, members = rain.copy(), len(rain)
    shared = generator.standard_normal(members)
    for block in range(BLOCKS):
        part = slice(block * BLOCK, (block + 1) * BLOCK)
        if not (spoken := np.isfinite(foretold[part])).any():
            continue
        expected = np.nan_to_num(foretold[part])
        if expected.sum() > TRACE:
            order = (shared + 0.6 * generator.standard_normal(members)).argsort().argsort()
            ratios = np.quantile(_ratios(logbook, origins, block), (order + 0.5) / members)
            rain[:, part] = np.where(spoken, ratios[:, None] * expected, rain[:, part])
        else:  # only rain that was not foretold then can come as a surprise now
            announced = logbook.at(ahead(block), then)[:, None]
            surprise = np.where(announced > TRACE, 0, rain[:, part] - np.nan_to_num(announced) / BLOCK).clip(0)
            rain[:, part] = np.where(spoken, expected + surprise, rain[:, part])
    return rain


def _ratios(logbook: Logbook, origins: Slots, block: int) -> Floats:
    """Of fallen to foretold depth at this lead, for the past forecasts of rain and for a prior."""
    foretold = logbook.at(ahead(block), origins)
    wet = foretold > TRACE
    ratios = logbook.at(GAUGED, origins[wet, None] + 1 + block * BLOCK + np.arange(BLOCK)).sum(axis=1) / foretold[wet]
    ratios = ratios[np.isfinite(ratios)]
    count = round(UNTRIED_CASES * np.exp(-len(ratios) / (4 * UNTRIED_CASES)))
    prior = np.exp(UNTRIED_SPREAD * ndtri((np.arange(count) + 0.5) / max(count, 1)) - UNTRIED_SPREAD**2 / 2)
    return np.concatenate([ratios, prior])
