"""Whether a simulated effluent keeps a permit from its first day to its last."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from twin.basics.arrays import Flags, Floats
from twin.basics.durations import DAY, SLOT
from twin.processes.permits.filling import Days
from twin.processes.permits.ledger import SLOTS_A_DAY, Indices, run_sums, weighed
from twin.processes.permits.rules import above, applies, judge
from twin.processes.permits.section import LONGEST_BY_SLOT, Permit


def kept(permit: Permit, concentration: Floats, flow: Floats, temperature: Floats) -> Flags:
    """By member, from whole days of [slots, members] in mg/L, m3/d and °C.

    Calendar windows are counted from the first day. A run that is shorter than the window stands for all of it.
    """
    return ~np.asarray(assessments(permit, concentration, flow, temperature)[1].any(axis=0))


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
    values, weights = weighed(permit, concentration, flow)
    amounts = values * weights
    if by_slot(permit):
        length = min(round(float(permit.window or SLOT) / SLOT), len(values))
        runs = slice(None, -length), slice(length, None)
        means = run_sums(amounts, *runs) / run_sums(weights, *runs)
        means = np.where(applies(permit, temperature[length - 1 :]), means, np.nan)
        return means, above(means, permit.limit_value)
    amounts, weights, temperature = (
        part.reshape(-1, SLOTS_A_DAY, part.shape[1]) for part in (amounts, weights, temperature)
    )
    composite = round((permit.composite or DAY) / SLOT)
    amount, weight = (
        part[:, : SLOTS_A_DAY // composite * composite].reshape(len(part), -1, composite, part.shape[2]).sum(axis=2)
        for part in (amounts, weights)
    )
    samples, daily, warmth = amount / weight, weights.mean(axis=1), temperature.mean(axis=1)
    judged = [
        judge(permit, Days(samples[days], daily[days], warmth[days]), np.ones(len(days)))
        for days in (map(np.array, windows) if windows else _from_the_first_day(permit, len(samples)))
    ]
    return np.array([statistic for statistic, _ in judged]), np.array([failed for _, failed in judged])


def _from_the_first_day(permit: Permit, days: int) -> Iterator[Indices]:
    length = min(permit.window_days, days)
    last = days - length
    for first in sorted({*range(0, last, length if isinstance(permit.window, str) else 1), last}):
        window = np.arange(first, first + length).repeat(-(-permit.window_days // length))
        yield window[np.arange(permit.window_days) * len(window) // permit.window_days]
