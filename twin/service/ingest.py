"""From the broker into the journal. A message is acknowledged only once it is on disk."""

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
from connectors.payloads.router import Harvest, Router
from connectors.records import Rejection
from twin.processes.contract import Condition
from twin.quality import silence
from twin.service.metrics import Metrics
from twin.service.throttle import Throttle

log = logging.getLogger(__name__)

BATCH_MESSAGES, BATCH_RECORDS = 2_000, 20_000
PULSE = 1.0  # seconds between looks at what silence means
HEARTBEAT = 20.0  # seconds between notes in the journal that the twin is listening
QUIET = 60.0  # seconds before the same kind of trouble is told again


class Ingest:
    def __init__(
        self, broker: Broker, journal: Journal, router: Router, throttle: Throttle | None, metrics: Metrics
    ) -> None:
        self._broker, self._journal, self._router = broker, journal, router
        self._throttle, self._metrics = throttle, metrics
        self._receipts = Receipts(journal.receipts())
        self._connection = -1  # the stop before this run was a loss of connection too
        self._last: dict[str, float] = {}  # when each recurring thing was last done
        self.flood: Rejection | None = None  # the latest word on a signal beyond its rate
        self.other_tags: list[Condition] = []  # for the engine; replaced as a whole, so any thread may read it
        self._other_messages = Counter(
            "twin_other_messages", "Messages with neither a reading nor a fault", registry=metrics.registry
        )
        if saved := journal.sources():
            router.restore(saved)
        broker.dropped_topics = journal.dropped_subscriptions(router.subscriptions)
        broker.last_heard = journal.last_heard()

    def run(self, stopping: threading.Event) -> None:
        """Commit as soon as the inbox is empty: a broker drops what it cannot hand over."""
        while not (stopping.is_set() and self._broker.inbox.empty()):
            harvest = Harvest()
            messages = self._gather(harvest)
            self._limit_rate(harvest)
            self._pulse(harvest)
            self._store(harvest)
            self._other_messages.inc(harvest.other_messages)
            self._broker.acknowledge(*messages)
            for topic, payload in harvest.requests:
                self._broker.request(topic, payload)
            for topic in harvest.foreign_topics:  # of a session that is older than the journal
                self._broker.unsubscribe(topic)

    def _gather(self, harvest: Harvest) -> list[Message]:
        messages: list[Message] = []
        while len(messages) < BATCH_MESSAGES and len(harvest.readings) + len(harvest.rejections) < BATCH_RECORDS:
            try:
                message = self._broker.inbox.get(block=not messages, timeout=0.2)
            except queue.Empty:
                break
            messages.append(message)
            self._notice_loss(message.connection, message.received, harvest)
            if self._receipts.is_new(message):
                self._router.take(message, harvest)
        return messages

    def _notice_loss(self, connection: int, now: float, harvest: Harvest) -> None:
        if connection != self._connection:
            self._connection = connection
            self._router.pass_time(now, False, harvest)

    def _limit_rate(self, harvest: Harvest) -> None:
        if not self._throttle:
            return
        harvest.readings, excess = self._throttle.admit(harvest.readings, time.monotonic())
        for signal, count in excess.items():
            self._metrics.excess.labels(signal).inc(count)
            if self._due(f"flood/{signal}", QUIET):  # one for each reading would push out every other rejection
                reason = (
                    f"{signal} sends more than {self._throttle.rate:g} readings a second, and the excess is dropped;"
                    " slow its sender down, or raise max_rate under [journal]"
                )
                self.flood = Rejection(time.time(), signal, b"", reason)
                harvest.rejections.append(self.flood)

    def _pulse(self, harvest: Harvest) -> None:
        # Read before the inbox is seen empty, so that no message from before these facts is still to come.
        now, connection, listening = time.time(), self._broker.connection, self._broker.listening
        if self._broker.inbox.empty() and self._due("pulse", PULSE):
            self._notice_loss(connection, now, harvest)
            self._router.pass_time(now, listening, harvest)
        if self._due("other tags", PULSE):
            self.other_tags = silence.as_conditions(self._router.other_tags.notes(now))
        if listening and not self._broker.catching_up(now) and self._due("heartbeat", HEARTBEAT):
            self._journal.note_heard(now)

    def _store(self, harvest: Harvest) -> None:
        sources, receipt = self._router.save(), self._receipts.issue()
        if not (harvest.readings or harvest.rejections or receipt or sources is not None):
            return
        stored, refused = self._journal.receive(harvest.readings, harvest.rejections, time.time(), sources, receipt)
        self._metrics.readings.inc(stored)
        self._metrics.rejections.inc(refused)
        if refused and self._due("log", QUIET):
            (last,) = self._journal.latest(Rejection, 1)
            log.warning("A message on %r was set aside: %s.", last.topic, last.reason)

    def _due(self, what: str, interval: float) -> bool:
        if due := time.monotonic() - self._last.get(what, -math.inf) >= interval:
            self._last[what] = time.monotonic()
        return due
