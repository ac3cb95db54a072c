"""Finds the dry weather in a record, and fits its periodic patterns and its vector autoregression.

All series are whole days of quarter hours, with NaN in their gaps.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.ndimage import binary_dilation

from twin.basics.arrays import Flags, Floats
from twin.basics.durations import DAY, SLOT
from twin.basics.slots import SLOTS_PER_DAY, moving_sum
from twin.inference.autoregression import fit_autoregression
from twin.inference.periodic_pattern import PeriodicPattern, fit_periodic_pattern
from twin.processes.sewer.calibration import dry_steps
from twin.studies.influent.dry_weather import QUANTITIES, Group, Quantity
from twin.studies.influent.parts import block_means

# The values of these constants are assumptions.
MIN_DRY_DAYS = 3
WEEKLY_DAYS = 21  # dry days needed for weekly terms, which would otherwise fit noise
MAX_LAG = 24  # quarter hours; sets the highest order of the autoregression that is tried
# The weather is wet if the 3 h mean flow exceeds the median for its time of day by this fraction of the base flow.
WET_FLOW_EXCESS = 0.35
STEPS_BEFORE_WET = 8  # quarter hours before such a flow that do not count as dry either
STEPS_AFTER_WET = 48  # and likewise after it
MIN_RELATIVE_CONCENTRATION = 0.25  # of the dry-weather median for that hour of the day


def find_dry(rain: Floats, flow: Floats) -> Flags:
    """Where neither the rain (mm a quarter hour) nor the flow shows wet weather. Either may be NaN throughout.

    The base flow is the 30th percentile of the daily means over three weeks.
    """
    daily_flow = pd.Series(block_means(flow, SLOTS_PER_DAY))
    base_flow = np.repeat(daily_flow.rolling(21, center=True, min_periods=1).quantile(0.3).to_numpy(), SLOTS_PER_DAY)
    relative = pd.Series(flow / np.where(base_flow > 0, base_flow, np.nan))
    excess = relative - relative.groupby(relative.index % SLOTS_PER_DAY).transform("median")
    high_flow = (excess.rolling(12, center=True, min_periods=6).mean() > WET_FLOW_EXCESS).to_numpy(float)
    padded = np.append(high_flow, np.zeros(STEPS_BEFORE_WET))
    normal_flow = moving_sum(padded, STEPS_BEFORE_WET + STEPS_AFTER_WET)[STEPS_BEFORE_WET:] < 0.5
    return np.asarray(normal_flow & dry_steps(np.nan_to_num(rain)))


def too_dilute(values: Floats, dry: Flags) -> Flags:
    """Where a concentration is too low for dry weather, and an hour on either side.

    Only storm water dilutes sewage so much, so in dry weather it is a fault of the probe.
    """
    series = pd.Series(np.where(dry, values, np.nan))
    usual = series.groupby(series.index % SLOTS_PER_DAY // 4).transform("median")
    return np.asarray(
        binary_dilation((series < MIN_RELATIVE_CONCENTRATION * usual).to_numpy(), np.ones(9)) & np.isfinite(values)
    )


def covers_every_hour(values: Floats) -> bool:
    """Whether every hour of the day has values on enough days to fit a diurnal pattern."""
    return bool(np.isfinite(values).reshape(-1, 24, 4).any(axis=2).sum(axis=0).min() >= MIN_DRY_DAYS)


def block_length(step: float) -> int:
    """How many quarter hours make one step of the autoregression, for readings that are ``step`` seconds apart."""
    return next((length for length in (1, 2, 4) if step <= 1.1 * length * SLOT), 8)


def _covariance_of_roots(values: Floats) -> Floats:
    """The covariance of normal variables whose squares have the means and covariance of ``values`` [times, quantities].

    For normal x and y with means a and b and covariance c, cov(x², y²) = 2c² + 4abc. This is solved for c.
    """
    means = np.nanmean(values, axis=0)
    spreads = np.nanstd(values, axis=0)
    covariance = np.nan_to_num(pd.DataFrame(values).corr().to_numpy()) * np.outer(spreads, spreads)
    centres = (means**2 - spreads**2 / 2).clip(means**2 / 4) ** 0.25
    products = np.outer(centres, centres)
    return np.asarray(np.sqrt((products**2 + covariance / 2).clip(0)) - products)


def _group(clock: Floats, series: Mapping[Quantity, Floats], length: int) -> Group | None:
    """Fits several quantities together in blocks of ``length`` quarter hours, or gives None if the data do not suffice.

    Gaps leave each quantity with different days. So the fitted residuals are transformed to reproduce the observed
    covariance, and each pattern's level is shifted to reproduce the observed mean.
    """
    middles = block_means(clock, length)
    values = np.column_stack([block_means(each, length) for each in series.values()])
    known = np.isfinite(values)
    roots = np.sqrt(values)
    days = known.sum(axis=0) * length / SLOTS_PER_DAY
    shared_days = known.all(axis=1).sum() * length / SLOTS_PER_DAY
    if shared_days < max(MIN_DRY_DAYS, min(days.max() / 4, WEEKLY_DAYS)):
        return None
    clocks = (middles if count >= WEEKLY_DAYS else middles % DAY for count in days)
    rhythms = [fit_periodic_pattern(own, column) for own, column in zip(clocks, roots.T, strict=True)]
    periodic = np.column_stack([rhythm.at(middles) for rhythm in rhythms])
    residuals = fit_autoregression(roots - periodic - np.nanmean(roots - periodic, axis=0), MAX_LAG // length)
    if not residuals:
        return None
    residuals = residuals.with_covariance(_covariance_of_roots(values) - np.cov(periodic[known.any(axis=1)].T))
    periodic[~known] = np.nan
    squares = np.nanmean(values, axis=0) - np.nanvar(periodic, axis=0) - residuals.covariance.diagonal()
    if squares.min() <= 0:
        return None
    shifts = np.sqrt(squares) - np.nanmean(periodic, axis=0)
    moved = (
        PeriodicPattern([r.level + float(shift), *r.coefficients[1:]]) for r, shift in zip(rhythms, shifts, strict=True)
    )
    return Group(rhythms=dict(zip(series, moved, strict=True)), steps=length, residuals=residuals)


def fit_groups(clock: Floats, series: Mapping[Quantity, Floats], steps: Mapping[Quantity, float]) -> list[Group]:
    """Puts each quantity into the first group that it can be fitted with, or else into a new one.

    ``series`` are NaN outside dry weather, and ``steps`` are the seconds between the original readings.
    """
    groups: list[Group] = []
    for name in sorted(series, key=QUANTITIES.index):
        for index in range(len(groups) + 1):
            members = [*(groups[index].rhythms if index < len(groups) else ()), name]
            length = max(block_length(steps[member]) for member in members)
            if group := _group(clock, {member: series[member] for member in members}, length):
                groups[index : index + 1] = [group]
                break
    return groups
