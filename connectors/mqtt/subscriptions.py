"""A client's subscriptions, and whether the broker has granted them on the current connection."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import paho.mqtt.client as paho
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from connectors.mqtt import reason_codes

TOPICS_AT_ONCE = 8  # the most that AWS IoT takes in one packet
GRANTED_QOS_0 = 0  # a reason code of SUBACK


class Subscriptions:
    """Only the network thread calls it."""

    def __init__(self, client: paho.Client, topics: Sequence[str]) -> None:
        self.downgraded = False  # some were granted at QoS 0 only
        self._client = client
        self._topics = topics
        self._unanswered: dict[int | None, list[str]] = {}  # by packet number
        self._refusals: dict[str, str] = {}  # the reason for each topic

    @property
    def answered(self) -> bool:
        return not self._unanswered

    @property
    def refusal(self) -> str | None:
        return reason_codes.refused_subscriptions(self._refusals) if self._refusals else None

    def renew(self, dropped: Sequence[str]) -> None:
        """Subscribe to all topics, and unsubscribe from the ``dropped`` ones.

        This is done on every connection, because a broker that has restarted may have lost the session.
        """
        self.downgraded = False
        self._unanswered.clear()
        self._refusals.clear()
        for batch in _batches(dropped):
            self._client.unsubscribe(batch)
        for batch in _batches(self._topics):
            _, packet = self._client.subscribe([(topic, 1) for topic in batch])
            self._unanswered[packet] = batch

    def note_answer(self, packet: int, reasons: Sequence[ReasonCode], properties: Properties | None) -> None:
        for topic, reason in zip(self._unanswered.pop(packet, ()), reasons, strict=False):
            if reason.is_failure:
                self._refusals[topic] = reason_codes.stated(reason, properties)
            elif reason.value == GRANTED_QOS_0:
                self.downgraded = True


def _batches(topics: Sequence[str]) -> Iterator[list[str]]:
    for start in range(0, len(topics), TOPICS_AT_ONCE):
        yield list(topics[start : start + TOPICS_AT_ONCE])
