"""A line's 24 h forecast: quantiles for each probe, and trajectories from which the permits are assessed.

It combines the plant model (``model_forecast``) and the regressions (``learned_forecast``) in ``probe_forecast``.
"""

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
from twin.processes.sludge.forecast.learned_forecast import LearnedForecast, Learner, last_reading
from twin.processes.sludge.forecast.model_forecast import MEMBERS, ModelForecast, run_model_forecast
from twin.processes.sludge.forecast.probe_forecast import TRAJECTORIES, Prediction, Track, predict
from twin.processes.sludge.model.dynamics import Dynamics, Ensemble
from twin.processes.sludge.model.readout import Readout, root, square
from twin.processes.sludge.results import leading_probe
from twin.processes.sludge.section.line import EFFLUENT, Line

# Relative difference between a sewer's forecast and the flow expected so far that counts as rain. An assumption.
RAIN_MARGIN = 0.15


@dataclass
class DayAhead:
    """The forecast made at the end of ``slot``. Trajectories are [slots, members], in mg/L and m3/d."""

    slot: int
    silent: list[str]  # the signals that had no data when it was made
    clipped: list[str]  # the probes that were at the top of their range
    flows: SavedArray
    effluent: dict[str, SavedArray]  # by substance, from the plant model
    readings: dict[str, SavedArray] = field(default_factory=dict)  # by signal
    forecasts: list[Forecast] = field(default_factory=list)
    shares: dict[str, float] = field(default_factory=dict)  # of the leading probe's variance, by cause
    untried: list[str] = field(default_factory=list)  # signals with too few past forecasts to calibrate their range
    # By signal, the roots outside which a reading calls for a new forecast: [low or high, the first horizons].
    fences: dict[str, SavedArray] = field(default_factory=dict)
    inflow: SavedArray | None = None  # the sewer's forecast of the line's flow

    def inflow_after(self, slot: int) -> Floats | None:
        """The sewer's forecast for the day after a later ``slot``, with its last value repeated at the end."""
        later = np.minimum(np.arange(SLOTS_PER_DAY) + slot - self.slot, SLOTS_PER_DAY - 1)
        return None if self.inflow is None else self.inflow[later].astype(float)

    def inflow_has_changed(self, inflow: Floats | None, slot: int) -> bool:
        """Whether the sewer's new forecast differs from the one used here, in any quarter of the day."""
        used = self.inflow_after(slot)
        if used is None or inflow is None:
            return (used is None) != (inflow is None)
        before = _six_hour_medians(used)
        now = _six_hour_medians(inflow)
        return bool((np.abs(now - before) > RAIN_MARGIN * before).any())

    def contradicted_by_probes(self, logbook: Logbook) -> bool:
        """Whether a probe now reads what this forecast all but ruled out."""
        for signal, fences in self.fences.items():
            low, high = fences[:, min(max(logbook.last - self.slot, 1), fences.shape[1]) - 1]
            read = root(logbook.at(last_reading(signal), np.array([logbook.last])))[0]
            if read < low or read > high:
                return True
        return False


def _six_hour_medians(flows: Floats) -> Floats:
    """The median over the members of the mean flow in each quarter of the day."""
    means = flows.reshape(4, -1, flows.shape[1]).mean(axis=1)
    return np.asarray(np.median(means, axis=1))


def modelled_substances(line: Line) -> list[str]:
    """The substances of the permits that have no probe, and are assessed on the plant model."""
    return sorted({permit.of for permit in line.permits.values() if not permit.signals})


def forecast_generator(seed: int) -> np.random.Generator:
    """Every forecast uses the same random numbers, so that sampling noise does not change the results each hour."""
    return np.random.default_rng([seed, 0, 1])


class DayAheadForecaster:
    """Makes a line's forecasts. It adds those made on the hour to each probe's history in ``tracks``."""

    def __init__(self, plant: Plant, dynamics: Dynamics, readout: Readout, tracks: dict[str, Track]) -> None:
        self._plant = plant
        self._dynamics = dynamics
        self._readout = readout
        self._tracks = tracks

    def make(
        self,
        ensemble: Ensemble,
        logbook: Logbook,
        learners: Mapping[str, Learner],
        silent: list[str],
        clipped: list[str],
        inflow: Floats | None,
    ) -> DayAhead:
        """Forecast the day after the logbook's last slot.

        ``silent`` are the signals without data, ``clipped`` the probes at the top of their range, and ``inflow`` is the
        sewer's forecast of the line's flow (m3/d), if there is one.
        """
        line = self._dynamics.line
        generator = forecast_generator(self._plant.seed)
        wanted = {substance: (substance, EFFLUENT) for substance in modelled_substances(line)}
        model = run_model_forecast(self._dynamics, self._readout, ensemble, logbook, wanted, generator, inflow)
        without_rain = self._forecast_without_rain(ensemble, logbook, inflow) if learners else None
        effluent = {name: _as_trajectories(values).astype(np.float32) for name, values in model.effluent.items()}
        day = DayAhead(logbook.last, silent, clipped, _as_trajectories(model.flow).astype(np.float32), effluent)
        if inflow is not None:
            day.inflow = inflow[:, :MEMBERS].astype(np.float32)
        if probe := leading_probe(line):
            daily_mean = model.readings[probe.signal].mean(axis=0)
            day.shares = {cause: linear_share(values, daily_mean) for cause, values in model.causes.items()}
        for signal, readings in model.readings.items():
            members = readings[HORIZONS - 1]
            members = members + self._readout.errors[signal].noise * generator.standard_normal(members.shape)
            learned = learners[signal].forecast(logbook) if signal in learners and signal not in silent else None
            if learned and without_rain:
                learned = _shifted_for_rain(learned, readings, without_rain.readings[signal])
            track = self._tracks.setdefault(signal, Track())
            self._add_probe(day, signal, predict(signal, logbook, track, members, learned, line.forecast), readings)
        return day

    def _add_probe(self, day: DayAhead, signal: str, prediction: Prediction, model_readings: Floats) -> None:
        """Add a probe's quantiles to ``day`` in the signal's own unit, and its trajectories if a permit uses it."""
        if not np.isfinite(prediction.trajectories).all():
            raise FloatingPointError(f"the forecast of {signal} is not finite")
        quantiles = square(prediction.quantiles) / conversion(self._plant.signals[signal].unit, "mg/L").scale
        day.forecasts += forecasts(signal, day.slot, quantiles)
        day.fences[signal] = _fences(prediction.quantiles, day.slot)
        if any(signal in permit.signals for permit in self._dynamics.line.permits.values()):
            # Only the model knows how far above its range a clipped probe's concentration is.
            at_least = _as_trajectories(model_readings) if signal in day.clipped else 0
            day.readings[signal] = square(np.maximum(prediction.trajectories, at_least)).astype(np.float32)
        if not prediction.calibrated:
            day.untried.append(signal)

    def _forecast_without_rain(
        self, ensemble: Ensemble, logbook: Logbook, inflow: Floats | None
    ) -> ModelForecast | None:
        """The model's forecast without the sewer's. Returns None unless the sewer expects rain."""
        dry_flow = self._dynamics.dry_flow(logbook, logbook.last + 1 + np.arange(SLOTS_PER_DAY))
        if inflow is None or not (np.median(inflow, axis=1) > (1 + RAIN_MARGIN) * dry_flow[:, 0]).any():
            return None
        return run_model_forecast(
            self._dynamics, self._readout, ensemble, logbook, {}, forecast_generator(self._plant.seed)
        )


def _as_trajectories(members: Floats) -> Floats:
    """Repeat the columns of [slots, members] until there is one for each trajectory."""
    return members[:, np.arange(TRAJECTORIES) % members.shape[1]]


def _fences(quantiles: Floats, slot: int) -> Floats:
    """The range of readings that is consistent with the first three horizons: [low or high, horizons].

    A forecast between the hours was caused by something unexpected, so it gets no margin and is renewed sooner.
    """
    low, *_, high = quantiles[:, :3]
    margin = 0 if slot % SLOTS_PER_HOUR else high - low
    return np.array([low - margin, high + margin])


def _shifted_for_rain(learned: LearnedForecast, with_rain: Floats, without_rain: Floats) -> LearnedForecast:
    """Add the rain's effect in the plant model to a learned forecast, which has no rain forecast among its inputs.

    The error of that effect is assumed to be at least half of its size.
    """
    with_rain = with_rain[HORIZONS - 1]
    without_rain = without_rain[HORIZONS - 1]
    shift = np.median(with_rain, axis=1) - np.median(without_rain, axis=1)
    added_variance = np.maximum(with_rain.var(axis=1) - without_rain.var(axis=1), (shift / 2) ** 2)
    return replace(learned, medians=learned.medians + shift, spread=np.sqrt(learned.spread**2 + added_variance))
