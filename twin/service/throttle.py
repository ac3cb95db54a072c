"""Limits each signal's rate, so that one runaway sender cannot crowd out the others."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable

from connectors.records import Reading

BURST = 3_600.0  # seconds' worth of readings that may come at once, as after an outage


class Throttle:
    """A token bucket for each signal. ``rate`` is in readings a second, and times are on a monotonic clock."""

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self._buckets: dict[str, tuple[float, float]] = {}  # readings still allowed, and when that was so

    def admit(self, readings: Iterable[Reading], now: float) -> tuple[list[Reading], Counter[str]]:
        """The readings within the limit, and how many of each signal are beyond it."""
        admitted, excess, full = [], Counter[str](), self.rate * BURST
        for reading in readings:
            allowed, then = self._buckets.get(reading.signal, (math.inf, now))
            allowed = min(allowed + (now - then) * self.rate, full)
            if allowed >= 1:
                admitted.append(reading)
                allowed -= 1
            else:
                excess[reading.signal] += 1
            self._buckets[reading.signal] = (allowed, now)
        return admitted, excess
