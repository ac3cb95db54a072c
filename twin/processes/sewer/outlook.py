"""The day ahead of a sewer. Each member has its own parameters, and relives what followed a past time like now."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from twin.inference.rhythm import Rhythm
from twin.inference.sampling import Draws
from twin.models.catchment import Stores
from twin.plant.distributions import Floats
from twin.plant.sewer import Sewer
from twin.processes.contract import SavedArray
from twin.processes.sewer import rain_ahead
from twin.processes.sewer.calibration import trailing
from twin.processes.sewer.delivery import Calendar, Delivery, deliver
from twin.processes.sewer.misfit import learn_misfit, running_mean
from twin.processes.sewer.record import BLOCKS, FLOW, KEPT, LAST_FLOW, Record, ahead
from twin.processes.sewer.unknowns import NAMES, Sets, Unknowns
from twin.processes.sludge.dynamics import local_clock
from twin.processes.sludge.forecaster import BETWEEN
from twin.processes.sludge.learning import HORIZONS
from twin.processes.sludge.logbook import DAY, HOUR

MEMBERS = 128
SPIN_UP = 2 * DAY  # for which each member runs on its own parameters before the present
UNTRIED = 0.15  # the misses that are expected before any have been seen, as a share of the root of the flow


@dataclass(frozen=True)
class Knowledge:
    """Of the catchment: by the last fit, or by the plant file alone."""

    shape: Rhythm
    highest_flow: float
    mode: SavedArray
    draws: SavedArray  # [names, members]

    @classmethod
    def prior(cls, seed: int) -> Knowledge:
        draws = np.array([Draws(MEMBERS, seed).normal(name) for name in NAMES])
        return cls(Rhythm.steady(1.0), 0.0, np.zeros(len(NAMES)), draws)


@dataclass(frozen=True)
class Course:
    """The members from two days ago to a day from now. Series are [members, slots]."""

    sets: Sets
    calendar: Calendar
    start: Delivery | None
    rain: Floats
    flow: Floats  # as the signal will read, for the next day alone
    recent: Floats  # the flow of the last two days, by the signal or else by the model: [slots]
    dry_flow: Floats  # now, with infiltration: [members]
    runoff: Floats  # likewise


@lru_cache(maxsize=8)
def _calendar(coefficients: tuple[float, ...], zone: ZoneInfo, day: int) -> Calendar:
    slots = np.arange(day * DAY - KEPT - SPIN_UP, (day + 2) * DAY)
    return Calendar.of(Rhythm(list(coefficients)), local_clock(slots, zone))


def look_ahead(
    sewer: Sewer, record: Record, known: Knowledge, foretold: Floats, zone: ZoneInfo, generator: np.random.Generator
) -> Course:
    """From the logbook's last slot. ``foretold`` is the rain forecast for the day after it."""
    logbook, unknowns = record.logbook, Unknowns(sewer, known.highest_flow)
    slots = np.arange(min(record.slots[0], logbook.last - SPIN_UP), logbook.last + 1)
    gauged = record.rain(slots)
    fallen, mean, last = np.nan_to_num(gauged), *(np.sqrt(logbook.at(name, slots)) for name in (FLOW, LAST_FLOW))
    day = logbook.last // DAY
    offset = int(slots[0]) - (day * DAY - KEPT - SPIN_UP)
    calendar = _calendar(tuple(known.shape.coefficients), zone, day)[offset : offset + len(slots) + DAY]

    best, split = unknowns.sets(known.mode[:, None]), len(slots) - SPIN_UP
    early = deliver(best, calendar[:split], fallen[None, :split])
    late = deliver(best, calendar[split : len(slots)], fallen[None, split:], early)
    modelled = np.sqrt(np.hstack([early.flow[0], late.flow[0]]))
    wetness = np.hstack([early.wet.direct[0], late.wet.direct[0]])
    wetness = wetness / (wetness + best.dry_flow)

    miss, scale = mean - modelled, float(best.dry_flow[0]) ** 0.5
    steps = np.abs(miss - np.concatenate([np.full(HOUR, np.nan), miss[:-HOUR]]))
    unrest = (running_mean(steps, 3 * HOUR) + running_mean(steps, DAY)) / 2 + 0.01 * scale
    origins = np.arange((len(slots) - 1) % HOUR, len(slots) - DAY, HOUR)
    misfit = learn_misfit(miss, last - modelled, wetness, unrest, origins)

    usable = np.isfinite(gauged[origins]) | ~np.isfinite(gauged).any()
    if sewer.flow:
        usable &= np.isfinite(misfit.surprises).mean(axis=1) > 0.9
    traits = [np.sqrt(trailing(fallen, HOUR).clip(0)) / 0.3, np.sqrt(trailing(fallen, 6 * HOUR).clip(0)), wetness / 0.2]
    traits += [np.log(unrest) / 0.4, np.nan_to_num(miss - running_mean(miss, DAY)) / (0.15 * scale)]
    distance = sum((trait[origins] - trait[-1]) ** 2 for trait in traits) + (len(slots) - origins) / (90 * DAY)
    if np.isfinite(foretold).any():
        then = np.array([logbook.at(ahead(block), slots[origins]) for block in range(BLOCKS)])
        now = foretold.reshape(BLOCKS, -1).sum(axis=1, keepdims=True)
        apart = (np.sqrt(then) - np.sqrt(now)) ** 2 * (4 / np.arange(1, BLOCKS + 1) ** 2)[:, None]
        distance = distance + np.where(np.isnan(then) & np.isfinite(now), 1, np.nan_to_num(apart)).sum(axis=0)
    nearest = np.flatnonzero(usable)[np.argsort(distance[usable], kind="stable")[:MEMBERS]]
    chosen = generator.permutation(np.append(nearest, np.full(MEMBERS - len(nearest), -1)))
    cases = np.where(chosen >= 0, np.append(origins, -1)[chosen], -1)

    rain = rain_ahead.relived(fallen, cases, generator)
    rain = rain_ahead.with_forecast(rain, foretold, logbook, slots[origins], slots[cases], generator)
    rain = np.hstack([np.tile(fallen[split:], (MEMBERS, 1)), rain])
    sets = unknowns.sets(known.draws)
    start = _start(early, best, sets)
    run = deliver(sets, calendar[split:], rain, start)
    roots = np.sqrt(run.flow)
    flow = roots[:, SPIN_UP:]
    if sewer.flow:
        alive = np.isfinite(miss[-1])
        apart = (roots[:, SPIN_UP - 1] - modelled[-1]) * np.isfinite(miss[-DAY:]).any()
        surprises = np.vstack([misfit.surprises, np.full(len(HORIZONS), np.nan)])[chosen]
        surprises = np.where(np.isfinite(surprises), surprises, UNTRIED * scale * _wander(generator))
        if not alive:  # without a present reading, the next hour is as uncertain as tomorrow
            surprises = surprises[:, -1:] + 0 * surprises
        flow = flow + (misfit.expected - np.outer(apart, misfit.kept) + surprises) @ BETWEEN.T
    recent = np.where(np.isfinite(mean), mean, modelled)[split:] ** 2
    dry = sets.dry_flow * calendar.shares[len(slots) - 1] + run.wet.infiltration[:, SPIN_UP - 1]
    return Course(sets, calendar[split:], start, rain, flow.clip(0) ** 2, recent, dry, run.wet.direct[:, SPIN_UP - 1])


def _start(early: Delivery, best: Sets, sets: Sets) -> Delivery:
    """The best set's state, with the ground's water scaled to what each member's would hold."""
    held = [each.values["infiltration_area"] * each.values["infiltration_time"] for each in (sets, best)]
    stores = early.wet.stores
    ground = stores.ground * (held[0] / np.maximum(held[1], 1e-9))[:, None]
    return replace(early, wet=replace(early.wet, stores=Stores(stores.surface, stores.reaches, ground)))


def _wander(generator: np.random.Generator) -> Floats:
    """[members, horizons]: a standard normal that leaves zero within hours, and some noise."""
    kept = np.exp(-np.diff(HORIZONS, prepend=0) / (4 * HOUR))
    paths = generator.standard_normal((len(HORIZONS), MEMBERS)) * np.sqrt(1 - kept**2)[:, None]
    for index in range(1, len(HORIZONS)):
        paths[index] += kept[index] * paths[index - 1]
    return np.asarray(paths.T)
