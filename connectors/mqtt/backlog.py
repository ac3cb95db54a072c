"""Finds the end of what a broker has queued during a long absence. MQTT does not mark it."""

from __future__ import annotations

import secrets

PAUSE = 5.0  # seconds without a message, while the broker waits for no acknowledgement
LONGEST = 300.0


class Backlog:
    """It ends when the marker, published on connecting, comes back behind the queue; failing that, at a pause.

    The network thread calls ``includes``, and another thread ``settle``.
    """

    def __init__(self, now: float) -> None:
        self.marker = secrets.token_hex(8).encode()
        self._limit, self._quiet_since = now + LONGEST, now
        self._ended = False
        self._arrived = self._settled = 0

    def includes(self, payload: bytes, now: float) -> bool:
        """Whether the message that has just arrived is part of it."""
        if inside := self.is_open(now):
            self._arrived += 1
        self._ended = not inside or payload == self.marker
        return inside

    def settle(self, count: int, now: float) -> None:
        """So many of its messages have been acknowledged."""
        self._quiet_since = now
        self._settled += count

    def is_open(self, now: float) -> bool:
        return not self._ended and now < self._limit and (self.unsettled or now < self._quiet_since + PAUSE)

    @property
    def unsettled(self) -> bool:
        return self._settled < self._arrived
