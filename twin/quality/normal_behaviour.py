"""How a signal usually behaves, learned from its last two weeks of believed readings."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twin.basics.arrays import Floats

BLOCK = 3 * 3_600.0
KEPT = 112  # blocks
HALF_DAY_BLOCKS, DAY_BLOCKS = 4, 8
QUIET = 0.1  # the quantile of past swings that counts as a quiet spell
ROUNDING = 1e-9


@dataclass
class Block:
    index: int
    low: float
    high: float
    largest_step: float = 0.0
    finest_step: float = 0.0  # zero while there has been none
    longest_still: float = 0.0  # seconds for which one value other than zero was repeated
    longest_zero: float = 0.0
    bends: int = 0  # changes of step from one reading to the next
    log_bends: float = 0.0  # the sum of their logarithms


@dataclass(frozen=True)
class Usual:
    """Swings are ranges within three and twelve hours. Zero stands for "not yet known"."""

    blocks: int = 0
    low: float = 0.0
    level: float = 0.0
    top: float = 0.0
    step: float = 0.0
    resolution: float = 0.0  # of a signal that repeats values
    still: float = 0.0
    hold: float = 0.0  # seconds for which it keeps a value as a matter of course, like an analyser
    noise: float = 0.0  # the geometric mean of its bends: 1.3 standard deviations of white noise
    zero: float = 0.0
    quiet_swing: float = 0.0
    quiet_half_day: float = 0.0
    floor: float | None = None  # the reading for "none" of a probe with a zero error, if it is often there


@dataclass
class Habits:
    blocks: list[Block] = field(default_factory=list)  # the last is still open
    usual: Usual = Usual()  # from the closed ones
    interval: float = 0.0  # seconds between readings
    readings: int = 0

    def pace(self, gap: float) -> None:
        self.interval += 0.1 * (min(gap, 3 * self.interval) - self.interval) if self.interval else gap

    def learn(self, time: float, value: float, step: float, bend: float) -> None:
        self.readings += 1
        if not self.blocks or self.blocks[-1].index < time // BLOCK:
            del self.blocks[:-KEPT]
            self.usual = _usual(self.blocks) if self.blocks else Usual()
            self.blocks.append(Block(int(time // BLOCK), value, value))
        block = self.blocks[-1]
        block.low, block.high = min(block.low, value), max(block.high, value)
        block.largest_step = max(block.largest_step, step)
        block.finest_step = min(block.finest_step or step, step or block.finest_step)
        if bend > ROUNDING * abs(value):
            block.bends, block.log_bends = block.bends + 1, block.log_bends + math.log(bend)

    def was_still(self, value: float, seconds: float) -> None:
        block = self.blocks[-1]
        if value:
            block.longest_still = max(block.longest_still, seconds)
        else:
            block.longest_zero = max(block.longest_zero, seconds)

    def forget_since(self, time: float) -> None:
        """A fault that began then must not become a habit."""
        self.blocks = [block for block in self.blocks if block.index * BLOCK < time] or self.blocks[:1]
        self.usual = _usual(self.blocks)

    @property
    def top(self) -> float:
        return max(self.usual.top, self.blocks[-1].high)


def _usual(blocks: list[Block]) -> Usual:
    low, high, step, finest, still, zero = np.array(
        [(b.low, b.high, b.largest_step, b.finest_step, b.longest_still, b.longest_zero) for b in blocks]
    ).T
    count, half_day = len(blocks), 0.0
    settled = slice(
        max(count - HALF_DAY_BLOCKS - 1, HALF_DAY_BLOCKS)
    )  # the last blocks may hold a fault that is yet to be found
    swings = (high - low)[settled][low[settled] != 0]  # a floor at zero cuts a swing short
    noises = [math.exp(block.log_bends / block.bends) for block in blocks[settled] if block.bends]
    if count >= 3 * DAY_BLOCKS:
        highs, lows = (sliding_window_view(ends[settled], HALF_DAY_BLOCKS) for ends in (high, low))
        half_day = float(np.quantile(highs.max(axis=1) - lows.min(axis=1), QUIET))
    return Usual(
        count,
        low=float(np.quantile(low, 0.25)),
        level=float(np.median((low + high) / 2)),
        top=float(high.max()),
        step=float(np.quantile(step, 0.9) if count >= DAY_BLOCKS else step.max()),
        resolution=float(finest[finest > 0].min()) if finest.any() and still.any() else 0.0,
        still=float(still.max()),
        hold=float(np.median(still)),
        noise=float(np.median(noises)) if noises else 0.0,
        zero=float(zero.max()),
        quiet_swing=float(np.quantile(swings, QUIET)) if len(swings) >= HALF_DAY_BLOCKS else 0.0,
        quiet_half_day=half_day,
        floor=_floor(low, high) if count >= 3 * DAY_BLOCKS else None,
    )


def _floor(lows: Floats, highs: Floats) -> float | None:
    """A low level that a tenth of the blocks reach and hardly any goes below. The shares are assumptions."""
    lowest, often = np.quantile(lows, [0.02, 0.1])
    usual_high = np.median(highs)
    return float(often) if often - lowest < 0.02 * usual_high and often < usual_high / 2 else None
