"""Pollutant loads in wet weather: dilution by runoff, wash-off from the streets, and spills."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.inference.periodic_pattern import YEAR, harmonics
from twin.models.catchment import REACHES, route
from twin.models.washoff import Surface, through_tank, wash_off
from twin.processes.sewer.delivery import Calendar, Delivery, deliver
from twin.processes.sewer.unknowns import LogNormal, ParameterSets
from twin.studies.influent.dry_weather import POLLUTANTS, Quantity

# The priors of the wash-off model, each as its median and the standard deviation of its logarithm. They are wide
# assumptions: with 500 mm of runoff a year, they give the runoff about 100 mg/L of solids.
WASH_OFF = {
    "most": LogNormal(40.0, 0.6),  # kg/ha of solids that accumulate in a long dry period
    "accumulation": LogNormal(0.1, 0.6),  # 1/d
    "erosion": LogNormal(0.08, 0.6),  # 1/h at an effective rain of 1 mm/h
    "exponent": LogNormal(1.2, 0.2),  # on the rain intensity
    "cod": LogNormal(0.7, 0.4),  # kg per kg of solids, as are the next two
    "tn": LogNormal(0.02, 0.4),
    "tp": LogNormal(0.004, 0.4),
}
GRAMS = 1_000.0  # in a kilogram


@dataclass(frozen=True)
class Loads:
    """kg/h of one pollutant, as [sets, steps]."""

    washed: Floats  # off the surfaces
    passed: Floats  # on to the plant
    spilled: Floats


def wash_off_sets(standardised: Floats) -> dict[str, Floats]:
    """The wash-off parameters from standard normal values, which are [parameters, sets]."""
    pairs = zip(WASH_OFF.items(), standardised.clip(-5, 5), strict=True)
    return {name: prior.median * np.exp(prior.spread * score) for (name, prior), score in pairs}


def water(sets: ParameterSets, clock: Floats, rain: Floats, sewage: Floats) -> Delivery:
    """Routes quarter-hourly ``rain`` (mm) through one catchment, with ``sewage`` (m3/h) as its dry-weather flow."""
    return deliver(sets, Calendar(sewage / sets.dry_flow, harmonics(clock, YEAR, 1)), rain[None])


def loads(
    sets: ParameterSets, solids: dict[str, Floats], sewage: dict[Quantity, Floats], delivery: Delivery
) -> dict[Quantity, Loads]:
    """The loads of each pollutant, for one catchment and any number of sets of the wash-off parameters ``solids``.

    ``sewage`` is the dry weather in m3/h and mg/L. Rain and infiltration carry no dissolved pollutants.
    """
    surface = Surface(solids["most"], solids["accumulation"], solids["erosion"], solids["exponent"])
    washed = wash_off(surface, delivery.wet.effective_rain, surface.most / 2).load * sets.catchment.area
    routed, _ = route(washed, sets.catchment.travel_time, np.zeros((1, REACHES)))
    contents = solids | {"tss": np.ones(1), "nh4": np.zeros(1)}
    inflow = sewage["flow"] + delivery.wet.flow
    found = {}
    for name in POLLUTANTS:
        content = contents[name][:, None]
        carried = through_tank(sewage["flow"] * sewage[name] / GRAMS + content * routed, inflow, delivery.limit)
        found[name] = Loads(content * washed, carried.passed, carried.spilled)
    return found
