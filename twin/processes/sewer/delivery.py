"""The catchment model: dry-weather flow plus runoff and infiltration, limited by the sewer's capacity or its tank."""

from __future__ import annotations

from dataclasses import dataclass, replace

from twin.basics.arrays import Floats
from twin.inference.periodic_pattern import YEAR, PeriodicPattern, harmonics
from twin.models.catchment import M3_PER_MM_HA, Runoff, Stores, runoff
from twin.models.overflow import Overflow, overflow
from twin.processes.sewer.unknowns import ParameterSets

# Mean effective rain (mm/h), about 440 mm a year, which sets the initial groundwater store. An assumption.
USUAL_RAIN = 0.05


@dataclass(frozen=True)
class Calendar:
    """The inputs of the model that depend only on the time."""

    shares: Floats  # the dry-weather flow relative to its mean, [steps]
    seasons: Floats  # the two terms of the yearly harmonic, [steps, 2]

    @classmethod
    def of(cls, shape: PeriodicPattern, clock: Floats) -> Calendar:
        return cls(shape.at(clock).clip(0), harmonics(clock, YEAR, 1))

    def __getitem__(self, steps: slice) -> Calendar:
        return Calendar(self.shares[steps], self.seasons[steps])


@dataclass(frozen=True)
class Delivery:
    """One run of the model. Flows are in m3/h, [sets, steps]."""

    wet: Runoff  # what the rain adds
    limit: Overflow  # what the capacity limit passes on, stores and spills

    @property
    def flow(self) -> Floats:
        return self.limit.passed


def deliver(sets: ParameterSets, calendar: Calendar, rain: Floats, after: Delivery | None = None) -> Delivery:
    """Run the model for each parameter set. ``rain`` is in mm per step, [1 or sets, steps].

    The run continues the run ``after``. Without one, it starts with an empty sewer and the groundwater at steady state.
    """
    catchment = sets.catchment
    seepage = sets.seepage(calendar.seasons)
    if after:
        stores = after.wet.stores
        content = after.limit.content[:, -1]
    else:
        ground = USUAL_RAIN * M3_PER_MM_HA * catchment.infiltration_area * catchment.infiltration_time * seepage[:, 0]
        stores = replace(Stores.empty(len(ground)), ground=ground[:, None])
        content = None
    wet = runoff(catchment, rain, stores, seepage)
    inflow = sets.dry_flow[:, None] * calendar.shares + wet.flow
    return Delivery(wet, overflow(sets.limit, inflow, content))
