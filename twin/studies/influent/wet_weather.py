"""What rain does to the sewage: runoff dilutes it, brings solids from the streets, and fills the sewer's limit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.inference.periodic_pattern import YEAR, harmonics
from twin.models.catchment import REACHES, route
from twin.models.washoff import Surface, through_tank, wash_off
from twin.processes.sewer.delivery import Calendar, Delivery, deliver
from twin.processes.sewer.unknowns import LogNormal, Sets
from twin.studies.influent.dry_weather import POLLUTANTS, Quantity

# Assumed, and wide: with 500 mm of runoff a year they give it about 100 mg/L of solids. The last three are kg in a kg.
WASH_OFF = {
    "most": LogNormal(40.0, 0.6),
    "accumulation": LogNormal(0.1, 0.6),
    "erosion": LogNormal(0.08, 0.6),
    "exponent": LogNormal(1.2, 0.2),
    "cod": LogNormal(0.7, 0.4),
    "tn": LogNormal(0.02, 0.4),
    "tp": LogNormal(0.004, 0.4),
}
GRAMS = 1_000.0  # in a kilogram


@dataclass(frozen=True)
class Loads:
    """kg/h of one pollutant, as [sets, steps]."""

    washed: Floats  # off the surfaces
    passed: Floats
    spilled: Floats


def wash_off_sets(scores: Floats) -> dict[str, Floats]:
    """``scores`` is standard normal, as [parameters, sets]."""
    pairs = zip(WASH_OFF.items(), scores.clip(-5, 5), strict=True)
    return {name: prior.median * np.exp(prior.spread * score) for (name, prior), score in pairs}


def water(sets: Sets, clock: Floats, rain: Floats, sewage: Floats) -> Delivery:
    """For one set, with ``sewage`` (m3/h) in place of its dry flow."""
    return deliver(sets, Calendar(sewage / sets.dry_flow, harmonics(clock, YEAR, 1)), rain[None])


def loads(
    sets: Sets, solids: dict[str, Floats], sewage: dict[Quantity, Floats], delivery: Delivery
) -> dict[Quantity, Loads]:
    """For one set of the catchment and any number of ``solids``. Rain and infiltration bring nothing dissolved."""
    surface = Surface(solids["most"], solids["accumulation"], solids["erosion"], solids["exponent"])
    washed = wash_off(surface, delivery.wet.effective_rain, surface.most / 2).load * sets.catchment.area
    routed, _ = route(washed, sets.catchment.travel_time, np.zeros((1, REACHES)))
    contents = solids | {"tss": np.ones(1), "nh4": np.zeros(1)}
    inflow, found = sewage["flow"] + delivery.wet.flow, {}
    for name in POLLUTANTS:
        content = contents[name][:, None]
        carried = through_tank(sewage["flow"] * sewage[name] / GRAMS + content * routed, inflow, delivery.limit)
        found[name] = Loads(content * washed, carried.passed, carried.spilled)
    return found
