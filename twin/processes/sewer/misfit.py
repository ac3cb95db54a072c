"""How the catchment model's present miss goes on, learned from its past misses. All in roots of m3/h."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, Slots, running_mean
from twin.processes.horizons import HORIZONS

SPANS = (
    1,
    3 * SLOTS_PER_HOUR,
    12 * SLOTS_PER_HOUR,
    SLOTS_PER_DAY,
    7 * SLOTS_PER_DAY,
)  # over which the past miss is averaged
FADES = 4.0 * SLOTS_PER_HOUR
PRIOR_CASES = 24.0
HALF_LIFE = 45 * SLOTS_PER_DAY


@dataclass(frozen=True)
class Misfit:
    expected: Floats  # [horizons]
    kept: Floats  # the share of a constant miss that it carries on
    surprises: Floats  # [origins, horizons], NaN where unknown


def learn_misfit(mean: Floats, last: Floats, wetness: Floats, unrest: Floats, origins: Slots) -> Misfit:
    """A regression for each horizon, from the miss of each slot's ``mean`` to that of a later ``last`` reading.

    ``origins`` index these series and lie a day or more before their end, which is the present.
    """
    rows = np.append(origins, len(mean) - 1)
    *recent, week = (running_mean(mean, span)[rows] for span in SPANS)
    day = running_mean(mean, SLOTS_PER_DAY)[rows]
    now = np.where(np.isfinite(mean[rows]), recent[0], day)
    latest = np.where(np.isfinite(last[rows]), last[rows], now)
    change = np.nan_to_num(mean[rows] - mean[np.maximum(rows - SLOTS_PER_HOUR, 0)])
    levels = [now, *recent[1:], week]
    others = [latest - now, change, change * wetness[rows], (now - day) * wetness[rows]]
    features = np.column_stack([*levels, *others])
    prior = np.zeros((features.shape[1], len(HORIZONS)))
    prior[0] = np.exp(-HORIZONS / FADES)
    prior[SPANS.index(SLOTS_PER_DAY)] = 1 - prior[0]

    past, targets = features[:-1], last[origins[:, None] + HORIZONS]
    known = np.isfinite(mean[origins]) & (np.isfinite(targets).mean(axis=1) > 0.9)
    weights, found = known * 0.5 ** ((len(mean) - origins) / HALF_LIFE) / unrest[origins], prior
    for _ in range(2 * known.any()):
        left = np.nan_to_num(targets - past @ found)
        reach = 2 * np.median(np.abs(left[known, :8]), axis=0).mean() + 1e-9  # larger misses count as if they were this
        gram = (past.T * weights) @ past
        penalty = np.diag(np.diag(gram) * PRIOR_CASES / known.sum() + 1e-9)
        far = reach * (unrest[origins] / np.median(unrest[origins][known]))[:, None] * 2
        pull = (past.T * weights) @ left.clip(-far, far) + penalty @ (prior - found)
        found = found + np.linalg.solve(gram + penalty, pull)
    return Misfit(features[-1] @ found, found[: len(levels)].sum(axis=0), targets - past @ found)
