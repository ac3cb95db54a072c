"""Finds the signals in each message."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from connectors.errors import InputError
from connectors.mqtt import Message
from connectors.payload import decode
from connectors.records import Reading, Rejection


@dataclass
class Harvest:
    readings: list[Reading] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    requests: list[tuple[str, bytes]] = field(default_factory=list)  # topics and payloads to publish, not retained
    foreign_topics: set[str] = field(default_factory=set)  # that no subscription of this plant file matches


class Router:
    """One thread at a time may use it. It does no I/O and reads no clock."""

    def __init__(self, topics: Mapping[str, str]) -> None:
        self._topics = topics
        self.subscriptions = list(topics)

    def take(self, message: Message, harvest: Harvest) -> None:
        """Add what the message holds. It never raises: what cannot be used becomes a rejection."""
        try:
            if message.topic not in self._topics:
                harvest.foreign_topics.add(message.topic)
                raise InputError("no signal has this topic")
            signal = self._topics[message.topic]
            harvest.readings.append(decode(signal, message.payload, message.received, message.delayed))
        except InputError as error:
            harvest.rejections.append(Rejection(message.received, message.topic, message.payload, str(error)))

    def pass_time(self, now: float, listening: bool, harvest: Harvest) -> None:
        """Add what follows from silence. Call it about once a second, when no message is waiting."""

    def save(self) -> bytes | None:
        """What must outlive a restart, if that has changed since the last call."""
        return None

    def restore(self, saved: bytes) -> None:
        pass
