"""An activated-sludge line in a year of influent.

The plant file gives the sewage's strength in dry weather, and the influent model its course around that. The model's
temperature is taken as it is, and so is its flow where the line has a meter.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar
from zoneinfo import ZoneInfo

import numpy as np

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY
from twin.inference.sampling import Draws
from twin.plant.changes import Change
from twin.processes.comparison import Question
from twin.processes.sludge.model.dynamics import Dynamics
from twin.processes.sludge.model.influent import Sewage
from twin.processes.sludge.model.line_model import Measured, Scores
from twin.processes.sludge.model.readout import Readout
from twin.processes.sludge.section.calibration import Calibration
from twin.processes.sludge.section.ensemble import Calibrated
from twin.processes.sludge.section.line import EFFLUENT, Driver, Line
from twin.processes.sludge.whatif import outcome
from twin.processes.sludge.whatif.scenario import Scenario
from twin.studies.calibration.priors import priors
from twin.studies.influent import years
from twin.studies.influent.model import InfluentModel
from twin.studies.risk import permits
from twin.studies.risk.outcomes import Criterion
from twin.studies.risk.weather import COURSES, LEVERS, RUN_IN, Weather, scenario_of, with_run_in

FOLLOWS = {"cod": "cod", "tss": "tss", "nh4": "nh4", "tkn": "tn", "tp": "tp", "po4": "tp"}
PIECE = 10 * SLOTS_PER_DAY  # slots that are simulated at a time, to bound the memory
HOURS = 24.0  # the generator's flows are m3/h, and a line's m3/d
DAMP = 0.5  # mm in two days, below which the second is dry
APART, FOREIGN = 1.25, 2.5  # ratios of the model's level to the plant file's
MODEL_ALONE = (
    "This is the plant model alone, with no upset, no breakdown and no operator who reacts to the season. Trust the "
    "differences more than the levels."
)


class _Given(Sewage):
    """The influent's courses already hold its daily wave and its dilution."""

    def strength(self, before: Floats, flow: Floats, dry_flow: Floats, scores: Scores) -> Floats:
        return np.ones(flow.shape)

    def _pair(
        self, keys: tuple[str, str], kind: str, measured: Measured, scores: Scores, wave: Floats, strength: Floats
    ) -> list[Floats]:
        places = [place for key in keys if (place := ("influent", key)) in self._works.inputs]
        return [self._works.value(place, measured, scores) * strength for place in places]


class _InWeather(Scenario):
    def __init__(self, line: Line, sets: dict[str, Floats], changes: Sequence[Change]) -> None:
        super().__init__(Dynamics(line, ZoneInfo("UTC"), sets), [c for c in changes if c.key not in LEVERS])
        self._sewage, self.threads = _Given(self.works), 1


@dataclass(frozen=True, eq=False)
class LineDesign:
    batch: ClassVar[int] = 32

    line: Line  # whose influent is all signals
    signals: dict[str, tuple[str, float]]  # each is this course of the generator, times this factor
    values: dict[str, Floats]
    changes: Sequence[Change]
    town: years.Scenario
    independent: float
    doubts: list[str]

    @property
    def criteria(self) -> list[Criterion]:
        return [permits.criterion(name, permit) for name, permit in self.line.permits.items()]

    def year(self, weather: Weather, sets: range, shared: dict[object, dict[str, Floats]]) -> Floats:
        courses = shared[self.town] = shared.get(self.town) or weather.influent(sets, self.town)
        with np.errstate(all="ignore"):  # a set that diverges is NaN
            series = self.effluent(courses, sets)
            conditions = series["flow"], series["temperature"]
            return np.array([permits.judged(each, series[each.of], *conditions) for each in self.line.permits.values()])

    def effluent(self, courses: dict[str, Floats], sets: range) -> dict[str, Floats]:
        """[slots, sets] of what the permits need. The run-in starts from the steady state of its mean load."""
        dynamics = _InWeather(self.line, {name: values[sets] for name, values in self.values.items()}, self.changes)
        readout, typical = Readout(dynamics, {}, {}), dynamics.works.typical
        signals = {signal: with_run_in(factor * courses[name]) for signal, (name, factor) in self.signals.items()}
        flow, usual = courses["flow"][-RUN_IN:], {}
        for signal, (name, _) in self.signals.items():
            usual[signal] = np.average(signals[signal][:RUN_IN], 0, None if name == "flow" else flow, keepdims=True)
        ensemble = dynamics.settled(dynamics.unknowns.at_rest(len(sets)), 0, {**typical, **usual})
        slots, substances = np.arange(RUN_IN + len(courses["flow"])), {each.of for each in self.line.permits.values()}
        series = {name: np.empty((len(slots), len(sets))) for name in (*substances, "flow", "temperature")}
        for rows in (slice(first, first + PIECE) for first in slots[::PIECE]):
            measured = {**typical, **{signal: values[rows] for signal, values in signals.items()}}
            ensemble = (passage := dynamics.advance(ensemble, slots[rows], measured, np.ones((1, 1)))).end
            series["flow"][rows], series["temperature"][rows] = passage.run.effluent_flow, passage.drivers.temperature
            for name in substances:
                series[name][rows] = readout.concentration(passage, name, EFFLUENT)
        return {name: values[RUN_IN:] for name, values in series.items()}


def dry_levels(model: InfluentModel) -> dict[str, float]:
    """The mean flow of dry days and their concentrations weighted by it, and the mean temperature of all days."""
    sample = [years.make_year(model, 0, number) for number in range(4)]
    found = {name: np.concatenate([getattr(year, name) for year in sample]) for name in ("rain", *COURSES)}
    days = found.pop("rain").reshape(-1, SLOTS_PER_DAY).sum(axis=1)
    dry = ((damp := days + np.roll(days, 1)) <= max(DAMP, np.quantile(damp, 0.05))).repeat(SLOTS_PER_DAY)
    levels = {name: float(np.average(values[dry], weights=found["flow"][dry])) for name, values in found.items()}
    return levels | {"flow": float(found["flow"][dry].mean()), "temperature": float(found["temperature"].mean())}


def line_sets(line: Line, settings: Calibration, draws: Draws, ensemble: Calibrated | None) -> dict[str, Floats]:
    """Those of a calibration, or else the priors that one starts from."""
    if ensemble:
        return ensemble.members(draws.count)
    doubted = [prior for prior in priors(line, settings) if prior.doubted and prior.kind != "wave"]
    return {prior.name: prior.quantile(draws.uniform(prior.name)) for prior in doubted}


def line_design(
    line: Line, changes: Sequence[Change], sets: dict[str, Floats], independent: float, levels: dict[str, float]
) -> LineDesign:
    signals: dict[str, tuple[str, float]] = {}

    def following(driver: Driver, key: str, course: str, factor: float) -> Driver:
        signals[signal := f"course of {key}"] = course, factor
        return replace(driver, signal=signal)

    flow, warmth = line.flow, line.temperature
    if flow.signal and not 1 / FOREIGN < HOURS * levels["flow"] / flow.typical < FOREIGN:
        sizes = f"{HOURS * levels['flow']:.4g} m3/d in dry weather, and the line's meter typically {flow.typical:.4g}"
        raise InputError(f"The influent model has {sizes}. Fit the model to that meter, and check both units.")
    analyses = {
        key: following(driver, key, FOLLOWS[key], driver.typical / levels[FOLLOWS[key]])
        for key, driver in line.influent.analyses.items()
    }
    update = {
        "flow": following(flow, "flow", "flow", HOURS if flow.signal else 1 / levels["flow"]),
        "temperature": following(warmth, "temperature", "temperature", 1 / (1 if warmth.signal else warmth.usual or 1)),
        "influent": line.influent.model_copy(update=analyses),
        "ensemble": None,
    }
    driven, scenario = line.model_copy(update=update), scenario_of(changes)
    changed = _InWeather(driven, sets, changes).works.line  # which refuses what cannot be, before any work is done
    doubts = [MODEL_ALONE, *_doubts(line, levels), *outcome.doubts(line, Question(tuple(changes), (), 1, 0))]
    if held := [each.signal for each in changed.drivers.values() if each.signal and each.signal not in signals]:
        doubts.append(f"These signals keep their typical values all year: {', '.join(dict.fromkeys(held))}.")
    return LineDesign(driven, signals, sets, changes, scenario, independent, doubts)


def _doubts(line: Line, levels: dict[str, float]) -> Iterator[str]:
    flow, stated = HOURS * levels["flow"], line.flow.typical
    if line.flow.signal and not 1 / APART < flow / stated < APART:
        yield f"The influent model's dry flow is {flow:.4g} m3/d, and is used. The plant file has {stated:.4g}."
    if abs((warmth := levels["temperature"]) - (usual := line.temperature.usual)) > 3:
        yield f"The influent model's water averages {warmth:.0f} °C, and is used. The plant file has {usual:.0f}."
    if not line.settler and any(permit.of not in ("nh4", "no3", "tin", "po4") for permit in line.permits.values()):
        yield "The line has no settler section, so no storm washes solids out. A permit that counts them is flattered."
