"""Feeds the engine from the journal, ticks it by the wall clock or the data's, and stores what it says."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace

from connectors.journal.store import ENGINE, Journal
from connectors.records import AlarmEvent, Estimate, Fit, Forecast, Health, Reading, Result, iso
from twin.engine.core import Engine, Job, Tick
from twin.plant.schema import Plant
from twin.processes.contract import Condition
from twin.service import rebuilding, resuming
from twin.service.alarms import AlarmDesk
from twin.service.metrics import Metrics
from twin.service.worker import JobError

log = logging.getLogger(__name__)

READER = ENGINE
TRANSIT = 1.0  # seconds that a tick waits for the readings of its own moment
WARM_UP = 3.0  # seconds after the start for the broker to hand over what it has queued
BATCH = 50_000
MAX_WAITING = 250_000  # readings handed to the engine between two ticks
QUIET_SPAN, QUIET_TICKS = 900.0, 60  # a checkpoint is due after so many seconds of the plant's time, or ticks


@dataclass(frozen=True)
class Snapshot:
    """The twin's latest word. It replaces the one before as a whole, so any thread may read it."""

    time: float | None = None
    estimates: Sequence[Estimate] = ()
    alarms: Sequence[AlarmEvent] = ()
    forecasts: Sequence[Forecast] = ()
    fits: Sequence[Fit] = ()
    sensors: Sequence[Health] = ()

    def withdrawn(self, reason: str) -> Snapshot:
        unknown = [Estimate.unknown(e.time, e.process, e.quantity, e.unit, reason) for e in self.estimates]
        return replace(self, estimates=unknown, forecasts=())


@dataclass(frozen=True)
class Surroundings:
    submit: Callable[[Job], Future[object]]
    faults: Callable[[], list[Condition]]
    announce: Callable[[], None]
    stopping: threading.Event
    alarms: AlarmDesk


@dataclass(frozen=True)
class _Saved:
    """Where the checkpoint stands."""

    time: float
    read_to: int


class Predictor:
    def __init__(self, plant: Plant, journal: Journal, metrics: Metrics, surroundings: Surroundings) -> None:
        self._engine = Engine(plant, journal.checkpoint())
        self._journal, self._metrics, self._around = journal, metrics, surroundings
        quiet = journal.quiet_ticks()
        self._read_to = resuming.read_to(journal, quiet)
        self._untold = resuming.untold(resuming.repeat(self._engine, quiet), journal)
        self._saved: _Saved | None = None  # by this run
        self._quiet = 0  # ticks since then
        self._jobs: list[tuple[Job, Future[object]]] = []
        self._started = self._last_arrival = time.monotonic()
        self._waiting = 0
        self._newest: float | None = None
        self.snapshot = Snapshot(alarms=self._engine.active_alarms)
        self.ticked_at: float | None = None  # on the monotonic clock

    def follow_wall_clock(self) -> None:
        """Ticks that were missed are left out: only the present one is of use to an operator.

        A flood brings the next tick forward, and its rest waits in the journal instead of in memory.
        """
        if time.monotonic() - self._started < WARM_UP:
            return
        now, engine = time.time() - TRANSIT, self._engine
        self._start_jobs()
        while self._waiting < MAX_WAITING and (rows := self._journal.after(Reading, self._read_to, BATCH)):
            engine.observe(reading for _, reading in rows)
            self._read_to = rows[-1][0]
            self._waiting += len(rows)
            if len(rows) < BATCH:
                break
        step = engine.plant.schedule.prompt or engine.plant.schedule.tick
        if (self.ticked_at is None or self._waiting >= MAX_WAITING) and now // 1 > (engine.last_tick or 0):
            self._tick(now // 1)
        elif (due := engine.next_tick()) is not None and due <= now:
            self._tick(max(due, now // step * step))

    def follow_data_clock(self) -> None:
        """Time is that of the newest reading, and jobs take none of it: the ticks are those of a replay."""
        for row, reading in self._journal.after(Reading, self._read_to, BATCH):
            if self._newest is None and reading.time < (last := self._engine.last_tick or 0):
                log.warning("The twin is already at %s and cannot go back. Use a new --data folder.", iso(last))
            if not self._tick_up_to(reading.time):
                return
            self._engine.observe([reading])
            self._read_to, self._last_arrival = row, time.monotonic()
            self._newest = max(reading.time, self._newest or 0)
        if self._newest is not None and time.monotonic() - self._last_arrival > TRANSIT:
            self._tick_up_to(math.nextafter(self._newest, math.inf))

    def _tick_up_to(self, time: float) -> bool:
        """False if the service is stopping."""
        for due in self._engine.ticks_before(time):
            self._start_jobs()
            while wait([future for _, future in self._jobs], 0.2).not_done and not self._around.stopping.is_set():
                pass
            if self._around.stopping.is_set():
                return False
            self._tick(due)
        return True

    def fit_now(self) -> str:
        self._engine.request_fits()
        self._start_jobs()
        if started := [job.key for job, _ in self._jobs if job.kind not in ("sensitivity", "advise")]:
            return f"Running: {', '.join(started)}. Each result comes into force at the next tick after it ends."
        if self._engine.plant.schedule.refit is None:
            return 'Nothing is fitted, for the plant file has refit = "never" under [schedule].'
        return "Nothing can be fitted yet: there are too few readings, batch cycles or grab samples."

    def _start_jobs(self) -> None:
        self._jobs += [(job, self._around.submit(job)) for job in self._engine.due_jobs()]

    def _collect_jobs(self) -> bool:
        """True if any has ended."""
        for job, future in (ended := [entry for entry in self._jobs if entry[1].done()]):
            self._jobs.remove((job, future))
            try:
                self._engine.finish(job, future.result())
            except JobError as error:
                self._engine.fail(job, str(error))
            self._metrics.jobs.labels(job.process, job.kind, "failed" if self._engine.has_failed(job) else "ok").inc()
        return bool(ended)

    def leave(self) -> None:
        """After a clean stop no tick is run again, for the next start may bring another plant file or release."""
        if self._quiet:
            self._journal.conclude([], self._engine.checkpoint(), self._read_to, time.time())

    def _needs_checkpoint(self, tick: Tick) -> bool:
        """A run's first tick may have a new plant file. Alarm events and forecasts must never be made twice."""
        if self._saved is None or tick.alarms or tick.forecasts or self._quiet + 1 >= QUIET_TICKS:
            return True
        return tick.time - self._saved.time >= QUIET_SPAN or self._read_to - self._saved.read_to >= BATCH

    def _store(self, tick: Tick, faults: Sequence[Condition], saving: bool) -> None:
        engine, said, self._untold = self._engine, [*self._untold, *tick.results], []
        events = [result for result in said if isinstance(result, AlarmEvent)]
        results: list[Result] = [result for result in said if not isinstance(result, AlarmEvent)]
        checkpoint = engine.checkpoint() if saving else None
        with self._around.alarms.following(tick.time, events, engine.active_alarms, engine.watched):
            if checkpoint:
                self._journal.conclude(results, checkpoint, self._read_to, time.time())
            else:
                self._journal.conclude_quietly(results, tick.time, resuming.packed(faults), self._read_to, time.time())
        self._saved, self._quiet = (_Saved(tick.time, self._read_to), 0) if saving else (self._saved, self._quiet + 1)

    def _tick(self, now: float) -> None:
        with self._metrics.ticks.time():
            ended, faults = self._collect_jobs(), self._around.faults()
            rebuilt = rebuilding.rebuild_records(self._engine, self._journal, self._read_to)
            tick = self._engine.tick(now, faults)
            unrepeatable = ended or rebuilt  # a tick that is run again would lack the job's result, or the record
            self._store(tick, faults, unrepeatable or self._needs_checkpoint(tick))
        self.snapshot = Snapshot(
            now,
            tick.estimates,
            self._engine.active_alarms,
            tick.standing,
            self._engine.latest_fits,
            self._engine.health,
        )
        self.ticked_at, self._waiting = time.monotonic(), 0
        self._metrics.last_tick.set(now)
        self._metrics.show(tick.estimates)
        self._metrics.show_sensors(self.snapshot.sensors)
        self._around.announce()
