"""Assesses a permit over a simulated year: the worst averaging window, compliance, and the number of breaches."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.processes.permits.messages import terms
from twin.processes.permits.section import Permit
from twin.processes.permits.whole_run import assessments, by_slot
from twin.studies.influent.years import DAYS, MONTH_DAYS
from twin.studies.risk.outcomes import Criterion


def criterion(name: str, permit: Permit) -> Criterion:
    if permit.window_days >= DAYS:
        return Criterion(name, terms(permit), f"The year's figure, {permit.unit}", permit.limit_value, None)
    windows = {"week": "Weeks", "month": "Months"}.get(str(permit.window), "Days")
    worst = f"The year's worst, {permit.unit}"
    return Criterion(name, terms(permit), worst, permit.limit_value, f"{windows} a year in breach")


def _windows(permit: Permit) -> list[range]:
    """The days of each averaging window. A negative day counts from the end of the year, which was its warm-up."""
    if permit.window_days >= DAYS:
        return [range(DAYS)]
    if permit.window == "month":
        return [range(*ends) for ends in pairwise(np.cumsum([0, *MONTH_DAYS]))]
    if permit.window == "week":
        start = -1 if permit.week_starts == "sunday" else 0  # the year starts on a Monday
        return [range(first, first + 7) for first in range(start, DAYS - 7, 7)]
    return [range(end - permit.window_days, end) for end in range(1, DAYS + 1)]


def assess_year(permit: Permit, concentration: Floats, flow: Floats, temperature: Floats) -> Floats:
    """The worst value (in the permit's unit), compliance (1 or 0) and the number of breaches, as [3, sets].

    Concentration (mg/L), flow (m3/d) and temperature (°C) are [slots, sets] over 365 days that start on a Monday.
    A breach of a rolling window counts on the window's last day. A set that diverged gives NaN.
    """
    series = concentration, flow, temperature
    if by_slot(permit):
        slots = np.arange(1 - round(float(permit.window or SLOT) / SLOT), len(flow))
        statistics, failed = assessments(permit, concentration[slots], flow[slots], temperature[slots])
        failed = np.asarray(failed.reshape(DAYS, SLOTS_PER_DAY, -1).any(axis=1))
    else:
        statistics, failed = assessments(permit, *series, _windows(permit))
    figures = np.array([np.nan_to_num(statistics).max(axis=0), ~failed.any(axis=0), failed.sum(axis=0)])
    return np.where(np.isfinite(concentration + flow).all(axis=0), figures, np.nan)
