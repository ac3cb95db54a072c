"""A permit's statistic over a window of days, and whether it breaks the permit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from twin.basics.arrays import Flags, Floats
from twin.processes.permits.filling import Days
from twin.processes.permits.ledger import Indices
from twin.processes.permits.section import Permit


@dataclass(frozen=True)
class Prospect:
    """What each member makes of the coming assessments."""

    statistic: Floats  # the worst of them; NaN where it is too cold for the limit to apply
    broken_at: Floats  # the time of the first that fails; infinite if none does
    window: float  # seconds, as are the next two
    unrecorded: float = 0.0
    beyond_outlook: float = 0.0
    doubt: str = ""


class TooLittleRecordError(Exception):
    """The record is too short to stand for the rest of the window."""


def above(values: Floats | float, limit: Floats | float) -> Flags:
    """A value at the limit complies, whatever rounding has done to it."""
    return np.asarray(values > limit * (1 + 1e-9))


def applies(permit: Permit, temperatures: Floats | float) -> Flags:
    """An unknown temperature excuses nothing."""
    return np.asarray(~np.less(temperatures, -np.inf if permit.min_temperature is None else permit.min_temperature))


def judge(permit: Permit, days: Days, lengths: Floats) -> tuple[Floats, Flags]:
    """Each member's statistic and whether it fails, for days of ``lengths`` slots."""
    counted = applies(permit, days.temperatures)
    members = counted.shape[1]
    over_ceiling: Flags | bool = False
    if permit.statistic == "mean":
        weights = days.weights * lengths[:, None] * counted
        statistic = np.einsum("dm,dm->m", days.samples[:, 0], weights) / np.maximum(weights.sum(axis=0), 1e-300)
    elif permit.statistic == "percentile":
        ranked = np.sort(np.where(counted[:, None], days.samples, np.inf).reshape(-1, members).T.copy())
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
    """One sample from each of ``count`` equal parts of the window, at a time that differs between members."""
    length, each, members = days.samples.shape
    day, sample = np.divmod(_visits(length * each, count, members), each)
    member = np.arange(members)
    return np.where(applies(permit, days.temperatures[day, member]), days.samples[day, sample, member], 0.0)


@lru_cache(maxsize=16)
def _visits(occasions: int, count: int, members: int) -> Indices:
    count = min(count, occasions)
    edges = np.arange(count + 1) * occasions // max(count, 1)
    return np.random.default_rng(0).integers(edges[:-1, None], edges[1:, None], (count, members))
