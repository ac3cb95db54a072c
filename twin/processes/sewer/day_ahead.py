"""The ensemble forecast of a sewer's flow for the next day.

1. The catchment model is run over the whole record with its best parameters, which gives its past errors.
2. A regression forecasts how the present error will continue (``error_model``).
3. Each member is given an analogue: a past hour whose rain, flow and rain forecast resembled the present.
4. Each member runs the model with its own parameters and rain (``rain_ahead``). It adds the expected error, and the
   regression's residual at its analogue.

Flows are in m3/h, and rain in mm per slot of a quarter of an hour. Errors are those of the square root of the flow.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, Slots, local_clock, moving_sum, running_mean
from twin.inference.periodic_pattern import PeriodicPattern
from twin.inference.sampling import Draws
from twin.processes.contract import SavedArray
from twin.processes.horizons import HORIZON_INTERPOLATION, HORIZONS
from twin.processes.logbook import Logbook
from twin.processes.sewer import rain_ahead
from twin.processes.sewer.delivery import Calendar, Delivery, deliver
from twin.processes.sewer.error_model import ErrorForecast, forecast_error
from twin.processes.sewer.record import BLOCKS, FLOW, LAST_FLOW, RECORD_LENGTH, Record, lead_column
from twin.processes.sewer.section import Sewer
from twin.processes.sewer.unknowns import NAMES, ParameterSets, Unknowns

NO_ANALOGUE = -1

# The values below are assumptions.
MEMBERS = 128
SPIN_UP = 2 * SLOTS_PER_DAY  # slots before the present for which each member runs with its own parameters
PRIOR_ERROR = 0.15  # error of a member without an analogue, as a fraction of the square root of the dry-weather flow
PRIOR_ERROR_TIME_CONSTANT = 4 * SLOTS_PER_HOUR  # correlation time of that error


@dataclass(frozen=True)
class CatchmentEstimate:
    """The catchment's parameters as standard normal scores (see ``unknowns``), from the last fit or from the prior."""

    shape: PeriodicPattern  # the dry-weather pattern, relative to its mean
    highest_flow: float  # of the record, which sets the prior of the sewer's capacity
    mode: SavedArray  # the best parameters, [names]
    draws: SavedArray  # [names, members]

    @classmethod
    def prior(cls, seed: int) -> CatchmentEstimate:
        draws = np.array([Draws(MEMBERS, seed).normal(name) for name in NAMES])
        return cls(PeriodicPattern.steady(1.0), 0.0, np.zeros(len(NAMES)), draws)


@dataclass(frozen=True)
class EnsembleRun:
    """The members' run through the spin-up and the next day. It keeps its inputs, so that ``spill`` can repeat it."""

    sets: ParameterSets
    calendar: Calendar
    start: Delivery | None  # the state at the start of the spin-up
    rain: Floats  # [members, slots of the spin-up and the next day]
    flow: Floats  # the forecast of the flow signal, [members, slots of the next day]
    recent: Floats  # the measured flow, with modelled values in its gaps, [slots of the spin-up]
    dry_flow: Floats  # now, including infiltration, [members]
    runoff: Floats  # now, [members]


@dataclass(frozen=True)
class _Hindcast:
    """The record, and the model's run through it with the best parameters. Series are [slots]."""

    slots: Slots
    calendar: Calendar  # also covers the next day
    rain: Floats  # with NaN in its gaps
    mean: Floats  # square root of each slot's mean measured flow
    last: Floats  # square root of each slot's last reading
    modelled: Floats  # square root of the modelled flow
    wetness: Floats  # the fraction of runoff in the modelled flow
    best: ParameterSets
    before_spin_up: Delivery

    @cached_property
    def fallen(self) -> Floats:
        """The rain, taken as zero in its gaps."""
        return np.nan_to_num(self.rain)

    @cached_property
    def error(self) -> Floats:
        return self.mean - self.modelled

    @property
    def scale(self) -> float:
        """The square root of the dry-weather flow, by which errors are made relative."""
        return float(self.best.dry_flow[0] ** 0.5)

    @cached_property
    def volatility(self) -> Floats:
        """The typical hourly change of the error, over the last three hours and the last day. It is never zero."""
        hour_before = np.concatenate([np.full(SLOTS_PER_HOUR, np.nan), self.error[:-SLOTS_PER_HOUR]])
        changes = np.abs(self.error - hour_before)
        typical = (running_mean(changes, 3 * SLOTS_PER_HOUR) + running_mean(changes, SLOTS_PER_DAY)) / 2
        return typical + 0.01 * self.scale

    @property
    def origins(self) -> Slots:
        """Indices of the past forecast origins: one an hour, up to a day before the present."""
        return np.arange((len(self.slots) - 1) % SLOTS_PER_HOUR, len(self.slots) - SLOTS_PER_DAY, SLOTS_PER_HOUR)


def run_ensemble(
    sewer: Sewer,
    record: Record,
    estimate: CatchmentEstimate,
    rain_forecast: Floats,
    zone: ZoneInfo,
    generator: np.random.Generator,
) -> EnsembleRun:
    """Forecast from the record's last slot. ``rain_forecast`` covers the next day, with NaN where there is none."""
    unknowns = Unknowns(sewer, estimate.highest_flow)
    past = _hindcast(record, estimate, unknowns.sets(estimate.mode[:, None]), zone)
    error = forecast_error(past.error, past.last - past.modelled, past.wetness, past.volatility, past.origins)
    analogues = _choose_analogues(sewer, past, error, record.logbook, rain_forecast, generator)
    rain = _member_rain(past, analogues, record.logbook, rain_forecast, generator)

    sets = unknowns.sets(estimate.draws)
    calendar = past.calendar[len(past.slots) - SPIN_UP :]
    start = _initial_state(past.before_spin_up, past.best, sets)
    run = deliver(sets, calendar, rain, start)
    now = SPIN_UP - 1
    roots = np.sqrt(run.flow)
    forecast = roots[:, SPIN_UP:]
    if sewer.flow:
        forecast = forecast + _member_errors(past, error, analogues, roots[:, now], generator)
    return EnsembleRun(
        sets,
        calendar,
        start,
        rain,
        flow=forecast.clip(0) ** 2,
        recent=np.where(np.isfinite(past.mean), past.mean, past.modelled)[-SPIN_UP:] ** 2,
        dry_flow=sets.dry_flow * calendar.shares[now] + run.wet.infiltration[:, now],
        runoff=run.wet.direct[:, now],
    )


def _first_calendar_slot(day: int) -> int:
    return day * SLOTS_PER_DAY - RECORD_LENGTH - SPIN_UP


@lru_cache(maxsize=8)
def _calendar(coefficients: tuple[float, ...], zone: ZoneInfo, day: int) -> Calendar:
    """A calendar that covers the record and the forecast of every tick on this day, so that it is computed once."""
    slots = np.arange(_first_calendar_slot(day), (day + 2) * SLOTS_PER_DAY)
    return Calendar.of(PeriodicPattern(list(coefficients)), local_clock(slots, zone))


def _hindcast(record: Record, estimate: CatchmentEstimate, best: ParameterSets, zone: ZoneInfo) -> _Hindcast:
    logbook = record.logbook
    slots = np.arange(min(record.slots[0], logbook.last - SPIN_UP), logbook.last + 1)
    day = logbook.last // SLOTS_PER_DAY
    offset = int(slots[0]) - _first_calendar_slot(day)
    calendar = _calendar(tuple(estimate.shape.coefficients), zone, day)[offset : offset + len(slots) + SLOTS_PER_DAY]
    rain = record.rain(slots)
    fallen = np.nan_to_num(rain)

    # The run is split where the spin-up starts, because the members need the state at that time.
    split = len(slots) - SPIN_UP
    early = deliver(best, calendar[:split], fallen[None, :split])
    late = deliver(best, calendar[split : len(slots)], fallen[None, split:], early)
    runoff = np.hstack([early.wet.direct[0], late.wet.direct[0]])
    return _Hindcast(
        slots,
        calendar,
        rain,
        mean=np.sqrt(logbook.at(FLOW, slots)),
        last=np.sqrt(logbook.at(LAST_FLOW, slots)),
        modelled=np.sqrt(np.hstack([early.flow[0], late.flow[0]])),
        wetness=runoff / (runoff + best.dry_flow),
        best=best,
        before_spin_up=early,
    )


def _choose_analogues(
    sewer: Sewer,
    past: _Hindcast,
    error: ErrorForecast,
    logbook: Logbook,
    rain_forecast: Floats,
    generator: np.random.Generator,
) -> Slots:
    """The nearest origins in random order, as indices into ``past.origins``, padded with ``NO_ANALOGUE``: [members]."""
    usable = np.isfinite(past.rain[past.origins]) | ~np.isfinite(past.rain).any()
    if sewer.flow:
        usable &= np.isfinite(error.residuals).mean(axis=1) > 0.9
    order = np.argsort(_distances(past, logbook, rain_forecast)[usable], kind="stable")
    nearest = np.flatnonzero(usable)[order[:MEMBERS]]
    return generator.permutation(np.append(nearest, np.full(MEMBERS - len(nearest), NO_ANALOGUE)))


def _distances(past: _Hindcast, logbook: Logbook, rain_forecast: Floats) -> Floats:
    """The squared distance of each origin from the present. The scale of each feature is an assumption."""
    origins = past.origins
    error_anomaly = np.nan_to_num(past.error - running_mean(past.error, SLOTS_PER_DAY))
    features = [
        np.sqrt(moving_sum(past.fallen, SLOTS_PER_HOUR).clip(0)) / 0.3,
        np.sqrt(moving_sum(past.fallen, 6 * SLOTS_PER_HOUR).clip(0)),
        past.wetness / 0.2,
        np.log(past.volatility) / 0.4,
        error_anomaly / (0.15 * past.scale),
    ]
    age = (len(past.slots) - origins) / (90 * SLOTS_PER_DAY)
    distance = sum((feature[origins] - feature[-1]) ** 2 for feature in features) + age
    if np.isfinite(rain_forecast).any():
        forecast_then = np.array([logbook.at(lead_column(block), past.slots[origins]) for block in range(BLOCKS)])
        forecast_now = rain_forecast.reshape(BLOCKS, -1).sum(axis=1, keepdims=True)
        lead_weights = 4 / np.arange(1, BLOCKS + 1) ** 2
        differences = (np.sqrt(forecast_then) - np.sqrt(forecast_now)) ** 2 * lead_weights[:, None]
        missing_then = np.isnan(forecast_then) & np.isfinite(forecast_now)
        distance = distance + np.where(missing_then, 1, np.nan_to_num(differences)).sum(axis=0)
    return np.asarray(distance)


def _member_rain(
    past: _Hindcast, analogues: Slots, logbook: Logbook, rain_forecast: Floats, generator: np.random.Generator
) -> Floats:
    """The recorded rain of the spin-up, followed by each member's own for the next day: [members, slots]."""
    indices = np.append(past.origins, NO_ANALOGUE)[analogues]  # ``NO_ANALOGUE`` selects the appended entry
    rain = rain_ahead.from_analogues(past.fallen, indices, generator)
    origin_slots = past.slots[past.origins]
    rain = rain_ahead.with_forecast(rain, rain_forecast, logbook, origin_slots, past.slots[indices], generator)
    return np.hstack([np.tile(past.fallen[-SPIN_UP:], (MEMBERS, 1)), rain])


def _member_errors(
    past: _Hindcast, error: ErrorForecast, analogues: Slots, present_roots: Floats, generator: np.random.Generator
) -> Floats:
    """The error to add to each member's forecast, [members, slots]. ``present_roots`` is the root of its flow now."""
    residuals = np.vstack([error.residuals, np.full(len(HORIZONS), np.nan)])[analogues]
    residuals = np.where(np.isfinite(residuals), residuals, PRIOR_ERROR * past.scale * _red_noise(generator))
    if not np.isfinite(past.error[-1]):  # without a present reading, the next hour is as uncertain as tomorrow
        residuals = np.repeat(residuals[:, -1:], len(HORIZONS), axis=1)
    expected = error.expected
    if np.isfinite(past.error[-SLOTS_PER_DAY:]).any():
        # The regression is for the best parameters. A member whose flow is higher now has a smaller error.
        expected = expected - np.outer(present_roots - past.modelled[-1], error.persistence)
    return np.asarray((expected + residuals) @ HORIZON_INTERPOLATION.T)


def _initial_state(best_run: Delivery, best: ParameterSets, sets: ParameterSets) -> Delivery:
    """The state of the best run, with the groundwater scaled to each member's parameters.

    That store is too slow to reach its own level during the spin-up.
    """
    capacity = sets.values["infiltration_area"] * sets.values["infiltration_time"]
    best_capacity = best.values["infiltration_area"] * best.values["infiltration_time"]
    ground = best_run.wet.stores.ground * (capacity / np.maximum(best_capacity, 1e-9))[:, None]
    stores = replace(best_run.wet.stores, ground=ground)
    return replace(best_run, wet=replace(best_run.wet, stores=stores))


def _red_noise(generator: np.random.Generator) -> Floats:
    """AR(1) paths that start from zero now and approach unit variance: [members, horizons]."""
    correlation = np.exp(-np.diff(HORIZONS, prepend=0) / PRIOR_ERROR_TIME_CONSTANT)
    paths = generator.standard_normal((len(HORIZONS), MEMBERS)) * np.sqrt(1 - correlation**2)[:, None]
    for index in range(1, len(HORIZONS)):
        paths[index] += correlation[index] * paths[index - 1]
    return np.asarray(paths.T)
