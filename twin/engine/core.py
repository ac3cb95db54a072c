"""The engine, which runs the processes of a plant over time.

The caller passes in readings with ``observe`` and advances time with ``tick``. The engine does no I/O and reads no
clock, so the live service and a replay get the same results from the same readings. Times are in seconds since the
epoch.
"""

from __future__ import annotations

import heapq
import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import partial
from typing import get_args

import numpy as np

from connectors.records import AlarmEvent, Estimate, Fit, Forecast, Health, Reading, Result
from twin.alarms import outages, suppression
from twin.alarms.panel import Panel, worst_of
from twin.basics.durations import DAY
from twin.engine.checkpoint import Memory, decode, encode, refusing_damage
from twin.engine.permit_record import Recorder
from twin.plant import marks
from twin.plant.schema import Plant
from twin.processes.comparison import Comparison, Question, unanswerable
from twin.processes.contract import Condition, JobKind, Process, Report
from twin.processes.inputs import Trust
from twin.processes.kind import EngineServices
from twin.processes.registry import processes
from twin.quality import silence
from twin.quality.findings import ValidatedReadings
from twin.quality.inspection import SensorValidation

log = logging.getLogger(__name__)

# Consecutive failed ticks after which a process is reset. An assumption.
FAILURES_BEFORE_RESET = 3
# Seconds without any reading after which a replay skips to the next reading. An assumption.
LONG_GAP = 2 * DAY


@dataclass(frozen=True)
class Tick:
    """The results of one time step of the engine."""

    time: float
    estimates: list[Estimate]
    alarms: list[AlarmEvent]
    forecasts: list[Forecast]  # those issued at this tick
    standing: list[Forecast]  # all that are still valid, including those from earlier ticks
    fits: list[Fit]  # those that have been applied since the previous tick
    sensors: list[Health]  # of the signals whose status has changed
    dismissed: list[tuple[Reading, str]]  # rejected readings, each with the name of the check that it failed

    @property
    def results(self) -> list[Result]:
        return [*self.estimates, *self.forecasts, *self.fits, *self.sensors, *self.alarms]


@dataclass(frozen=True)
class Job:
    """A slow calculation. The caller runs it, and passes the outcome to ``Engine.finish`` or ``Engine.fail``."""

    process: str
    kind: JobKind
    time: float
    run: Callable[[], object]

    @property
    def key(self) -> str:
        return f"{self.process}/{self.kind}"


def _is_finite(result: object) -> bool:
    """Whether every number in a result is finite, however deeply it is nested."""
    if isinstance(result, float | np.ndarray):
        return bool(np.isfinite(result).all())
    if is_dataclass(result):
        return all(_is_finite(getattr(result, part.name)) for part in fields(result))
    if isinstance(result, dict):
        return all(map(_is_finite, result.values()))
    if isinstance(result, list | tuple):
        return all(map(_is_finite, result))
    return True


def _prepare_job(process: Process, kind: JobKind, now: float) -> Callable[[], object] | None:
    """The job's callable. If preparing it raises an error, the callable fails, so that the usual alarm is raised."""
    try:
        return process.job(kind, now)
    except Exception as error:
        log.exception("A %s job could not be prepared.", kind)
        return partial(_fail, f"it could not be prepared ({type(error).__name__}: {error})")


def _fail(reason: str) -> None:
    raise RuntimeError(reason)


def _deliver(process: Process, sorting: ValidatedReadings, trust: Mapping[str, Trust]) -> None:
    """Give a process the valid readings, the corrections to earlier ones, and the status of each of its inputs."""
    for reading in sorting.withdrawn:
        process.withdraw(reading)
    for reading in sorting.believed:
        if reading.signal in process.signals:
            process.observe(reading)
    for reading in sorting.retracted:
        if signal := process.inputs.get(reading.signal):
            signal.retract(reading)
    for period in sorting.revoked:
        if signal := process.inputs.get(period.signal):
            signal.forget(period.since, period.until)
    for reading in sorting.recalibrations:
        process.recalibrate(reading)
    for reading in sorting.confirmations:
        process.confirm(reading)
    for signal in process.inputs.values():
        signal.history.trust = trust[signal.name]


class Engine:
    """The twin of one plant. With a ``checkpoint`` it continues where an earlier engine stopped."""

    def __init__(self, plant: Plant, checkpoint: bytes | None = None) -> None:
        self.plant = plant
        with refusing_damage():
            self._memory = Memory() if checkpoint is None else decode(checkpoint)
        self._recorder = Recorder(plant, self._memory.record)
        self._processes = {name: self._new_process(name) for name in plant.processes}
        self._running: set[str] = set()  # keys of the jobs that the caller is running
        # Until the next tick: the processes with no usable state in the checkpoint, because they are new or edited.
        self.unsaved: set[str] = set()
        self._changed: set[str] = set()  # processes in the checkpoint that have since been edited or removed
        self._sensor_dependencies = suppression.sensor_dependencies(plant)
        self.watched: Mapping[str, Condition] = {}  # the condition of each alarm at the last tick
        if checkpoint is not None:
            with refusing_damage():
                self._resume(self._memory)
        self._roles = {name: each.role for process in self._processes.values() for name, each in process.inputs.items()}
        # Of these signals, only the continuous ones, which have a role, are validated.
        exempt = plant.occasional_signals.union(*(process.signals for process in self._processes.values()))
        self._inspection = SensorValidation(plant, self._roles, exempt, self._memory.inspection)

    def _new_process(self, name: str) -> Process:
        services = EngineServices(self._recorder.measurements, self._recorder.line, self._working_process)
        return processes(self.plant)[name].build(services)

    def _working_process(self, name: str) -> Process | None:
        return None if name in self._memory.tick_failures else self._processes.get(name)

    def _resume(self, memory: Memory) -> None:
        """Restore the processes, and drop the saved state that no longer matches the plant file."""
        changed = set()
        for name, saved in memory.processes.items():
            if not (name in self._processes and self._processes[name].restore(saved)):
                changed.add(name)
        for signal, watch in memory.inspection.watches.items():
            if signal in self.plant.signals and self.plant.signals[signal].unit != watch.unit:
                for process in self._processes.values():
                    process.forget(signal)
        self.unsaved = changed | (self._processes.keys() - memory.processes.keys())
        self._changed = changed
        memory.processes = {}
        memory.fits = {key: fit for key, fit in memory.fits.items() if fit.process not in changed}
        for key in list(memory.job_failures):
            name, kind = key.split("/")
            if name in changed or getattr(self.plant.schedule, kind) is None:
                del memory.job_failures[key]

    def checkpoint(self) -> bytes:
        """The whole state as compressed JSON. An engine built from it continues exactly as this one would."""
        saved = {name: process.save() for name, process in self._processes.items()}
        return encode(replace(self._memory, processes=saved))

    @property
    def last_tick(self) -> float | None:
        return self._memory.last_tick

    @property
    def active_alarms(self) -> list[AlarmEvent]:
        """The active alarms, raised or suppressed, each with the time when it began and its current message."""
        return list(self._memory.panel.active.values())

    @property
    def health(self) -> list[Health]:
        return self._inspection.health

    @property
    def latest_fits(self) -> list[Fit]:
        return list(self._memory.fits.values())

    def observe(self, readings: Iterable[Reading]) -> None:
        """Readings may come in any order. Each takes effect at the first tick that is not before its time."""
        for reading in readings:
            signal, _ = marks.split(reading.signal)
            if signal in self.plant.signals and math.isfinite(reading.value):
                heapq.heappush(self._memory.waiting, reading)

    def records_to_rebuild(self) -> dict[str, float]:
        """The signals whose permit record may lack stored readings, each with the time from which they are needed."""
        if not self.last_tick:
            return {}
        return {name: self.last_tick - span for name, span in self._recorder.measurements.incomplete().items()}

    def rebuild_record(self, signal: str, stored: Iterable[Reading]) -> None:
        """``stored`` are the signal's readings up to the last tick, with its marks and flags, in order of time."""
        self._recorder.rebuild(signal, stored, self._roles)

    def next_tick(self) -> float | None:
        """The next multiple of the tick interval, or an earlier multiple of ``prompt`` that has new readings."""
        schedule = self.plant.schedule
        memory = self._memory
        candidates = []
        if memory.last_tick is not None:
            start = max(memory.last_tick, memory.skipped_to)
            candidates.append((start // schedule.tick + 1) * schedule.tick)
        if memory.waiting:
            step = schedule.prompt or schedule.tick
            steps_to_reading = math.ceil(memory.waiting[0].time / step)
            steps_past_last_tick = 0 if memory.last_tick is None else memory.last_tick // step + 1
            candidates.append(max(steps_to_reading, steps_past_last_tick) * step)
        return min(candidates, default=None)

    def ticks_before(self, time: float) -> Iterator[float]:
        """For a replay: the times of the ticks before ``time``. Run each tick before asking for the next.

        A long gap in the data is skipped after its first days, by when every result has become unknown.
        """
        memory = self._memory
        while (due := self.next_tick()) is not None and due < time:
            if not memory.waiting and due > memory.last_reading + LONG_GAP:
                memory.skipped_to = time
                return
            yield due

    def tick(self, now: float, faults: Sequence[Condition] = ()) -> Tick:
        """Advance to ``now``: validate the new readings, update each process, and evaluate the alarms.

        ``faults`` are conditions that only the caller can know of, such as a lost connection. They include its notes
        on why signals are silent (see ``twin.quality.silence``).
        """
        self._begin_tick(now)
        notes, faults = silence.separate(faults)

        # Validate the readings, and add them to the permit record.
        sorting = self._inspection.sort(self._pop_readings(now))
        trust = self._inspection.trust(now)
        self._recorder.enter(sorting, now)

        # Update the estimates and forecasts.
        reports = [self._tick_process(name, sorting, trust, now) for name in self._processes]
        self._recorder.measurements.backfilled.clear()

        # The models cross-check the sensors, so the sensor statuses are final only now.
        suspicions = [suspicion for report in reports for suspicion in report.suspicions]
        status_changes, sensor_conditions = self._inspection.conclude(now, suspicions, notes)

        process_conditions = [condition for report in reports for condition in report.conditions]
        conditions = [*sensor_conditions, *faults, *process_conditions, *self._job_conditions()]
        alarm_events = self._update_alarms(conditions, notes, now)

        valid_forecasts = [forecast for report in reports for forecast in report.forecasts]
        return Tick(
            time=now,
            estimates=[estimate for report in reports for estimate in report.estimates],
            alarms=alarm_events,
            forecasts=self._take_new_forecasts(valid_forecasts),
            standing=valid_forecasts,
            fits=self._take_new_fits(),
            sensors=status_changes,
            dismissed=self._inspection.dismissed(sorting),
        )

    def _begin_tick(self, now: float) -> None:
        if self.last_tick is not None and now <= self.last_tick:
            raise ValueError("each tick must be later than the one before")
        self._memory.last_tick = now
        for name in sorted(self._changed):
            log.warning("The plant file describes %s differently now; what it had learned is dropped.", name)
        self.unsaved = set()
        self._changed = set()

    def _pop_readings(self, now: float) -> list[Reading]:
        """Remove the waiting readings up to ``now``, and return them in order of time."""
        memory = self._memory
        readings = []
        while memory.waiting and memory.waiting[0].time <= now:
            reading = heapq.heappop(memory.waiting)
            memory.last_reading = max(memory.last_reading, reading.time)
            readings.append(reading)
        return readings

    def _job_conditions(self) -> Iterator[Condition]:
        for name in self._processes:
            for kind in get_args(JobKind):
                key = f"{name}/{kind}"
                yield Condition.fault(f"job_failed/{key}", "low", self._memory.job_failures.get(key))

    def _take_new_forecasts(self, forecasts: list[Forecast]) -> list[Forecast]:
        """The forecasts that no earlier tick has published. They count as published from now on."""
        published = self._memory.last_forecast
        new = [forecast for forecast in forecasts if forecast.time > published.get(forecast.signal, 0)]
        published.update({forecast.signal: forecast.time for forecast in new})
        return new

    def _take_new_fits(self) -> list[Fit]:
        fits = self._memory.new_fits
        self._memory.new_fits = []
        return fits

    def _update_alarms(self, conditions: list[Condition], notes: Mapping[str, str], now: float) -> list[AlarmEvent]:
        panel = self._memory.panel
        sensors = self._memory.inspection
        watched = worst_of(conditions)
        for outage in outages.conditions(self.plant, sensors.watches, watched, panel, now):
            lost_signals = panel.outages.get(outage.alarm, ())
            watched[outage.alarm] = silence.explained(outage, lost_signals, notes)
        self.watched = watched
        annunciated = {name for name, alarm in panel.active.items() if alarm.event == "raised"}
        causes = suppression.Causes(self._sensor_dependencies, panel, watched, sensors.health, annunciated)
        events = panel.judge(watched.values(), now, self.plant.alarms, causes.of)
        if not self._memory.tick_failures:  # a failed process reports no conditions, but its alarms still exist
            events += panel.retire(watched.values(), now)
        return events

    def _tick_process(self, name: str, sorting: ValidatedReadings, trust: Mapping[str, Trust], now: float) -> Report:
        """Update one process. If it fails, its results are unknown and the other processes still run."""
        process = self._processes[name]
        failures = self._memory.tick_failures
        problem = None
        try:
            _deliver(process, sorting, trust)
            report = process.tick(now)
            failures.pop(name, None)
        except Exception as error:
            log.exception("The twin of %s failed.", name)
            problem = f"The twin of {name} failed ({type(error).__name__}: {error}). Report this with the log."
            report = Report(now, name, process.units)
            report.withhold(problem)
            failures[name] = failures.get(name, 0) + 1
            if failures[name] % FAILURES_BEFORE_RESET == 0:
                self._reset_process(name, completely=failures[name] > FAILURES_BEFORE_RESET)
        report.conditions.append(Condition.fault(f"twin_failed/{name}", "high", problem))
        return report

    def _reset_process(self, name: str, completely: bool) -> None:
        """Restart a process that keeps failing.

        It keeps its recent readings unless it is reset ``completely``. The permit record is kept in both cases.
        """
        if not completely:
            try:
                self._processes[name].reset_model()
                return
            except Exception:
                log.exception("The twin of %s could not keep its recent readings.", name)
        self._processes[name] = self._new_process(name)

    def due_jobs(self) -> list[Job]:
        """The jobs that are due at the last tick, which count as running from now on.

        A job that a restart interrupted is due again.
        """
        now = self.last_tick
        if now is None:
            return []
        jobs = []
        for name, process in self._processes.items():
            for kind in get_args(JobKind):
                run = _prepare_job(process, kind, now) if self._is_due(name, kind, now) else None
                if run:
                    job = Job(name, kind, now, run)
                    self._running.add(job.key)
                    jobs.append(job)
        return jobs

    def _is_due(self, process: str, kind: JobKind, now: float) -> bool:
        """A job is due once in each of its intervals, which are counted from the epoch."""
        key = f"{process}/{kind}"
        interval: float | None = getattr(self.plant.schedule, kind)
        if interval is None or key in self._running or process in self._memory.tick_failures:
            return False
        last_run = self._memory.jobs_done.get(key, -interval)
        return now // interval > last_run // interval

    def what_if(self, process: str, question: Question) -> Comparison:
        """Simulate scenarios from the state at the last tick, without changing that state."""
        if self.last_tick is None or process in self._memory.tick_failures:
            raise unanswerable(f"The twin of {process} has not run yet, or has failed.")
        if process in self.unsaved:
            raise unanswerable(f"The plant file describes {process} differently now. Restart the twin with it.")
        return self._processes[process].what_if(question, self.last_tick)

    def forget_alarms(self) -> None:
        """Drop all active alarms. A condition that is still abnormal raises its alarm again."""
        self._memory.panel = Panel()

    def request_fits(self) -> None:
        """Make every job due, whatever its interval."""
        self._memory.jobs_done.clear()

    def finish(self, job: Job, result: object) -> None:
        """Apply the result of a job. A result that cannot be applied counts as a failure."""
        if not _is_finite(result):
            self.fail(job, "its result is not a number")
            return
        try:
            fits = self._processes[job.process].accept(job.kind, result)
        except Exception as error:
            log.exception("The result of the %s job of %s could not be applied.", job.kind, job.process)
            self.fail(job, f"its result could not be applied ({type(error).__name__}: {error})")
            return
        self._memory.new_fits += fits
        self._memory.fits |= {f"{fit.process}/{fit.parameter}": fit for fit in fits}
        self._mark_done(job)
        self._memory.job_failures.pop(job.key, None)

    def fail(self, job: Job, reason: str) -> None:
        """Record that a job failed, which raises its alarm at the next tick."""
        self._mark_done(job)
        log.warning("The %s job of %s failed: %s", job.kind, job.process, reason)
        self._memory.job_failures[job.key] = (
            f"The {job.kind} job of {job.process} failed: {reason}. "
            "Its last good result stays in use while it is valid. See the log."
        )

    def has_failed(self, job: Job) -> bool:
        return job.key in self._memory.job_failures

    def _mark_done(self, job: Job) -> None:
        self._running.discard(job.key)
        self._memory.jobs_done[job.key] = job.time
