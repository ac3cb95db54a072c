"""An activated-sludge line as the engine sees it. This module joins the parts in the folders beside it.

At each tick the line checks its signals (``checks``), assimilates the slots that have ended (``estimation``), renews
its 24 h forecast if that is due (``forecast``), assesses its permits (``compliance``), and reports.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import TypeAdapter

from connectors.records import Fit, Reading
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, slot_at, slot_of
from twin.plant.schema import Plant
from twin.processes.comparison import Comparison, Question, unanswerable
from twin.processes.contract import Inflow, JobKind, Report, Suspicion
from twin.processes.inputs import Input
from twin.processes.logbook import clipping
from twin.processes.measurements import Measurements
from twin.processes.permits.watch import PermitMemory
from twin.processes.series import SlotSeries
from twin.processes.sludge import results
from twin.processes.sludge.checks.corroboration import Corroboration
from twin.processes.sludge.checks.nitrate_balance import NitrateBalance
from twin.processes.sludge.checks.nitrogen_balance import NitrogenBalance
from twin.processes.sludge.compliance.effluent_record import EffluentRecord, correction_of, spread_of
from twin.processes.sludge.compliance.line_record import LineRecord
from twin.processes.sludge.compliance.permit_watches import Compliance, Distrust, under_reading
from twin.processes.sludge.estimation.assimilation import NO_FLOW, Filter, Observations
from twin.processes.sludge.estimation.fitting import Fitting
from twin.processes.sludge.estimation.intake import Intake
from twin.processes.sludge.forecast.day_ahead import DayAhead, DayAheadForecaster, modelled_substances
from twin.processes.sludge.forecast.learned_forecast import (
    ForecastTarget,
    Learner,
    TrainedLearners,
    last_reading,
    learn,
)
from twin.processes.sludge.forecast.sewer_inflow import line_inflow
from twin.processes.sludge.memory import Memory, after_edit, blank_memory, without_the_model
from twin.processes.sludge.model.dynamics import Dynamics
from twin.processes.sludge.section.line import Line
from twin.processes.sludge.whatif.advice import advise, append_advice
from twin.processes.sludge.whatif.from_current_state import CurrentState

# The periods below are in slots, and are assumptions.
# After a longer gap in the data, the filter starts again from the plant file.
LONGEST_GAP = 7 * SLOTS_PER_DAY
# Age beyond which the learned forecasts are no longer used.
MAX_TRAINING_AGE = 3 * SLOTS_PER_DAY
# Time for which results stay degraded after the flow has read almost zero.
RECOVERY = 8 * SLOTS_PER_HOUR
# Spin-up of a new filter, in which members that nitrify too little have not yet been corrected.
FIRST_HOURS = 4 * SLOTS_PER_HOUR
# Model error, as a root, above which the model does not follow a probe: about ±2.5 mg/L at 4 mg/L. An assumption.
WIDE_MISFIT = 0.6

TOO_NEW = "The plant model has just started. It assesses permits once it has followed the plant for 4 h."
NO_FORECAST = "The next forecast is made on the quarter hour."


_MEMORY = TypeAdapter(Memory)


def _without(values: Mapping[str, float], signals: set[str]) -> dict[str, float]:
    return {signal: value for signal, value in values.items() if signal not in signals}


class SludgeProcess:
    """One line's twin. The engine calls the public methods, which ``twin.processes.contract`` describes."""

    def __init__(
        self,
        name: str,
        plant: Plant,
        measurements: Measurements,
        record: LineRecord,
        inflow: Callable[[], Inflow | None],
    ) -> None:
        """``measurements`` and ``record`` belong to the engine, and outlive this object.

        ``inflow`` returns the current forecast of the line's sewer, if there is one.
        """
        self._name = name
        self._plant = plant
        self._measurements = measurements
        self._record = record
        self._inflow = inflow
        self._line = line = plant.processes_of(Line)[name]
        self._dynamics = Dynamics(line, ZoneInfo(plant.timezone))
        self.signals = frozenset(use.signal for use in line.signal_uses())
        # The twin needs at least one of these signals to follow the plant.
        self._essential = {sensor.signal for sensor in line.forecast_sensors}
        if line.flow.signal:
            self._essential.add(line.flow.signal)
        self._attach(blank_memory(line, plant))
        learned_probes = [] if line.forecast == "model" else line.forecast_sensors
        inputs = list(self._intake.inputs)
        self._targets = [ForecastTarget(probe.signal, inputs, self._dynamics.zone) for probe in learned_probes]
        shares = {f"share_{cause}": "1" for cause in results.CAUSES if line.forecast_sensors}
        self.units: Mapping[str, str] = self._compliance.units | results.units(line) | self._fitting.units | shares

    def _attach(self, memory: Memory) -> None:
        """Build the line's parts around ``memory``. Each part changes its own section of it in place."""
        self._memory = memory
        self._trained: TrainedLearners | None = None  # not saved, but trained again when a forecast needs them
        self._intake = Intake(self._line, self._plant, memory.intake)
        self._filter = Filter(self._dynamics, memory.filter, memory.logbook, self._plant.seed)
        self._balance = NitrateBalance(self._line, self._filter.readout, memory.balance)
        self._fitting = Fitting(self._name, self._plant, self._dynamics, memory.fitting)
        self._forecaster = DayAheadForecaster(self._plant, self._dynamics, self._filter.readout, memory.tracks)
        self._compliance = Compliance(self._line, self._plant, memory.permits, memory.filter.errors)
        self._effluent = EffluentRecord(self._line, self._measurements, self._record.estimates)
        self._corroboration = Corroboration(
            self._line, self.inputs, memory.units, self._measurements, self._record.corroboration
        )
        self._nitrogen = NitrogenBalance(self._line, self._measurements)
        # The slot and the revision of the measurements with which the permits were last updated.
        self._permits_updated: tuple[int, int] | None = None

    @property
    def inputs(self) -> Mapping[str, Input]:
        return self._intake.inputs

    def save(self) -> str:
        return _MEMORY.dump_json(self._memory).decode()

    def restore(self, saved: str) -> bool:
        memory = _MEMORY.validate_json(saved)
        if not memory.parts:  # saved by a release whose only record of a permit was its ledger
            self._record.inherited = self._record.inherited or deepcopy(list(memory.permits.values()))
        memory, same_model = after_edit(memory, self._line, self._plant)
        self._attach(memory)
        return same_model

    def reset_model(self) -> None:
        """Restart the plant model. The permits' ledgers are rebuilt from the recorded measurements."""
        memory = without_the_model(self._memory, self._line, self._plant)
        verdicts = {key: ledger.believed_probability for key, ledger in memory.permits.items()}
        memory.permits = {key: PermitMemory(believed_probability=verdict) for key, verdict in verdicts.items()}
        self._attach(memory)

    def forget(self, signal: str) -> None:
        """``restore`` has already dropped the past of a signal whose unit has changed."""

    def observe(self, reading: Reading) -> None:
        self._intake.observe(reading)

    def recalibrate(self, adjustment: Reading) -> None:
        for sensor in self._line.sensors:
            if sensor.signal == adjustment.signal and sensor.measures != "air":
                self._filter.forget_bias(sensor, slot_at(adjustment.time))
        if signal := self.inputs.get(adjustment.signal):
            change = adjustment.value * signal.convert.scale
            self._corroboration.recalibrate(signal.name, slot_at(adjustment.time), change)

    def withdraw(self, result: Reading) -> None:
        if not self._intake.withdraw(result):
            self._filter.withdraw(result, self._memory.logbook.last)

    def confirm(self, mark: Reading) -> None:
        self._corroboration.confirm(mark.signal, slot_at(mark.time))

    def job(self, kind: JobKind, now: float) -> Callable[[], object] | None:
        logbook = self._memory.logbook
        ensemble = self._memory.filter.ensemble
        if kind == "learn" and self._targets:
            snapshot = replace(logbook, columns=dict(logbook.columns))
            return partial(learn, self._targets, snapshot, logbook.last, self._plant.seed)
        if kind == "advise" and self._needs_advice():
            return partial(advise, self._current_state(now), list(self._memory.at_risk))
        if kind == "refit" and ensemble:
            return self._fitting.job(self._filter.readout, logbook, ensemble)
        return None

    def accept(self, kind: JobKind, result: Any) -> Sequence[Fit]:
        if kind == "learn":
            self._trained = result
            self._memory.learned_at = result.slot
            return ()
        if kind == "advise":
            self._memory.advice = result
            return ()
        self._fitting.accept(result)
        return list(result.fits)

    def _needs_advice(self) -> bool:
        """Advice is renewed once an hour, and at once when a permit that has none comes to be at risk."""
        memory = self._memory
        if not (self._line.actions and memory.at_risk and memory.day):
            return False
        if not memory.advice:
            return True
        is_new_hour = memory.day.slot // SLOTS_PER_HOUR > memory.advice.slot // SLOTS_PER_HOUR
        return is_new_hour or any(key not in memory.advice.remedies for key in memory.at_risk)

    def what_if(self, question: Question, now: float) -> Comparison:
        return self._current_state(now).compare(question)

    def _current_state(self, now: float) -> CurrentState:
        """A copy of the twin's state for a what-if. Raises an error with the reason if there is none to start from."""
        memory = self._memory
        problems = self._problems()
        obstacle = self._obstacle(problems)
        if obstacle or not (memory.day and memory.filter.ensemble):
            raise unanswerable(obstacle or NO_FORECAST)
        if self._too_new():
            raise unanswerable(TOO_NEW)
        return CurrentState(
            name=self._name,
            plant=self._plant,
            time=now,
            ensemble=deepcopy(memory.filter.ensemble),
            errors=deepcopy(memory.filter.errors),
            effluent_factors=deepcopy(memory.filter.effluent_factors),
            logbook=deepcopy(memory.logbook),
            day=deepcopy(memory.day),
            permits=deepcopy(memory.permits),
            posterior=deepcopy(memory.found),
            temperature=memory.temperature,
            doubt=self._doubt(problems),
            distrust=self._distrust(problems),
        )

    def tick(self, now: float) -> Report:
        slot = slot_at(now)
        self._memory.at_risk = []
        self._recover_from_stuck_probes(slot)
        excess_nitrate = list(self._nitrogen.suspicions(slot))
        self._corroboration.advance(slot, {suspicion.signal for suspicion in excess_nitrate})
        self._catch_up(slot)
        self._update_permits(slot)

        report = Report(now, self._name, self.units)
        report.conditions += self._filter.laboratory.conditions(self._name)
        self._fitting.report(report)
        report.suspicions += [*excess_nitrate, *self._suspicions()]
        problems = self._problems()
        distrust = self._distrust(problems)
        obstacle = self._obstacle(problems)
        if obstacle or self._memory.day is None:
            self._withhold_results(report, obstacle or NO_FORECAST, distrust)
        else:
            self._report_results(report, self._memory.day, problems, distrust)
        return report

    def _recover_from_stuck_probes(self, slot: int) -> None:
        """Tell the filter, once, about each probe that has turned out to be stuck."""
        stuck = [probe for probe in self._line.forecast_sensors if self.inputs[probe.signal].history.trust.misled]
        for probe in stuck:
            if probe.signal not in self._memory.misled:
                self._filter.recover_from_stuck_probe(probe, slot)
        self._memory.misled = [probe.signal for probe in stuck]

    def _update_permits(self, slot: int) -> None:
        version = (slot, self._measurements.revision)
        if version != self._permits_updated:
            self._compliance.follow(self._effluent, slot, self._record.inherited)
            self._permits_updated = version

    def _withhold_results(self, report: Report, reason: str, distrust: Distrust) -> None:
        self._compliance.withhold(report, reason, distrust)
        report.withhold(reason)
        report.conditions.append(results.weak_nitrifiers(self._name, self._memory.logbook, known=False))

    def _report_results(self, report: Report, day: DayAhead, problems: Mapping[str, str], distrust: Distrust) -> None:
        memory = self._memory
        doubt = self._doubt(problems)
        for quantity in results.units(self._line):
            if quantity.startswith("bias_") and (problem := problems.get(quantity.removeprefix("bias_"))):
                report.withhold(problem, quantity)
            else:
                report.give(quantity, memory.found[quantity], doubt)
        if self._too_new():
            self._compliance.withhold(report, TOO_NEW, distrust)
        else:
            self._compliance.report(report, day, memory.found, memory.temperature, doubt, distrust)
            memory.at_risk = append_advice(report, memory.advice, memory.logbook.last)
        capacity_known = not (problems or self._stopped())
        weak_nitrification = results.weak_nitrifiers(self._name, memory.logbook, capacity_known)
        report.conditions.append(weak_nitrification.held(bool(distrust.refused)))
        if probe := results.leading_probe(self._line):
            note = f"Share of the variance of the next 24 h mean of {probe.signal}, by the plant model."
            for cause, share in day.shares.items():
                report.give(f"share_{cause}", share, note=note)
        report.forecasts = day.forecasts

    def _problems(self) -> dict[str, str]:
        """The signals that cannot be used now, each with the reason."""
        unusable = {name: signal.problem for name, signal in self.inputs.items() if signal.problem}
        return self._memory.balance.reasons | unusable

    def _distrust(self, problems: Mapping[str, str]) -> Distrust:
        suspect = {name: each.doubt for name, each in self.inputs.items() if each.history.trust.suspect}
        thermometer = self.inputs.get(self._line.temperature.signal or "")
        if thermometer and not thermometer.problem and self._compliance.doubts_temperature(thermometer):
            suspect[thermometer.name] = f"{thermometer.name} has changed faster than the water usually does."
        return Distrust({**problems, **self._corroboration.unconfirmed()}, suspect | self._corroboration.suspect())

    def _doubt(self, problems: Mapping[str, str]) -> str:
        """Every reason why the results are degraded, as one text. It is empty if there is none."""
        disputes = (dispute.message for dispute in self._filter.laboratory.conditions(self._name))
        return " ".join([*self._doubts(problems), *filter(None, disputes)])

    def _obstacle(self, problems: Mapping[str, str]) -> str | None:
        """The reason why no result can be given at all, if there is one."""
        if not self._essential:
            return "The line has no flow signal and no ammonium or nitrate probe, so the twin cannot follow it."
        if self._essential <= problems.keys():
            return " ".join(problems[name] for name in sorted(self._essential))
        return None

    def _too_new(self) -> bool:
        return self._memory.logbook.last - self._memory.filter.started < FIRST_HOURS

    def _stopped(self, within: int = 1) -> bool:
        """Whether the flow read almost zero in any of the last ``within`` slots."""
        flow = self._line.flow
        logbook = self._memory.logbook
        recent = logbook.at(flow.signal or "", logbook.last - np.arange(within))
        return bool((recent < NO_FLOW * flow.typical).any())

    def _doubts(self, problems: Mapping[str, str]) -> Iterator[str]:
        memory = self._memory
        if silent := sorted({*problems, *memory.silent}):
            yield f"The twin runs without {', '.join(silent)}."
        if self._line.sewer and memory.day and memory.day.inflow is None:
            yield f"There is no inflow forecast from {self._line.sewer}, so rain is estimated from past days."
        if self._stopped():
            yield f"{self._line.flow.signal} reads almost zero. If water is flowing, these results are wrong."
        elif self._stopped(RECOVERY):
            yield f"{self._line.flow.signal} read almost zero some hours ago, and the twin is still settling."
        yield from self._corroboration.unconfirmed().values()
        yield from dict.fromkeys(signal.doubt for signal in self.inputs.values() if signal.doubt)
        if probes := ", ".join(self._probes_not_followed()):
            yield f"The plant model cannot follow {probes}. If this continues, check the probes and the plant file."
        if memory.filter.replaced and memory.logbook.last - memory.filter.last_replaced < SLOTS_PER_HOUR:
            yield f"Some runs of the plant model diverged and were replaced ({memory.filter.replaced} so far)."

    def _probes_not_followed(self) -> list[str]:
        """The working probes from which the model is more than ``WIDE_MISFIT`` away."""
        alive = [sensor for sensor in self._line.forecast_sensors if sensor.signal not in self._memory.silent]
        return [sensor.signal for sensor in alive if self._filter.misfit(sensor) > WIDE_MISFIT]

    def _suspicions(self) -> Iterator[Suspicion]:
        """Findings about the probes. Disagreement with the model never rejects one, since the plant may be upset."""
        yield from (Suspicion(signal, "balance", reason) for signal, reason in self._memory.balance.reasons.items())
        yield from self._corroboration.suspicions()
        yield from self._filter.laboratory.suspicions(self._memory.found)
        for signal in self._probes_not_followed():
            reason = f"The plant model cannot follow {signal}. Either the process is upset or the probe is wrong."
            yield Suspicion(signal, "model", reason)

    def _catch_up(self, last: int) -> None:
        """Assimilate every slot that has ended, up to ``last``, and then renew the forecast if that is due."""
        memory = self._memory
        if last <= memory.logbook.last:
            return
        if last - memory.logbook.last > LONGEST_GAP:
            memory.filter.ensemble = None
        first = memory.logbook.last + 1
        if memory.filter.ensemble is None:
            first = max(last - SLOTS_PER_DAY, first)
        for slot in range(first, last + 1):
            self._assimilate(slot)
        self._renew_forecast(last)

    def _renew_forecast(self, slot: int) -> None:
        """Forecast on schedule, and early if the available signals, the readings or the expected inflow change."""
        memory = self._memory
        logbook = memory.logbook
        day = memory.day
        interval = round(self._plant.schedule.forecast / SLOT)
        clipped = [probe.signal for probe in self._line.forecast_sensors if self.inputs[probe.signal].clipped]
        inflow = line_inflow(self._inflow(), logbook, self._line.flow)
        if memory.filter.ensemble is None or self._essential <= set(memory.silent):
            memory.day = None
        elif (
            day is None
            or slot // interval > day.slot // interval
            or (memory.silent, clipped) != (day.silent, day.clipped)
            or day.contradicted_by_probes(logbook)
            or day.inflow_has_changed(inflow, slot)
        ):
            learners = self._learners(slot)
            memory.day = self._forecaster.make(
                memory.filter.ensemble, logbook, learners, memory.silent, clipped, inflow
            )

    def _learners(self, slot: int) -> dict[str, Learner]:
        learned_at = self._memory.learned_at
        if learned_at is None or slot - learned_at > MAX_TRAINING_AGE:
            return {}
        self._trained = self._trained or learn(self._targets, self._memory.logbook, learned_at, self._plant.seed)
        return self._trained.learners

    def _assimilate(self, slot: int) -> None:
        """Take one step of the filter, and pass its results to the checks, the logbook and the record."""
        memory = self._memory
        observations, means = self._accepted_observations(slot)
        memory.silent = sorted(self.inputs.keys() - means.keys())
        has_essential_signal = bool(self._essential & means.keys())
        if not has_essential_signal and memory.filter.ensemble is None:
            memory.logbook.write(slot, {})
            return
        quantities_of = partial(results.quantities, self._line)
        fitted_priors = self._fitting.fitted_priors(slot)
        simulated, memory.found, expected_samples = self._filter.step(observations, fitted_priors, quantities_of)
        self._balance.note(simulated)
        for result in observations.samples:
            if probe := self._filter.laboratory.agreeing_probe(result, self.inputs):
                self._corroboration.confirm_by_sample(probe, slot_of(result.time), slot)
        self._fitting.note(slot, memory.filter.ensemble)
        memory.logbook.write(slot, means | self._derived_columns(observations, means) | expected_samples)
        temperature = self._line.temperature
        is_known = temperature.signal in means if temperature.signal else temperature.value.family == "fixed"
        memory.temperature = float(simulated.drivers.temperature.mean()) if is_known else None
        if has_essential_signal:
            self._record_estimates(slot, unread={*memory.silent, *observations.clipped})

    def _accepted_observations(self, slot: int) -> tuple[Observations, dict[str, float]]:
        """The slot's observations and each signal's mean, without the signals that the checks have rejected."""
        observations, means = self._intake.close(slot)
        rejected = self._balance.rejected(means)
        for signal in rejected:
            self._measurements.doubt(signal, slot, slot)
        if self._corroboration.rejects_flow():
            flow = {self._line.flow.signal or ""}
            rejected |= flow
            observations = replace(observations, drivers=_without(observations.drivers, flow))
        observations = replace(observations, probes=_without(observations.probes, rejected))
        return observations, _without(means, rejected)

    def _derived_columns(self, observations: Observations, means: Mapping[str, float]) -> dict[str, float]:
        """The logbook's entries for each probe's last reading, the nitrification capacity and over-range probes."""
        probes = [probe.signal for probe in self._line.forecast_sensors if probe.signal in means]
        columns = {last_reading(signal): self._intake.last(signal, observations.slot) for signal in probes}
        columns[results.CAPACITY] = float(np.median(self._memory.found[results.CAPACITY]))
        return columns | {clipping(signal): 1.0 for signal in observations.clipped}

    def _record_estimates(self, slot: int, unread: set[str]) -> None:
        """Record the model's estimates for the permits: of unmeasured effluent, and of probes that are ``unread``."""
        line = self._line
        found = self._memory.found
        members = {f"effluent_{name}": found[f"effluent_{name}"] for name in modelled_substances(line)}
        members |= {s.signal: found[f"reading {s.signal}"] for s in line.forecast_sensors if s.signal in unread}
        entries = {name: float(values.mean()) for name, values in members.items()}
        entries |= {spread_of(name): float(values.std()) for name, values in members.items()}
        for sensor in line.forecast_sensors:
            if correction := under_reading(self._memory.filter.errors[sensor.signal]):
                entries[correction_of(sensor.signal)] = correction
        for name, value in entries.items():
            self._record.estimates.setdefault(name, SlotSeries()).put(np.array([slot]), value)
