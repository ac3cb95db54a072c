"""What-ifs over days to months, by the plant model alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR
from twin.processes.comparison import Chance, Comparison, Question, probability
from twin.processes.permits.messages import terms
from twin.processes.permits.whole_run import kept
from twin.processes.sludge.model.dynamics import Dynamics, Ensemble
from twin.processes.sludge.model.line_model import Measured
from twin.processes.sludge.model.readout import Readout
from twin.processes.sludge.whatif import outcome
from twin.processes.sludge.whatif.scenario import Scenario

DIVERGED = "The plant model diverges under this change. Try a smaller one, and check its unit."
DRIFT_STEP = 4 * SLOTS_PER_HOUR  # slots between two steps of the parameters' drift
# The PI controller that holds MLSS constant. It acts once a day, from the logarithm of MLSS on that of the waste flow,
# and is stable at sludge ages above two days.
PROPORTIONAL_GAIN = 3.0
INTEGRAL_GAIN = 0.5


@dataclass(frozen=True)
class Course:
    """A line's drivers for whole days from the slot ``first`` on: [slots, 1]. A longer run repeats them."""

    first: int
    measured: Measured
    dry_flow: Floats

    @property
    def days(self) -> int:
        return len(self.dry_flow) // SLOTS_PER_DAY


def _days(
    scenario: Scenario, readout: Readout, start: Ensemble, course: Course, days: int, seed: int | None
) -> Iterator[dict[str, Floats]]:
    """Yields each day's series: [slots, members]. Without a ``seed`` the parameters do not drift."""
    ensemble = scenario.initial_ensemble(start)
    wanted = outcome.watched(scenario.line)
    generator = np.random.default_rng([seed or 0, 0, 2])
    step = SLOTS_PER_DAY if seed is None else DRIFT_STEP
    for day in range(days):
        parts = []
        for slots in np.arange(day * SLOTS_PER_DAY, (day + 1) * SLOTS_PER_DAY).reshape(-1, step):
            rows = slots % len(course.dry_flow)
            measured = {signal: values[rows] for signal, values in course.measured.items()}
            simulated = scenario.advance(ensemble, course.first + slots, measured, course.dry_flow[rows])
            if simulated.run.diverged.any():
                raise InputError(DIVERGED)
            part = {name: readout.concentration(simulated, *place) for name, place in wanted.items()}
            part |= {outcome.ENERGY: outcome.aeration_energy(simulated), "flow": simulated.run.effluent_flow}
            part["temperature"] = simulated.drivers.temperature + 0 * simulated.run.effluent_flow
            part["solids"] = scenario.model.biology.composite("tss") @ simulated.run.tanks[:, -1]
            parts.append(part)
            ensemble = simulated.end
            if seed is not None:
                noise = generator.standard_normal(ensemble.scores.shape)
                drifted = scenario.unknowns.propagated(ensemble.scores, step * SLOT, noise)
                constant = scenario.unknowns.constant_in_forecast
                ensemble = replace(ensemble, scores=np.where(constant, ensemble.scores, drifted))
        yield {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class _Case:
    """The base case or the scenario. It runs one day at a time, and keeps the series that the permits need."""

    def __init__(self, scenario: Scenario, days: Iterator[dict[str, Floats]], holding: bool) -> None:
        self._scenario = scenario
        self._days = days
        self._holding = holding
        self._integral: Floats | float = 0.0
        self._needed_by_permits = {"flow", "temperature", *(f"effluent_{p.of}" for p in scenario.line.permits.values())}
        self._series: dict[str, list[Floats]] = {}

    def day(self, assessed: bool, set_point: Floats | None) -> Floats:
        """Run one day and return its mean MLSS (mg/L). If MLSS is held, adjust the waste flow towards ``set_point``."""
        series = next(self._days)
        solids = np.asarray(series.pop("solids").mean(axis=0))
        if self._holding and set_point is not None:
            error = np.log(np.maximum(solids, 1) / np.maximum(set_point, 1))
            self._integral = np.clip(self._integral + INTEGRAL_GAIN * error, -2, 2)
            self._scenario.wasting = np.exp(np.clip(PROPORTIONAL_GAIN * error + self._integral, -3, 2))
        if assessed:
            for name, values in series.items():
                stored = values if name in self._needed_by_permits else values.mean(axis=0, keepdims=True)
                self._series.setdefault(name, []).append(stored.astype(np.float32))
        return solids

    def series(self, name: str) -> Floats:
        return np.concatenate(self._series[name], dtype=float)

    def means(self) -> dict[str, Floats]:
        return {
            name: self.series(name).mean(axis=0) for name in (*outcome.watched(self._scenario.line), outcome.ENERGY)
        }


def compare(
    dynamics: Dynamics,
    readout: Readout,
    start: Ensemble,
    course: Course,
    question: Question,
    seed: int | None,
    independent: float | None = None,
) -> Comparison:
    """Run the base case and the scenario side by side, with the same members and the same random numbers.

    With ``hold=mlss`` the scenario follows the base case's MLSS, and the base case holds that of its first day.
    ``independent`` is the effective number of members, if that is less than their count.
    """
    cases = []
    scenarios = []
    for changes in (question.given, question.given + question.changes):
        scenario = Scenario(dynamics, changes)
        scenarios.append(scenario)
        days = _days(scenario, readout, start, course, question.days, seed)
        cases.append(_Case(scenario, days, holding=any(change.key == "hold" for change in changes)))
    first = None
    for day in range(question.days):
        solids = cases[0].day(day >= question.after, first)
        first = solids if first is None else first
        cases[1].day(day >= question.after, solids)
    chances = []
    assessed = question.days - question.after
    for key, permit in dynamics.line.permits.items():
        both = [kept(permit, *map(case.series, (f"effluent_{permit.of}", "flow", "temperature"))) for case in cases]
        before, after = (probability(float(flags.mean()), independent or len(flags)) for flags in both)
        reason = f"These {assessed} days stand for the permit's whole window." if assessed < permit.window_days else ""
        chances.append(Chance(key, terms(permit), permit.confidence, before, after, reason))
    doubts = [
        "This is the plant model alone. Trust the differences more than the levels and the probabilities of compliance."
    ]
    doubts += outcome.doubts(dynamics.line, question)
    if any(tank.aeration and tank.aeration.signal and tank.air for tank in scenarios[1].model.line.tanks):
        doubts.append(
            "The air repeats what was measured, and follows no controller. To give it one, set do or ammonia."
        )
    return Comparison(outcome.effects(cases[0].means(), cases[1].means(), independent), chances, doubts)
