"""The statistic of a permit over a window of days (mean, percentile or failed samples), and whether it complies."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from twin.basics.arrays import Flags, Floats
from twin.processes.permits.filling import Days
from twin.processes.permits.ledger import Indices
from twin.processes.permits.section import Permit


@dataclass(frozen=True)
class ComplianceForecast:
    """The outcome of the coming assessments for each ensemble member."""

    statistic: Floats  # the highest, in the permit's unit; NaN where it is too cold for the limit to apply
    exceeded_at: Floats  # the time of the first assessment that fails; infinite if none does
    window: float  # the length of the window in seconds
    unrecorded: float = 0.0  # seconds of the window that are past but were not recorded
    beyond_forecast: float = 0.0  # seconds of the window that lie after the end of the forecast
    doubt: str = ""  # why the result is degraded, if it is


class TooLittleRecordError(Exception):
    """The record is too short to estimate the rest of the window."""


def above(values: Floats | float, limit: Floats | float) -> Flags:
    """Where the limit is exceeded. A value at the limit complies, even with a floating-point error."""
    return np.asarray(values > limit * (1 + 1e-9))


def applies(permit: Permit, temperatures: Floats | float) -> Flags:
    """Where the water (°C) is warm enough for the limit to apply. It applies where the temperature is unknown."""
    coldest = -np.inf if permit.min_temperature is None else permit.min_temperature
    return np.asarray(~np.less(temperatures, coldest))


def assess(permit: Permit, days: Days, lengths: Floats) -> tuple[Floats, Flags]:
    """Each member's statistic in the permit's unit, and whether it exceeds the permit. Both are [member].

    ``lengths`` gives the number of slots in each day. Days that are too cold are left out. A percentile is taken by
    nearest rank. For "failures", the statistic is the highest sample after those that are allowed to fail.
    """
    counted = applies(permit, days.temperatures)
    members = counted.shape[1]
    over_ceiling: Flags | bool = False
    if permit.statistic == "mean":
        weights = days.weights * lengths[:, None] * counted
        statistic = np.einsum("dm,dm->m", days.samples[:, 0], weights) / np.maximum(weights.sum(axis=0), 1e-300)
    elif permit.statistic == "percentile":
        samples = np.where(counted[:, None], days.samples, np.inf).reshape(-1, members)
        ranked = np.sort(samples.T.copy())
        count = counted.sum(axis=0) * days.samples.shape[1]
        rank = np.ceil(count * (permit.percentile or 0) / 100 - 1e-9).astype(int)
        statistic = ranked[np.arange(members), rank - 1]
    else:
        ranked = np.sort(official_samples(permit, days, permit.samples or 0).T.copy())
        statistic = ranked[:, -min(permit.failures_allowed + 1, ranked.shape[1])]
        over_ceiling = above(ranked[:, -1], permit.ceiling.value if permit.ceiling else np.inf)
    statistic = np.where(counted.any(axis=0), statistic, np.nan)
    return statistic, above(statistic, permit.limit_value) | over_ceiling


def official_samples(permit: Permit, days: Days, count: int) -> Floats:
    """Simulated regulatory samples [sample, member]: one at a random time in each of ``count`` parts of the window.

    A sample from a day that is too cold counts as zero.
    """
    length, samples_a_day, members = days.samples.shape
    day, sample = np.divmod(_sampling_occasions(length * samples_a_day, count, members), samples_a_day)
    member = np.arange(members)
    return np.where(applies(permit, days.temperatures[day, member]), days.samples[day, sample, member], 0.0)


@lru_cache(maxsize=16)
def _sampling_occasions(occasions: int, count: int, members: int) -> Indices:
    """A stratified random choice [sample, member] from the occasions. The fixed seed keeps results repeatable."""
    count = min(count, occasions)
    edges = np.arange(count + 1) * occasions // max(count, 1)
    return np.random.default_rng(0).integers(edges[:-1, None], edges[1:, None], (count, members))
