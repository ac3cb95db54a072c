"""The topics on which the broker refuses the twin's messages, and when to try them again."""

from __future__ import annotations

import logging
import time

from connectors.mqtt.sending import Delivery

log = logging.getLogger(__name__)

# Seconds between retries. The wait doubles each time, from the first to the longest.
FIRST_WAIT = 1.0
LONGEST_WAIT = 60.0


class Refusals:
    """The refused topics, with an exponential back-off. Only one thread may change it, but any may read ``fault``.

    All topics are retried together, because each retry may make the broker close the connection.
    """

    def __init__(self, address: str) -> None:
        self.fault: str | None = None
        self._address = address
        self._reasons: dict[str, str] = {}  # by topic
        self._wait = FIRST_WAIT
        self._next_try = 0.0  # on the monotonic clock

    def __contains__(self, topic: str) -> bool:
        return topic in self._reasons

    @property
    def topics(self) -> list[str]:
        """The most recently refused comes last, so that the others get through if the broker disconnects on it."""
        return list(self._reasons)

    def due(self) -> list[str]:
        """The topics to try now. They are not given again until the next wait has passed."""
        if not self._reasons or time.monotonic() < self._next_try:
            return []
        self._wait = min(2 * self._wait, LONGEST_WAIT)
        self._next_try = time.monotonic() + self._wait
        return self.topics

    def note(self, delivery: Delivery) -> None:
        if delivery.accepted:
            self.forget(delivery.topic)
        elif delivery.refusal:
            if not self._reasons:
                self._wait = FIRST_WAIT
                self._next_try = time.monotonic() + FIRST_WAIT
            self._reasons.pop(delivery.topic, None)
            self._reasons[delivery.topic] = delivery.refusal
            self._report()

    def forget(self, topic: str) -> None:
        if self._reasons.pop(topic, None):
            self._report()

    def _report(self) -> None:
        if not self._reasons:
            self.fault = None
            log.info("The MQTT broker at %s takes the twin's messages again.", self._address)
            return
        first = min(self._reasons)
        others = len(self._reasons) - 1
        topics = f"{first} and {others} more" if others else first
        already_logged = self.fault is not None
        self.fault = (
            f"The MQTT broker at {self._address} refuses the twin's messages on {topics}: {self._reasons[first]}."
            " Its subscribers lack these results and alarms, and the twin keeps trying."
            " Check the broker's access list and its limits."
        )
        if not already_logged:
            log.warning("%s", self.fault)
