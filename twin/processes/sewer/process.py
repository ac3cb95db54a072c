"""A sewer as the engine sees it: it takes readings, schedules the fit, and reports at each tick.

``SewerProcess`` implements ``twin.processes.contract.Process``, which documents its public methods. The ensemble
forecast is kept between ticks, and is computed again only when it is due or new data make it out of date.
"""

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
from twin.processes.sewer.caution import Verdict, choose_forecast, faults_to_assume
from twin.processes.sewer.cross_checks import CheckMemory, cross_check
from twin.processes.sewer.day_ahead import SPIN_UP, CatchmentEstimate, EnsembleRun, run_ensemble
from twin.processes.sewer.instruments import Instruments
from twin.processes.sewer.record import FLOW, Record, RecordMemory, blocked_gauge
from twin.processes.sewer.refit import Refit, refit
from twin.processes.sewer.section import Sewer
from twin.processes.sewer.spill import (
    TANK_UNITS,
    Spill,
    TankFromRain,
    report_spill,
    run_tank,
    spill_condition,
    spill_with_fault,
)

UNITS = {"rain_fallen": "mm", "rain_ahead": "mm", "base_flow": "m3/h", "runoff": "m3/h", "peak_inflow": "m3/h"}

# The values below are assumptions.
FIRST_FIT = 4 * 24  # hours of rain and flow that the first fit needs
ENOUGH_RAIN = 30.0  # mm that a fit must have covered before its results are no longer degraded
LEVEL_CHANGE = 5  # % by which the tank's level must move to make the forecast out of date


@dataclass
class SewerForecast:
    """The latest forecast. The field names are part of the checkpoint format."""

    inflow: Inflow  # the flow to the plant, for a sludge line that names this sewer
    silent: list[str]  # the signals that had failed when it was made
    found: dict[str, SavedArray]  # the members' values of each quantity in ``UNITS``
    forecasts: list[Forecast]  # of the flow signal
    fences: SavedArray  # a flow outside these limits makes it out of date; m3/h, [low and high, slots of an hour]
    spill: Spill | None = None  # the best estimate
    filling: float | None = None  # the level reading that it started from, %
    by_rain: TankFromRain | None = None
    safer: Spill | None = None  # the conservative forecast, while the alarm waits to clear or a cross-check fails
    contradicted: bool = False  # whether a cross-check was failing when ``safer`` was computed


@dataclass
class Memory:
    """The state that is saved in a checkpoint."""

    fingerprint: str  # of the settings that the fit depends on
    sources: str  # fingerprint of the signals that the record comes from
    record: RecordMemory = field(default_factory=RecordMemory)
    fit: Refit | None = None
    outlook: SewerForecast | None = None
    blocked: str = ""  # a message while the gauge seems blocked
    units: dict[str, str] = field(default_factory=dict)  # how each signal was read
    checks: CheckMemory = field(default_factory=CheckMemory)
    alert_since: int | None = None  # the slot in which the active spill alarm was raised


_MEMORY = TypeAdapter(Memory)


class SewerProcess:
    def __init__(self, name: str, plant: Plant) -> None:
        sewer = plant.processes_of(Sewer)[name]
        self._name = name
        self._plant = plant
        self._zone = ZoneInfo(plant.timezone)
        self._sewer = sewer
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
        self._memory = memory
        self._record = Record(self._sewer, self._plant, memory.record)

    @property
    def inputs(self) -> Mapping[str, Input]:
        return self._record.inputs

    @property
    def inflow(self) -> Inflow | None:
        """The forecast flow to the plant, as of the last tick."""
        return self._memory.outlook.inflow if self._memory.outlook else None

    def save(self) -> str:
        return _MEMORY.dump_json(self._memory).decode()

    def restore(self, saved: str) -> bool:
        """After an edit of the plant file the fit is dropped. The record is kept, unless a signal's unit changed."""
        memory = _MEMORY.validate_json(saved)
        blank = self._blank()
        unit_changed = any(memory.units.get(signal, unit) != unit for signal, unit in blank.units.items())
        same = memory.fingerprint == blank.fingerprint and not unit_changed
        alert_since = memory.alert_since  # the alarm outlasts an edit
        if unit_changed:
            memory = blank
        elif not same:
            kept = RecordMemory(memory.record.logbook)
            record = memory.record if memory.sources == blank.sources else kept
            memory = replace(blank, record=record, checks=memory.checks)
        self._attach(replace(memory, units=blank.units, alert_since=alert_since))
        return same

    def reset_model(self) -> None:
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
        record = self._record
        fit = self._memory.fit
        if kind != "refit" or not record.logbook.last:
            return None
        slots = record.slots
        rain, flow = record.rain(slots), record.logbook.at(FLOW, slots)
        if not self._sewer.rain and not self._sewer.rain_forecast:
            rain = np.zeros(len(slots))
        if usable_hours(rain, flow) < FIRST_FIT:
            return None
        clock = local_clock(slots, self._zone)
        start = fit.knowledge.mode if fit else None
        return partial(refit, self._name, now, self._sewer, clock, rain, flow, start, self._plant.seed)

    def accept(self, kind: JobKind, result: Any) -> Sequence[Fit]:
        self._memory.fit = result
        return list(result.fits)

    def what_if(self, question: Question, now: float) -> Comparison:
        raise InputError("A sewer has no what-if. Compare its alternatives with twin risk.")

    def tick(self, now: float) -> Report:
        sewer = self._sewer
        memory = self._memory
        report = Report(now, self._name, self.units)
        previous_slot = self._record.logbook.last
        self._record.close(slot_at(now))
        report.suspicions += self._check_for_blockage(previous_slot)

        problems = {name: signal.problem for name, signal in self.inputs.items() if signal.problem}
        rain_unknown = self._why_rain_is_unknown()
        if rain_unknown and (not sewer.flow or sewer.flow in problems):
            memory.outlook = None
            report.withhold(" ".join([rain_unknown, problems.get(sewer.flow or "", "")]).strip())
            if sewer.tank:
                report.conditions.append(spill_condition(self._name, sewer.tank, None))
            return report

        instruments = Instruments(sewer, sewer.tank, self.inputs, now) if sewer.tank else None
        if memory.outlook is None or self._outdated(memory.outlook, sorted(problems), previous_slot):
            memory.outlook = self._forecast(sorted(problems), instruments, now)
            memory.record.news = False
        forecast = memory.outlook
        suspicions = self._cross_check(forecast, instruments) if instruments else []
        report.suspicions += suspicions

        doubt = " ".join([*(suspicion.reason for suspicion in suspicions), *self._doubts(problems, now)])
        for quantity, values in forecast.found.items():
            report.give(quantity, values, doubt)
        if rain_unknown:
            report.withhold(rain_unknown, "rain_fallen", "rain_ahead", "runoff")
        report.forecasts = forecast.forecasts
        if forecast.spill and instruments:
            verdict = self._update_alarm(forecast.spill, forecast.safer, instruments, suspicions)
            held = verdict.alarm_active or bool(suspicions)
            report_spill(
                report, instruments.tank, verdict.spill, rain_unknown, f"{verdict.doubt} {doubt}".strip(), held
            )
        return report

    def _check_for_blockage(self, previous_slot: int) -> list[Suspicion]:
        """Whether the rain gauge seems blocked. The check is repeated each hour, and whenever rain is reported."""
        gauge = self._sewer.rain
        memory = self._memory
        logbook = self._record.logbook
        new_hour = logbook.last // SLOTS_PER_HOUR > previous_slot // SLOTS_PER_HOUR
        if new_hour or memory.record.news:
            memory.blocked = blocked_gauge(logbook, gauge.signal) if gauge else ""
        return [Suspicion(gauge.signal, "balance", memory.blocked)] if gauge and memory.blocked else []

    def _update_alarm(
        self, best: Spill, conservative: Spill | None, instruments: Instruments, suspicions: list[Suspicion]
    ) -> Verdict:
        memory = self._memory
        was_active = memory.alert_since is not None
        verdict = choose_forecast(best, conservative, instruments, suspicions, memory.checks.confirmed, was_active)
        memory.alert_since = (memory.alert_since or self._record.logbook.last) if verdict.alarm_active else None
        return verdict

    def _cross_check(self, forecast: SewerForecast, instruments: Instruments) -> list[Suspicion]:
        """Find the suspect sensors. Add the conservative forecast if there are any, or if the alarm could clear."""
        alarm_active = self._memory.alert_since is not None
        suspicions = []
        if forecast.by_rain:
            suspicions = cross_check(self._memory.checks, instruments, forecast.by_rain, self._record, alarm_active)
        contradicted = bool(suspicions)
        could_clear = alarm_active and forecast.spill and forecast.spill.fraction < instruments.tank.alarm_above
        up_to_date = forecast.safer and forecast.contradicted == contradicted
        if (could_clear or contradicted) and not up_to_date:
            forecast.contradicted = contradicted
            forecast.safer = self._conservative_spill(instruments, contradicted)
        return suspicions

    def _conservative_spill(self, instruments: Instruments, contradicted: bool) -> Spill:
        """The worst spill over the assumed sensor faults, with any rain that the forecast has withdrawn added back."""
        tank = instruments.tank
        logbook = self._record.logbook
        checks = self._memory.checks
        rain = self._rain_forecast(instruments.now)
        since = self._memory.alert_since or logbook.last
        withdrawn = safer_rain.withdrawn(logbook, rain, since, round(tank.horizon / SLOT))
        ensemble = self._run_ensemble(np.where(withdrawn > 0, np.nan_to_num(rain) + withdrawn, rain))
        level = instruments.level
        if level and checks.fall:
            level = replace(level, filling=max(level.filling, checks.fall.least_filling(instruments)))
        faults = faults_to_assume(instruments, logbook, checks.confirmed, contradicted)
        spills = [spill_with_fault(fault, self._sewer, tank, ensemble, level, self._plant.seed) for fault in faults]
        return max(spills, key=lambda spill: spill.fraction)

    def _why_rain_is_unknown(self) -> str:
        """A message if neither the gauge nor a forecast gives the present rain, or else ""."""
        if self._memory.blocked:
            return self._memory.blocked
        gauge = self._sewer.rain
        problem = self.inputs[gauge.signal].problem if gauge else "There is no rain gauge."
        if not problem:
            return ""
        last = self._record.logbook.last
        next_slot = self._record.forecast.depths(np.array([last + 1]), last * SLOT)
        if np.isfinite(next_slot[0]):
            return ""
        return f"{problem} No rain forecast is available either." if self._sewer.rain_forecast else problem

    def _filling(self) -> float | None:
        signal = self.inputs.get((self._sewer.tank and self._sewer.tank.filling) or "")
        return signal.latest.value if signal and not signal.problem else None

    def _outdated(self, forecast: SewerForecast, failed: list[str], previous_slot: int) -> bool:
        """Whether the forecast must be computed again: it is due, its inputs have changed, or the tank is in use."""
        logbook = self._record.logbook
        issued = forecast.inflow.slot
        interval = round(self._plant.schedule.forecast / SLOT)
        due = logbook.last // interval > issued // interval
        if due or self._memory.record.news or failed != forecast.silent:
            return True
        if abs((self._filling() or 0) - (forecast.filling or 0)) > LEVEL_CHANGE:
            return True
        if logbook.last in (previous_slot, issued):  # the remaining checks are made once in each new slot
            return False
        low, high = forecast.fences[:, logbook.last - issued - 1]
        flow = logbook.at(FLOW, np.array([logbook.last]))[0]
        tank_in_use = forecast.spill and forecast.spill.filling.any()
        return bool(flow < low or flow > high or forecast.safer or tank_in_use)

    def _rain_forecast(self, now: float) -> Floats:
        return self._record.forecast.depths(self._record.logbook.last + 1 + np.arange(SLOTS_PER_DAY), now)

    def _run_ensemble(self, rain_forecast: Floats) -> EnsembleRun:
        seed = self._plant.seed
        fit = self._memory.fit
        estimate = fit.knowledge if fit else CatchmentEstimate.prior(seed)
        generator = np.random.default_rng([seed, 0, 2])
        return run_ensemble(self._sewer, self._record, estimate, rain_forecast, self._zone, generator)

    def _forecast(self, failed: list[str], instruments: Instruments | None, now: float) -> SewerForecast:
        sewer = self._sewer
        slot = self._record.logbook.last
        ensemble = self._run_ensemble(self._rain_forecast(now))
        tank = run_tank(sewer, instruments.tank, ensemble, instruments.level, self._plant.seed) if instruments else None
        recent = tank.recent if tank else ensemble.recent
        passed = tank.passed if tank else ensemble.flow
        quantities = {
            "rain_fallen": ensemble.rain[0, SPIN_UP - SLOTS_PER_DAY : SPIN_UP].sum(keepdims=True),
            "rain_ahead": ensemble.rain[:, SPIN_UP:].sum(axis=1),
            "base_flow": ensemble.dry_flow,
            "runoff": ensemble.runoff,
            "peak_inflow": passed.max(axis=1),
        }
        quantiles = np.quantile(ensemble.flow, LEVELS, axis=0, method="weibull")
        low = quantiles[0, :SLOTS_PER_HOUR]
        high = quantiles[-1, :SLOTS_PER_HOUR]
        width = high - low
        fences = np.array([low - width, high + width])
        inflow = Inflow(slot, recent[-SLOTS_PER_DAY:].astype(np.float32), passed.T.astype(np.float32))
        forecast = SewerForecast(inflow, failed, quantities, [], fences, filling=self._filling())
        if tank:
            forecast.spill = tank.spill
            forecast.by_rain = tank.from_rain
        if sewer.flow:
            scale = conversion(self._plant.signals[sewer.flow].unit, "m3/h").scale
            forecast.forecasts = forecasts(sewer.flow, slot, quantiles[:, HORIZONS - 1] / scale)
        return forecast

    def _doubts(self, problems: Mapping[str, str], now: float) -> Iterator[str]:
        """The reasons, apart from the cross-checks, for which the results are degraded."""
        sewer = self._sewer
        fit = self._memory.fit
        if problems:
            yield f"The twin runs without {', '.join(sorted(problems))}."
        yield from dict.fromkeys(signal.doubt for signal in self.inputs.values() if signal.doubt)
        if self._memory.blocked:
            yield self._memory.blocked
        missed = self._record.rain_missed(12 * SLOTS_PER_HOUR)
        if missed and not problems:
            yield f"The rain of {format_duration(missed * SLOT)} of the last 12 h is not known, and is taken as none."
        if self._record.forecast.lapsed(now):
            yield "No recent rain forecast has arrived, so future rain is estimated from past weather."
        if sewer.flow and not sewer.area and (fit is None or fit.rain < ENOUGH_RAIN):
            yield "Too little rain has been recorded to calibrate the catchment model."
        elif not sewer.rain_forecast and len(self._record.slots) < 14 * SLOTS_PER_DAY:
            yield "The weather record is still too short to estimate future rain."
