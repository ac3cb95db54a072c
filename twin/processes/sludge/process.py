"""An activated-sludge line as the engine sees it."""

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
from twin.processes.sludge.checks.nitrate_balance import Balance
from twin.processes.sludge.checks.nitrogen_balance import NitrogenBalance
from twin.processes.sludge.compliance.effluent_record import EffluentRecord, correction_of, spread_of
from twin.processes.sludge.compliance.line_record import LineRecord
from twin.processes.sludge.compliance.permit_watches import Compliance, Distrust, under_reading
from twin.processes.sludge.estimation.assimilation import NO_FLOW, Filter
from twin.processes.sludge.estimation.fitting import Fitting
from twin.processes.sludge.estimation.intake import Intake
from twin.processes.sludge.forecast.day_ahead import Outlooks, modelled_substances
from twin.processes.sludge.forecast.learned_forecast import Learner, Lessons, Subject, last_reading, learn
from twin.processes.sludge.forecast.sewer_inflow import line_inflow
from twin.processes.sludge.memory import Memory, after_edit, blank_memory, without_the_model
from twin.processes.sludge.model.dynamics import Dynamics
from twin.processes.sludge.section.line import Line
from twin.processes.sludge.whatif.advice import advise, append_advice
from twin.processes.sludge.whatif.from_current_state import Present

LONGEST_GAP = 7 * SLOTS_PER_DAY  # slots; after a longer one the filter starts again from the plant file
LESSONS_LAST = 3 * SLOTS_PER_DAY
RECOVERY = 8 * SLOTS_PER_HOUR  # after a flow of nothing
FIRST_HOURS = 4 * SLOTS_PER_HOUR  # in which members that nitrify too little have not yet been ruled out
TOO_NEW = "The plant model has just started. It judges permits once it has followed the plant for 4 h."
NO_FORECAST = "The next forecast is made on the quarter hour."
WIDE_MISFIT = 0.6  # of the root of a concentration: about ±2.5 mg/L at 4 mg/L


_MEMORY = TypeAdapter(Memory)


class SludgeProcess:
    def __init__(
        self,
        name: str,
        plant: Plant,
        measurements: Measurements,
        record: LineRecord,
        inflow: Callable[[], Inflow | None],
    ) -> None:
        """``measurements`` and ``record`` are the engine's, and outlive this process. ``inflow`` asks the sewer."""
        self._measurements, self._record = measurements, record
        self._name, self._plant, self._inflow = name, plant, inflow
        self._line = line = plant.processes_of(Line)[name]
        self._dynamics = Dynamics(line, ZoneInfo(plant.timezone))
        self.signals = frozenset(use.signal for use in line.signal_uses())
        self._vital = {sensor.signal for sensor in line.forecast_sensors} | ({line.flow.signal or ""} - {""})
        self._attach(blank_memory(line, plant))
        inputs, zone = list(self._intake.inputs), self._dynamics.zone
        self._subjects = [Subject(s.signal, inputs, zone) for s in line.forecast_sensors if line.forecast != "model"]
        shares = {f"share_{cause}": "1" for cause in results.CAUSES if line.forecast_sensors}
        self.units: Mapping[str, str] = self._compliance.units | results.units(line) | self._fitting.units | shares

    def _attach(self, memory: Memory) -> None:
        self._memory = memory
        self._lessons: Lessons | None = None  # they are not saved, but learned again when a forecast needs them
        self._intake = Intake(self._line, self._plant, memory.intake)
        self._filter = Filter(self._dynamics, memory.filter, memory.logbook, self._plant.seed)
        self._balance = Balance(self._line, self._filter.readout, memory.balance)
        self._fitting = Fitting(self._name, self._plant, self._dynamics, memory.fitting)
        self._outlooks = Outlooks(self._plant, self._dynamics, self._filter.readout, memory.tracks)
        self._compliance = Compliance(self._line, self._plant, memory.permits, memory.filter.errors)
        self._effluent = EffluentRecord(self._line, self._measurements, self._record.estimates)
        self._corroboration = Corroboration(
            self._line, self.inputs, memory.units, self._measurements, self._record.corroboration
        )
        self._nitrogen = NitrogenBalance(self._line, self._measurements)
        self._followed: tuple[int, int] | None = None  # the slot and the revision of the record that the permits have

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

    def afresh(self) -> None:
        """The permits' ledgers are made anew from the record."""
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
        logbook, ensemble = self._memory.logbook, self._memory.filter.ensemble
        if kind == "learn" and self._subjects:
            return partial(
                learn, self._subjects, replace(logbook, columns=dict(logbook.columns)), logbook.last, self._plant.seed
            )
        if kind == "advise":
            return partial(advise, self._present(now), list(self._memory.at_risk)) if self._needs_advice() else None
        return self._fitting.job(self._filter.readout, logbook, ensemble) if kind == "refit" and ensemble else None

    def accept(self, kind: JobKind, result: Any) -> Sequence[Fit]:
        if kind == "learn":
            self._lessons, self._memory.learned_at = result, result.slot
            return ()
        if kind == "advise":
            self._memory.advice = result
            return ()
        self._fitting.accept(result)
        return list(result.fits)

    def _needs_advice(self) -> bool:
        """Once an hour, and at once for a permit that has none."""
        at_risk, advice, day = self._memory.at_risk, self._memory.advice, self._memory.day
        if not (self._line.actions and at_risk and day):
            return False
        return (
            not advice
            or day.slot // SLOTS_PER_HOUR > advice.slot // SLOTS_PER_HOUR
            or bool(at_risk - advice.remedies.keys())
        )

    def what_if(self, question: Question, now: float) -> Comparison:
        return self._present(now).compare(question)

    def _present(self, now: float) -> Present:
        memory, problems = self._memory, self._problems()
        if (obstacle := self._obstacle(problems)) or not (memory.day and memory.filter.ensemble):
            raise unanswerable(obstacle or NO_FORECAST)
        if self._too_new():
            raise unanswerable(TOO_NEW)
        state = memory.filter.ensemble, memory.filter.errors, memory.filter.effluent_factors
        rest = memory.logbook, memory.day, memory.permits, memory.found, memory.temperature
        return Present(
            self._name, self._plant, now, *deepcopy((*state, *rest)), self._doubt(problems), self._distrust(problems)
        )

    def tick(self, now: float) -> Report:
        memory, inputs = self._memory, self._intake.inputs
        report, memory.at_risk = Report(now, self._name, self.units), []
        misled = [sensor for sensor in self._line.forecast_sensors if inputs[sensor.signal].history.trust.misled]
        for sensor in misled:
            if sensor.signal not in memory.misled:
                self._filter.unlearn(sensor, slot_at(now))
        memory.misled = [sensor.signal for sensor in misled]
        excessive = list(self._nitrogen.suspicions(slot_at(now)))
        self._corroboration.advance(slot_at(now), {suspicion.signal for suspicion in excessive})
        self._catch_up(slot_at(now))
        if self._followed != (present := (slot_at(now), self._measurements.revision)):
            self._compliance.follow(self._effluent, slot_at(now), self._record.inherited)
            self._followed = present
        report.conditions += self._filter.laboratory.conditions(self._name)
        self._fitting.report(report)
        report.suspicions += [*excessive, *self._suspicions()]
        problems = self._problems()
        distrust = self._distrust(problems)
        if (obstacle := self._obstacle(problems)) or memory.day is None:
            self._compliance.withhold(report, reason := obstacle or NO_FORECAST, distrust)
            report.withhold(reason)
            report.conditions.append(results.weak_nitrifiers(self._name, memory.logbook, known=False))
            return report
        doubt = self._doubt(problems)
        for quantity in results.units(self._line):
            if quantity.startswith("bias_") and (problem := problems.get(quantity.removeprefix("bias_"))):
                report.withhold(problem, quantity)
            else:
                report.give(quantity, memory.found[quantity], doubt)
        if self._too_new():
            self._compliance.withhold(report, TOO_NEW, distrust)
        else:
            self._compliance.report(report, memory.day, memory.found, memory.temperature, doubt, distrust)
            memory.at_risk = append_advice(report, memory.advice, memory.logbook.last)
        report.conditions.append(
            results.weak_nitrifiers(self._name, memory.logbook, known=not (problems or self._stopped())).held(
                bool(distrust.refused)
            )
        )
        if probe := results.leading_probe(self._line):
            for cause, share in memory.day.shares.items():
                report.give(f"share_{cause}", share, note=f"Of tomorrow's mean of {probe.signal}, by the plant model.")
        report.forecasts = memory.day.forecasts
        return report

    def _problems(self) -> dict[str, str]:
        unusable = {name: signal.problem for name, signal in self.inputs.items() if signal.problem}
        return self._memory.balance.reasons | unusable

    def _distrust(self, problems: Mapping[str, str]) -> Distrust:
        suspect = {name: each.doubt for name, each in self.inputs.items() if each.history.trust.suspect}
        thermometer = self.inputs.get(self._line.temperature.signal or "")
        if thermometer and not thermometer.problem and self._compliance.turns_on(thermometer):
            suspect[thermometer.name] = f"{thermometer.name} has changed faster than the water usually does."
        return Distrust({**problems, **self._corroboration.unconfirmed()}, suspect | self._corroboration.suspect())

    def _doubt(self, problems: Mapping[str, str]) -> str:
        disputes = (dispute.message for dispute in self._filter.laboratory.conditions(self._name))
        return " ".join([*self._doubts(problems), *filter(None, disputes)])

    def _obstacle(self, problems: Mapping[str, str]) -> str | None:
        if not self._vital:
            return "The line has no flow signal and no ammonium or nitrate probe, so nothing ties it to the plant."
        if self._vital <= problems.keys():
            return " ".join(problems[name] for name in sorted(self._vital))
        return None

    def _too_new(self) -> bool:
        return self._memory.logbook.last - self._memory.filter.started < FIRST_HOURS

    def _stopped(self, within: int = 1) -> bool:
        """In any of so many of the last slots."""
        flow, logbook = self._line.flow, self._memory.logbook
        return bool((logbook.at(flow.signal or "", logbook.last - np.arange(within)) < NO_FLOW * flow.typical).any())

    def _doubts(self, problems: Mapping[str, str]) -> Iterator[str]:
        memory = self._memory
        if silent := sorted({*problems, *memory.silent}):
            yield f"The twin runs without {', '.join(silent)}."
        if self._line.sewer and memory.day and memory.day.inflow is None:
            yield f"There is no inflow forecast from {self._line.sewer}, so coming rain is judged by past days."
        if self._stopped():
            yield f"{self._line.flow.signal} reads next to nothing. If water is flowing, these results are wrong."
        elif self._stopped(RECOVERY):
            yield f"{self._line.flow.signal} read next to nothing some hours ago, and the twin is still settling."
        yield from self._corroboration.unconfirmed().values()
        yield from dict.fromkeys(signal.doubt for signal in self.inputs.values() if signal.doubt)
        if lost := self._lost():
            yield f"The plant model cannot follow {', '.join(lost)}. If that lasts, check probes and plant file."
        if memory.filter.replaced and memory.logbook.last - memory.filter.last_replaced < SLOTS_PER_HOUR:
            yield f"Members of the plant model diverged and were replaced, {memory.filter.replaced} so far."

    def _lost(self) -> list[str]:
        alive = [sensor for sensor in self._line.forecast_sensors if sensor.signal not in self._memory.silent]
        return [sensor.signal for sensor in alive if self._filter.misfit(sensor) > WIDE_MISFIT]

    def _suspicions(self) -> Iterator[Suspicion]:
        """The model alone convicts no probe: where it disagrees, the plant may be upset."""
        yield from (Suspicion(signal, "balance", reason) for signal, reason in self._memory.balance.reasons.items())
        yield from self._corroboration.suspicions()
        yield from self._filter.laboratory.suspicions(self._memory.found)
        for signal in self._lost():
            yield Suspicion(signal, "model", f"The plant model cannot follow {signal}: an upset, or the probe is off.")

    def _catch_up(self, last: int) -> None:
        """Assimilate every slot that has ended, and forecast from the last one if that is due."""
        memory, logbook = self._memory, self._memory.logbook
        if last <= logbook.last:
            return
        if last - logbook.last > LONGEST_GAP:
            memory.filter.ensemble = None
        for slot in range(
            logbook.last + 1 if memory.filter.ensemble else max(last - SLOTS_PER_DAY, logbook.last + 1), last + 1
        ):
            self._assimilate(slot)
        every, day = round(self._plant.schedule.forecast / SLOT), memory.day
        clipped = [s.signal for s in self._line.forecast_sensors if self.inputs[s.signal].clipped]
        inflow = line_inflow(self._inflow(), logbook, self._line.flow)
        if memory.filter.ensemble is None or self._vital <= set(memory.silent):
            memory.day = None
        elif (
            day is None
            or last // every > day.slot // every
            or (memory.silent, clipped) != (day.silent, day.clipped)
            or day.refuted(logbook)
            or day.overtaken(inflow, last)
        ):
            learners = self._learners(last)
            memory.day = self._outlooks.make(memory.filter.ensemble, logbook, learners, memory.silent, clipped, inflow)

    def _learners(self, slot: int) -> dict[str, Learner]:
        learned_at = self._memory.learned_at
        if learned_at is None or slot - learned_at > LESSONS_LAST:
            return {}
        self._lessons = self._lessons or learn(self._subjects, self._memory.logbook, learned_at, self._plant.seed)
        return self._lessons.learners

    def _assimilate(self, slot: int) -> None:
        memory, line = self._memory, self._line
        evidence, means = self._intake.close(slot)
        for signal in (refuted := self._balance.refuted(means)):
            self._measurements.doubt(signal, slot, slot)
        flow = line.flow.signal or ""
        if self._corroboration.refutes_flow():
            refuted |= {flow}
            evidence = replace(evidence, drivers={s: value for s, value in evidence.drivers.items() if s != flow})
        if refuted:
            means = {signal: mean for signal, mean in means.items() if signal not in refuted}
            evidence = replace(evidence, probes={s: value for s, value in evidence.probes.items() if s not in refuted})
        memory.silent = sorted(self._intake.inputs.keys() - means.keys())
        blind = not self._vital & means.keys()
        if blind and memory.filter.ensemble is None:
            memory.logbook.write(slot, {})
            return
        wanted = partial(results.quantities, line)
        passage, memory.found, expected = self._filter.step(evidence, self._fitting.anchors(slot), wanted)
        self._balance.note(passage)
        for result in evidence.samples:
            if probe := self._filter.laboratory.borne_out(result, self._intake.inputs):
                self._corroboration.bear_out(probe, slot_of(result.time), slot)
        self._fitting.note(slot, memory.filter.ensemble)
        probes = [sensor.signal for sensor in line.forecast_sensors if sensor.signal in means]
        entry = {last_reading(signal): self._intake.last(signal, slot) for signal in probes}
        entry[results.CAPACITY] = float(np.median(memory.found[results.CAPACITY]))
        entry |= {clipping(signal): 1.0 for signal in evidence.clipped}
        memory.logbook.write(slot, means | entry | expected)
        warmth = line.temperature
        known = warmth.signal in means if warmth.signal else warmth.value.family == "fixed"
        memory.temperature = float(passage.drivers.temperature.mean()) if known else None
        if not blind:
            self._record_estimates(slot, unread={*memory.silent, *evidence.clipped})

    def _record_estimates(self, slot: int, unread: set[str]) -> None:
        """What the members found, for the effluent that no probe measures and for probes that are out or clipped."""
        line, found = self._line, self._memory.found
        members = {f"effluent_{name}": found[f"effluent_{name}"] for name in modelled_substances(line)}
        members |= {s.signal: found[f"reading {s.signal}"] for s in line.forecast_sensors if s.signal in unread}
        entries = {name: float(values.mean()) for name, values in members.items()}
        entries |= {spread_of(name): float(values.std()) for name, values in members.items()}
        for sensor in line.forecast_sensors:
            if correction := under_reading(self._memory.filter.errors[sensor.signal]):
                entries[correction_of(sensor.signal)] = correction
        for name, value in entries.items():
            self._record.estimates.setdefault(name, SlotSeries()).put(np.array([slot]), value)
