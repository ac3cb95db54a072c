"""What-ifs for a line, starting from its twin's current state.

A question about one day shifts the published forecast by the change that the plant model predicts. A question about
more days is answered by the plant model alone, in ``long_run``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from connectors.errors import InputError
from connectors.records import Estimate
from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, Slots
from twin.plant.changes import Change
from twin.plant.schema import Plant
from twin.processes.comparison import Chance, Comparison, Question
from twin.processes.contract import Report
from twin.processes.logbook import Logbook
from twin.processes.permits.messages import terms
from twin.processes.permits.watch import PermitMemory
from twin.processes.sludge.compliance.permit_watches import Compliance, Distrust
from twin.processes.sludge.forecast.day_ahead import DayAhead, forecast_generator
from twin.processes.sludge.forecast.model_forecast import ModelForecast, run_model_forecast
from twin.processes.sludge.model.dynamics import Dynamics, Ensemble
from twin.processes.sludge.model.readout import ProbeErrors, Readout, root, square
from twin.processes.sludge.section.line import Line
from twin.processes.sludge.whatif import long_run, outcome
from twin.processes.sludge.whatif.scenario import Scenario


@dataclass(frozen=True)
class _Case:
    """The base case or the scenario: each member's 24 h means, and the probability of complying with each permit."""

    means: dict[str, Floats]
    permits: dict[str, Estimate]


def _ranked_like(trajectories: Floats, members: Floats) -> Slots:
    """For each trajectory, the member whose mean has the same rank."""
    ranks = trajectories.mean(axis=0).argsort(kind="stable").argsort()
    return np.asarray(members.mean(axis=0).argsort(kind="stable")[ranks * members.shape[1] // len(ranks)])


@dataclass(frozen=True)
class CurrentState:
    """A copy of the twin's state, so that a what-if can run on another thread while the twin goes on."""

    name: str
    plant: Plant
    time: float
    ensemble: Ensemble
    errors: dict[str, ProbeErrors]
    effluent_factors: dict[str, float]
    logbook: Logbook
    day: DayAhead
    permits: dict[str, PermitMemory]
    posterior: dict[str, Floats]
    temperature: float | None
    doubt: str
    distrust: Distrust

    @cached_property
    def _dynamics(self) -> Dynamics:
        return Dynamics(self.plant.processes_of(Line)[self.name], ZoneInfo(self.plant.timezone))

    @cached_property
    def _readout(self) -> Readout:
        return Readout(self._dynamics, self.errors, self.effluent_factors)

    @cached_property
    def _compliance(self) -> Compliance:
        return Compliance(self._dynamics.line, self.plant, self.permits, self.errors)

    @cached_property
    def _base_forecast(self) -> ModelForecast:
        return self._run_model(self._dynamics, self.ensemble)

    def compare(self, question: Question) -> Comparison:
        doubts = [self.doubt] if self.doubt else []
        if question.days > 1:
            answer = long_run.compare(
                self._dynamics, self._readout, self.ensemble, self._usual_days(), question, self.plant.seed
            )
            return replace(answer, doubts=doubts + answer.doubts)
        if any(change.key == "hold" for change in question.given + question.changes):
            raise InputError("hold=mlss adjusts the waste flow once a day. Run two days or more.")
        base = self._case(question.given)
        scenario = self._case(question.given + question.changes)
        chances = []
        for key, permit in self._dynamics.line.permits.items():
            before = base.permits[key]
            after = scenario.permits[key]
            reason = (after.reason if after.status != "ok" else "").removeprefix(self.doubt).strip()
            chances.append(Chance(key, terms(permit), permit.confidence, before.mean, after.mean, reason))
        doubts += outcome.doubts(self._dynamics.line, question)
        return Comparison(outcome.effects(base.means, scenario.means), chances, doubts)

    def _run_model(self, dynamics: Dynamics, ensemble: Ensemble) -> ModelForecast:
        wanted = outcome.watched(dynamics.line)
        generator = forecast_generator(self.plant.seed)
        try:
            inflow = self.day.inflow_after(self.logbook.last)
            model = run_model_forecast(dynamics, self._readout, ensemble, self.logbook, wanted, generator, inflow)
        except FloatingPointError:
            raise InputError(long_run.DIVERGED) from None
        if dynamics is not self._dynamics and not np.array_equal(model.members, self._base_forecast.members):
            raise InputError(long_run.DIVERGED)
        return model

    def _case(self, changes: Sequence[Change]) -> _Case:
        model = self._base_forecast
        day = self.day
        temperature = self.temperature
        if changes:
            scenario = Scenario(self._dynamics, changes)
            model = self._run_model(scenario, scenario.initial_ensemble(self.ensemble))
            day = self._shifted(model)
            if temperature is not None:
                temperature = scenario.temperature(temperature)
        series = model.effluent | {outcome.ENERGY: model.energy}
        means = {name: values.mean(axis=0) for name, values in series.items()}
        return _Case(means, self._compliance_probabilities(day, temperature))

    def _compliance_probabilities(self, day: DayAhead, temperature: float | None) -> dict[str, Estimate]:
        report = Report(self.time, self.name, self._compliance.units)
        self._compliance.report(report, day, self.posterior, temperature, self.doubt, self.distrust)
        found = {estimate.quantity: estimate for estimate in report.estimates}
        return {key: found[f"probability_{key}"] for key in self._dynamics.line.permits}

    def cannot_be_restored(self, key: str) -> bool:
        """Whether the permit would stay at risk even if the effluent were clean from now on."""
        readings = {name: 0 * values for name, values in self.day.readings.items()}
        effluent = {name: 0 * values for name, values in self.day.effluent.items()}
        best = self._compliance_probabilities(
            replace(self.day, readings=readings, effluent=effluent), self.temperature
        )[key].mean
        return best is not None and best < self._dynamics.line.permits[key].confidence

    def _shifted(self, changed: ModelForecast) -> DayAhead:
        """The published forecast, shifted by the effect of the change in the plant model.

        The published forecast is the better guide to the level, because it includes the learners and the calibration.
        """
        day = self.day
        model = self._base_forecast
        passed = self.logbook.last - day.slot

        def moved(trajectories: Floats, before: Floats, after: Floats) -> Floats:
            shift = np.zeros(trajectories.shape)
            shift[passed:] = (after - before)[: SLOTS_PER_DAY - passed, _ranked_like(trajectories, before)]
            return square(root(trajectories.astype(float)) + shift)

        readings = {s: moved(values, model.readings[s], changed.readings[s]) for s, values in day.readings.items()}
        effluent = {
            name: moved(values, *(root(run.effluent[f"effluent_{name}"]) for run in (model, changed)))
            for name, values in day.effluent.items()
            if f"effluent_{name}" in model.effluent
        }
        flows = day.flows * changed.flow.mean() / max(model.flow.mean(), 1e-9)
        return replace(day, readings=readings, effluent=effluent, flows=flows)

    def _usual_days(self) -> long_run.Course:
        slots = self.logbook.last + 1 + np.arange(SLOTS_PER_DAY)
        usual = {
            signal: self.logbook.usual(signal, slots, self._dynamics.zone, typical.item())[:, None]
            for signal, typical in self._dynamics.model.typical.items()
        }
        return long_run.Course(int(slots[0]), usual, self._dynamics.dry_flow(self.logbook, slots))
