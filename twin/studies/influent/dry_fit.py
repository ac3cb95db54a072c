"""Finds dry weather in a record, and fits its rhythms and autoregression. Series are whole days of quarter hours."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.ndimage import binary_dilation

from twin.basics.arrays import Flags, Floats
from twin.basics.durations import DAY, SLOT
from twin.basics.slots import trailing
from twin.inference.autoregression import fit_autoregression
from twin.inference.periodic_pattern import Rhythm, fit_rhythm
from twin.processes.sewer.calibration import dry_steps
from twin.studies.influent.dry_weather import QUANTITIES, Group, Quantity
from twin.studies.influent.parts import block_means
from twin.studies.influent.records import STEPS_A_DAY

FEWEST_DAYS = 3
WEEKLY_DAYS = 21  # with fewer dry days, weekly terms would only repeat their accidents
LONGEST_MEMORY = 24  # quarter hours: the highest order that is tried
SWOLLEN = 0.35  # of the usual flow, by which three hours must exceed their own usual to count as wet
BEFORE, AFTER = 8, 48  # quarter hours around those that are not dry either
THINNEST = 0.25  # of a concentration's usual value at that time of a dry day


def find_dry(rain: Floats, flow: Floats) -> Flags:
    """Neither the rain nor the flow shows wet weather. Either may be unknown throughout."""
    days = pd.Series(block_means(flow, STEPS_A_DAY))
    usual = np.repeat(days.rolling(21, center=True, min_periods=1).quantile(0.3).to_numpy(), STEPS_A_DAY)
    shares = pd.Series(flow / np.where(usual > 0, usual, np.nan))
    excess = shares - shares.groupby(shares.index % STEPS_A_DAY).transform("median")
    swollen = (excess.rolling(12, center=True, min_periods=6).mean() > SWOLLEN).to_numpy(float)
    calm = trailing(np.append(swollen, np.zeros(BEFORE)), BEFORE + AFTER)[BEFORE:] < 0.5
    return np.asarray(calm & dry_steps(np.nan_to_num(rain)))


def too_thin(values: Floats, dry: Flags) -> Flags:
    """Only more water thins sewage so much. In dry weather it is the probe that fails, and for an hour around."""
    series = pd.Series(np.where(dry, values, np.nan))
    usual = series.groupby(series.index % STEPS_A_DAY // 4).transform("median")
    return np.asarray(binary_dilation((series < THINNEST * usual).to_numpy(), np.ones(9)) & np.isfinite(values))


def shows_the_day(values: Floats) -> bool:
    """Each hour of the day is known on a few days."""
    return bool(np.isfinite(values).reshape(-1, 24, 4).any(axis=2).sum(axis=0).min() >= FEWEST_DAYS)


def block_length(step: float) -> int:
    """The quarter hours that are averaged for readings this many seconds apart."""
    return next((length for length in (1, 2, 4) if step <= 1.1 * length * SLOT), 8)


def _covariance_of_roots(values: Floats) -> Floats:
    """Of normal variables whose squares have the means, spreads and pairwise correlations of ``values``."""
    means, spreads = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    covariance = np.nan_to_num(pd.DataFrame(values).corr().to_numpy()) * np.outer(spreads, spreads)
    centres = (means**2 - spreads**2 / 2).clip(means**2 / 4) ** 0.25
    products = np.outer(centres, centres)
    return np.asarray(np.sqrt((products**2 + covariance / 2).clip(0)) - products)


def _group(clock: Floats, series: Mapping[Quantity, Floats], length: int) -> Group | None:
    """Gaps leave each channel other days, so the residuals are then mixed to give the whole its observed covariance."""
    middles = block_means(clock, length)
    values = np.column_stack([block_means(each, length) for each in series.values()])
    known, roots = np.isfinite(values), np.sqrt(values)
    days = known.sum(axis=0) * length / STEPS_A_DAY
    shared = known.all(axis=1).sum() * length / STEPS_A_DAY
    if shared < max(FEWEST_DAYS, min(days.max() / 4, WEEKLY_DAYS)):
        return None
    clocks = (middles if count >= WEEKLY_DAYS else middles % DAY for count in days)
    rhythms = [fit_rhythm(own, column) for own, column in zip(clocks, roots.T, strict=True)]
    periodic = np.column_stack([rhythm.at(middles) for rhythm in rhythms])
    found = fit_autoregression(roots - periodic - np.nanmean(roots - periodic, axis=0), LONGEST_MEMORY // length)
    if not found:
        return None
    found = found.with_covariance(_covariance_of_roots(values) - np.cov(periodic[known.any(axis=1)].T))
    periodic[~known] = np.nan
    squares = np.nanmean(values, axis=0) - np.nanvar(periodic, axis=0) - found.covariance.diagonal()
    if squares.min() <= 0:
        return None
    shifts = np.sqrt(squares) - np.nanmean(periodic, axis=0)
    moved = (Rhythm([r.level + float(shift), *r.coefficients[1:]]) for r, shift in zip(rhythms, shifts, strict=True))
    return Group(rhythms=dict(zip(series, moved, strict=True)), steps=length, residuals=found)


def fit_groups(clock: Floats, series: Mapping[Quantity, Floats], steps: Mapping[Quantity, float]) -> list[Group]:
    """``series`` are NaN outside dry weather. Each joins the first group with which it shares enough of its record."""
    groups: list[Group] = []
    for name in sorted(series, key=QUANTITIES.index):
        for index in range(len(groups) + 1):
            members = [*(groups[index].rhythms if index < len(groups) else ()), name]
            length = max(block_length(steps[member]) for member in members)
            if group := _group(clock, {member: series[member] for member in members}, length):
                groups[index : index + 1] = [group]
                break
    return groups
