"""Permits that are assessed at the end of every slot: a maximum, a short rolling mean, a sample taken at any time."""

from __future__ import annotations

import numpy as np

from twin.plant.distributions import Floats
from twin.plant.durations import SLOT
from twin.plant.permits import Permit
from twin.processes.permits.filling import TEMPERATURE_STEP, Scale, joined, scores
from twin.processes.permits.ledger import ENOUGH, SLOTS_A_DAY, TEMPERATURE, VALUE, WEIGHT, Ledger, run_sums
from twin.processes.permits.rules import Prospect, above, applies


def _length(permit: Permit) -> int:
    """The slots that one assessment averages."""
    return round(float(permit.composite or permit.window or SLOT) / SLOT)


def breached(ledger: Ledger, limit: float) -> bool | None:
    permit = ledger.permit
    slots = ledger.latest(_length(permit))
    if not applies(permit, slots[-1, TEMPERATURE]):
        return False
    known = slots[np.isfinite(slots[:, VALUE])]
    if not len(known):
        return None
    mean = known[:, VALUE] @ known[:, WEIGHT] / known[:, WEIGHT].sum()
    if (share := len(known) / len(slots)) >= ENOUGH:
        return bool(above(mean, limit))
    return bool(above(mean * share, limit)) or None


def prospect(ledger: Ledger, values: Floats, weights: Floats, temperature: float, limits: Floats | float) -> Prospect:
    permit, length = ledger.permit, _length(ledger.permit)
    recent, slots = ledger.latest(SLOTS_A_DAY), ledger.latest(length - 1)
    if length > 1:
        values, weights = joined(slots, values, weights, recent[:, VALUE], Scale(permit.limit_value))
        runs = slice(None, -length), slice(length, None)
        values = run_sums(values * weights, *runs) / (
            run_sums(weights, *runs) if permit.weighting == "flow" else length
        )
    failed = above(values, limits)
    statistic = values.max(axis=0)
    if permit.min_temperature is not None:
        warming = np.random.default_rng(0).permutation(scores(len(statistic)))
        warm = applies(permit, temperature + TEMPERATURE_STEP * warming)
        failed, statistic = failed & warm, np.where(warm, statistic, np.nan)
    broken_at = np.where(failed.any(axis=0), ledger.memory.end + SLOT * (failed.argmax(axis=0) + 1), np.inf)
    return Prospect(statistic, broken_at, length * SLOT, unrecorded=SLOT * np.isnan(slots[:, VALUE]).sum())
