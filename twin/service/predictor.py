"""Feeds the engine from the journal, ticks it by the wall clock or by the data's own times, and stores its results.

A tick is stored either with a checkpoint, or as a "quiet" tick with only its inputs (see ``resuming``).
"""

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
TRANSIT = 1.0  # seconds by which a tick is delayed, so that readings taken just before it can arrive
WARM_UP = 3.0  # seconds after the start in which the broker can deliver its queued messages
BATCH = 50_000  # readings fetched from the journal at once
MAX_WAITING = 250_000  # the most readings that are passed to the engine between two ticks
QUIET_SPAN = 900.0  # a checkpoint is due after this many seconds of the plant's time,
QUIET_TICKS = 60  # or after this many ticks


@dataclass(frozen=True)
class Snapshot:
    """The latest results. A snapshot is replaced and never changed, so any thread may read it."""

    time: float | None = None
    estimates: Sequence[Estimate] = ()
    alarms: Sequence[AlarmEvent] = ()
    forecasts: Sequence[Forecast] = ()
    fits: Sequence[Fit] = ()
    sensors: Sequence[Health] = ()

    def withdrawn(self, reason: str) -> Snapshot:
        """A copy in which every estimate is unknown, and there are no forecasts."""
        unknown = [Estimate.unknown(e.time, e.process, e.quantity, e.unit, reason) for e in self.estimates]
        return replace(self, estimates=unknown, forecasts=())


@dataclass(frozen=True)
class Surroundings:
    """What the predictor needs from the rest of the service."""

    submit: Callable[[Job], Future[object]]  # starts a job
    faults: Callable[[], list[Condition]]  # gives the service's own alarm conditions
    announce: Callable[[], None]  # publishes the latest snapshot
    stopping: threading.Event
    alarms: AlarmDesk


@dataclass(frozen=True)
class _CheckpointPosition:
    time: float  # of its tick
    read_to: int  # the id of the last reading that it includes


class Predictor:
    def __init__(self, plant: Plant, journal: Journal, metrics: Metrics, surroundings: Surroundings) -> None:
        self._engine = Engine(plant, journal.checkpoint())
        self._journal = journal
        self._metrics = metrics
        self._surroundings = surroundings
        quiet = journal.quiet_ticks()
        self._read_to = resuming.read_to(journal, quiet)
        self._unstored = resuming.unstored_results(resuming.repeat(self._engine, quiet), journal)
        self._saved: _CheckpointPosition | None = None  # the latest checkpoint since the service started
        self._quiet_ticks = 0  # ticks since then
        self._jobs: list[tuple[Job, Future[object]]] = []
        self._started = self._last_arrival = time.monotonic()
        self._waiting = 0  # readings passed to the engine since the last tick
        self._newest: float | None = None  # time of the newest reading, with the data clock
        self.snapshot = Snapshot(alarms=self._engine.active_alarms)
        self.ticked_at: float | None = None  # on the monotonic clock

    def follow_wall_clock(self) -> None:
        """Run a tick if one is due. Missed ticks are skipped, because an operator needs only the current result.

        A flood of readings brings the next tick forward, and the rest of them wait in the journal, not in memory.
        """
        if time.monotonic() - self._started < WARM_UP:
            return
        now = time.time() - TRANSIT
        engine = self._engine
        self._start_jobs()
        self._read_journal()
        tick_at_once = self.ticked_at is None or self._waiting >= MAX_WAITING
        whole_second = now // 1
        if tick_at_once and whole_second > (engine.last_tick or 0):
            self._tick(whole_second)
            return
        due = engine.next_tick()
        if due is not None and due <= now:
            step = engine.plant.schedule.prompt or engine.plant.schedule.tick
            self._tick(max(due, now // step * step))

    def _read_journal(self) -> None:
        while self._waiting < MAX_WAITING:
            rows = self._journal.after(Reading, self._read_to, BATCH)
            if not rows:
                return
            self._engine.observe(reading for _, reading in rows)
            self._read_to = rows[-1][0]
            self._waiting += len(rows)
            if len(rows) < BATCH:
                return

    def follow_data_clock(self) -> None:
        """Tick exactly as a replay does: the readings set the time, and each tick waits for the running jobs."""
        for row, reading in self._journal.after(Reading, self._read_to, BATCH):
            last = self._engine.last_tick or 0
            if self._newest is None and reading.time < last:
                log.warning("The twin is already at %s and cannot go back. Use a new --data folder.", iso(last))
            if not self._tick_up_to(reading.time):
                return
            self._engine.observe([reading])
            self._read_to = row
            self._last_arrival = time.monotonic()
            self._newest = max(reading.time, self._newest or 0)
        if self._newest is not None and time.monotonic() - self._last_arrival > TRANSIT:
            self._tick_up_to(math.nextafter(self._newest, math.inf))

    def _tick_up_to(self, time: float) -> bool:
        """Run the ticks before ``time``. Returns False if the service is stopping."""
        for due in self._engine.ticks_before(time):
            self._start_jobs()
            while wait([future for _, future in self._jobs], 0.2).not_done and not self._surroundings.stopping.is_set():
                pass
            if self._surroundings.stopping.is_set():
                return False
            self._tick(due)
        return True

    def fit_now(self) -> str:
        """Start every fit at once, and return the answer for ``twin refit``."""
        self._engine.request_fits()
        self._start_jobs()
        started = [job.key for job, _ in self._jobs if job.kind not in ("sensitivity", "advise")]
        if started:
            return f"Running: {', '.join(started)}. Each result takes effect at the next tick after it ends."
        if self._engine.plant.schedule.refit is None:
            return 'Nothing is fitted, because the plant file has refit = "never" under [schedule].'
        return "Nothing can be fitted yet: there are too few readings, batch cycles or grab samples."

    def _start_jobs(self) -> None:
        self._jobs += [(job, self._surroundings.submit(job)) for job in self._engine.due_jobs()]

    def _collect_jobs(self) -> bool:
        """Pass the outcomes of the jobs that have ended to the engine, and return whether there were any."""
        ended = [(job, future) for job, future in self._jobs if future.done()]
        for job, future in ended:
            self._jobs.remove((job, future))
            try:
                self._engine.finish(job, future.result())
            except JobError as error:
                self._engine.fail(job, str(error))
            self._metrics.jobs.labels(job.process, job.kind, "failed" if self._engine.has_failed(job) else "ok").inc()
        return bool(ended)

    def leave(self) -> None:
        """Save a final checkpoint, so that no tick has to be repeated with another plant file or release."""
        if self._quiet_ticks:
            self._journal.conclude([], self._engine.checkpoint(), self._read_to, time.time())

    def _needs_checkpoint(self, tick: Tick) -> bool:
        """Whether the tick should not be repeated after a crash, or too much has happened since the checkpoint.

        The first tick may have a new plant file. Alarm events and forecasts must never be issued twice.
        """
        if self._saved is None or tick.alarms or tick.forecasts or self._quiet_ticks + 1 >= QUIET_TICKS:
            return True
        return tick.time - self._saved.time >= QUIET_SPAN or self._read_to - self._saved.read_to >= BATCH

    def _store(self, tick: Tick, faults: Sequence[Condition], saving: bool) -> None:
        engine = self._engine
        outputs = [*self._unstored, *tick.results]
        self._unstored = []
        events = [output for output in outputs if isinstance(output, AlarmEvent)]
        results: list[Result] = [output for output in outputs if not isinstance(output, AlarmEvent)]
        checkpoint = engine.checkpoint() if saving else None
        with self._surroundings.alarms.following(tick.time, events, engine.active_alarms, engine.watched):
            if checkpoint:
                self._journal.conclude(results, checkpoint, self._read_to, time.time())
            else:
                self._journal.store_tick_without_checkpoint(
                    results, tick.time, resuming.packed(faults), self._read_to, time.time()
                )
        if saving:
            self._saved = _CheckpointPosition(tick.time, self._read_to)
            self._quiet_ticks = 0
        else:
            self._quiet_ticks += 1

    def _tick(self, now: float) -> None:
        with self._metrics.ticks.time():
            jobs_ended = self._collect_jobs()
            faults = self._surroundings.faults()
            rebuilt = rebuilding.rebuild_records(self._engine, self._journal, self._read_to)
            tick = self._engine.tick(now, faults)
            unrepeatable = jobs_ended or rebuilt  # a repeated tick would lack the job's result or the rebuilt record
            self._store(tick, faults, unrepeatable or self._needs_checkpoint(tick))
        self.snapshot = Snapshot(
            now,
            tick.estimates,
            self._engine.active_alarms,
            tick.standing,
            self._engine.latest_fits,
            self._engine.health,
        )
        self.ticked_at = time.monotonic()
        self._waiting = 0
        self._metrics.last_tick.set(now)
        self._metrics.show(tick.estimates)
        self._metrics.show_sensors(self.snapshot.sensors)
        self._surroundings.announce()
