"""What the flow meter and the level signal show of an overflow tank, without the catchment model.

Flows are in m3/h, levels in % of the tank's volume, and times in seconds. Every threshold is an assumption.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import HOUR
from twin.plant.distributions import Distribution
from twin.processes.inputs import Input
from twin.processes.sewer.section import OverflowTank, Sewer

LEVEL_NOISE = 3.0  # %; a smaller change may be waves
RISE_WINDOW = 0.5 * HOUR  # over which a rise of the level is measured
FALL_WINDOW = 2 * HOUR  # the same for a fall; it is longer because a large tank drains slowly
NEAR_THROTTLE = 0.95  # fraction of the onflow from which the tank may be in use
AT_THROTTLE = 0.97  # fraction of the onflow from which it certainly is
STOPPED = 0.25  # fraction of the dry-weather flow below which a reading after rain is implausible


def low_end(value: Distribution) -> float:
    """The 5 % quantile."""
    return float(value.quantile(np.array([0.05]))[0])


def high_end(value: Distribution) -> float:
    """The 95 % quantile."""
    return float(value.quantile(np.array([0.95]))[0])


@dataclass(frozen=True)
class Level:
    """The level signal (``filling`` in the plant file) at one moment."""

    filling: float
    rise: float  # %/h; zero unless it rises by more than its noise
    brimming: bool  # it has stayed full although it is free to drain, which means that it is spilling


@dataclass(frozen=True)
class Instruments:
    """The sensors at one tick. One that is absent or has failed gives None, an empty array or False."""

    sewer: Sewer
    tank: OverflowTank
    inputs: Mapping[str, Input]
    now: float

    def working(self, signal: str | None) -> Input | None:
        found = self.inputs.get(signal or "")
        return found if found and not found.problem else None

    def recent(self, signal: str | None, seconds: float) -> Floats:
        """The readings of the last ``seconds``, from the value at their start. Empty if the signal is too recent."""
        found = self.working(signal)
        start = self.now - seconds
        if not found or found.before(start + 1) is None:
            return np.empty(0)
        _, values = found.after(start, self.now)
        return np.array([*found.at(np.array([start])), *values])

    def highest(self, signal: str, seconds: float) -> float:
        """The highest reading of the last ``seconds``, or zero if there is none."""
        _, values = self.inputs[signal].after(self.now - seconds, self.now)
        return max(values, default=0.0)

    @cached_property
    def flow(self) -> float | None:
        meter = self.working(self.sewer.flow)
        return meter.latest.value if meter else None

    @cached_property
    def level(self) -> Level | None:
        signal = self.working(self.tank.filling)
        if not signal:
            return None
        filling = signal.latest.value
        recent = self.recent(signal.name, RISE_WINDOW)
        if not len(recent):
            return Level(filling, 0.0, brimming=False)
        risen = filling - float(recent[0])
        rise = risen * HOUR / RISE_WINDOW if risen > LEVEL_NOISE else 0.0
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
        """Whether the level shows more inflow than the throttle passes."""
        return bool(self.level and (self.level.rise or self.level.brimming))

    @property
    def draining(self) -> bool:
        """Whether the level has fallen and is not rising. An empty tank does not count: a dead sensor reads zero."""
        if not self.level or self.level.rise or self.empty:
            return False
        highest = self.highest(self.tank.filling or "", FALL_WINDOW)
        return self.level.filling < min(highest, 100) - LEVEL_NOISE

    @property
    def empty(self) -> bool:
        return self.level is not None and self.level.filling <= LEVEL_NOISE

    @property
    def idle(self) -> bool:
        """Whether the level shows an empty tank and the flow confirms it."""
        return self.empty and self.flow is not None and not self.near_throttle

    @property
    def fastest_fall(self) -> float:
        """The highest rate (%/h) at which the tank can drain: the throttle's or the pump's flow, with no inflow."""
        outflow = min(high_end(limit) for limit in (self.tank.onflow, self.tank.emptying) if limit)
        return 100 * outflow / low_end(self.tank.volume)
