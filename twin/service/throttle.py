"""Limits each signal's rate, so that one runaway sender cannot crowd out the others."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from connectors.records import Reading

BURST = 3_600.0  # seconds' worth of readings that may come at once


class Throttle:
    """A token bucket for each signal. ``rate`` is in readings a second, and times are on a monotonic clock.

    After a gap longer than ``BURST``, a signal gets tokens for the whole gap, so that its buffered readings pass.
    """

    def __init__(self, rate: float, silent_since: float) -> None:
        self.rate = rate
        self._initial_bucket = (rate * BURST, silent_since)
        self._buckets: dict[str, tuple[float, float]] = {}  # readings still allowed, and when that was so

    def admit(self, readings: Iterable[Reading], now: float) -> tuple[list[Reading], Counter[str]]:
        """The readings within the limit, and how many of each signal are beyond it."""
        admitted = []
        excess = Counter[str]()
        capacity = self.rate * BURST
        for reading in readings:
            allowed, updated = self._buckets.get(reading.signal, self._initial_bucket)
            earned = (now - updated) * self.rate
            allowed = max(min(allowed + earned, capacity), allowed, earned)
            if allowed >= 1:
                admitted.append(reading)
                allowed -= 1
            else:
                excess[reading.signal] += 1
            self._buckets[reading.signal] = (allowed, now)
        return admitted, excess
