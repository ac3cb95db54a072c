"""From the broker into the journal. A message is acknowledged only once it is on disk."""

from __future__ import annotations

import logging
import queue
import threading
import time
from collections.abc import Mapping, Sequence

from connectors.errors import InputError
from connectors.journal import Journal
from connectors.mqtt import Broker, Message
from connectors.payload import decode
from connectors.records import Rejection
from twin.service.metrics import Metrics

log = logging.getLogger(__name__)

BATCH = 2_000
QUIET = 600.0  # seconds before a topic's next unusable message is logged


class Ingest:
    def __init__(self, broker: Broker, journal: Journal, topics: Mapping[str, str], metrics: Metrics) -> None:
        self._broker, self._journal, self._topics, self._metrics = broker, journal, topics, metrics
        self._logged: dict[str, float] = {}

    def run(self, stopping: threading.Event) -> None:
        """Commit as soon as the inbox is empty: a broker drops what it cannot hand over."""
        inbox = self._broker.inbox
        while not (stopping.is_set() and inbox.empty()):
            try:
                batch = [inbox.get(timeout=0.2)]
            except queue.Empty:
                continue
            while len(batch) < BATCH and not inbox.empty():
                batch.append(inbox.get_nowait())
            self._store(batch)
            for message in batch:
                self._broker.acknowledge(message)

    def _store(self, messages: Sequence[Message]) -> None:
        readings, rejections = [], []
        for message in messages:
            try:
                if message.topic not in self._topics:  # the session has kept a topic of an earlier plant file
                    self._broker.unsubscribe(message.topic)
                    raise InputError("no signal has this topic")
                readings.append(decode(self._topics[message.topic], message.payload, message.received, message.delayed))
            except InputError as error:
                rejections.append(Rejection(message.received, message.topic, message.payload, str(error)))
                if message.received - self._logged.get(message.topic, 0) > QUIET:
                    self._logged[message.topic] = message.received
                    log.warning("A message on %r was set aside: %s.", message.topic, error)
        stored, refused = self._journal.receive(readings, rejections, time.time())
        self._metrics.readings.inc(stored)
        self._metrics.rejections.inc(refused)
