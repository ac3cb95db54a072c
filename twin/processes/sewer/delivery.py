"""The flow that a sewer delivers: dry weather and runoff, through its limit."""

from __future__ import annotations

from dataclasses import dataclass, replace

from twin.basics.arrays import Floats
from twin.inference.periodic_pattern import YEAR, Rhythm, harmonics
from twin.models.catchment import CUBIC_METRES, Runoff, Stores, runoff
from twin.models.overflow import Overflow, overflow
from twin.processes.sewer.unknowns import Sets

USUAL_RAIN = 0.05  # mm/h past the losses, or about 440 mm a year


@dataclass(frozen=True)
class Calendar:
    """What the time alone says about each step."""

    shares: Floats  # of the dry flow's level
    seasons: Floats  # [steps, 2]

    @classmethod
    def of(cls, shape: Rhythm, clock: Floats) -> Calendar:
        return cls(shape.at(clock).clip(0), harmonics(clock, YEAR, 1))

    def __getitem__(self, steps: slice) -> Calendar:
        return Calendar(self.shares[steps], self.seasons[steps])


@dataclass(frozen=True)
class Delivery:
    wet: Runoff
    limit: Overflow

    @property
    def flow(self) -> Floats:
        return self.limit.passed


def deliver(sets: Sets, calendar: Calendar, rain: Floats, after: Delivery | None = None) -> Delivery:
    """``rain`` is [1 or sets, steps]. With nothing before it, the ground starts as wet as usual rain keeps it."""
    catchment, seepage = sets.catchment, sets.seepage(calendar.seasons)
    ground = USUAL_RAIN * CUBIC_METRES * catchment.infiltration_area * catchment.infiltration_time * seepage[:, 0]
    stores = after.wet.stores if after else replace(Stores.empty(len(ground)), ground=ground[:, None])
    wet = runoff(catchment, rain, stores, seepage)
    arriving = sets.dry_flow[:, None] * calendar.shares + wet.flow
    return Delivery(wet, overflow(sets.limit, arriving, after.limit.content[:, -1] if after else None))
