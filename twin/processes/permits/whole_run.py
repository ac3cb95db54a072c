"""Whether a simulated effluent keeps a permit from its first day to its last."""

from __future__ import annotations

import numpy as np

from twin.plant.distributions import Floats
from twin.plant.permits import DAY, LONGEST_BY_SLOT, SLOT, Permit
from twin.processes.permits.filling import Days
from twin.processes.permits.ledger import SLOTS_A_DAY, run_sums, weighed
from twin.processes.permits.rules import Flags, above, applies, judge


def kept(permit: Permit, concentration: Floats, flow: Floats, temperature: Floats) -> Flags:
    """By member, from whole days of [slots, members] in mg/L, m3/d and °C.

    Calendar windows are counted from the first day. A run that is shorter than the window stands for all of it.
    """
    values, weights = weighed(permit, concentration, flow)
    amounts, calendar = values * weights, isinstance(permit.window, str)
    if permit.statistic in ("maximum", "mean") and not calendar and float(permit.window or 0) <= LONGEST_BY_SLOT:
        length = min(round(float(permit.window or SLOT) / SLOT), len(values))
        runs = slice(None, -length), slice(length, None)
        failed = above(run_sums(amounts, *runs) / run_sums(weights, *runs), permit.limit_value)
        return ~np.asarray((failed & applies(permit, temperature[length - 1 :])).any(axis=0))
    amounts, weights, temperature = (
        part.reshape(-1, SLOTS_A_DAY, part.shape[1]) for part in (amounts, weights, temperature)
    )
    composite = round((permit.composite or DAY) / SLOT)
    amount, weight = (
        part[:, : SLOTS_A_DAY // composite * composite].reshape(len(part), -1, composite, part.shape[2]).sum(axis=2)
        for part in (amounts, weights)
    )
    samples, daily, warmth = amount / weight, weights.mean(axis=1), temperature.mean(axis=1)
    length, failed = min(permit.window_days, len(samples)), np.zeros(values.shape[1], dtype=bool)
    last = len(samples) - length
    for first in {*range(0, last, length if calendar else 1), last}:
        window = np.arange(first, first + length).repeat(-(-permit.window_days // length))
        window = window[np.arange(permit.window_days) * len(window) // permit.window_days]
        failed |= judge(permit, Days(samples[window], daily[window], warmth[window]), np.ones(len(window)))[1]
    return ~failed
