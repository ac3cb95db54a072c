"""Permits that are assessed at the end of every slot: a maximum, a short rolling mean, a sample taken at any time."""

from __future__ import annotations

import numpy as np

from twin.basics.arrays import Flags, Floats
from twin.basics.durations import SLOT
from twin.basics.slots import trailing
from twin.processes.permits.filling import TEMPERATURE_STEP, Scale, joined, scores
from twin.processes.permits.ledger import ENOUGH, SLOTS_A_DAY, TEMPERATURE, VALUE, WEIGHT, Ledger, run_sums
from twin.processes.permits.rules import Prospect, above, applies
from twin.processes.permits.section import Permit


def length(permit: Permit) -> int:
    """The slots that one assessment averages."""
    return round(float(permit.composite or permit.window or SLOT) / SLOT)


def breached(ledger: Ledger, limit: float) -> bool | None:
    permit = ledger.permit
    slots = ledger.latest(length(permit))
    if not applies(permit, slots[-1, TEMPERATURE]):
        return False
    known = slots[np.isfinite(slots[:, VALUE])]
    if not len(known):
        return None
    mean = known[:, VALUE] @ known[:, WEIGHT] / known[:, WEIGHT].sum()
    if (share := len(known) / len(slots)) >= ENOUGH:
        return bool(above(mean, limit))
    return bool(above(mean * share, limit)) or None


def failures(permit: Permit, slots: Floats, limit: float) -> Flags:
    """For each slot of a ledger's table, whether the assessment at its end failed on recorded values."""
    count, known = length(permit), np.isfinite(slots[:, VALUE])
    weights = np.where(known, slots[:, WEIGHT], 0)
    means = trailing(np.where(known, slots[:, VALUE], 0) * weights, count) / np.maximum(
        trailing(weights, count), 1e-300
    )
    enough = trailing(known, count) >= ENOUGH * count
    return np.asarray(enough & above(means, limit) & applies(permit, slots[:, TEMPERATURE]))


def prospect(ledger: Ledger, values: Floats, weights: Floats, temperature: float, limits: Floats | float) -> Prospect:
    permit, count = ledger.permit, length(ledger.permit)
    recent, slots = ledger.latest(SLOTS_A_DAY), ledger.latest(count - 1)
    if count > 1:
        values, weights = joined(slots, values, weights, recent[:, VALUE], Scale(permit.limit_value))
        runs = slice(None, -count), slice(count, None)
        values = run_sums(values * weights, *runs) / (run_sums(weights, *runs) if permit.weighting == "flow" else count)
    failed = above(values, limits)
    statistic = values.max(axis=0)
    if permit.min_temperature is not None:
        warming = np.random.default_rng(0).permutation(scores(len(statistic)))
        warm = applies(permit, temperature + TEMPERATURE_STEP * warming)
        failed, statistic = failed & warm, np.where(warm, statistic, np.nan)
    broken_at = np.where(failed.any(axis=0), ledger.memory.end + SLOT * (failed.argmax(axis=0) + 1), np.inf)
    return Prospect(statistic, broken_at, count * SLOT, unrecorded=SLOT * np.isnan(slots[:, VALUE]).sum())
