"""Locating a pulse of tracer in a record and subtracting its baseline, without a model of its shape.

The results are rough: they start a fit and detect faulty records. The thresholds in this module are assumptions.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from twin.basics.arrays import Floats
from twin.studies.tracer.curve import Curve

# A tracer must rise above the baseline by this many standard deviations of the noise. An assumption.
_MIN_SIGNAL_TO_NOISE = 6.0
# The full width at half maximum of a Gaussian curve, in standard deviations: 2 sqrt(2 ln 2).
HALF_HEIGHT_WIDTH = 2.355
# A pulse is cut off if the record starts or ends above this fraction of its height. An assumption.
CUT_OFF_FRACTION = 0.1


@dataclass(frozen=True)
class Pulse:
    """Rough measures of the highest peak in a record."""

    time: float  # of the peak, s
    width: float  # at half the height, s
    readings: int  # how many lie within that width
    base: float  # the reading without tracer
    height: float  # above the base


@dataclass(frozen=True)
class Excess:
    """The readings minus their baseline."""

    times: Floats
    values: Floats
    cut: str  # "front" or "tail" if the record misses that end of the pulse, and otherwise empty


def smoothed(values: Floats) -> Floats:
    """Remove lone spikes with a running median. A sparse record is left alone, as its pulse could look like one."""
    return np.asarray(median_filter(values, 5, mode="mirror")) if len(values) >= 60 else values


def noise(values: Floats) -> float:
    """A robust estimate of the standard deviation of independent noise.

    Second differences remove the trend, and have six times the noise's variance. The factor 1.48 converts a median
    absolute deviation to the standard deviation of a normal distribution.
    """
    return float(1.48 * np.median(np.abs(np.diff(values, 2))) / np.sqrt(6))


def check_signal(curve: Curve, height: float) -> None:
    """Raise ``InputError`` unless a change of ``height`` stands out from the curve's noise."""
    if height <= max(_MIN_SIGNAL_TO_NOISE * noise(curve.values), 1e-9 * np.abs(curve.values).max()):
        raise curve.refusal("no tracer stands out from the scatter. Check the column, or dose more")


def find_pulse(curve: Curve) -> Pulse:
    """Measure the highest peak. Raises ``InputError`` if there is none, or if the readings dip instead."""
    times = curve.times
    level = smoothed(curve.values)
    base = float(np.quantile(level, 0.1))
    top = int(np.argmax(level))
    height = float(level[top] - base)
    narrow_dip = base - level.min() > 2 * height > 0
    both_ends_high = min(level[0], level[-1]) - base > 0.7 * height > 0
    if narrow_dip or both_ends_high:
        check_signal(curve, float(np.ptp(level)))
        raise curve.refusal("the readings dip, but a tracer should make them rise. Check the column")
    check_signal(curve, height)
    below_half = np.flatnonzero(level < base + height / 2)
    first = below_half[below_half < top].max(initial=-1) + 1
    last = below_half[below_half > top].min(initial=len(times)) - 1
    edges = np.interp([first - 0.5, last + 0.5], np.arange(len(times)), times)
    width = max(float(np.ptp(edges)), 1e-3)
    return Pulse(float(times[top]), width, int(last - first + 1), base, height)


def around(curve: Curve, pulse: Pulse) -> slice:
    """The readings around the pulse, over which the baseline can be taken as straight. It leaves room for a tail."""
    return slice(*np.searchsorted(curve.times, [pulse.time - 5 * pulse.width, pulse.time + 9 * pulse.width]))


def pulse_warnings(curve: Curve, pulse: Pulse, used: slice) -> list[str]:
    """Warnings that apply under any model: a saturated probe, or a second pulse outside the ``used`` readings."""
    found = []
    level = smoothed(curve.values).copy()
    pinned = int((curve.values == level.max()).sum())
    if pinned >= max(4, 0.4 * pulse.readings):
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
    """Subtract the baseline from a ``part`` of the curve.

    The baseline is a straight line through the mean readings before and after the pulse. It is constant if its value
    is ``known``, or if one end of the pulse is cut off.
    """
    times = curve.times[part]
    values = curve.values[part]
    level = smoothed(curve.values)[part]
    fewest = max(1, len(times) // 40)  # readings to average at each end
    raised = times[level > pulse.base + pulse.height / 4]
    count_before = int((times < raised[0] - pulse.width).sum())
    count_after = int((times > raised[-1] + 2 * pulse.width).sum())
    before = slice(max(count_before, fewest))
    after = slice(-max(count_after, fewest), None)
    early = float(np.mean(level[before]))
    late = float(np.mean(level[after]))
    floor = min(early, late) if known is None else known
    cut = ""
    if count_after < fewest and late - floor > CUT_OFF_FRACTION * pulse.height:
        cut = "tail"
    elif count_before < fewest and early - floor > CUT_OFF_FRACTION * pulse.height:
        cut = "front"
    if cut or known is not None:
        return Excess(times, values - floor, cut)
    start = float(np.mean(times[before]))
    end = float(np.mean(times[after]))
    return Excess(times, values - early - (late - early) * (times - start) / (end - start), cut)
