"""Starts, supervises and stops the parts of a running twin."""

from __future__ import annotations

import logging
import sqlite3
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import UTC
from functools import partial
from pathlib import Path
from typing import Literal, Self

from apscheduler.events import EVENT_JOB_MAX_INSTANCES, EVENT_JOB_MISSED
from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from connectors.errors import ServiceError
from connectors.influx import forwarder
from connectors.influx.client import Influx
from connectors.influx.forwarder import Forwarder
from connectors.journal import event_outbox, notice_outbox
from connectors.journal.notice_outbox import Outbox
from connectors.journal.store import Journal
from connectors.mqtt.client import Broker
from connectors.notifications.sender import Channel
from twin.engine.core import Job
from twin.plant.schema import Plant
from twin.processes.contract import Condition
from twin.service import faults, memory, predictor, requests
from twin.service.alarms import AlarmDesk
from twin.service.housekeeping import Housekeeping
from twin.service.ingest import Ingest
from twin.service.metrics import Metrics
from twin.service.predictor import Predictor, Snapshot, Surroundings
from twin.service.publisher import Publisher, status_topic
from twin.service.routing import router
from twin.service.throttle import Throttle
from twin.service.whatif import WhatIfDesk
from twin.service.worker import JobError, Worker

log = logging.getLogger(__name__)

POLL = 0.5  # seconds between checks for new readings and due ticks
TIDY = 10.0  # seconds between runs of the housekeeping
IDLE = 30.0  # seconds without a job after which the worker process is ended, to free its memory
FAULT_ALARM_DURATION = 3_600.0  # seconds for which lost or rejected data keep their alarm active
RESULT_GRACE = 60.0  # a result expires after two tick intervals and this many seconds


@dataclass(frozen=True)
class Settings:
    data: Path
    mqtt: str | None = None
    influx: str | None = None
    clock: Literal["wall", "data"] = "wall"
    notify: bool | None = None  # whether to send notifications; by default only with the wall clock


class Service:
    """The running twin, as a context manager. If any part fails, all stop, because partial results would mislead."""

    def __init__(self, plant: Plant, settings: Settings) -> None:
        self.plant = plant
        self.settings = settings
        self.stopping = threading.Event()
        self.metrics = Metrics(plant)
        self._failure: str | None = None
        self._result_lifetime = 2 * plant.schedule.tick + RESULT_GRACE
        self._started = time.monotonic()
        self._threads: list[threading.Thread] = []
        self._worker = Worker(self.stopping)
        self.what_ifs = WhatIfDesk(self.stopping)
        self._advancing = threading.Lock()
        self._scheduler = BackgroundScheduler(
            executors={"default": ThreadPoolExecutor(2), "jobs": ThreadPoolExecutor(1)},
            job_defaults={"misfire_grace_time": None, "coalesce": True},
            timezone=UTC,
        )
        last_will = (status_topic(plant.name), "offline")
        routes = router(plant)
        client_id = f"plant-twin-{plant.name}"
        self._broker = Broker(settings.mqtt, client_id, routes.subscriptions, last_will) if settings.mqtt else None
        influx = Influx(settings.influx) if settings.influx else None
        wall_clock = settings.clock == "wall"
        notifying = wall_clock if settings.notify is None else settings.notify
        channels = {route: Channel(route) for route in plant.alarms.routes if notifying}
        # The journal is opened before the broker is connected, so that a twin which cannot have it disturbs no other.
        self.journal = journal = Journal(settings.data, plant.name)
        self._forwarder = influx and Forwarder(journal, influx, plant.name)
        self._outboxes = {route: Outbox(journal, route, channel) for route, channel in channels.items()}
        readers = {predictor.READER: True, forwarder.READER: self._forwarder, event_outbox.READER: self._broker}
        self._housekeeping = Housekeeping(journal, plant.journal, [name for name, used in readers.items() if used])
        try:
            notice_outbox.discard_removed_routes(journal, plant.alarms.routes)
            self.alarms = AlarmDesk(plant, journal, self.metrics, self._outboxes, wall_clock)
            self._publisher = self._broker and Publisher(
                self._broker, journal, plant, self._result_lifetime, self.alarms
            )
            surroundings = Surroundings(self._submit, self._faults, self._announce, self.stopping, self.alarms)
            offline_for = time.time() - (journal.last_heard() or time.time())
            throttle = Throttle(plant.journal.max_rate, time.monotonic() - offline_for) if wall_clock else None
            self._ingest = self._broker and Ingest(self._broker, journal, routes, throttle, self.metrics)
            self._predictor = Predictor(plant, journal, self.metrics, surroundings)
        except Exception as error:
            journal.close()
            if isinstance(error, sqlite3.Error):
                raise journal.failure(error) from None
            raise

    def __enter__(self) -> Self:
        memory.share_heap()
        self.metrics.journal.set_function(self.journal.size)
        self.metrics.dropped.set_function(self.journal.dropped_rows)
        if (broker := self._broker) and self._ingest:
            self.metrics.connected.set_function(lambda: broker.fault is None)
            self.metrics.inbox.set_function(broker.inbox.qsize)
            self._start_thread("ingest", self._ingest.run)
            broker.start()
        if self._publisher:
            self.metrics.unpublished.set_function(self._publisher.unpublished.count)
        if sender := self._forwarder:
            self.metrics.backlog.set_function(sender.backlog)
            self.metrics.refused.set_function(lambda: sender.refused)
            self._start_thread("forwarder", sender.run)
        for route, outbox in self._outboxes.items():
            self.metrics.show_outbox(route, outbox)
            self._start_thread(f"route {route}", outbox.run)
        scheduler = self._scheduler
        scheduler.add_listener(
            lambda event: self.metrics.late.labels(event.job_id).inc(), EVENT_JOB_MISSED | EVENT_JOB_MAX_INSTANCES
        )
        scheduler.add_job(self._supervise, "interval", ("predictor", self._advance), seconds=POLL, id="predict")
        scheduler.add_job(self._supervise, "interval", ("retention", self._tidy), seconds=TIDY, id="retention")
        scheduler.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._broker:
            self._broker.stop_receiving()
        self.stopping.set()
        with self._advancing:  # let a tick end first: adding a job to a scheduler that shuts down would deadlock
            pass
        self._scheduler.shutdown()
        self._worker.close()
        self.what_ifs.close()
        for thread in self._threads:
            thread.join()
        if not self._failure:
            self._supervise("predictor", self._predictor.leave)
        if self._broker and self._publisher:
            self._publisher.leave(self.snapshot)
            self._broker.stop()
        if self._ingest and not self._failure:  # store what has arrived at QoS 0 during the shutdown
            self._supervise("ingest", partial(self._ingest.run, self.stopping))
        self.journal.close()
        if self._failure:
            raise ServiceError(self._failure)

    @property
    def snapshot(self) -> Snapshot:
        """The latest results. They become "unknown" once the twin stops updating them."""
        snapshot = self._predictor.snapshot
        if self.stopping.is_set():
            return snapshot.withdrawn("The twin is not running.")
        return snapshot.withdrawn("The twin has stopped ticking.") if self._overdue() else snapshot

    def _overdue(self) -> bool:
        waited = time.monotonic() - (self._predictor.ticked_at or self._started)
        return self.settings.clock == "wall" and waited > self._result_lifetime

    def health_problem(self) -> str | None:
        """Why the liveness check fails, or None. A restart may fix these problems."""
        if self.stopping.is_set():
            return self._failure or "The twin is stopping."
        return "The twin has stopped ticking. Was the machine's clock set back?" if self._overdue() else None

    def readiness_problem(self) -> str | None:
        """Why the readiness check fails, or None."""
        waiting = self.settings.clock == "wall" and self._predictor.ticked_at is None
        return (
            self.health_problem()
            or (self._broker and self._broker.fault)
            or (self._publisher and self._publisher.fault)
            or ("No tick has run yet." if waiting else None)
        )

    def _tidy(self) -> None:
        self._housekeeping.tidy(time.time(), self._predictor.snapshot.alarms)
        self.what_ifs.tidy()
        self._worker.rest(IDLE)
        memory.give_back()

    def _start_thread(self, name: str, run: Callable[[threading.Event], None]) -> None:
        thread = threading.Thread(target=self._supervise, args=(name, partial(run, self.stopping)), name=name)
        self._threads.append(thread)
        thread.start()

    def _supervise(self, part: str, work: Callable[[], None]) -> None:
        """Run a part of the service. If it fails, record why and stop the service."""
        try:
            return work()
        except sqlite3.Error as error:
            self._failure = str(self.journal.failure(error))
        except Exception as error:
            log.exception("The %s failed.", part)
            self._failure = f"The {part} failed: {error}"
        return self.stopping.set()

    def _advance(self) -> None:
        with self._advancing:
            if self.stopping.is_set():
                return
            if self._broker and not self._broker.alive:
                raise ServiceError("the MQTT client's thread has ended")
            requests.answer(self.settings.data, self._predictor.fit_now)
            if self.settings.clock == "wall":
                self._predictor.follow_wall_clock()
            else:
                self._predictor.follow_data_clock()
            self.alarms.pass_time()
            self._announce()

    def _announce(self) -> None:
        if self._publisher:
            self._publisher.publish(self._predictor.snapshot)

    def _faults(self) -> list[Condition]:
        """The alarm conditions of the service itself, which the engine evaluates with its own."""
        since = time.time() - max(FAULT_ALARM_DURATION, 2 * self.plant.schedule.tick)
        conditions = self._housekeeping.conditions(since) + (self._ingest.other_tags if self._ingest else [])
        if self._broker and self._ingest:
            conditions += faults.of_intake(self._broker, self.journal, self._ingest.flood, since)
        if self._broker and self._publisher:
            conditions += faults.of_publishing(self._broker, self._publisher)
        if self._forwarder:
            conditions += faults.of_forwarding(self._forwarder, since)
        return conditions + [faults.of_route(route, outbox) for route, outbox in self._outboxes.items()]

    def _submit(self, job: Job) -> Future[object]:
        future: Future[object] = Future()

        def run() -> None:
            try:
                if not self.stopping.is_set():
                    future.set_result(self._worker.run(job.run, self.plant.schedule.fit_timeout))
            except Exception as error:
                if not self.stopping.is_set():  # a job that a shutdown interrupts is run again at the next start
                    future.set_exception(JobError(str(error)))

        self._scheduler.add_job(run, executor="jobs")
        return future
