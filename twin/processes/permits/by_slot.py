"""Permits that are assessed at the end of every slot: a maximum, a short rolling mean, a sample taken at any time."""

from __future__ import annotations

import numpy as np

from twin.basics.arrays import Flags, Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY, moving_sum
from twin.processes.permits.filling import TEMPERATURE_STEP, LogScale, join_record_and_forecast, normal_scores
from twin.processes.permits.ledger import MIN_COVERAGE, TEMPERATURE, VALUE, WEIGHT, Ledger, run_sums
from twin.processes.permits.rules import ComplianceForecast, above, applies
from twin.processes.permits.section import Permit


def length(permit: Permit) -> int:
    """The number of slots that one assessment averages."""
    return round(float(permit.composite or permit.window or SLOT) / SLOT)


def breached(ledger: Ledger, limit: float) -> bool | None:
    """Whether the latest assessment exceeds ``limit``. None if too little of its period was recorded to tell."""
    permit = ledger.permit
    slots = ledger.latest(length(permit))
    if not applies(permit, slots[-1, TEMPERATURE]):
        return False
    known = slots[np.isfinite(slots[:, VALUE])]
    if not len(known):
        return None
    mean = known[:, VALUE] @ known[:, WEIGHT] / known[:, WEIGHT].sum()
    coverage = len(known) / len(slots)
    if coverage >= MIN_COVERAGE:
        return bool(above(mean, limit))
    exceeds_even_with_clean_gaps = above(mean * coverage, limit)
    return True if exceeds_even_with_clean_gaps else None


def failures(permit: Permit, slots: Floats, limit: float) -> Flags:
    """For each slot of a ledger's table, whether the assessment at its end failed on recorded values."""
    count = length(permit)
    known = np.isfinite(slots[:, VALUE])
    weights = np.where(known, slots[:, WEIGHT], 0)
    amounts = np.where(known, slots[:, VALUE], 0) * weights
    means = moving_sum(amounts, count) / np.maximum(moving_sum(weights, count), 1e-300)
    enough = moving_sum(known, count) >= MIN_COVERAGE * count
    return np.asarray(enough & above(means, limit) & applies(permit, slots[:, TEMPERATURE]))


def forecast_compliance(
    ledger: Ledger, values: Floats, weights: Floats, temperature: float, limits: Floats | float
) -> ComplianceForecast:
    """Assess each member at the end of every forecast slot.

    ``values`` (in the permit's unit) and ``weights`` are [slot, member], with the members in ascending order.
    ``temperature`` is the current one in °C, and ``limits`` is one limit or one for each member.
    """
    permit = ledger.permit
    count = length(permit)
    recorded = ledger.latest(count - 1)
    if count > 1:  # a rolling mean, whose first windows reach back into the record
        last_day = ledger.latest(SLOTS_PER_DAY)[:, VALUE]
        values, weights = join_record_and_forecast(recorded, values, weights, last_day, LogScale(permit.limit_value))
        windows = slice(None, -count), slice(count, None)
        total_weights = run_sums(weights, *windows) if permit.weighting == "flow" else count
        values = run_sums(values * weights, *windows) / total_weights
    failed = above(values, limits)
    statistic = values.max(axis=0)
    if permit.min_temperature is not None:
        warming = np.random.default_rng(0).permutation(normal_scores(len(statistic)))
        warm = applies(permit, temperature + TEMPERATURE_STEP * warming)
        failed = failed & warm
        statistic = np.where(warm, statistic, np.nan)
    first_failure = ledger.memory.end + SLOT * (failed.argmax(axis=0) + 1)
    exceeded_at = np.where(failed.any(axis=0), first_failure, np.inf)
    unrecorded = SLOT * np.isnan(recorded[:, VALUE]).sum()
    return ComplianceForecast(statistic, exceeded_at, window=count * SLOT, unrecorded=unrecorded)
