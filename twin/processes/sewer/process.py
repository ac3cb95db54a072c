"""A sewer as the engine sees it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import TypeAdapter

from connectors.errors import InputError
from connectors.records import Fit, Forecast, Reading
from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, local_clock, slot_at
from twin.plant.fingerprint import fingerprint, stated
from twin.plant.schema import Plant
from twin.plant.units import conversion
from twin.presentation.numbers import format_duration
from twin.processes.comparison import Comparison, Question
from twin.processes.contract import Inflow, JobKind, Report, SavedArray, Suspicion
from twin.processes.horizons import HORIZONS, LEVELS, forecasts
from twin.processes.inputs import Input
from twin.processes.sewer import safer_rain
from twin.processes.sewer.calibration import usable_hours
from twin.processes.sewer.caution import faults_to_allow_for, judge
from twin.processes.sewer.cross_checks import CheckMemory, cross_check
from twin.processes.sewer.day_ahead import SPIN_UP, Course, Knowledge, look_ahead
from twin.processes.sewer.instruments import Instruments
from twin.processes.sewer.record import FLOW, Record, RecordMemory, blocked_gauge
from twin.processes.sewer.refit import Refit, refit
from twin.processes.sewer.section import Sewer
from twin.processes.sewer.spill import TANK_UNITS, ByRain, Spill, report_spill, run_tank, spill_condition, spill_despite

UNITS = {"rain_fallen": "mm", "rain_ahead": "mm", "base_flow": "m3/h", "runoff": "m3/h", "peak_inflow": "m3/h"}
FIRST_FIT = 4 * 24  # hours of rain and flow
SEASONED = 30.0  # mm of rain that a fit must have seen


@dataclass
class Outlook:
    inflow: Inflow
    silent: list[str]
    found: dict[str, SavedArray]
    forecasts: list[Forecast]
    fences: SavedArray  # m3/h, [low or high, the first slots]
    spill: Spill | None = None
    filling: float | None = None  # the reading that it started from
    by_rain: ByRain | None = None
    safer: Spill | None = None  # only while the alarm waits to clear or a sensor is contradicted
    contradicted: bool = False  # whether one was when ``safer`` was worked out


@dataclass
class Memory:
    fingerprint: str
    sources: str  # what the record rests on
    record: RecordMemory = field(default_factory=RecordMemory)
    fit: Refit | None = None
    outlook: Outlook | None = None
    blocked: str = ""
    units: dict[str, str] = field(default_factory=dict)  # how each signal was read
    checks: CheckMemory = field(default_factory=CheckMemory)
    alert_since: int | None = None  # the slot in which the standing spill alarm was raised


_MEMORY = TypeAdapter(Memory)


class SewerProcess:
    def __init__(self, name: str, plant: Plant) -> None:
        self._name, self._plant, self._zone = name, plant, ZoneInfo(plant.timezone)
        self._sewer = sewer = plant.processes_of(Sewer)[name]
        self.signals = frozenset(use.signal for use in sewer.signal_uses())
        self.units: Mapping[str, str] = (TANK_UNITS if sewer.tank else {}) | UNITS
        self._attach(self._blank())

    def _blank(self) -> Memory:
        sewer = self._sewer
        tank = sewer.tank and stated(sewer.tank, "horizon", "alarm_above", "filling")
        sources = sewer.flow, sewer.rain, sewer.rain_forecast, sewer.tank and sewer.tank.metered
        units = {signal: self._plant.signals[signal].unit for signal in sorted(self.signals)}
        if sewer.rain:
            units[sewer.rain.signal] += f" as a {sewer.rain.reads}"
        return Memory(fingerprint(stated(sewer, "tank"), tank), fingerprint(*sources), units=units)

    def _attach(self, memory: Memory) -> None:
        self._memory, self._record = memory, Record(self._sewer, self._plant, memory.record)

    @property
    def inputs(self) -> Mapping[str, Input]:
        return self._record.inputs

    @property
    def inflow(self) -> Inflow | None:
        """What it will deliver, as of the last tick."""
        return self._memory.outlook.inflow if self._memory.outlook else None

    def save(self) -> str:
        return _MEMORY.dump_json(self._memory).decode()

    def restore(self, saved: str) -> bool:
        """A changed sewer keeps its record of rain and flow, and is fitted again, unless a signal was misread."""
        memory, blank = _MEMORY.validate_json(saved), self._blank()
        misread = any(memory.units.get(signal, unit) != unit for signal, unit in blank.units.items())
        same = memory.fingerprint == blank.fingerprint and not misread
        alert_since = memory.alert_since  # the alarm outlasts an edit
        if misread:
            memory = blank
        elif not same:
            kept = RecordMemory(memory.record.logbook)
            record = memory.record if memory.sources == blank.sources else kept
            memory = replace(blank, record=record, checks=memory.checks)
        self._attach(replace(memory, units=blank.units, alert_since=alert_since))
        return same

    def afresh(self) -> None:
        memory = self._memory
        self._attach(replace(self._blank(), record=memory.record, checks=memory.checks, alert_since=memory.alert_since))

    def forget(self, signal: str) -> None:
        """``restore`` has already dropped the record of a sewer whose signal has changed its unit."""

    def withdraw(self, result: Reading) -> None:
        """A sewer has no laboratory results."""

    def observe(self, reading: Reading) -> None:
        self._record.observe(reading)

    def recalibrate(self, adjustment: Reading) -> None:
        """The forecast follows a flow signal's level by itself, and the next fit takes it in."""

    def confirm(self, mark: Reading) -> None:
        if (tank := self._sewer.tank) and mark.signal in self.inputs:
            self._memory.checks.confirm(mark.signal, mark.time, is_level=mark.signal == tank.filling)
            self._memory.record.news = True

    def job(self, kind: JobKind, now: float) -> Callable[[], object] | None:
        record, fit = self._record, self._memory.fit
        if kind != "refit" or not record.logbook.last:
            return None
        slots = record.slots
        rain, flow = record.rain(slots), record.logbook.at(FLOW, slots)
        if not self._sewer.rain and not self._sewer.rain_forecast:
            rain = np.zeros(len(slots))
        if usable_hours(rain, flow) < FIRST_FIT:
            return None
        series = local_clock(slots, self._zone), rain, flow
        return partial(
            refit, self._name, now, self._sewer, *series, fit.knowledge.mode if fit else None, self._plant.seed
        )

    def accept(self, kind: JobKind, result: Any) -> Sequence[Fit]:
        self._memory.fit = result
        return list(result.fits)

    def what_if(self, question: Question, now: float) -> Comparison:
        raise InputError("A sewer has no what-if. Compare its alternatives with twin risk.")

    def tick(self, now: float) -> Report:
        memory, record, report = self._memory, self._record, Report(now, self._name, self.units)
        before = record.logbook.last
        record.close(slot_at(now))
        if record.logbook.last // SLOTS_PER_HOUR > before // SLOTS_PER_HOUR or memory.record.news:
            memory.blocked = blocked_gauge(record.logbook, self._sewer.rain.signal) if self._sewer.rain else ""
        if memory.blocked and self._sewer.rain:
            report.suspicions.append(Suspicion(self._sewer.rain.signal, "balance", memory.blocked))
        problems = {name: signal.problem for name, signal in self.inputs.items() if signal.problem}
        rainless = self._rainless()
        if rainless and (not self._sewer.flow or self._sewer.flow in problems):
            memory.outlook = None
            report.withhold(" ".join([rainless, problems.get(self._sewer.flow or "", "")]).strip())
            if self._sewer.tank:
                report.conditions.append(spill_condition(self._name, self._sewer.tank, None))
            return report
        seen = Instruments(self._sewer, self._sewer.tank, self.inputs, now) if self._sewer.tank else None
        if (outlook := memory.outlook) is None or self._outdated(outlook, sorted(problems), before):
            outlook = memory.outlook = self._look_ahead(sorted(problems), seen, now)
            memory.record.news = False
        unconfirmed = self._cross_check(outlook, seen) if seen else []
        report.suspicions += unconfirmed
        doubt = " ".join([*(suspicion.reason for suspicion in unconfirmed), *self._doubts(problems, now)])
        for quantity, values in outlook.found.items():
            report.give(quantity, values, doubt)
        if rainless:
            report.withhold(rainless, "rain_fallen", "rain_ahead", "runoff")
        report.forecasts = outlook.forecasts
        if outlook.spill and seen:
            alert = memory.alert_since is not None
            verdict = judge(outlook.spill, outlook.safer, seen, unconfirmed, memory.checks.confirmed, alert)
            memory.alert_since = (memory.alert_since or record.logbook.last) if verdict.alert else None
            doubt = f"{verdict.doubt} {doubt}".strip()
            report_spill(report, seen.tank, verdict.spill, rainless, doubt, held=verdict.alert or bool(unconfirmed))
        return report

    def _cross_check(self, outlook: Outlook, seen: Instruments) -> list[Suspicion]:
        """What contradicts a sensor. The outlook gets its safer spill once that is needed."""
        memory, alert = self._memory, self._memory.alert_since is not None
        found = cross_check(memory.checks, seen, outlook.by_rain, self._record, alert) if outlook.by_rain else []
        good_news = alert and outlook.spill and outlook.spill.share < seen.tank.alarm_above
        if (good_news or found) and (not outlook.safer or outlook.contradicted != bool(found)):
            outlook.contradicted = bool(found)
            outlook.safer = self._safer_spill(seen, outlook.contradicted)
        return found

    def _safer_spill(self, seen: Instruments, contradicted: bool) -> Spill:
        sewer, logbook, confirmed = self._sewer, self._record.logbook, self._memory.checks.confirmed
        foretold = self._foretold(seen.now)
        since = self._memory.alert_since or logbook.last
        withdrawn = safer_rain.withdrawn(logbook, foretold, since, round(seen.tank.horizon / SLOT))
        course = self._course(np.where(withdrawn > 0, np.nan_to_num(foretold) + withdrawn, foretold))
        faults = faults_to_allow_for(seen, logbook, confirmed, contradicted)
        level, fall = seen.level, self._memory.checks.fall
        if level and fall:
            level = replace(level, filling=max(level.filling, fall.least_filling(seen)))
        spills = [spill_despite(fault, sewer, seen.tank, course, level, self._plant.seed) for fault in faults]
        return max(spills, key=lambda spill: spill.share)

    def _rainless(self) -> str:
        """Why the present rain is not known, if it is not."""
        sewer, record = self._sewer, self._record
        gauge = self.inputs[sewer.rain.signal].problem if sewer.rain else "There is no rain gauge."
        if self._memory.blocked or not gauge:
            return self._memory.blocked
        foretold = record.foretold.depths(np.array([record.logbook.last + 1]), record.logbook.last * SLOT)
        return "" if np.isfinite(foretold[0]) else gauge + " No rain forecast stands in." * bool(sewer.rain_forecast)

    def _filling(self) -> float | None:
        signal = self.inputs.get((self._sewer.tank and self._sewer.tank.filling) or "")
        return signal.latest.value if signal and not signal.problem else None

    def _outdated(self, outlook: Outlook, silent: list[str], before: int) -> bool:
        logbook, made = self._record.logbook, outlook.inflow.slot
        every = round(self._plant.schedule.forecast / SLOT)
        if logbook.last // every > made // every or self._memory.record.news or silent != outlook.silent:
            return True
        if abs((self._filling() or 0) - (outlook.filling or 0)) > 5:
            return True
        if logbook.last in (before, made):
            return False
        low, high = outlook.fences[:, logbook.last - made - 1]
        flow = logbook.at(FLOW, np.array([logbook.last]))[0]
        return bool(flow < low or flow > high or outlook.safer or (outlook.spill and outlook.spill.filling.any()))

    def _foretold(self, now: float) -> Floats:
        return self._record.foretold.depths(self._record.logbook.last + 1 + np.arange(SLOTS_PER_DAY), now)

    def _course(self, foretold: Floats) -> Course:
        seed, fit = self._plant.seed, self._memory.fit
        known = fit.knowledge if fit else Knowledge.prior(seed)
        return look_ahead(self._sewer, self._record, known, foretold, self._zone, np.random.default_rng([seed, 0, 2]))

    def _look_ahead(self, silent: list[str], seen: Instruments | None, now: float) -> Outlook:
        sewer, slot = self._sewer, self._record.logbook.last
        course = self._course(self._foretold(now))
        run = run_tank(sewer, seen.tank, course, seen.level, self._plant.seed) if seen else None
        recent, passed = (run.recent, run.passed) if run else (course.recent, course.flow)
        found = {"rain_fallen": course.rain[0, SPIN_UP - SLOTS_PER_DAY : SPIN_UP].sum(keepdims=True)}
        found |= {"rain_ahead": course.rain[:, SPIN_UP:].sum(axis=1), "base_flow": course.dry_flow}
        found |= {"runoff": course.runoff, "peak_inflow": passed.max(axis=1)}
        quantiles = np.quantile(course.flow, LEVELS, axis=0, method="weibull")
        width = quantiles[-1, :SLOTS_PER_HOUR] - quantiles[0, :SLOTS_PER_HOUR]
        fences = np.array([quantiles[0, :SLOTS_PER_HOUR] - width, quantiles[-1, :SLOTS_PER_HOUR] + width])
        inflow = Inflow(slot, recent[-SLOTS_PER_DAY:].astype(np.float32), passed.T.astype(np.float32))
        outlook = Outlook(inflow, silent, found, [], fences, filling=self._filling())
        if run:
            outlook.spill, outlook.by_rain = run.spill, run.by_rain
        if sewer.flow:
            scale = conversion(self._plant.signals[sewer.flow].unit, "m3/h").scale
            outlook.forecasts = forecasts(sewer.flow, slot, quantiles[:, HORIZONS - 1] / scale)
        return outlook

    def _doubts(self, problems: Mapping[str, str], now: float) -> Iterator[str]:
        sewer, fit = self._sewer, self._memory.fit
        if problems:
            yield f"The twin runs without {', '.join(sorted(problems))}."
        yield from dict.fromkeys(signal.doubt for signal in self.inputs.values() if signal.doubt)
        if self._memory.blocked:
            yield self._memory.blocked
        if not problems and (missed := self._record.rain_missed(12 * SLOTS_PER_HOUR)):
            yield f"The rain of {format_duration(missed * SLOT)} of the last 12 h is not known, and is taken as none."
        if self._record.foretold.lapsed(now):
            yield "No rain forecast has come lately, so coming rain is judged by past weather."
        if sewer.flow and not sewer.area and (fit is None or fit.rain < SEASONED):
            yield "The twin has seen too little rain to know this catchment."
        elif not sewer.rain_forecast and len(self._record.slots) < 14 * SLOTS_PER_DAY:
            yield "The twin has seen too little weather to judge coming rain."
