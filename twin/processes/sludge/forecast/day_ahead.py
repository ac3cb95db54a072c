"""The day ahead of a line: a forecast for each probe, and trajectories for each permit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from connectors.records import Forecast
from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR
from twin.inference.sensitivity import linear_share
from twin.plant.schema import Plant
from twin.plant.units import conversion
from twin.processes.contract import SavedArray
from twin.processes.horizons import HORIZONS, forecasts
from twin.processes.logbook import Logbook
from twin.processes.sludge.forecast.learned_forecast import Learner, Opinion, last_reading
from twin.processes.sludge.forecast.model_forecast import MEMBERS, Projection, project
from twin.processes.sludge.forecast.probe_forecast import TRAJECTORIES, Track, predict
from twin.processes.sludge.model.dynamics import Dynamics, Ensemble
from twin.processes.sludge.model.readout import Readout, root, square
from twin.processes.sludge.results import leading_probe
from twin.processes.sludge.section.line import EFFLUENT, Line

RAINY = 0.15  # the share by which a sewer's flow must differ from what was expected, for that to matter


@dataclass
class DayAhead:
    """Trajectories are [slots, members], in mg/L and m3/d."""

    slot: int
    silent: list[str]  # the signals that it had to do without
    clipped: list[str]  # the probes that were at the top of their range
    flows: SavedArray
    effluent: dict[str, SavedArray]  # by substance, from the plant model
    readings: dict[str, SavedArray] = field(default_factory=dict)  # by signal
    forecasts: list[Forecast] = field(default_factory=list)
    shares: dict[str, float] = field(default_factory=dict)  # of the leading probe's variance, by cause
    untried: list[str] = field(default_factory=list)  # signals whose bands have no record behind them yet
    fences: dict[str, SavedArray] = field(default_factory=dict)  # by signal: [low or high, the first slots]
    inflow: SavedArray | None = None  # by the line's sewer

    def inflow_after(self, slot: int) -> Floats | None:
        later = np.minimum(np.arange(SLOTS_PER_DAY) + slot - self.slot, SLOTS_PER_DAY - 1)
        return None if self.inflow is None else self.inflow[later].astype(float)

    def overtaken(self, inflow: Floats | None, slot: int) -> bool:
        """Whether the sewer now expects other flows than this forecast rests on."""
        if (before := self.inflow_after(slot)) is None or inflow is None:
            return (before is None) != (inflow is None)
        then, now = (np.median(each.reshape(4, -1, each.shape[1]).mean(axis=1), axis=1) for each in (before, inflow))
        return bool((np.abs(now - then) > RAINY * then).any())

    def refuted(self, logbook: Logbook) -> bool:
        """Whether a probe now reads what this forecast all but ruled out."""
        for signal, fences in self.fences.items():
            low, high = fences[:, min(max(logbook.last - self.slot, 1), fences.shape[1]) - 1]
            read = root(logbook.at(last_reading(signal), np.array([logbook.last])))[0]
            if read < low or read > high:
                return True
        return False


def modelled_substances(line: Line) -> list[str]:
    return sorted({permit.of for permit in line.permits.values() if not permit.signals})


def forecast_generator(seed: int) -> np.random.Generator:
    """The same each time, so that results do not flicker."""
    return np.random.default_rng([seed, 0, 1])


class Outlooks:
    def __init__(self, plant: Plant, dynamics: Dynamics, readout: Readout, tracks: dict[str, Track]) -> None:
        self._plant, self._dynamics, self._readout, self._tracks = plant, dynamics, readout, tracks

    def make(
        self,
        ensemble: Ensemble,
        logbook: Logbook,
        learners: Mapping[str, Learner],
        silent: list[str],
        clipped: list[str],
        inflow: Floats | None,
    ) -> DayAhead:
        line, slot = self._dynamics.line, logbook.last
        generator = forecast_generator(self._plant.seed)
        wanted = {substance: (substance, EFFLUENT) for substance in modelled_substances(line)}
        model = project(self._dynamics, self._readout, ensemble, logbook, wanted, generator, inflow)
        unaware = self._unaware(ensemble, logbook, inflow) if learners else None
        repeated = np.arange(TRAJECTORIES) % model.flow.shape[1]
        effluent = {name: values[:, repeated].astype(np.float32) for name, values in model.effluent.items()}
        day = DayAhead(slot, silent, clipped, model.flow[:, repeated].astype(np.float32), effluent)
        day.inflow = None if inflow is None else inflow[:, :MEMBERS].astype(np.float32)
        if probe := leading_probe(line):
            mean = model.readings[probe.signal].mean(axis=0)
            day.shares = {cause: linear_share(values, mean) for cause, values in model.causes.items()}
        judged = {signal for permit in line.permits.values() for signal in permit.signals}
        for signal, members in model.readings.items():
            members = members[HORIZONS - 1]
            members = members + self._readout.errors[signal].noise * generator.standard_normal(members.shape)
            opinion = learners[signal].opinion(logbook) if signal in learners and signal not in silent else None
            if opinion and unaware:
                opinion = _told_of_rain(opinion, model.readings[signal], unaware.readings[signal])
            prediction = predict(
                signal, logbook, self._tracks.setdefault(signal, Track()), members, opinion, line.forecast
            )
            if not np.isfinite(prediction.trajectories).all():
                raise FloatingPointError(f"the forecast of {signal} is not finite")
            values = square(prediction.quantiles) / conversion(self._plant.signals[signal].unit, "mg/L").scale
            day.forecasts += forecasts(signal, slot, values)
            low, *_, high = prediction.quantiles[:, :3]
            margin = (
                0 if slot % SLOTS_PER_HOUR else high - low
            )  # between the hours something is afoot, so look again sooner
            day.fences[signal] = np.array([low - margin, high + margin])
            if signal in judged:
                beyond = model.readings[signal][:, repeated] if signal in clipped else 0  # which no probe has shown
                day.readings[signal] = square(np.maximum(prediction.trajectories, beyond)).astype(np.float32)
            if not prediction.calibrated:
                day.untried.append(signal)
        return day

    def _unaware(self, ensemble: Ensemble, logbook: Logbook, inflow: Floats | None) -> Projection | None:
        """The plant model's view without the sewer's word, if that speaks of rain."""
        dry_flow = self._dynamics.dry_flow(logbook, logbook.last + 1 + np.arange(SLOTS_PER_DAY))
        if inflow is None or not (np.median(inflow, axis=1) > (1 + RAINY) * dry_flow[:, 0]).any():
            return None
        return project(self._dynamics, self._readout, ensemble, logbook, {}, forecast_generator(self._plant.seed))


def _told_of_rain(opinion: Opinion, aware: Floats, unaware: Floats) -> Opinion:
    """The learners see no rain. The plant model says what it changes, and may be wrong by half of that."""
    aware, unaware = aware[HORIZONS - 1], unaware[HORIZONS - 1]
    shift = np.median(aware, axis=1) - np.median(unaware, axis=1)
    added = np.maximum(aware.var(axis=1) - unaware.var(axis=1), (shift / 2) ** 2)
    return replace(opinion, medians=opinion.medians + shift, spread=np.sqrt(opinion.spread**2 + added))
