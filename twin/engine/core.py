"""Runs the processes of a plant over time, alike live and in replay. It does no I/O and reads no clock."""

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
from twin.engine.checkpoint import Memory, packed, refusing_damage, unpacked
from twin.engine.permit_record import Recorder
from twin.plant import marks
from twin.plant.schema import Plant
from twin.processes.comparison import Comparison, Question, unanswerable
from twin.processes.contract import Condition, JobKind, Process, Report
from twin.processes.inputs import Trust
from twin.processes.kind import EngineServices
from twin.processes.registry import processes
from twin.quality import silence
from twin.quality.findings import Sorting
from twin.quality.inspection import Inspection

log = logging.getLogger(__name__)

FAILURES_BEFORE_RESET = 3
LONG_SILENCE = 2 * 86_400.0


@dataclass(frozen=True)
class Tick:
    time: float
    estimates: list[Estimate]
    alarms: list[AlarmEvent]
    forecasts: list[Forecast]  # made at this tick
    standing: list[Forecast]  # the latest that still hold
    fits: list[Fit]  # that have come into force since the tick before
    sensors: list[Health]  # of the signals whose status has changed
    dismissed: list[tuple[Reading, str]]  # readings that were not believed, each with the check that refused it

    @property
    def results(self) -> list[Result]:
        return [*self.estimates, *self.forecasts, *self.fits, *self.sensors, *self.alarms]


@dataclass(frozen=True)
class Job:
    """Slow work that the caller runs where it likes, and hands back to ``Engine.finish`` or ``Engine.fail``."""

    process: str
    kind: JobKind
    time: float
    run: Callable[[], object]

    @property
    def key(self) -> str:
        return f"{self.process}/{self.kind}"


def _finite(result: object) -> bool:
    if isinstance(result, float | np.ndarray):
        return bool(np.isfinite(result).all())
    if is_dataclass(result):
        return all(_finite(getattr(result, part.name)) for part in fields(result))
    parts = result.values() if isinstance(result, dict) else result if isinstance(result, list | tuple) else ()
    return all(map(_finite, parts))


def _prepared(process: Process, kind: JobKind, now: float) -> Callable[[], object] | None:
    """A job that cannot even be prepared becomes one that fails, and is reported as any other."""
    try:
        return process.job(kind, now)
    except Exception as error:
        log.exception("A %s job could not be prepared.", kind)
        return partial(_fail, f"it could not be prepared ({type(error).__name__}: {error})")


def _fail(why: str) -> None:
    raise RuntimeError(why)


class Engine:
    def __init__(self, plant: Plant, checkpoint: bytes | None = None) -> None:
        self.plant = plant
        with refusing_damage():
            self._memory = Memory() if checkpoint is None else unpacked(checkpoint)
        self._recorder = Recorder(plant, self._memory.record)
        self._processes = {name: self._new_process(name) for name in plant.processes}
        self._running: set[str] = set()
        self.unsaved: set[str] = set()  # processes that the checkpoint does not fit, until the next tick
        self._changed: set[str] = set()  # those of them that it had
        self._reliance = suppression.reliance(plant)
        self.watched: Mapping[str, Condition] = {}  # by each alarm at the last tick
        if checkpoint is not None:
            with refusing_damage():
                self._resume(self._memory)
        self._roles = {name: each.role for process in self._processes.values() for name, each in process.inputs.items()}
        raw = plant.occasional_signals.union(*(process.signals for process in self._processes.values()))
        self._inspection = Inspection(plant, self._roles, raw, self._memory.inspection)

    def _new_process(self, name: str) -> Process:
        services = EngineServices(self._recorder.measurements, self._recorder.line, self._working_process)
        return processes(self.plant)[name].build(services)

    def _working_process(self, name: str) -> Process | None:
        return None if name in self._memory.tick_failures else self._processes.get(name)

    def _resume(self, memory: Memory) -> None:
        changed = set()
        for name, saved in memory.processes.items():
            if not (name in self._processes and self._processes[name].restore(saved)):
                changed.add(name)
        for signal, watch in memory.inspection.watches.items():
            if signal in self.plant.signals and self.plant.signals[signal].unit != watch.unit:
                for process in self._processes.values():
                    process.forget(signal)
        self.unsaved = changed | (self._processes.keys() - memory.processes.keys())
        self._changed, memory.processes = changed, {}
        memory.fits = {key: fit for key, fit in memory.fits.items() if fit.process not in changed}
        for key in list(memory.job_failures):
            name, kind = key.split("/")
            if name in changed or getattr(self.plant.schedule, kind) is None:
                del memory.job_failures[key]

    def checkpoint(self) -> bytes:
        """All that an engine needs to carry on exactly as this one would: compressed JSON."""
        saved = {name: process.save() for name, process in self._processes.items()}
        return packed(replace(self._memory, processes=saved))

    @property
    def last_tick(self) -> float | None:
        return self._memory.last_tick

    @property
    def active_alarms(self) -> list[AlarmEvent]:
        """The conditions that stand, "raised" or "suppressed", each with its beginning and its present message."""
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
            if marks.split(reading.signal)[0] in self.plant.signals and math.isfinite(reading.value):
                heapq.heappush(self._memory.waiting, reading)

    def records_to_rebuild(self) -> dict[str, float]:
        """The signals whose permit record may lack readings that were stored, and from what time on."""
        last = self.last_tick
        return {name: last - span for name, span in self._recorder.measurements.incomplete().items()} if last else {}

    def rebuild_record(self, signal: str, stored: Iterable[Reading]) -> None:
        """``stored`` are the signal's readings up to the last tick, with its marks and flags, in order of time."""
        self._recorder.rebuild(signal, stored, self._roles)

    def next_tick(self) -> float | None:
        """The next multiple of the tick interval, or an earlier multiple of ``prompt`` that has new readings."""
        schedule, last, waiting = self.plant.schedule, self.last_tick, self._memory.waiting
        times = [] if last is None else [(max(last, self._memory.skipped_to) // schedule.tick + 1) * schedule.tick]
        if waiting:
            step = schedule.prompt or schedule.tick
            times.append(max(math.ceil(waiting[0].time / step), 0 if last is None else last // step + 1) * step)
        return min(times, default=None)

    def ticks_before(self, time: float) -> Iterator[float]:
        """For recorded data: the ticks that are due, each to be run before the next is asked for.

        A record's long silences are skipped, once their first days have shown everything as unknown.
        """
        memory = self._memory
        while (due := self.next_tick()) is not None and due < time:
            if not memory.waiting and due > memory.last_reading + LONG_SILENCE:
                memory.skipped_to = time
                return
            yield due

    def tick(self, now: float, faults: Sequence[Condition] = ()) -> Tick:
        """Assimilate, predict and judge the alarms.

        ``faults`` are the caller's own, such as a lost connection, and its notes on why signals are silent.
        """
        memory = self._memory
        if memory.last_tick is not None and now <= memory.last_tick:
            raise ValueError("each tick must be later than the one before")
        memory.last_tick = now
        for name in sorted(self._changed):
            log.warning("The plant file describes %s differently now; what it had learned is dropped.", name)
        self.unsaved, self._changed = set(), set()
        due = []
        while memory.waiting and memory.waiting[0].time <= now:
            due.append(heapq.heappop(memory.waiting))
            memory.last_reading = max(memory.last_reading, due[-1].time)
        sorting, trust = self._inspection.sort(due), self._inspection.trust(now)
        self._recorder.enter(sorting, now)
        reports = [self._tick_process(name, sorting, trust, now) for name in self._processes]
        self._recorder.measurements.backfilled.clear()
        notes, faults = silence.separate(faults)
        suspicions = [found for report in reports for found in report.suspicions]
        sensors, conditions = self._inspection.conclude(now, suspicions, notes)
        conditions += [*faults, *(condition for report in reports for condition in report.conditions)]
        for key in (f"{name}/{kind}" for name in self._processes for kind in get_args(JobKind)):
            conditions.append(Condition.fault(f"job_failed/{key}", "low", memory.job_failures.get(key)))
        events = self._judge_alarms(conditions, notes, now)
        estimates = [estimate for report in reports for estimate in report.estimates]
        standing = [forecast for report in reports for forecast in report.forecasts]
        new = [forecast for forecast in standing if forecast.time > memory.last_forecast.get(forecast.signal, 0)]
        memory.last_forecast |= {forecast.signal: forecast.time for forecast in new}
        fits, memory.new_fits = memory.new_fits, []
        return Tick(now, estimates, events, new, standing, fits, sensors, self._inspection.dismissed(sorting))

    def _judge_alarms(self, conditions: list[Condition], notes: Mapping[str, str], now: float) -> list[AlarmEvent]:
        panel, sensors = self._memory.panel, self._memory.inspection
        watched = worst_of(conditions)
        lost = outages.conditions(self.plant, sensors.watches, watched, panel, now)
        watched |= worst_of(silence.explained(outage, panel.outages.get(outage.alarm, ()), notes) for outage in lost)
        self.watched = watched
        annunciated = {name for name, alarm in panel.active.items() if alarm.event == "raised"}
        causes = suppression.Causes(self._reliance, panel, watched, sensors.health, annunciated)
        events = panel.judge(watched.values(), now, self.plant.alarms, causes.of)
        if not self._memory.tick_failures:  # a failed process could not list what it watches
            events += panel.retire(watched.values(), now)
        return events

    def _tick_process(self, name: str, sorting: Sorting, trust: Mapping[str, Trust], now: float) -> Report:
        """A process that fails says "unknown" and stops no other. If it keeps failing it starts afresh."""
        process, failures, problem = self._processes[name], self._memory.tick_failures, None
        try:
            for reading in sorting.withdrawn:
                process.withdraw(reading)
            for reading in sorting.believed:
                if reading.signal in process.signals:
                    process.observe(reading)
            for reading in sorting.retracted:
                if signal := process.inputs.get(reading.signal):
                    signal.retract(reading)
            for spell in sorting.revoked:
                if signal := process.inputs.get(spell.signal):
                    signal.forget(spell.since, spell.until)
            for reading in sorting.recalibrations:
                process.recalibrate(reading)
            for reading in sorting.confirmations:
                process.confirm(reading)
            for signal in process.inputs.values():
                signal.history.trust = trust[signal.name]
            report = process.tick(now)
            failures.pop(name, None)
        except Exception as error:
            log.exception("The twin of %s failed.", name)
            problem = f"The twin of {name} failed ({type(error).__name__}: {error}). Report this with the log."
            report = Report(now, name, process.units)
            report.withhold(problem)
            failures[name] = failures.get(name, 0) + 1
            if failures[name] % FAILURES_BEFORE_RESET == 0:
                self._start_afresh(name, wholly=failures[name] > FAILURES_BEFORE_RESET)
        report.conditions.append(Condition.fault(f"twin_failed/{name}", "high", problem))
        return report

    def _start_afresh(self, name: str, wholly: bool) -> None:
        """The first time, the process keeps its recent readings. The permit record stays in any case."""
        if not wholly:
            try:
                return self._processes[name].afresh()
            except Exception:
                log.exception("The twin of %s could not keep its recent readings.", name)
        self._processes[name] = self._new_process(name)
        return None

    def due_jobs(self) -> list[Job]:
        """The jobs whose interval has come round by the last tick. One that a restart interrupted is due again."""
        now, jobs = self.last_tick, []
        for name, process in self._processes.items():
            for kind in get_args(JobKind):
                key, interval = f"{name}/{kind}", getattr(self.plant.schedule, kind)
                if now is None or interval is None or key in self._running or name in self._memory.tick_failures:
                    continue
                if now // interval > self._memory.jobs_done.get(key, -interval) // interval and (
                    run := _prepared(process, kind, now)
                ):
                    jobs.append(Job(name, kind, now, run))
                    self._running.add(key)
        return jobs

    def what_if(self, process: str, question: Question) -> Comparison:
        """From the state at the last tick, which stays as it is."""
        if self.last_tick is None or process in self._memory.tick_failures:
            raise unanswerable(f"The twin of {process} has not run yet, or has failed.")
        if process in self.unsaved:
            raise unanswerable(f"The plant file describes {process} differently now. Restart the twin with it.")
        return self._processes[process].what_if(question, self.last_tick)

    def forget_alarms(self) -> None:
        """What is still wrong raises its alarm anew."""
        self._memory.panel = Panel()

    def request_fits(self) -> None:
        """Make every job due, whatever its interval."""
        self._memory.jobs_done.clear()

    def finish(self, job: Job, result: object) -> None:
        if not _finite(result):
            self.fail(job, "its result is not a number")
            return
        try:
            fits = self._processes[job.process].accept(job.kind, result)
        except Exception as error:
            log.exception("The result of the %s job of %s could not be put in force.", job.kind, job.process)
            self.fail(job, f"its result could not be put in force ({type(error).__name__}: {error})")
            return
        self._memory.new_fits += fits
        self._memory.fits |= {f"{fit.process}/{fit.parameter}": fit for fit in fits}
        self._close(job)
        self._memory.job_failures.pop(job.key, None)

    def fail(self, job: Job, why: str) -> None:
        self._close(job)
        log.warning("The %s job of %s failed: %s", job.kind, job.process, why)
        self._memory.job_failures[job.key] = (
            f"The {job.kind} job of {job.process} failed: {why}. Its last good result stays in force while it is valid."
            " See the log."
        )

    def has_failed(self, job: Job) -> bool:
        return job.key in self._memory.job_failures

    def _close(self, job: Job) -> None:
        self._running.discard(job.key)
        self._memory.jobs_done[job.key] = job.time
