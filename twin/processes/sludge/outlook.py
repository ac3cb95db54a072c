"""The day ahead of a line: a forecast for each probe, and trajectories for each permit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from connectors.records import Forecast
from twin.inference.sensitivity import linear_share
from twin.plant.permits import SLOT
from twin.plant.schema import Plant
from twin.plant.sludge import EFFLUENT, Line
from twin.plant.units import conversion
from twin.processes.contract import SavedArray
from twin.processes.sludge.dynamics import Dynamics, Ensemble
from twin.processes.sludge.forecaster import TRAJECTORIES, Track, predict
from twin.processes.sludge.learning import HORIZONS, Learner, last_reading
from twin.processes.sludge.logbook import HOUR, Logbook
from twin.processes.sludge.projection import project
from twin.processes.sludge.readout import Readout, root, square
from twin.processes.sludge.results import leading_probe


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
    ) -> DayAhead:
        line, slot = self._dynamics.line, logbook.last
        generator = forecast_generator(self._plant.seed)
        wanted = {substance: (substance, EFFLUENT) for substance in modelled_substances(line)}
        model = project(self._dynamics, self._readout, ensemble, logbook, wanted, generator)
        repeated = np.arange(TRAJECTORIES) % model.flow.shape[1]
        effluent = {name: values[:, repeated].astype(np.float32) for name, values in model.effluent.items()}
        day = DayAhead(slot, silent, clipped, model.flow[:, repeated].astype(np.float32), effluent)
        if probe := leading_probe(line):
            mean = model.readings[probe.signal].mean(axis=0)
            day.shares = {cause: linear_share(values, mean) for cause, values in model.causes.items()}
        judged = {signal for permit in line.permits.values() for signal in permit.signals}
        for signal, members in model.readings.items():
            members = members[HORIZONS - 1]
            members = members + self._readout.errors[signal].noise * generator.standard_normal(members.shape)
            opinion = learners[signal].opinion(logbook) if signal in learners and signal not in silent else None
            prediction = predict(
                signal, logbook, self._tracks.setdefault(signal, Track()), members, opinion, line.forecast
            )
            if not np.isfinite(prediction.trajectories).all():
                raise FloatingPointError(f"the forecast of {signal} is not finite")
            values = square(prediction.quantiles) / conversion(self._plant.signals[signal].unit, "mg/L").scale
            for horizon, quantiles in zip(HORIZONS.tolist(), values.T.tolist(), strict=True):
                day.forecasts.append(Forecast(slot * SLOT, signal, round(horizon * SLOT / 60), *quantiles))
            low, *_, high = prediction.quantiles[:, :3]
            margin = 0 if slot % HOUR else high - low  # between the hours something is afoot, so look again sooner
            day.fences[signal] = np.array([low - margin, high + margin])
            if signal in judged:
                beyond = model.readings[signal][:, repeated] if signal in clipped else 0  # which no probe has shown
                day.readings[signal] = square(np.maximum(prediction.trajectories, beyond)).astype(np.float32)
            if not prediction.calibrated:
                day.untried.append(signal)
        return day
