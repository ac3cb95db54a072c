"""What the flow meter and the filling signal say of an overflow tank, without the catchment model.

Flows are in m3/h, fillings in % of the tank's volume, and times in seconds. Every threshold is an assumption.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.basics.arrays import Floats
from twin.plant.distributions import Distribution
from twin.processes.inputs import Input
from twin.processes.sewer.section import OverflowTank, Sewer

AN_HOUR = 3_600.0
LEVEL_NOISE = 3.0  # %; a smaller change may be waves
RISE_WINDOW = 0.5 * AN_HOUR
FALL_WINDOW = 2 * AN_HOUR  # a large tank drains slowly
NEAR_THROTTLE, AT_THROTTLE = 0.95, 0.97  # shares of the onflow: the tank may be in use, and it surely is
STOPPED = 0.25  # share of the dry flow below which no sewer runs after rain


def low_end(value: Distribution) -> float:
    return float(value.quantile(np.array([0.05]))[0])


def high_end(value: Distribution) -> float:
    return float(value.quantile(np.array([0.95]))[0])


@dataclass(frozen=True)
class Level:
    """The filling signal at one moment."""

    filling: float
    rise: float  # %/h; zero unless it rises
    brimming: bool  # it has stayed full although nothing should keep it from draining, so it spills


@dataclass(frozen=True)
class Instruments:
    """At one tick. A signal that is absent or has failed says nothing."""

    sewer: Sewer
    tank: OverflowTank
    inputs: Mapping[str, Input]
    now: float

    def working(self, signal: str | None) -> Input | None:
        found = self.inputs.get(signal or "")
        return found if found and not found.problem else None

    def recent(self, signal: str | None, seconds: float) -> Floats:
        """The readings of this last period, from the value at its start. Empty unless the signal covers it."""
        found, start = self.working(signal), self.now - seconds
        if not found or found.before(start + 1) is None:
            return np.empty(0)
        return np.array([*found.at(np.array([start])), *found.after(start, self.now)[1]])

    @cached_property
    def flow(self) -> float | None:
        meter = self.working(self.sewer.flow)
        return meter.latest.value if meter else None

    @cached_property
    def level(self) -> Level | None:
        if not (signal := self.working(self.tank.filling)):
            return None
        filling, recent = signal.latest.value, self.recent(signal.name, RISE_WINDOW)
        if not len(recent):
            return Level(filling, 0.0, brimming=False)
        risen = filling - float(recent[0])
        rise = risen * AN_HOUR / RISE_WINDOW if risen > LEVEL_NOISE else 0.0
        free_to_drain = self.tank.empties_below is None or self.near_throttle
        return Level(filling, rise, brimming=bool(free_to_drain and recent.min() >= 100 - LEVEL_NOISE))

    @property
    def near_throttle(self) -> bool:
        return self.flow is not None and self.flow >= NEAR_THROTTLE * low_end(self.tank.onflow)

    def at_throttle_for(self, seconds: float) -> bool:
        flows = self.recent(self.sewer.flow, seconds)
        return bool(len(flows) and flows.min() >= AT_THROTTLE * high_end(self.tank.onflow))

    def flow_below(self, limit: float, seconds: float) -> bool:
        flows = self.recent(self.sewer.flow, seconds)
        return bool(len(flows) and flows.max() < limit)

    @property
    def stopped_flow(self) -> float:
        return STOPPED * low_end(self.sewer.dry_flow)

    @property
    def taking_water(self) -> bool:
        """Whether the filling signal shows more arriving than the throttle passes."""
        return bool(self.level and (self.level.rise or self.level.brimming))

    @property
    def draining(self) -> bool:
        """Whether the filling signal shows water on its way down. An empty tank shows none."""
        if not self.level or self.level.rise or self.empty:
            return False
        highest = max(self.inputs[self.tank.filling or ""].after(self.now - FALL_WINDOW, self.now)[1], default=0.0)
        return self.level.filling < min(highest, 100) - LEVEL_NOISE

    @property
    def empty(self) -> bool:
        return self.level is not None and self.level.filling <= LEVEL_NOISE

    @property
    def idle(self) -> bool:
        """Whether both signals show an empty tank."""
        return self.empty and self.flow is not None and not self.near_throttle

    @property
    def fastest_fall(self) -> float:
        """In %/h: all that the throttle or the pump can pass, with nothing arriving."""
        outflow = min(high_end(limit) for limit in (self.tank.onflow, self.tank.emptying) if limit)
        return 100 * outflow / low_end(self.tank.volume)
