"""One contactor over time."""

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
from twin.processes.ozone.caution import Assessment, Caution, remember
from twin.processes.ozone.conditions import Outcome, conditions
from twin.processes.ozone.contradictions import Contradictions
from twin.processes.ozone.corroboration import Corroboration
from twin.processes.ozone.electrodes import LEAST_OZONE, Electrodes, Reference
from twin.processes.ozone.evidence import Ensemble, Evidence, flow_factor
from twin.processes.ozone.hydraulics import volume
from twin.processes.ozone.laboratory import fit_regression
from twin.processes.ozone.memory import Memory, Shares, blank_memory, measured_part
from twin.processes.ozone.offsets import FEWEST, Drift, fit_drift
from twin.processes.ozone.roles import ELECTRODE, roles
from twin.processes.ozone.section import Contactor

SENSITIVITY_MEMBERS = 16_384
LONGEST_RESIDENCE = 4.0  # hours; at a lower flow the contactor counts as stopped, unless the plant file says otherwise
FLUSHING = 2.0  # volumes that must pass after a stop before the water inside is water that the twin has seen
UNCONFIRMED_STOP = "The flow meter says that the contactor is stopped, but the electrodes have not shown it."
RECENT = 1.5  # residence times over which past operating points still shape the water that leaves


_MEMORY = TypeAdapter(Memory)


def _shares(evidence: Evidence, draws: Draws, now: float) -> Shares:
    return Shares(now, Ensemble(evidence, draws).members.shares())


class OzoneProcess:
    def __init__(self, name: str, plant: Plant) -> None:
        self._name, self._plant = name, plant
        self._contactor = contactor = plant.processes_of(Contactor)[name]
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
        contactor = self._contactor
        self._memory = memory
        self.inputs = {
            signal: Input(signal, self._plant.signals[signal], role, memory.histories.setdefault(signal, History()))
            for signal, role in self._roles.items()
        }
        probes = [self.inputs[electrode.signal] for electrode in contactor.electrodes]
        self._electrodes = Electrodes(memory.drift.applied_to(contactor), probes, memory.electrodes)
        self._flow, self._temperature = self._bound(contactor.flow), self._bound(contactor.temperature)
        zone = ZoneInfo(self._plant.timezone)
        self._peak_hour = credit.PeakHour(
            contactor, zone, self._flow, self._temperature, probes, self._stopped_below, memory.doubted
        )
        self._corroboration = Corroboration(contactor, self.inputs, memory.corroboration, memory.doubted)
        self._contradictions = Contradictions(self._electrodes, memory.contradictions, memory.doubted)
        lab = contactor.laboratory
        stated = {"temperature": contactor.temperature, "ph": lab and lab.ph, "doc": lab and lab.doc}
        self._water = {name: self.inputs[value.signal] for name, value in stated.items() if isinstance(value, Measured)}

    def _bound(self, value: Distribution | Measured) -> Input | Distribution:
        return self.inputs[value.signal] if isinstance(value, Measured) else value

    def save(self) -> str:
        return _MEMORY.dump_json(self._memory).decode()

    def restore(self, saved: str) -> bool:
        memory = _MEMORY.validate_json(saved)
        if not (same := memory.fingerprint == self._blank().fingerprint):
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

    def afresh(self) -> None:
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
        reading = replace(reading, value=conversion(self._plant.signals[reading.signal].unit, "mg/L")(reading.value))
        reading = replace(reading, value=min(max(reading.value, -1_000), 1_000))  # absurd, but safe to square
        batch = self._contactor.batch
        if batch and reading.signal == batch.signal and ELECTRODE.lowest <= reading.value <= ELECTRODE.highest:
            self._memory.batch.observe(reading)
        for index, electrode in enumerate(self._contactor.electrodes):
            if reading.signal in (electrode.grab_samples, electrode.recalibrations):
                recalibration = reading.signal == electrode.recalibrations
                self._memory.electrodes.waiting.append(Reference(index, reading, recalibration))
                awaited = electrode.signal in self._corroboration.notable()
                if recalibration or (awaited and self._electrodes.agrees(index, reading)):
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
        entries, seed = Entries(now, self._name), self._plant.seed
        if kind == "fit":
            batch, readings = self._contactor.batch, self._memory.batch.readings
            return partial(fit_cycles, batch, list(readings), entries, seed) if batch and readings else None
        if kind == "refit":
            recent = {index: known.recent(now) for index, known in self._memory.electrodes.differences.items()}
            record = {index: series for index, series in recent.items() if len(series[0]) >= FEWEST}
            return (
                partial(fit_drift, entries, self._contactor, record, seed)
                if record or self._memory.drift.fits
                else None
            )
        if kind != "sensitivity" or self._obstacle(now):
            return None
        if self._unexplained(Ensemble(evidence := self._evidence(now), self._draws)):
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
        stop_is_real = self._judge_stop(now)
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

    def _judge_stop(self, now: float) -> bool:
        if not isinstance(self._flow, Input) or self._flow.problem:
            return False
        if self._stopped():
            return self._contradictions.judge_stop(self._flow, self._corroboration.decay, now)
        self._contradictions.end_stop()
        return False

    def _current_flow(self) -> float:
        return _current(self._flow) * flow_factor(self._contactor)

    def _obstacle(self, now: float) -> str | None:
        """Why nothing can be said, if that is so."""
        if self._stopped():
            return "The contactor is stopped."
        for needed in (self._flow, self._temperature):
            if isinstance(needed, Input) and (problem := needed.problem):
                return problem
        if isinstance(self._flow, Input) and self._flow.clipped:
            return self._flow.doubt
        if isinstance(self._flow, Input) and (stop := self._memory.last_stopped) is not None:
            passed = self._flow.mean(stop, now) * (now - stop) / 3600
            if passed < FLUSHING * volume(self._contactor):
                return "The contactor still holds water that stood in it during the stop."
        if not self._electrodes.usable(self._current_flow()):
            return " ".join(signal.problem for signal in self._electrodes.inputs)
        return None

    def _blind_spell(self, now: float) -> str:
        flushing = FLUSHING * 3600 * volume(self._contactor) / self._current_flow()
        gap = isinstance(self._flow, Input) and self._flow.has_gap(now - flushing)
        return "The flow was not known a while ago; the contactor may have stood still." if gap else ""

    def _recent_past(self) -> float:
        """The seconds over which past operating points still shape the water that leaves."""
        return RECENT * 3600 * volume(self._contactor) / self._current_flow()

    def _safer(self, as_read: Ensemble, now: float) -> Assessment:
        caution = Caution(self._corroboration, self._water, self._memory.known_decay, self._plant.alarms)
        return caution.safer(as_read, now, self._lately_doubted(now))

    def _lately_doubted(self, now: float) -> bool:
        """Whether the recent readings, which the filter and the members both look back on, hold some in doubt."""
        since = now - self._recent_past()
        spells = (self._memory.doubted.overlap(signal, since, now) for signal in self.inputs)
        return self._memory.corroboration.last_alarming > since or any(spells)

    def _evidence(self, now: float) -> Evidence:
        contactor, flow = self._contactor, self._current_flow()
        usable = self._electrodes.usable(flow)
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
            levels=self._electrodes.read(usable[0], recent),
            flows=flows,
            water=water,
            use_electrodes=self._electrodes.span_a_distance(usable),
            batch=batch,
            regression=self._regression if len(water) == len(self._water) else None,
        )

    def _unexplained(self, ensemble: Ensemble) -> str | None:
        """With hardly any ozone the answer is "next to no inactivation", whatever the decay constant."""
        evidence = ensemble.evidence
        at_inlet = self._contactor.position(self._contactor.electrodes[evidence.leading]) == 0
        if evidence.levels[0] < LEAST_OZONE:
            return (
                None
                if at_inlet
                else "Hardly any ozone reaches the first electrode, so the dose is not known. Check the dosing."
            )
        if ensemble.contradictory:
            return "No decay constant explains what the electrodes read. Check them with grab samples."
        return None if ensemble.sources else "No source for the decay constant is available. Take grab samples."

    def _weaknesses(self, now: float) -> tuple[str, str, str]:
        """What is missing, what is suspect, and what is old."""
        missing = " ".join(filter(None, (signal.problem for signal in self.inputs.values())))
        suspect = " ".join(dict.fromkeys(signal.doubt for signal in self.inputs.values() if signal.doubt))
        carried = self._electrodes.carried_since(now)
        old = f"The electrodes have not shown the decay for {format_duration(now - carried)}." if carried else ""
        return missing, suspect, old

    def _doubt(self, now: float) -> str:
        doubted = self._electrodes.memory.doubted.values()
        return " ".join(filter(None, [*self._weaknesses(now), self._blind_spell(now), *doubted]))

    def what_if(self, question: Question, now: float) -> Comparison:
        if obstacle := self._obstacle(now):
            raise unanswerable(obstacle)
        if unexplained := self._unexplained(ensemble := Ensemble(self._evidence(now), self._draws)):
            raise unanswerable(unexplained)
        safer = self._safer(ensemble, now)
        return whatif.compare(safer.ensemble, question, f"{safer.doubt} {self._doubt(now)}".strip())

    def _assess(self, report: Report) -> Outcome:
        now, flow, electrodes = report.time, self._current_flow(), self._electrodes
        usable = electrodes.usable(flow)
        self._corroboration.update(now)
        reversal = self._contradictions.judge_order(usable, flow, now)
        clipped = any(electrodes.inputs[index].clipped for index in usable)
        if electrodes.span_a_distance(usable) and not clipped and not self._lately_doubted(now):
            meter = self._flow if isinstance(self._flow, Input) else None
            electrodes.assimilate(usable, flow, meter, self._corroboration.bears_out_flow(electrodes.memory.belief))
        residuals = {index: electrodes.inputs[index].latest.value for index in usable}
        missing, _, old = self._weaknesses(now)
        suspect = bool(reversal) or self._corroboration.alarming
        suspect |= any(electrodes.inputs[index].history.trust.suspect for index in usable)

        ensemble = Ensemble(self._evidence(now), self._draws)
        safer = self._safer(ensemble, now)
        self._corroboration.note_verdict(safer.changes_a_verdict)
        self._give_credit(report, usable, safer, reversal)
        self._peak_hour.report(report, safer.doubt * bool(safer.credited))
        results.give_sources(report, ensemble, missing, old)
        if unexplained := self._unexplained(ensemble):
            report.withhold(f"{unexplained} {missing}".strip())
            unexplained = None if missing and not ensemble.contradictory else unexplained
            return Outcome(suspect=suspect, credited=self._corroboration.credited(), unexplained=unexplained)
        self._memory.known_decay = remember(self._memory.known_decay, safer.ensemble, now)
        conflict, doubt = ensemble.conflict(), " ".join(filter(None, [safer.doubt, reversal, self._doubt(now)]))
        results.give_disinfection(report, ensemble, safer.ensemble.members, residuals, conflict, doubt)
        if (shares := self._memory.shares) and now - shares.time <= 2 * self._plant.schedule.sensitivity:
            for factor, share in shares.of.items():
                report.give(f"share_{factor}", share)
        report.withhold(missing or "Not yet available.")
        return Outcome(suspect=suspect, credited=self._corroboration.credited(), conflict=conflict)

    def _give_credit(self, report: Report, usable: list[int], safer: Assessment, reversal: str) -> None:
        def credited(value: Input | Distribution) -> float:
            return safer.credited.get(value.name, value.latest.value) if isinstance(value, Input) else value.centre

        electrodes = self._electrodes
        residuals = {index: credited(electrodes.inputs[index]) for index in usable}
        if pinned := electrodes.pinned(usable):
            report.withhold(f"{pinned} is at the top of its range, yet there is less ozone before it.", *credit.CURRENT)
        elif reversal:
            report.withhold(reversal, *credit.CURRENT)
        elif (ct := credit.ct10(self._contactor, residuals, credited(self._flow))) is None:
            report.withhold("No electrode downstream of the inlet has a current reading.", *credit.CURRENT)
        else:
            missing, suspect, _ = self._weaknesses(report.time)
            doubt = missing * (len(usable) < len(electrodes.inputs)) or safer.doubt * bool(safer.credited) or suspect
            credit.give_credit(report, ct, credited(self._temperature), doubt)


def _current(value: Input | Distribution) -> float:
    return value.latest.value if isinstance(value, Input) else value.centre
