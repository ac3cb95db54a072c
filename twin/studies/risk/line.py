"""Simulates an activated-sludge line through a year of generated influent, and assesses its permits.

The plant file gives the dry-weather concentrations, and the influent model gives their variation over time. The
model's temperature is used unchanged, and so is its flow if the line has a flow meter.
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
from twin.processes.sludge.model.influent import MemberInfluent
from twin.processes.sludge.model.line_model import Measured, Standardised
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
from twin.studies.risk.weather import LEVERS, SERIES, WARM_UP_SLOTS, Weather, scenario_of, with_warm_up

# For each influent analysis of the plant file, the generated series whose variation it follows.
FOLLOWS = {"cod": "cod", "tss": "tss", "nh4": "nh4", "tkn": "tn", "tp": "tp", "po4": "tp"}
CHUNK_SLOTS = 10 * SLOTS_PER_DAY  # simulated at a time, to limit the memory used
HOURS_PER_DAY = 24.0  # the generator's flows are in m3/h, and a line's in m3/d
DRY_DAY_RAIN = 0.5  # mm; a day is dry if it and the day before had no more than this together. An assumption.
# Limits on the ratio between the influent model's dry-weather flow and the plant file's. Both are assumptions.
FLOW_RATIO_WARNING = 1.25
FLOW_RATIO_ERROR = 2.5
MODEL_ALONE = (
    "The simulation has no process upsets, no breakdowns and no seasonal adjustments by operators. "
    "The differences between alternatives are more reliable than the absolute values."
)


class _GivenSewage(MemberInfluent):
    """Takes the influent concentrations as given, because generated series include the daily pattern and dilution."""

    def strength(self, before: Floats, flow: Floats, dry_flow: Floats, scores: Standardised) -> Floats:
        return np.ones(flow.shape)

    def _pair(
        self, keys: tuple[str, str], kind: str, measured: Measured, scores: Standardised, wave: Floats, strength: Floats
    ) -> list[Floats]:
        places = [("influent", key) for key in keys if ("influent", key) in self._model.inputs]
        return [self._model.value(place, measured, scores) * strength for place in places]


class _GeneratedScenario(Scenario):
    """The line's dynamics on generated influent. Changes to the catchment are left to the influent generator."""

    def __init__(self, line: Line, sets: dict[str, Floats], changes: Sequence[Change]) -> None:
        super().__init__(Dynamics(line, ZoneInfo("UTC"), sets), [c for c in changes if c.key not in LEVERS])
        self._sewage = _GivenSewage(self.model)
        self.threads = 1


@dataclass(frozen=True, eq=False)
class LineDesign:
    """The ``Design`` of a line."""

    batch: ClassVar[int] = 32

    line: Line  # with every influent value replaced by a signal
    signals: dict[str, tuple[str, float]]  # for each such signal, the generated series and the factor on it
    values: dict[str, Floats]  # the parameter sets
    changes: Sequence[Change]
    town: years.Scenario  # the changes to the catchment
    independent: float
    doubts: list[str]

    @property
    def criteria(self) -> list[Criterion]:
        return [permits.criterion(name, permit) for name, permit in self.line.permits.items()]

    def year(self, weather: Weather, sets: range, shared: dict[object, dict[str, Floats]]) -> Floats:
        if self.town not in shared:
            shared[self.town] = weather.influent(sets, self.town)
        influent = shared[self.town]
        with np.errstate(all="ignore"):  # a set that diverges is NaN
            series = self.effluent(influent, sets)
            conditions = series["flow"], series["temperature"]
            return np.array(
                [permits.assess_year(each, series[each.of], *conditions) for each in self.line.permits.values()]
            )

    def effluent(self, influent: dict[str, Floats], sets: range) -> dict[str, Floats]:
        """Effluent concentrations (mg/L), flow (m3/d) and temperature (°C), each as [slots, sets].

        ``influent`` is the result of ``Weather.influent``. The warm-up starts from the steady state of its mean load.
        """
        dynamics = _GeneratedScenario(
            self.line, {name: values[sets] for name, values in self.values.items()}, self.changes
        )
        readout = Readout(dynamics, {}, {})
        typical = dynamics.model.typical
        signals = {signal: with_warm_up(factor * influent[name]) for signal, (name, factor) in self.signals.items()}
        means = {}
        for signal, (name, _) in self.signals.items():
            weights = None if name == "flow" else influent["flow"][-WARM_UP_SLOTS:]
            means[signal] = np.average(signals[signal][:WARM_UP_SLOTS], 0, weights, keepdims=True)
        ensemble = dynamics.settled(dynamics.unknowns.at_rest(len(sets)), 0, {**typical, **means})
        slots = np.arange(WARM_UP_SLOTS + len(influent["flow"]))
        substances = {permit.of for permit in self.line.permits.values()}
        series = {name: np.empty((len(slots), len(sets))) for name in (*substances, "flow", "temperature")}
        for first in slots[::CHUNK_SLOTS]:
            rows = slice(first, first + CHUNK_SLOTS)
            measured = {**typical, **{signal: values[rows] for signal, values in signals.items()}}
            passage = dynamics.advance(ensemble, slots[rows], measured, np.ones((1, 1)))
            ensemble = passage.end
            series["flow"][rows] = passage.run.effluent_flow
            series["temperature"][rows] = passage.drivers.temperature
            for name in substances:
                series[name][rows] = readout.concentration(passage, name, EFFLUENT)
        return {name: values[WARM_UP_SLOTS:] for name, values in series.items()}


def dry_levels(model: InfluentModel) -> dict[str, float]:
    """The model's mean dry-weather flow (m3/h) and flow-weighted concentrations (mg/L), and mean temperature (°C).

    They are estimated from four generated years. In a very wet climate the driest 5 % of the days count as dry.
    """
    sample = [years.make_year(model, 0, number) for number in range(4)]
    found = {name: np.concatenate([getattr(year, name) for year in sample]) for name in ("rain", *SERIES)}
    days = found.pop("rain").reshape(-1, SLOTS_PER_DAY).sum(axis=1)
    two_day_rain = days + np.roll(days, 1)
    dry = (two_day_rain <= max(DRY_DAY_RAIN, np.quantile(two_day_rain, 0.05))).repeat(SLOTS_PER_DAY)
    levels = {name: float(np.average(values[dry], weights=found["flow"][dry])) for name, values in found.items()}
    return levels | {"flow": float(found["flow"][dry].mean()), "temperature": float(found["temperature"].mean())}


def line_sets(line: Line, settings: Calibration, draws: Draws, ensemble: Calibrated | None) -> dict[str, Floats]:
    """Parameter sets from the calibrated ``ensemble``, or without one from the priors of a calibration."""
    if ensemble:
        return ensemble.members(draws.count)
    uncertain = [prior for prior in priors(line, settings) if prior.uncertain_online and prior.kind != "wave"]
    return {prior.name: prior.quantile(draws.uniform(prior.name)) for prior in uncertain}


def line_design(
    line: Line, changes: Sequence[Change], sets: dict[str, Floats], independent: float, levels: dict[str, float]
) -> LineDesign:
    """Connects the line's influent to the generated series. ``levels`` is the result of ``dry_levels``."""
    signals: dict[str, tuple[str, float]] = {}

    def following(driver: Driver, key: str, course: str, factor: float) -> Driver:
        signal = f"course of {key}"
        signals[signal] = course, factor
        return replace(driver, signal=signal)

    flow = line.flow
    temperature = line.temperature
    if flow.signal and not 1 / FLOW_RATIO_ERROR < HOURS_PER_DAY * levels["flow"] / flow.typical < FLOW_RATIO_ERROR:
        raise InputError(
            f"The influent model has {HOURS_PER_DAY * levels['flow']:.4g} m3/d in dry weather, but the line's meter "
            f"typically reads {flow.typical:.4g}. Fit the model to that meter, and check both units."
        )
    analyses = {
        key: following(driver, key, FOLLOWS[key], driver.typical / levels[FOLLOWS[key]])
        for key, driver in line.influent.analyses.items()
    }
    # The model multiplies a signal by the driver's stated value. Where that is a flow or a temperature rather than a
    # factor, the series is scaled to match: the flow to 1 in dry weather, the temperature so that it is unchanged.
    flow_factor = HOURS_PER_DAY if flow.signal else 1 / levels["flow"]
    temperature_factor = 1.0 if temperature.signal else 1 / (temperature.usual or 1)
    update = {
        "flow": following(flow, "flow", "flow", flow_factor),
        "temperature": following(temperature, "temperature", "temperature", temperature_factor),
        "influent": line.influent.model_copy(update=analyses),
        "ensemble": None,
    }
    driven = line.model_copy(update=update)
    scenario = scenario_of(changes)
    changed = _GeneratedScenario(
        driven, sets, changes
    ).model.line  # raises for an impossible change, before any simulation
    doubts = [MODEL_ALONE, *_doubts(line, levels), *outcome.doubts(line, Question(tuple(changes), (), 1, 0))]
    if held := [each.signal for each in changed.drivers.values() if each.signal and each.signal not in signals]:
        doubts.append(f"These signals keep their typical values all year: {', '.join(dict.fromkeys(held))}.")
    return LineDesign(driven, signals, sets, changes, scenario, independent, doubts)


def _doubts(line: Line, levels: dict[str, float]) -> Iterator[str]:
    flow = HOURS_PER_DAY * levels["flow"]
    stated = line.flow.typical
    if line.flow.signal and not 1 / FLOW_RATIO_WARNING < flow / stated < FLOW_RATIO_WARNING:
        yield f"The run uses the influent model's dry-weather flow of {flow:.4g} m3/d; the plant file has {stated:.4g}."
    temperature = levels["temperature"]
    usual = line.temperature.usual
    if abs(temperature - usual) > 3:
        yield f"The run uses the influent model's mean of {temperature:.0f} °C; the plant file has {usual:.0f} °C."
    if not line.settler and any(permit.of not in ("nh4", "no3", "tin", "po4") for permit in line.permits.values()):
        yield (
            "The line has no settler section, so solids washout in storms is not simulated. "
            "The risk is underestimated for permits that include solids."
        )
