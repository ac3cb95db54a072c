"""From the broker into the journal. A message is acknowledged only once it is on disk."""

from __future__ import annotations

import logging
import queue
import threading
import time
from collections.abc import Sequence

from connectors.journal import Journal
from connectors.mqtt import Broker, Message
from connectors.payloads.router import Harvest, Router
from twin.service.metrics import Metrics

log = logging.getLogger(__name__)

BATCH = 2_000
PULSE = 1.0  # seconds between looks at what silence means
QUIET = 60.0  # seconds before the next unusable message is logged


class Ingest:
    def __init__(self, broker: Broker, journal: Journal, router: Router, metrics: Metrics) -> None:
        self._broker, self._journal, self._router, self._metrics = broker, journal, router, metrics
        self._connection = -1  # the stop before this run was a loss of connection too
        self._pulsed = self._logged = -QUIET
        if saved := journal.sources():
            router.restore(saved)
        broker.dropped_topics = journal.dropped_subscriptions(router.subscriptions)

    def run(self, stopping: threading.Event) -> None:
        """Commit as soon as the inbox is empty: a broker drops what it cannot hand over."""
        inbox = self._broker.inbox
        while not (stopping.is_set() and inbox.empty()):
            try:
                batch = [inbox.get(timeout=0.2)]
            except queue.Empty:
                batch = []
            while len(batch) < BATCH and not inbox.empty():
                batch.append(inbox.get_nowait())
            self._handle(batch)

    def _handle(self, messages: Sequence[Message]) -> None:
        harvest = Harvest()
        for message in messages:
            self._notice_loss(message.connection, message.received, harvest)
            self._router.take(message, harvest)
        self._pulse(harvest)
        self._store(harvest)
        for message in messages:
            self._broker.acknowledge(message)
        for topic, payload in harvest.requests:
            self._broker.request(topic, payload)
        for topic in harvest.foreign_topics:  # of a session that is older than the journal
            self._broker.unsubscribe(topic)

    def _notice_loss(self, connection: int, now: float, harvest: Harvest) -> None:
        if connection != self._connection:
            self._connection = connection
            self._router.pass_time(now, False, harvest)

    def _pulse(self, harvest: Harvest) -> None:
        # Read before the inbox is seen empty, so that no message from before these facts is still to come.
        now, connection, listening = time.time(), self._broker.connection, self._broker.listening
        if time.monotonic() - self._pulsed >= PULSE and self._broker.inbox.empty():
            self._pulsed = time.monotonic()
            self._notice_loss(connection, now, harvest)
            self._router.pass_time(now, listening, harvest)

    def _store(self, harvest: Harvest) -> None:
        sources = self._router.save()
        if not (harvest.readings or harvest.rejections or sources is not None):
            return
        stored, refused = self._journal.receive(harvest.readings, harvest.rejections, time.time(), sources)
        self._metrics.readings.inc(stored)
        self._metrics.rejections.inc(refused)
        if harvest.rejections and time.monotonic() - self._logged > QUIET:
            self._logged, first = time.monotonic(), harvest.rejections[0]
            log.warning("A message on %r was set aside: %s.", first.topic, first.reason)
