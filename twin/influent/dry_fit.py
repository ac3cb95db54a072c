"""Finds dry weather in a record, and fits its rhythms and autoregression. Series are whole days of quarter hours."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from twin.inference.autoregression import fit_autoregression
from twin.inference.rhythm import Rhythm, fit_rhythm
from twin.influent.dry_weather import Group, Quantity
from twin.influent.parts import Mask, block_means
from twin.influent.records import QUARTER, STEPS_A_DAY
from twin.plant.distributions import Floats
from twin.processes.sewer.calibration import dry_steps, trailing

FEWEST_DAYS = 3
LONGEST_MEMORY = 24  # quarter hours: the highest order that is tried
SWOLLEN = 0.35  # of the usual flow, by which three hours must exceed their own usual to count as wet
BEFORE, AFTER = 8, 48  # quarter hours around those that are not dry either


def find_dry(rain: Floats, flow: Floats) -> Mask:
    """Neither the rain nor the flow shows wet weather. Either may be unknown throughout."""
    days = pd.Series(block_means(flow, STEPS_A_DAY))
    usual = np.repeat(days.rolling(21, center=True, min_periods=1).quantile(0.3).to_numpy(), STEPS_A_DAY)
    shares = pd.Series(flow / np.where(usual > 0, usual, np.nan))
    excess = shares - shares.groupby(shares.index % STEPS_A_DAY).transform("median")
    swollen = (excess.rolling(12, center=True, min_periods=6).mean() > SWOLLEN).to_numpy(float)
    calm = trailing(np.append(swollen, np.zeros(BEFORE)), BEFORE + AFTER)[BEFORE:] < 0.5
    return np.asarray(calm & dry_steps(np.nan_to_num(rain)))


def shows_the_day(values: Floats) -> bool:
    """Each hour of the day is known on a few days."""
    return bool(np.isfinite(values).reshape(-1, 24, 4).any(axis=2).sum(axis=0).min() >= FEWEST_DAYS)


def block_length(step: float) -> int:
    """The quarter hours that are averaged for readings this many seconds apart."""
    return next((length for length in (1, 2, 4) if step <= 1.1 * length * QUARTER), 8)


def _group(clock: Floats, series: Mapping[Quantity, Floats], length: int) -> Group | None:
    middles, rhythms, residuals = block_means(clock, length), {}, []
    for name, values in series.items():
        roots = np.sqrt(block_means(values, length))
        if not np.isfinite(roots).any():
            return None
        rhythm = fit_rhythm(middles, roots)
        rest = roots - rhythm.at(middles)
        rhythms[name] = Rhythm([rhythm.level + float(np.nanmean(rest)), *rhythm.coefficients[1:]])
        residuals.append(rest - np.nanmean(rest))
    together = np.column_stack(residuals)
    complete = np.isfinite(together).all(axis=1).sum()
    fewest = max(FEWEST_DAYS * STEPS_A_DAY / length, np.isfinite(together).sum(axis=0).max() / 4 * (len(series) > 1))
    found = fit_autoregression(together, LONGEST_MEMORY // length) if complete >= fewest else None
    return Group(rhythms=rhythms, steps=length, residuals=found) if found else None


def fit_groups(clock: Floats, series: Mapping[Quantity, Floats], steps: Mapping[Quantity, float]) -> list[Group]:
    """``series`` are NaN outside dry weather. Each joins the first group with which it shares enough of its record."""
    groups: list[Group] = []
    for name in series:
        for index in range(len(groups) + 1):
            members = [*(groups[index].rhythms if index < len(groups) else ()), name]
            length = max(block_length(steps[member]) for member in members)
            if group := _group(clock, {member: series[member] for member in members}, length):
                groups[index : index + 1] = [group]
                break
    return groups
