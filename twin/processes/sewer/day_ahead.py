"""The day ahead of a sewer. Each member has its own parameters, and relives what followed a past time like now."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, Slots, local_clock, running_mean, trailing
from twin.inference.periodic_pattern import Rhythm
from twin.inference.sampling import Draws
from twin.models.catchment import Stores
from twin.processes.contract import SavedArray
from twin.processes.horizons import BETWEEN, HORIZONS
from twin.processes.logbook import Logbook
from twin.processes.sewer import rain_ahead
from twin.processes.sewer.delivery import Calendar, Delivery, deliver
from twin.processes.sewer.misfit import Misfit, learn_misfit
from twin.processes.sewer.record import BLOCKS, FLOW, KEPT, LAST_FLOW, Record, ahead
from twin.processes.sewer.section import Sewer
from twin.processes.sewer.unknowns import NAMES, Sets, Unknowns

MEMBERS = 128
SPIN_UP = 2 * SLOTS_PER_DAY  # for which each member runs on its own parameters before the present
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
    slots = np.arange(day * SLOTS_PER_DAY - KEPT - SPIN_UP, (day + 2) * SLOTS_PER_DAY)
    return Calendar.of(Rhythm(list(coefficients)), local_clock(slots, zone))


@dataclass(frozen=True)
class _Past:
    """The record beside the best set's run through it. Flows are roots, and series are [slots]."""

    slots: Slots
    calendar: Calendar  # it goes on for another day
    gauged: Floats  # the rain, with NaN in its gaps
    mean: Floats
    last: Floats  # the last reading of each slot
    modelled: Floats
    wetness: Floats  # the share of runoff in the flow
    best: Sets
    early: Delivery  # up to where the members start

    @cached_property
    def fallen(self) -> Floats:
        return np.nan_to_num(self.gauged)

    @cached_property
    def miss(self) -> Floats:
        return self.mean - self.modelled

    @property
    def scale(self) -> float:
        return float(self.best.dry_flow[0] ** 0.5)

    @cached_property
    def unrest(self) -> Floats:
        steps = np.abs(self.miss - np.concatenate([np.full(SLOTS_PER_HOUR, np.nan), self.miss[:-SLOTS_PER_HOUR]]))
        return (running_mean(steps, 3 * SLOTS_PER_HOUR) + running_mean(steps, SLOTS_PER_DAY)) / 2 + 0.01 * self.scale

    @property
    def origins(self) -> Slots:
        """Indices of the hours whose following day is known."""
        return np.arange((len(self.slots) - 1) % SLOTS_PER_HOUR, len(self.slots) - SLOTS_PER_DAY, SLOTS_PER_HOUR)


def _look_back(record: Record, known: Knowledge, best: Sets, zone: ZoneInfo) -> _Past:
    logbook = record.logbook
    slots = np.arange(min(record.slots[0], logbook.last - SPIN_UP), logbook.last + 1)
    gauged, day, split = record.rain(slots), logbook.last // SLOTS_PER_DAY, len(slots) - SPIN_UP
    fallen, mean, last = np.nan_to_num(gauged), *(np.sqrt(logbook.at(name, slots)) for name in (FLOW, LAST_FLOW))
    offset = int(slots[0]) - (day * SLOTS_PER_DAY - KEPT - SPIN_UP)
    calendar = _calendar(tuple(known.shape.coefficients), zone, day)[offset : offset + len(slots) + SLOTS_PER_DAY]
    early = deliver(best, calendar[:split], fallen[None, :split])
    late = deliver(best, calendar[split : len(slots)], fallen[None, split:], early)
    modelled = np.sqrt(np.hstack([early.flow[0], late.flow[0]]))
    runoff = np.hstack([early.wet.direct[0], late.wet.direct[0]])
    return _Past(slots, calendar, gauged, mean, last, modelled, runoff / (runoff + best.dry_flow), best, early)


def _distances(past: _Past, logbook: Logbook, foretold: Floats) -> Floats:
    """How unlike the present each origin was, in its rain, its flow and its forecast."""
    origins, fallen = past.origins, past.fallen
    traits = [
        np.sqrt(trailing(fallen, SLOTS_PER_HOUR).clip(0)) / 0.3,
        np.sqrt(trailing(fallen, 6 * SLOTS_PER_HOUR).clip(0)),
    ]
    traits += [past.wetness / 0.2, np.log(past.unrest) / 0.4]
    traits += [np.nan_to_num(past.miss - running_mean(past.miss, SLOTS_PER_DAY)) / (0.15 * past.scale)]
    distance = sum((trait[origins] - trait[-1]) ** 2 for trait in traits) + (len(past.slots) - origins) / (
        90 * SLOTS_PER_DAY
    )
    if np.isfinite(foretold).any():
        then = np.array([logbook.at(ahead(block), past.slots[origins]) for block in range(BLOCKS)])
        now = foretold.reshape(BLOCKS, -1).sum(axis=1, keepdims=True)
        apart = (np.sqrt(then) - np.sqrt(now)) ** 2 * (4 / np.arange(1, BLOCKS + 1) ** 2)[:, None]
        distance = distance + np.where(np.isnan(then) & np.isfinite(now), 1, np.nan_to_num(apart)).sum(axis=0)
    return np.asarray(distance)


def _misses(past: _Past, misfit: Misfit, chosen: Slots, now: Floats, generator: np.random.Generator) -> Floats:
    """What the signal will read beyond each member's flow, whose root is ``now`` at present: [members, slots]."""
    apart = (now - past.modelled[-1]) * np.isfinite(past.miss[-SLOTS_PER_DAY:]).any()
    surprises = np.vstack([misfit.surprises, np.full(len(HORIZONS), np.nan)])[chosen]
    surprises = np.where(np.isfinite(surprises), surprises, UNTRIED * past.scale * _wander(generator))
    if not np.isfinite(past.miss[-1]):  # without a present reading, the next hour is as uncertain as tomorrow
        surprises = surprises[:, -1:] + 0 * surprises
    return np.asarray((misfit.expected - np.outer(apart, misfit.kept) + surprises) @ BETWEEN.T)


def look_ahead(
    sewer: Sewer, record: Record, known: Knowledge, foretold: Floats, zone: ZoneInfo, generator: np.random.Generator
) -> Course:
    """From the logbook's last slot. ``foretold`` is the rain forecast for the day after it."""
    logbook, unknowns = record.logbook, Unknowns(sewer, known.highest_flow)
    past = _look_back(record, known, unknowns.sets(known.mode[:, None]), zone)
    origins, split = past.origins, len(past.slots) - SPIN_UP
    misfit = learn_misfit(past.miss, past.last - past.modelled, past.wetness, past.unrest, origins)

    usable = np.isfinite(past.gauged[origins]) | ~np.isfinite(past.gauged).any()
    if sewer.flow:
        usable &= np.isfinite(misfit.surprises).mean(axis=1) > 0.9
    nearest = np.flatnonzero(usable)[np.argsort(_distances(past, logbook, foretold)[usable], kind="stable")[:MEMBERS]]
    chosen = generator.permutation(np.append(nearest, np.full(MEMBERS - len(nearest), -1)))
    cases = np.where(chosen >= 0, np.append(origins, -1)[chosen], -1)
    rain = rain_ahead.relived(past.fallen, cases, generator)
    rain = rain_ahead.with_forecast(rain, foretold, logbook, past.slots[origins], past.slots[cases], generator)
    rain = np.hstack([np.tile(past.fallen[split:], (MEMBERS, 1)), rain])

    sets, calendar = unknowns.sets(known.draws), past.calendar[split:]
    start = _start(past.early, past.best, sets)
    run = deliver(sets, calendar, rain, start)
    now, roots = SPIN_UP - 1, np.sqrt(run.flow)
    flow = roots[:, SPIN_UP:] + (_misses(past, misfit, chosen, roots[:, now], generator) if sewer.flow else 0)
    recent = np.where(np.isfinite(past.mean), past.mean, past.modelled)[split:] ** 2
    dry = sets.dry_flow * calendar.shares[now] + run.wet.infiltration[:, now]
    return Course(sets, calendar, start, rain, flow.clip(0) ** 2, recent, dry, run.wet.direct[:, now])


def _start(early: Delivery, best: Sets, sets: Sets) -> Delivery:
    """The best set's state, with the ground's water scaled to what each member's would hold."""
    held = [each.values["infiltration_area"] * each.values["infiltration_time"] for each in (sets, best)]
    stores = early.wet.stores
    ground = stores.ground * (held[0] / np.maximum(held[1], 1e-9))[:, None]
    return replace(early, wet=replace(early.wet, stores=Stores(stores.surface, stores.reaches, ground)))


def _wander(generator: np.random.Generator) -> Floats:
    """[members, horizons]: a standard normal that leaves zero within hours, and some noise."""
    kept = np.exp(-np.diff(HORIZONS, prepend=0) / (4 * SLOTS_PER_HOUR))
    paths = generator.standard_normal((len(HORIZONS), MEMBERS)) * np.sqrt(1 - kept**2)[:, None]
    for index in range(1, len(HORIZONS)):
        paths[index] += kept[index] * paths[index - 1]
    return np.asarray(paths.T)
