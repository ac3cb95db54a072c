"""A contactor as the engine sees it: it takes readings, schedules the fits, and reports at each tick.

``OzoneProcess`` implements ``twin.processes.contract.Process``, which documents its public methods. ``_assess`` holds
the steps of a tick.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import TypeAdapter

from connectors.records import Fit, Reading
from twin.basics.durations import HOUR
from twin.inference.sampling import Draws
from twin.plant.distributions import Distribution
from twin.plant.fields import Measured
from twin.plant.fingerprint import fingerprint
from twin.plant.schema import Plant
from twin.plant.units import conversion
from twin.presentation.numbers import format_duration
from twin.processes.comparison import Comparison, Question, unanswerable
from twin.processes.contract import Condition, JobKind, Report, Suspicion
from twin.processes.fits import Entries
from twin.processes.inputs import History, Input
from twin.processes.ozone import credit, results, whatif
from twin.processes.ozone.batch import fit_cycles
from twin.processes.ozone.caution import Assessment, Caution, update_known_decay
from twin.processes.ozone.conditions import Outcome, conditions
from twin.processes.ozone.contradictions import Contradictions
from twin.processes.ozone.corroboration import Corroboration
from twin.processes.ozone.electrodes import LEAST_OZONE, Electrodes, Reference
from twin.processes.ozone.evidence import Ensemble, Evidence, flow_factor
from twin.processes.ozone.hydraulics import volume
from twin.processes.ozone.laboratory import fit_regression
from twin.processes.ozone.memory import Memory, Shares, blank_memory, measured_part
from twin.processes.ozone.offsets import FEWEST_DIFFERENCES, Drift, fit_drift
from twin.processes.ozone.roles import ELECTRODE, roles
from twin.processes.ozone.section import Contactor

# The values below are assumptions.
SENSITIVITY_MEMBERS = 16_384  # size of the ensemble for the sensitivity analysis
LONGEST_RESIDENCE = 4.0  # h; at a lower flow the contactor counts as stopped, unless the plant file sets that flow
FLUSHING = 2.0  # contactor volumes that must pass after a stop to displace the standing water
RECENT = 1.5  # residence times for which a past operating point still affects the outflow

UNCONFIRMED_STOP = "The flow meter says that the contactor is stopped, but the electrodes have not confirmed it."

_MEMORY = TypeAdapter(Memory)


def _shares(evidence: Evidence, draws: Draws, now: float) -> Shares:
    return Shares(now, Ensemble(evidence, draws).members.shares())


class OzoneProcess:
    def __init__(self, name: str, plant: Plant) -> None:
        contactor = plant.processes_of(Contactor)[name]
        self._name = name
        self._plant = plant
        self._contactor = contactor
        self._regression = fit_regression(contactor.laboratory) if contactor.laboratory else None
        self._stopped_below = contactor.stopped_below or volume(contactor) / LONGEST_RESIDENCE
        self._roles = roles(contactor, self._stopped_below)
        self._draws = Draws(contactor.members, plant.seed)
        self.signals = frozenset(use.signal for use in contactor.signal_uses())
        self.units: Mapping[str, str] = results.units(contactor)
        self._attach(self._blank())

    def _blank(self) -> Memory:
        return blank_memory(self._contactor, {signal: self._plant.signals[signal].unit for signal in self._roles})

    def _attach(self, memory: Memory) -> None:
        """Build the parts that work on this memory."""
        contactor = self._contactor
        self._memory = memory
        self.inputs = {
            signal: Input(signal, self._plant.signals[signal], role, memory.histories.setdefault(signal, History()))
            for signal, role in self._roles.items()
        }
        probes = [self.inputs[electrode.signal] for electrode in contactor.electrodes]
        self._electrodes = Electrodes(memory.drift.applied_to(contactor), probes, memory.electrodes)
        self._flow = self._input_or_stated(contactor.flow)
        self._temperature = self._input_or_stated(contactor.temperature)
        zone = ZoneInfo(self._plant.timezone)
        self._peak_hour = credit.PeakHour(
            contactor, zone, self._flow, self._temperature, probes, self._stopped_below, memory.doubted
        )
        self._corroboration = Corroboration(contactor, self.inputs, memory.corroboration, memory.doubted)
        self._contradictions = Contradictions(self._electrodes, memory.contradictions, memory.doubted)
        lab = contactor.laboratory
        stated = {"temperature": contactor.temperature, "ph": lab and lab.ph, "doc": lab and lab.doc}
        self._water = {name: self.inputs[value.signal] for name, value in stated.items() if isinstance(value, Measured)}

    def _input_or_stated(self, value: Distribution | Measured) -> Input | Distribution:
        return self.inputs[value.signal] if isinstance(value, Measured) else value

    def save(self) -> str:
        return _MEMORY.dump_json(self._memory).decode()

    def restore(self, saved: str) -> bool:
        memory = _MEMORY.validate_json(saved)
        same = memory.fingerprint == self._blank().fingerprint
        if not same:
            memory = measured_part(memory, self._blank())
        for index, electrode in enumerate(self._contactor.electrodes):
            if not electrode.grab_samples:
                memory.electrodes.doubted.pop(index, None)
        if self._plant.schedule.refit is None or memory.drift.stated != fingerprint(self._contactor.offsets):
            memory.drift = Drift()
        self._attach(memory)
        if not same:
            self._corroboration.rebase()
        return same

    def reset_model(self) -> None:
        self._attach(measured_part(self._memory, self._blank()))

    def forget(self, signal: str) -> None:
        if signal in self.inputs:
            self.inputs[signal].forget(-math.inf, math.inf)
            self._corroboration.forget(signal)

    def observe(self, reading: Reading) -> None:
        if signal := self.inputs.get(reading.signal):
            signal.observe(reading)
            if signal is self._flow and abs(signal.convert(reading.value)) < self._stopped_below:
                self._memory.last_stopped = max(reading.time, self._memory.last_stopped or 0)
            return
        # Any other reading is from the batch reactor, a grab sample or a recalibration.
        value = conversion(self._plant.signals[reading.signal].unit, "mg/L")(reading.value)
        reading = replace(reading, value=min(max(value, -1_000), 1_000))  # so that its square cannot overflow
        batch = self._contactor.batch
        if batch and reading.signal == batch.signal and ELECTRODE.lowest <= reading.value <= ELECTRODE.highest:
            self._memory.batch.observe(reading)
        for index, electrode in enumerate(self._contactor.electrodes):
            if reading.signal in (electrode.grab_samples, electrode.recalibrations):
                recalibration = reading.signal == electrode.recalibrations
                self._memory.electrodes.waiting.append(Reference(index, reading, recalibration))
                unconfirmed = electrode.signal in self._corroboration.notable()
                if recalibration or (unconfirmed and self._electrodes.agrees(index, reading)):
                    self._corroboration.confirm(electrode.signal, reading.time)

    def withdraw(self, result: Reading) -> None:
        for index, electrode in enumerate(self._contactor.electrodes):
            if result.signal == electrode.grab_samples:
                self._electrodes.withdraw(index, result.time)

    def recalibrate(self, adjustment: Reading) -> None:
        for index, signal in enumerate(self._electrodes.inputs):
            if signal.name == adjustment.signal:
                change = min(max(signal.convert(adjustment.value), -ELECTRODE.highest), ELECTRODE.highest)
                self._memory.electrodes.waiting.append(Reference(index, replace(adjustment, value=change), True))
                self._corroboration.confirm(signal.name, adjustment.time)

    def confirm(self, mark: Reading) -> None:
        self._corroboration.confirm(mark.signal, mark.time)
        if isinstance(self._flow, Input) and mark.signal == self._flow.name:
            self._contradictions.confirm_stop()

    def job(self, kind: JobKind, now: float) -> Callable[[], object] | None:
        if kind == "fit":
            return self._batch_job(now)
        if kind == "refit":
            return self._drift_job(now)
        if kind == "sensitivity":
            return self._sensitivity_job(now)
        return None

    def _batch_job(self, now: float) -> Callable[[], object] | None:
        batch = self._contactor.batch
        readings = list(self._memory.batch.readings)
        if not (batch and readings):
            return None
        return partial(fit_cycles, batch, readings, Entries(now, self._name), self._plant.seed)

    def _drift_job(self, now: float) -> Callable[[], object] | None:
        record = {}
        for index, differences in self._memory.electrodes.differences.items():
            times, values = differences.recent(now)
            if len(times) >= FEWEST_DIFFERENCES:
                record[index] = (times, values)
        if not (record or self._memory.drift.fits):  # an earlier fit is replaced even when its data have expired
            return None
        return partial(fit_drift, Entries(now, self._name), self._contactor, record, self._plant.seed)

    def _sensitivity_job(self, now: float) -> Callable[[], object] | None:
        if self._obstacle(now):
            return None
        evidence = self._evidence(now)
        if self._why_no_result(Ensemble(evidence, self._draws)):
            return None
        return partial(_shares, evidence, Draws(SENSITIVITY_MEMBERS, self._plant.seed), now)

    def accept(self, kind: JobKind, result: Any) -> Sequence[Fit]:
        if kind == "sensitivity":
            self._memory.shares = result
            return ()
        if kind == "refit":
            self._memory.drift = result
            self._electrodes.contactor = result.applied_to(self._contactor)
            return list(result.fits)
        self._memory.batch.accept(result, self._contactor.decay_variability)
        for cycle in result.fitted:
            alpha = next(fit for fit in cycle.fits if fit.parameter.startswith("alpha_"))
            self._memory.adequacy.add(alpha, cycle.model_error)
        return [fit for cycle in result.fitted for fit in cycle.fits]

    def tick(self, now: float) -> Report:
        report = Report(now, self._name, self.units)
        self._electrodes.advance(now)
        self._contradictions.suspicions.clear()
        stop_is_real = self._check_stop(now)
        if obstacle := self._obstacle(now):
            unconfirmed_stop = self._stopped() and not stop_is_real
            self._peak_hour.report(report, "")
            report.withhold(UNCONFIRMED_STOP if unconfirmed_stop else obstacle)
            outcome = Outcome(stopped=stop_is_real, suspect=True)
        else:
            outcome = self._assess(report)
        report.suspicions += [*self._contradictions.suspicions, *self._corroboration.suspicions()]
        report.conditions += conditions(report, outcome, self._electrodes, self._plant.alarms)
        for index, reason in self._memory.electrodes.doubted.items():
            report.suspicions.append(Suspicion(self._contactor.electrodes[index].signal, "drift", reason))
        if batch := self._contactor.batch:
            report.conditions.append(self._batch_condition(batch.signal, batch.valid_for, now, outcome.stopped))
            self._memory.adequacy.report(report, batch.signal, batch.valid_for)
        return report

    def _batch_condition(self, signal: str, valid_for: float, now: float, stopped: bool) -> Condition:
        memory = self._memory.batch
        if stopped or memory.awaited_since is None:
            memory.awaited_since = now
        silent = now - max(memory.awaited_since, memory.last.end if memory.last else 0) > valid_for
        problem = f"{signal} has shown no decay curve lately. The twin runs without it. Check the batch reactor."
        return Condition.fault(f"stale_input/{signal}", "low", problem if silent else None, signal)

    def _stopped(self) -> bool:
        if isinstance(self._flow, Distribution):
            return False
        return not self._flow.problem and self._flow.latest.value < self._stopped_below

    def _check_stop(self, now: float) -> bool:
        """Whether the flow meter shows a stop and the electrodes confirm it."""
        if not isinstance(self._flow, Input) or self._flow.problem:
            return False
        if self._stopped():
            return self._contradictions.check_stop(self._flow, self._corroboration.decay, now)
        self._contradictions.end_stop()
        return False

    def _current_flow(self) -> float:
        """The central estimate of the true flow, in m3/h."""
        return _current(self._flow) * flow_factor(self._contactor)

    def _obstacle(self, now: float) -> str | None:
        """Why the contactor cannot be assessed at all, or None if it can."""
        if self._stopped():
            return "The contactor is stopped."
        for needed in (self._flow, self._temperature):
            if isinstance(needed, Input) and (problem := needed.problem):
                return problem
        if isinstance(self._flow, Input) and self._flow.clipped:
            return self._flow.doubt
        if isinstance(self._flow, Input) and (stop := self._memory.last_stopped) is not None:
            passed = self._flow.mean(stop, now) * (now - stop) / HOUR
            if passed < FLUSHING * volume(self._contactor):
                return "The contactor still holds water that stood in it during the stop."
        if not self._electrodes.usable(self._current_flow()):
            return " ".join(signal.problem for signal in self._electrodes.inputs)
        return None

    def _flow_gap(self, now: float) -> str:
        """A warning if the flow readings have a gap within the time that it takes to flush the contactor."""
        flushing = FLUSHING * HOUR * volume(self._contactor) / self._current_flow()
        gap = isinstance(self._flow, Input) and self._flow.has_gap(now - flushing)
        return "The flow was not known a while ago; the contactor may have stood still." if gap else ""

    def _recent_past(self) -> float:
        """The time (s) for which a past operating point still affects the outflow."""
        return RECENT * HOUR * volume(self._contactor) / self._current_flow()

    def _choose_assessment(self, as_read: Ensemble, now: float) -> Assessment:
        caution = Caution(self._corroboration, self._water, self._memory.known_decay, self._plant.alarms)
        return caution.choose(as_read, now, self._recently_suspect(now))

    def _recently_suspect(self, now: float) -> bool:
        """Whether any signal was suspect within the recent past, whose readings the filter and the ensemble use."""
        since = now - self._recent_past()
        if self._memory.corroboration.last_alarming > since:
            return True
        return any(self._memory.doubted.overlap(signal, since, now) for signal in self.inputs)

    def _evidence(self, now: float) -> Evidence:
        contactor = self._contactor
        usable = self._electrodes.usable(self._current_flow())
        recent = now - np.linspace(0, self._recent_past(), 32)
        water = {name: signal.latest.value for name, signal in self._water.items() if not signal.problem}
        flows = np.maximum(self._flow.at(recent), self._stopped_below) if isinstance(self._flow, Input) else None
        batch = None
        if contactor.batch:
            batch = self._memory.batch.log_normal(contactor.batch, contactor.decay_variability, now)
        return Evidence(
            contactor,
            self._memory.electrodes.belief,
            leading=usable[0],
            residuals=self._electrodes.read(usable[0], recent),
            flows=flows,
            water=water,
            use_electrodes=self._electrodes.at_several_positions(usable),
            batch=batch,
            regression=self._regression if len(water) == len(self._water) else None,
        )

    def _why_no_result(self, ensemble: Ensemble) -> str | None:
        """Why the ensemble gives no result, or None if it does."""
        evidence = ensemble.evidence
        if evidence.residuals[0] < LEAST_OZONE:
            if self._contactor.position(self._contactor.electrodes[evidence.leading]) == 0:
                return None  # without ozone at the inlet there is no inactivation, whatever the decay constant
            return "Hardly any ozone reaches the first electrode, so the dose is not known. Check the dosing."
        if ensemble.contradictory:
            return "No decay constant explains what the electrodes read. Check them with grab samples."
        if not ensemble.sources:
            return "No source for the decay constant is available. Take grab samples."
        return None

    def _failed_signals(self) -> str:
        return _sentences(*(signal.problem for signal in self.inputs.values()))

    def _suspect_signals(self) -> str:
        return _sentences(*dict.fromkeys(signal.doubt for signal in self.inputs.values()))

    def _outdated_filter(self, now: float) -> str:
        updated = self._electrodes.outdated_since(now)
        return f"The electrodes have not shown the decay for {format_duration(now - updated)}." if updated else ""

    def _doubt(self, now: float) -> str:
        """The reasons, apart from the cross-checks, for which the results are degraded."""
        return _sentences(
            self._failed_signals(),
            self._suspect_signals(),
            self._outdated_filter(now),
            self._flow_gap(now),
            *self._electrodes.memory.doubted.values(),
        )

    def what_if(self, question: Question, now: float) -> Comparison:
        if obstacle := self._obstacle(now):
            raise unanswerable(obstacle)
        ensemble = Ensemble(self._evidence(now), self._draws)
        if reason := self._why_no_result(ensemble):
            raise unanswerable(reason)
        published = self._choose_assessment(ensemble, now)
        return whatif.compare(published.ensemble, question, f"{published.doubt} {self._doubt(now)}".strip())

    def _assess(self, report: Report) -> Outcome:
        """One tick of a running contactor: check the sensors, update the filter, build the ensemble, and publish."""
        now = report.time
        flow = self._current_flow()
        usable = self._electrodes.usable(flow)
        inputs = self._electrodes.inputs

        self._corroboration.update(now)
        reversal = self._contradictions.check_order(usable, flow, now)
        suspect = bool(reversal) or self._corroboration.alarming
        suspect |= any(inputs[index].history.trust.suspect for index in usable)
        self._update_filter(usable, flow, now)

        ensemble = Ensemble(self._evidence(now), self._draws)
        published = self._choose_assessment(ensemble, now)
        self._corroboration.note_verdict(published.changes_a_verdict)
        outcome = Outcome(suspect=suspect, credited=self._corroboration.credited())

        failed = self._failed_signals()
        self._give_credit(report, usable, published, reversal)
        self._peak_hour.report(report, published.doubt if published.credited else "")
        results.give_sources(report, ensemble, failed, self._outdated_filter(now))
        if reason := self._why_no_result(ensemble):
            report.withhold(_sentences(reason, failed))
            has_its_own_alarm = failed and not ensemble.contradictory
            return outcome if has_its_own_alarm else replace(outcome, unexplained=reason)

        self._memory.known_decay = update_known_decay(self._memory.known_decay, published.ensemble, now)
        conflict = ensemble.conflict()
        residuals = {index: inputs[index].latest.value for index in usable}
        doubt = _sentences(published.doubt, reversal, self._doubt(now))
        results.give_disinfection(report, ensemble, published.ensemble.members, residuals, conflict, doubt)
        self._give_shares(report)
        report.withhold(failed or "Not yet available.")
        return replace(outcome, conflict=conflict)

    def _update_filter(self, usable: list[int], flow: float, now: float) -> None:
        """Pass the readings to the electrode filter, unless they are clipped or suspect."""
        electrodes = self._electrodes
        clipped = any(electrodes.inputs[index].clipped for index in usable)
        if electrodes.at_several_positions(usable) and not clipped and not self._recently_suspect(now):
            meter = self._flow if isinstance(self._flow, Input) else None
            electrodes.assimilate(usable, flow, meter, self._corroboration.confirms_flow(electrodes.memory.belief))

    def _give_shares(self, report: Report) -> None:
        """Publish the last sensitivity analysis, unless it is more than two of its intervals old."""
        shares = self._memory.shares
        if shares and report.time - shares.time <= 2 * self._plant.schedule.sensitivity:
            for factor, share in shares.of.items():
                report.give(f"share_{factor}", share)

    def _give_credit(self, report: Report, usable: list[int], published: Assessment, reversal: str) -> None:
        """Publish the present CT10, computed from the credited values."""

        def credited(value: Input | Distribution) -> float:
            if isinstance(value, Input):
                return published.credited.get(value.name, value.latest.value)
            return value.centre

        electrodes = self._electrodes
        if clipped := electrodes.falsely_clipped(usable):
            reason = f"{clipped} is at the top of its range, yet there is less ozone before it."
            report.withhold(reason, *credit.CURRENT)
            return
        if reversal:
            report.withhold(reversal, *credit.CURRENT)
            return
        residuals = {index: credited(electrodes.inputs[index]) for index in usable}
        ct = credit.ct10(self._contactor, residuals, credited(self._flow))
        if ct is None:
            report.withhold("No electrode downstream of the inlet has a current reading.", *credit.CURRENT)
            return
        failed = self._failed_signals() if len(usable) < len(electrodes.inputs) else ""
        corrected = published.doubt if published.credited else ""
        credit.give_credit(report, ct, credited(self._temperature), failed or corrected or self._suspect_signals())


def _sentences(*messages: str | None) -> str:
    return " ".join(message for message in messages if message)


def _current(value: Input | Distribution) -> float:
    return value.latest.value if isinstance(value, Input) else value.centre
