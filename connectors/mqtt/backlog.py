"""Finds the end of the messages that a broker queued while the twin was offline. MQTT does not mark it.

A queued value without a timestamp is of unknown age, so it must not be mistaken for a live one.
"""

from __future__ import annotations

import secrets

IDLE_TIMEOUT = 5.0  # seconds without a message, with none unacknowledged, that end the backlog. An assumption.
MAX_DURATION = 300.0  # seconds after which the backlog is taken to have ended in any case. An assumption.


class Backlog:
    """The queued messages of one connection.

    On connecting, the client publishes a random ``marker`` to itself, which the broker puts at the end of the queue.
    The backlog ends when the marker comes back or, failing that, when messages stop arriving.

    The network thread calls ``includes``, and another thread calls ``note_acknowledged``.
    """

    def __init__(self, now: float) -> None:
        self.marker = secrets.token_hex(8).encode()
        self._deadline = now + MAX_DURATION
        self._quiet_since = now
        self._ended = False
        self._arrived = 0
        self._acknowledged = 0

    def includes(self, payload: bytes, now: float) -> bool:
        """Count a message that has just arrived, and return whether it is part of the backlog."""
        inside = self.is_open(now)
        if inside:
            self._arrived += 1
        self._ended = not inside or payload == self.marker
        return inside

    def note_acknowledged(self, count: int, now: float) -> None:
        """Record that ``count`` messages of the backlog have been acknowledged."""
        self._quiet_since = now
        self._acknowledged += count

    def is_open(self, now: float) -> bool:
        """Whether more queued messages may still arrive."""
        if self._ended or now >= self._deadline:
            return False
        return self.has_unacknowledged or now < self._quiet_since + IDLE_TIMEOUT

    @property
    def has_unacknowledged(self) -> bool:
        return self._acknowledged < self._arrived
