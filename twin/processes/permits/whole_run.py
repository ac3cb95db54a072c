"""Compliance over a complete simulation, for long what-ifs and risk studies. There are no gaps to fill."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from twin.basics.arrays import Flags, Floats
from twin.basics.durations import DAY, SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.processes.permits.filling import Days
from twin.processes.permits.ledger import Indices, run_sums, values_and_weights
from twin.processes.permits.rules import above, applies, assess
from twin.processes.permits.section import LONGEST_BY_SLOT, Permit


def kept(permit: Permit, concentration: Floats, flow: Floats, temperature: Floats) -> Flags:
    """Whether each member complies throughout. The arrays are whole days of [slots, members] in mg/L, m3/d and °C.

    Calendar windows are counted from the first day. A run that is shorter than the window represents all of it.
    """
    _, failed = assessments(permit, concentration, flow, temperature)
    return ~np.asarray(failed.any(axis=0))


def by_slot(permit: Permit) -> bool:
    """Whether the permit is assessed at the end of each slot, and not at midnight."""
    rolling = not isinstance(permit.window, str)
    return permit.statistic in ("maximum", "mean") and rolling and float(permit.window or 0) <= LONGEST_BY_SLOT


def assessments(
    permit: Permit, concentration: Floats, flow: Floats, temperature: Floats, windows: Sequence[range] | None = None
) -> tuple[Floats, Flags]:
    """The statistic of each window, which is NaN where it is too cold, and whether it fails: [windows, members].

    ``windows`` are the days of each, for a permit that is assessed at midnight.
    """
    values, weights = values_and_weights(permit, concentration, flow)
    amounts = values * weights
    if by_slot(permit):
        length = min(round(float(permit.window or SLOT) / SLOT), len(values))
        runs = slice(None, -length), slice(length, None)
        means = run_sums(amounts, *runs) / run_sums(weights, *runs)
        means = np.where(applies(permit, temperature[length - 1 :]), means, np.nan)
        return means, above(means, permit.limit_value)
    composite = round((permit.composite or DAY) / SLOT)
    samples = _composite_sums(amounts, composite) / _composite_sums(weights, composite)
    daily_weights = _by_day(weights).mean(axis=1)
    daily_temperatures = _by_day(temperature).mean(axis=1)
    results = [
        assess(permit, Days(samples[days], daily_weights[days], daily_temperatures[days]), np.ones(len(days)))
        for days in (map(np.array, windows) if windows else _windows_from_first_day(permit, len(samples)))
    ]
    return np.array([statistic for statistic, _ in results]), np.array([failed for _, failed in results])


def _by_day(series: Floats) -> Floats:
    """[slot, member] as [day, slot, member]."""
    return series.reshape(-1, SLOTS_PER_DAY, series.shape[1])


def _composite_sums(series: Floats, composite: int) -> Floats:
    """The sums [day, sample, member] over successive composites of this many slots. The rest of a day is left out."""
    days = _by_day(series)[:, : SLOTS_PER_DAY // composite * composite]
    return np.asarray(days.reshape(len(days), -1, composite, series.shape[1]).sum(axis=2))


def _windows_from_first_day(permit: Permit, days: int) -> Iterator[Indices]:
    """The days of each window. If the run is shorter than a window, its days are repeated evenly to fill one."""
    length = min(permit.window_days, days)
    last_start = days - length
    stride = length if isinstance(permit.window, str) else 1
    repeats = math.ceil(permit.window_days / length)
    for start in sorted({*range(0, last_start, stride), last_start}):
        window = np.arange(start, start + length).repeat(repeats)
        yield window[np.arange(permit.window_days) * len(window) // permit.window_days]
