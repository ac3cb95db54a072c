"""Stores the readings from the MQTT broker in the journal. A message is acknowledged only once it is on disk."""

from __future__ import annotations

import logging
import math
import queue
import threading
import time

from prometheus_client import Counter

from connectors.journal.store import Journal
from connectors.mqtt.client import Broker, Message
from connectors.mqtt.receipts import Receipts
from connectors.payloads.router import Router, RouterOutput
from connectors.records import Rejection
from twin.processes.contract import Condition
from twin.quality import silence
from twin.service.metrics import Metrics
from twin.service.throttle import Throttle

log = logging.getLogger(__name__)

BATCH_MESSAGES = 2_000  # the most messages in one transaction
BATCH_RECORDS = 20_000  # a transaction is also closed at this many readings and rejections
SILENCE_CHECK_INTERVAL = 1.0  # seconds between checks on signals that have sent nothing
HEARTBEAT_INTERVAL = 20.0  # seconds between entries in the journal which show that the twin was listening
REPEAT_WARNING_AFTER = 60.0  # seconds before the same kind of problem is reported again


class Ingest:
    def __init__(
        self, broker: Broker, journal: Journal, router: Router, throttle: Throttle | None, metrics: Metrics
    ) -> None:
        self._broker = broker
        self._journal = journal
        self._router = router
        self._throttle = throttle
        self._metrics = metrics
        self._receipts = Receipts(journal.receipts())
        self._connection = -1  # the number of the current connection; the first one counts as a reconnection too
        self._last: dict[str, float] = {}  # when each periodic task was last done
        self.flood: Rejection | None = None  # the latest report of a signal that exceeds its rate limit
        # Notes on why signals are silent. The list is replaced and never changed, so any thread may read it.
        self.other_tags: list[Condition] = []
        self._other_messages = Counter(
            "twin_other_messages", "Messages with neither a reading nor a fault", registry=metrics.registry
        )
        if saved := journal.sources():
            router.restore(saved)
        broker.dropped_topics = journal.dropped_subscriptions(router.subscriptions)
        broker.last_heard = journal.last_heard()

    def run(self, stopping: threading.Event) -> None:
        """Store and acknowledge messages as soon as the inbox is empty, because a broker drops what it cannot queue."""
        while not (stopping.is_set() and self._broker.inbox.empty()):
            harvest = RouterOutput()
            messages = self._gather(harvest)
            self._limit_rate(harvest)
            self._periodic_checks(harvest)
            self._store(harvest)
            self._other_messages.inc(harvest.other_messages)
            self._broker.acknowledge(*messages)
            for topic, payload in harvest.requests:
                self._broker.request(topic, payload)
            for topic in harvest.foreign_topics:  # of a session that is older than the journal
                self._broker.unsubscribe(topic)

    def _gather(self, harvest: RouterOutput) -> list[Message]:
        messages: list[Message] = []
        while len(messages) < BATCH_MESSAGES and len(harvest.readings) + len(harvest.rejections) < BATCH_RECORDS:
            try:
                message = self._broker.inbox.get(block=not messages, timeout=0.2)
            except queue.Empty:
                break
            messages.append(message)
            self._detect_reconnection(message.connection, message.received, harvest)
            if self._receipts.is_new(message):
                self._router.take(message, harvest)
        return messages

    def _detect_reconnection(self, connection: int, now: float, harvest: RouterOutput) -> None:
        if connection != self._connection:
            self._connection = connection
            self._router.pass_time(now, False, harvest)

    def _limit_rate(self, harvest: RouterOutput) -> None:
        if not self._throttle:
            return
        harvest.readings, excess = self._throttle.admit(harvest.readings, time.monotonic())
        for signal, count in excess.items():
            self._metrics.excess.labels(signal).inc(count)
            # A rejection for every dropped reading would push all other rejections out of the journal.
            if self._due(f"flood/{signal}", REPEAT_WARNING_AFTER):
                reason = (
                    f"{signal} sends more than {self._throttle.rate:g} readings a second, and the excess is dropped;"
                    " slow its sender down, or raise max_rate under [journal]"
                )
                self.flood = Rejection(time.time(), signal, b"", reason)
                harvest.rejections.append(self.flood)

    def _periodic_checks(self, harvest: RouterOutput) -> None:
        # These are read before the inbox is found empty, so every message that is older has been processed.
        now = time.time()
        connection = self._broker.connection
        listening = self._broker.listening
        if self._broker.inbox.empty() and self._due("pulse", SILENCE_CHECK_INTERVAL):
            self._detect_reconnection(connection, now, harvest)
            self._router.pass_time(now, listening, harvest)
        if self._due("other tags", SILENCE_CHECK_INTERVAL):
            self.other_tags = silence.as_conditions(self._router.other_tags.notes(now))
        if listening and not self._broker.catching_up(now) and self._due("heartbeat", HEARTBEAT_INTERVAL):
            self._journal.note_heard(now)

    def _store(self, harvest: RouterOutput) -> None:
        sources = self._router.save()
        receipt = self._receipts.issue()
        if not (harvest.readings or harvest.rejections or receipt or sources is not None):
            return
        stored, refused = self._journal.receive(harvest.readings, harvest.rejections, time.time(), sources, receipt)
        self._metrics.readings.inc(stored)
        self._metrics.rejections.inc(refused)
        if refused and self._due("log", REPEAT_WARNING_AFTER):
            (last,) = self._journal.latest(Rejection, 1)
            log.warning("A message on %r was rejected: %s.", last.topic, last.reason)

    def _due(self, what: str, interval: float) -> bool:
        """Whether a periodic task is due. If it is, it counts as done now."""
        if time.monotonic() - self._last.get(what, -math.inf) < interval:
            return False
        self._last[what] = time.monotonic()
        return True
