"""Generates years of influent. Each has 365 days of quarter hours, and starts on Monday, 1 January, in local time.

A year's weather depends only on the seed and the year's number, so parameter sets and scenarios can be compared in the
same weather.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import DAY
from twin.basics.slots import SLOTS_PER_DAY
from twin.inference.periodic_pattern import PeriodicPattern
from twin.processes.sewer.unknowns import ParameterSets
from twin.studies.influent.dry_weather import Quantity
from twin.studies.influent.model import InfluentModel
from twin.studies.influent.storms import quarters
from twin.studies.influent.wet_weather import GRAMS, loads, water

DAYS = 365
MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
WARM_UP_DAYS = 42  # simulated before the year and discarded, so that the catchment's storages fill. An assumption.
NEW_YEAR = 978_307_200.0  # Monday, 1 January 2001, in seconds since 1970

_CLOCK = NEW_YEAR + (np.arange(-WARM_UP_DAYS * SLOTS_PER_DAY, DAYS * SLOTS_PER_DAY) + 0.5) * DAY / SLOTS_PER_DAY
_NOONS = _CLOCK[SLOTS_PER_DAY // 2 :: SLOTS_PER_DAY]
_KEPT = slice(WARM_UP_DAYS * SLOTS_PER_DAY, None)
CLOCK = _CLOCK[_KEPT]  # the middle of each quarter hour
_RAIN, _TEMPERATURE, _SEWAGE, _DRAWS = range(4)  # independent random streams


@dataclass(frozen=True)
class Scenario:
    """Factors on the fitted model."""

    rain: float = 1.0  # on every depth
    population: float = 1.0  # on the dry-weather flow, and so on its loads
    paved: float = 1.0  # on the area that runs off, and so on what is washed off it


AS_RECORDED = Scenario()


@dataclass(frozen=True)
class Year:
    """Means over each quarter hour. Flows are m3/h, concentrations mg/L and temperatures °C."""

    number: int
    draw: int
    rain: Floats  # mm
    air_temperature: Floats
    temperature: Floats
    sewage: Floats  # the dry-weather part of the flow
    spilled: Floats  # upstream of the plant
    flow: Floats
    cod: Floats
    tss: Floats
    nh4: Floats
    tn: Floats
    tp: Floats


def _stream(seed: int, number: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number, purpose)))


def _rain(model: InfluentModel, seed: int, number: int) -> Floats:
    generator = _stream(seed, number, _RAIN)
    hours = model.storms.hours(_NOONS, model.daily_rain.generate(_NOONS, generator), generator)
    return quarters(hours.ravel(), model.bursts, generator).ravel()


@lru_cache(maxsize=12)
def _periodic(coefficients: tuple[float, ...]) -> Floats:
    return PeriodicPattern(list(coefficients)).at(_CLOCK)


def _sewage(model: InfluentModel, seed: int, number: int) -> dict[Quantity, Floats]:
    rhythms = (pair for group in model.dry_weather.groups for pair in group.rhythms.items())
    roots = {name: _periodic(tuple(rhythm.coefficients)) for name, rhythm in rhythms}
    return model.dry_weather.generate(roots, _stream(seed, number, _SEWAGE))


def _temperatures(model: InfluentModel, seed: int, number: int, rain: Floats) -> tuple[Floats, Floats]:
    """Quarter-hourly air and wastewater temperatures (°C), without the warm-up."""
    generator = _stream(seed, number, _TEMPERATURE)
    wet = rain.reshape(-1, SLOTS_PER_DAY).any(axis=1)
    air = model.air.generate(_NOONS, wet - wet.mean(), generator)
    wastewater = model.water.generate(model.air, _NOONS, air, generator)
    return np.repeat(air, SLOTS_PER_DAY)[_KEPT], np.interp(CLOCK, _NOONS, wastewater)


def make_rain(model: InfluentModel, seed: int, number: int, scenario: Scenario = AS_RECORDED) -> Floats:
    """The same rain as ``make_year`` gives (mm a quarter hour), at a fraction of its cost."""
    return scenario.rain * _rain(model, seed, number)[_KEPT]


def make_year(
    model: InfluentModel,
    seed: int,
    number: int,
    draw: int | None = None,
    scenario: Scenario = AS_RECORDED,
    recorded: Floats | None = None,
) -> Year:
    """Generates year ``number``.

    ``draw`` selects a parameter set, modulo ``model.draws``. Without it, each year takes a different one. A year of
    ``recorded`` rain (mm a quarter hour) replaces the generated rain, except in the warm-up.
    """
    if draw is None:
        draw = int(_stream(seed, 0, _DRAWS).permutation(model.draws)[number % model.draws])
    draw %= model.draws
    catchment = {name: np.array([values[draw]]) for name, values in model.catchment.items()}
    solids = {name: np.array([values[draw]]) for name, values in model.wash_off.items()}
    sets = ParameterSets(catchment | {"area": scenario.paved * catchment["area"]})
    rain = _rain(model, seed, number)
    sewage = _sewage(model, seed, number)
    if recorded is not None:
        rain = np.concatenate([rain[: _KEPT.start], recorded])
    sewage["flow"] = sewage["flow"] * scenario.population * sets.dry_flow / model.dry_flow
    delivery = water(sets, _CLOCK, scenario.rain * rain, sewage["flow"])
    flow = delivery.flow[0, _KEPT]
    return Year(
        number,
        draw,
        scenario.rain * rain[_KEPT],
        *_temperatures(model, seed, number, rain),
        sewage=sewage["flow"][_KEPT],
        spilled=delivery.limit.spilled[0, _KEPT],
        flow=flow,
        **{name: GRAMS * load.passed[0, _KEPT] / flow for name, load in loads(sets, solids, sewage, delivery).items()},
    )
