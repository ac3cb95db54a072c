"""Starts, watches and stops the parts of a running twin."""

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

from connectors import forwarder
from connectors.errors import ServiceError
from connectors.forwarder import Forwarder
from connectors.influx import Influx
from connectors.journal import Journal
from connectors.mqtt import Broker
from connectors.records import AlarmEvent, Estimate, Fit, Forecast, Health, Reading
from twin.engine import Job
from twin.plant.schema import Plant
from twin.processes.contract import Condition
from twin.service import predictor, publisher, requests
from twin.service.ingest import Ingest
from twin.service.metrics import Metrics
from twin.service.predictor import Predictor, Snapshot, Surroundings
from twin.service.publisher import Publisher, status_topic
from twin.service.routing import router
from twin.service.worker import JobError, Worker

log = logging.getLogger(__name__)

POLL = 0.5  # seconds between looks at the journal and the clock
GRACE = 60.0  # seconds that a result outlives the two ticks which should have replaced it


@dataclass(frozen=True)
class Settings:
    data: Path
    mqtt: str | None = None
    influx: str | None = None
    clock: Literal["wall", "data"] = "wall"


class Service:
    """A context manager. A part that fails stops the whole, for a twin that limps on would mislead."""

    def __init__(self, plant: Plant, settings: Settings) -> None:
        self.plant, self.settings = plant, settings
        self.stopping = threading.Event()
        self.metrics = Metrics()
        self._failure: str | None = None
        self._lifetime = 2 * plant.schedule.tick + GRACE
        self._started = time.monotonic()
        self._threads: list[threading.Thread] = []
        self._worker = Worker(self.stopping)
        self._advancing = threading.Lock()
        self._scheduler = BackgroundScheduler(
            executors={"default": ThreadPoolExecutor(2), "jobs": ThreadPoolExecutor(1)},
            job_defaults={"misfire_grace_time": None, "coalesce": True},
            timezone=UTC,
        )
        will = (status_topic(plant.name), "offline")
        self._router = router(plant)
        self._broker = (
            Broker(settings.mqtt, f"plant-twin-{plant.name}", self._router.subscriptions, will)
            if settings.mqtt
            else None
        )
        influx = Influx(settings.influx) if settings.influx else None
        self.journal = Journal(settings.data, plant.name)
        self._forwarder = influx and Forwarder(self.journal, influx, plant.name)
        self._publisher = self._broker and Publisher(self._broker, self.journal, plant, self._lifetime)
        surroundings = Surroundings(self._submit, self._faults, self._announce, self.stopping)
        try:
            self._predictor = Predictor(plant, self.journal, self.metrics, surroundings)
        except Exception:
            self.journal.close()
            raise

    def __enter__(self) -> Self:
        if broker := self._broker:
            self.metrics.connected.set_function(lambda: broker.fault is None)
            self._start_thread("ingest", Ingest(broker, self.journal, self._router, self.metrics).run)
            broker.last_heard = self.journal.last_written()
            broker.start()
        if sender := self._forwarder:
            self.metrics.backlog.set_function(sender.backlog)
            self.metrics.refused.set_function(lambda: sender.refused)
            self._start_thread("forwarder", sender.run)
        scheduler = self._scheduler
        scheduler.add_listener(
            lambda event: self.metrics.late.labels(event.job_id).inc(), EVENT_JOB_MISSED | EVENT_JOB_MAX_INSTANCES
        )
        scheduler.add_job(self._guarded, "interval", ("predictor", self._advance), seconds=POLL, id="predict")
        scheduler.add_job(self._guarded, "interval", ("retention", self.prune), minutes=10, id="retention")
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
        for thread in self._threads:
            thread.join()
        if self._broker and self._publisher:
            self._publisher.leave(self.snapshot)
            self._broker.stop()
        self.journal.close()
        if self._failure:
            raise ServiceError(self._failure)

    @property
    def snapshot(self) -> Snapshot:
        """The latest results, or "unknown" in their place once they are no longer kept current."""
        snapshot = self._predictor.snapshot
        if self.stopping.is_set():
            return snapshot.withdrawn("The twin is not running.")
        return snapshot.withdrawn("The twin has stopped ticking.") if self._overdue() else snapshot

    def _overdue(self) -> bool:
        waited = time.monotonic() - (self._predictor.ticked_at or self._started)
        return self.settings.clock == "wall" and waited > self._lifetime

    def illness(self) -> str | None:
        """What a restart might cure."""
        if self.stopping.is_set():
            return self._failure or "The twin is stopping."
        return "The twin has stopped ticking. Was the machine's clock set back?" if self._overdue() else None

    def unreadiness(self) -> str | None:
        waiting = self.settings.clock == "wall" and self._predictor.ticked_at is None
        return self.illness() or (self._broker and self._broker.fault) or ("No tick has run yet." if waiting else None)

    def prune(self) -> None:
        before = time.time() - self.plant.journal.retention
        readers = [forwarder.READER] if self._forwarder else []
        self.journal.prune(Reading, before, [*readers, predictor.READER])
        for kind in (Estimate, Forecast, Fit, Health):
            self.journal.prune(kind, before, readers)
        self.journal.prune(AlarmEvent, before, [*readers, publisher.READER] if self._broker else readers)

    def _start_thread(self, name: str, run: Callable[[threading.Event], None]) -> None:
        thread = threading.Thread(target=self._guarded, args=(name, partial(run, self.stopping)), name=name)
        self._threads.append(thread)
        thread.start()

    def _guarded(self, part: str, work: Callable[[], None]) -> None:
        try:
            return work()
        except sqlite3.Error as error:
            self._failure = f"{self.journal.path} cannot be used: {error}. Check its disk, then start the twin again."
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
            self._announce()

    def _announce(self) -> None:
        if self._publisher:
            self._publisher.publish(self._predictor.snapshot)

    def _faults(self) -> list[Condition]:
        faults = []
        if self._broker:
            faults.append(Condition("mqtt_down", "high", 1 if self._broker.fault else -1, self._broker.fault or ""))
        if self._forwarder:
            faults.append(
                Condition("influx_down", "low", 1 if self._forwarder.fault else -1, self._forwarder.fault or "")
            )
        return faults

    def _submit(self, job: Job) -> Future[object]:
        future: Future[object] = Future()

        def run() -> None:
            try:
                if not self.stopping.is_set():
                    future.set_result(self._worker.run(job.run, self.plant.schedule.fit_timeout))
            except Exception as error:
                if not self.stopping.is_set():  # cut short by the stop: the next run does it again
                    future.set_exception(JobError(str(error)))

        self._scheduler.add_job(run, executor="jobs")
        return future
