"""Finding a pulse in a record and taking off its baseline, with no model of its shape."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from twin.basics.arrays import Floats
from twin.studies.tracer.curve import Curve

_CLEAR = 6.0  # standard deviations of the noise by which a tracer must stand out
HALF_HEIGHT_WIDTH = 2.355  # standard deviations
OPEN_END = 0.1  # of the height


@dataclass(frozen=True)
class Pulse:
    """Rough measures of the highest peak. ``width`` is taken at half the height, over ``readings`` readings."""

    time: float
    width: float
    readings: int
    base: float
    height: float


@dataclass(frozen=True)
class Excess:
    """The readings above their baseline. ``cut`` says which end of the pulse the record misses, if any."""

    times: Floats
    values: Floats
    cut: str


def smoothed(values: Floats) -> Floats:
    """Without lone spikes, where the readings are dense enough to tell them from the pulse."""
    return np.asarray(median_filter(values, 5, mode="mirror")) if len(values) >= 60 else values


def noise(values: Floats) -> float:
    """The standard deviation of independent noise, from the median second difference."""
    return float(1.48 * np.median(np.abs(np.diff(values, 2))) / np.sqrt(6))


def check_signal(curve: Curve, height: float) -> None:
    if height <= max(_CLEAR * noise(curve.values), 1e-9 * np.abs(curve.values).max()):
        raise curve.refusal("no tracer stands out from the scatter. Check the column, or dose more")


def find_pulse(curve: Curve) -> Pulse:
    times, level = curve.times, smoothed(curve.values)
    base, top = float(np.quantile(level, 0.1)), int(np.argmax(level))
    height = float(level[top] - base)
    if base - level.min() > 2 * height > 0 or min(level[0], level[-1]) - base > 0.7 * height > 0:
        check_signal(curve, float(np.ptp(level)))
        raise curve.refusal("the readings dip, where a tracer makes them rise. Check the column")
    check_signal(curve, height)
    low = np.flatnonzero(level < base + height / 2)
    first, last = low[low < top].max(initial=-1) + 1, low[low > top].min(initial=len(times)) - 1
    edges = np.interp([first - 0.5, last + 0.5], np.arange(len(times)), times)
    return Pulse(float(times[top]), max(float(np.ptp(edges)), 1e-3), int(last - first + 1), base, height)


def around(curve: Curve, pulse: Pulse) -> slice:
    """The part of a long record over which the baseline can pass for a straight line."""
    return slice(*np.searchsorted(curve.times, [pulse.time - 5 * pulse.width, pulse.time + 9 * pulse.width]))


def flaws(curve: Curve, pulse: Pulse, used: slice) -> list[str]:
    """What makes a pulse doubtful under any model."""
    found, level = [], smoothed(curve.values).copy()
    if (pinned := int((curve.values == level.max()).sum())) >= max(4, 0.4 * pulse.readings):
        found.append(
            f"{pinned} readings of {curve.column} sit at {level.max():g}: the probe was probably over its range."
        )
    level[used] = pulse.base
    if level.max() > pulse.base + pulse.height / 2:
        found.append(
            f"{curve.column} rises again at {curve.moment(curve.times[np.argmax(level)])}. Only the pulse at "
            f"{curve.moment(pulse.time)} was used: check that it is the right one."
        )
    return found


def above_baseline(curve: Curve, pulse: Pulse, part: slice, known: float | None) -> Excess:
    """The baseline joins the readings before and after the tracer; it is level where one end is cut off."""
    times, values = curve.times[part], curve.values[part]
    level, few = smoothed(curve.values)[part], max(1, len(times) // 40)
    raised = times[level > pulse.base + pulse.height / 4]
    before, after = int((times < raised[0] - pulse.width).sum()), int((times > raised[-1] + 2 * pulse.width).sum())
    ends = slice(max(before, few)), slice(-max(after, few), None)
    early, late = (float(np.mean(level[end])) for end in ends)
    floor, cut = min(early, late) if known is None else known, ""
    if after < few and late - floor > OPEN_END * pulse.height:
        cut = "tail"
    elif before < few and early - floor > OPEN_END * pulse.height:
        cut = "front"
    if cut or known is not None:
        return Excess(times, values - floor, cut)
    start, end = (float(np.mean(times[end])) for end in ends)
    return Excess(times, values - early - (late - early) * (times - start) / (end - start), cut)
