"""The normal behaviour of a signal, learned from its last two weeks of valid readings.

The checks for jumps and flatness scale their thresholds by it, so they need no tuning for each sensor. The readings are
summarised in blocks of three hours. Values are in the signal's own unit, and times are in seconds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twin.basics.arrays import Floats
from twin.basics.durations import HOUR

# These values, and the quantiles in the functions below, are assumptions.
BLOCK = 3 * HOUR
HALF_DAY_BLOCKS = 4
DAY_BLOCKS = 8
BLOCKS_KEPT = 14 * DAY_BLOCKS
# The quantile of a signal's past ranges that represents a quiet period.
QUIET_QUANTILE = 0.1
# The weight of each new time between readings in the moving average of the sampling interval.
INTERVAL_WEIGHT = 0.1
# A second difference below this fraction of the value is a floating-point error, and not noise.
ROUNDING_ERROR = 1e-9


@dataclass
class Block:
    """The summary of three hours of readings. A step is the absolute change between two successive readings."""

    index: int  # the time divided by BLOCK
    low: float
    high: float
    largest_step: float = 0.0
    finest_step: float = 0.0  # the smallest step above zero, or zero if there has been none
    longest_still: float = 0.0  # the longest time for which one value other than zero was repeated
    longest_zero: float = 0.0  # the longest time at exactly zero
    bends: int = 0  # the number of second differences that were not zero
    log_bends: float = 0.0  # the sum of the logarithms of their absolute values


@dataclass(frozen=True)
class Statistics:
    """Robust statistics of the completed blocks. Zero means that a value is not yet known."""

    blocks: int = 0  # how many there are
    low: float = 0.0  # the lower quartile of their minima
    level: float = 0.0  # the median of their mid-ranges
    top: float = 0.0  # the highest value
    step: float = 0.0  # a large step: the 90th percentile of their largest steps
    resolution: float = 0.0  # the smallest step, if the signal repeats values
    still: float = 0.0  # the longest time for which one value other than zero was repeated
    hold: float = 0.0  # the usual time for which a value is held, such as an analyser's measuring cycle
    noise: float = 0.0  # geometric mean of the absolute second differences: 1.3 standard deviations of white noise
    zero: float = 0.0  # the longest time at exactly zero
    quiet_swing: float = 0.0  # the range within a quiet 3 h
    quiet_half_day: float = 0.0  # the range within a quiet 12 h
    floor: float | None = None  # what a probe with a zero offset reads at zero concentration, if it is often there


@dataclass
class NormalBehaviour:
    blocks: list[Block] = field(default_factory=list)  # the last one is still being filled
    usual: Statistics = Statistics()
    interval: float = 0.0  # the usual time between readings
    readings: int = 0  # how many have been learned

    def update_interval(self, elapsed: float) -> None:
        """Learn from the time since the previous reading. It is capped, so that an outage has little effect."""
        if self.interval:
            self.interval += INTERVAL_WEIGHT * (min(elapsed, 3 * self.interval) - self.interval)
        else:
            self.interval = elapsed

    def learn(self, time: float, value: float, step: float, second_difference: float) -> None:
        """Add a valid reading. ``step`` and ``second_difference`` are absolute values."""
        self.readings += 1
        if not self.blocks or self.blocks[-1].index < time // BLOCK:
            del self.blocks[:-BLOCKS_KEPT]
            self.usual = _statistics(self.blocks) if self.blocks else Statistics()
            self.blocks.append(Block(int(time // BLOCK), value, value))
        block = self.blocks[-1]
        block.low = min(block.low, value)
        block.high = max(block.high, value)
        block.largest_step = max(block.largest_step, step)
        if step:
            block.finest_step = min(block.finest_step or step, step)
        if second_difference > ROUNDING_ERROR * abs(value):
            block.bends += 1
            block.log_bends += math.log(second_difference)

    def learn_repetition(self, value: float, duration: float) -> None:
        """Record that the signal repeated ``value`` for this long, and then moved again."""
        block = self.blocks[-1]
        if value:
            block.longest_still = max(block.longest_still, duration)
        else:
            block.longest_zero = max(block.longest_zero, duration)

    def forget_since(self, time: float) -> None:
        """Drop the blocks since a fault began, so that the fault is not learned as normal."""
        self.blocks = [block for block in self.blocks if block.index * BLOCK < time] or self.blocks[:1]
        self.usual = _statistics(self.blocks)

    @property
    def top(self) -> float:
        """The highest value, including the block that is still being filled."""
        return max(self.usual.top, self.blocks[-1].high)


def _statistics(blocks: list[Block]) -> Statistics:
    lows = np.array([block.low for block in blocks])
    highs = np.array([block.high for block in blocks])
    largest_steps = np.array([block.largest_step for block in blocks])
    finest_steps = np.array([block.finest_step for block in blocks])
    repetitions = np.array([block.longest_still for block in blocks])
    count = len(blocks)
    has_three_days = count >= 3 * DAY_BLOCKS
    is_quantised = finest_steps.any() and repetitions.any()

    # The noise and the quiet ranges leave out the newest blocks, which may hold a fault that is not yet detected.
    older = slice(max(count - HALF_DAY_BLOCKS - 1, HALF_DAY_BLOCKS))
    ranges = (highs - lows)[older][lows[older] != 0]  # a range that is cut off at zero would be too small
    noises = [math.exp(block.log_bends / block.bends) for block in blocks[older] if block.bends]
    return Statistics(
        blocks=count,
        low=float(np.quantile(lows, 0.25)),
        level=float(np.median((lows + highs) / 2)),
        top=float(highs.max()),
        step=float(np.quantile(largest_steps, 0.9) if count >= DAY_BLOCKS else largest_steps.max()),
        resolution=float(finest_steps[finest_steps > 0].min()) if is_quantised else 0.0,
        still=float(repetitions.max()),
        hold=float(np.median(repetitions)),
        noise=float(np.median(noises)) if noises else 0.0,
        zero=float(max(block.longest_zero for block in blocks)),
        quiet_swing=float(np.quantile(ranges, QUIET_QUANTILE)) if len(ranges) >= HALF_DAY_BLOCKS else 0.0,
        quiet_half_day=_quiet_half_day(lows[older], highs[older]) if has_three_days else 0.0,
        floor=_floor(lows, highs) if has_three_days else None,
    )


def _quiet_half_day(lows: Floats, highs: Floats) -> float:
    maxima = sliding_window_view(highs, HALF_DAY_BLOCKS).max(axis=1)
    minima = sliding_window_view(lows, HALF_DAY_BLOCKS).min(axis=1)
    return float(np.quantile(maxima - minima, QUIET_QUANTILE))


def _floor(lows: Floats, highs: Floats) -> float | None:
    """A low level that a tenth of the blocks reach and hardly any block goes below, if there is one."""
    lowest, often_reached = np.quantile(lows, [0.02, 0.1])
    usual_high = np.median(highs)
    is_floor = often_reached - lowest < 0.02 * usual_high and often_reached < usual_high / 2
    return float(often_reached) if is_floor else None
