"""Predicting when a pulse that was measured in the sewer arrives at the plant, and how high it is there.

The pulse is convolved with the impulse response of the reach (Rieckermann et al., eq. 2), for an ensemble of velocities
and dispersion coefficients.
"""

from __future__ import annotations

import csv
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.signal import fftconvolve
from scipy.stats import qmc

from twin.basics.arrays import Floats
from twin.models.dispersion import passed
from twin.plant.distributions import Distribution
from twin.studies.tracer.curve import Curve
from twin.studies.tracer.formulas import DRY_WEATHER, measured
from twin.studies.tracer.outcome import Outcome, Quantity
from twin.studies.tracer.pulse import above_baseline, find_pulse, pulse_warnings

# The size of the Latin hypercube sample of velocity and dispersion. An assumption: enough for a 90 % band.
_MEMBERS = 200
# The longest time grid, which limits the memory and the run time. An assumption.
_MAX_STEPS = 10_000


@dataclass(frozen=True)
class Arrival:
    """The pulse at the probe and at the plant, as concentrations above the baseline."""

    curve: Curve
    times: Floats  # seconds since the first reading
    entering: Floats  # at the probe
    central: Floats  # at the plant, for the median velocity and dispersion; it conserves the pulse's mass
    low: Floats  # the 5 % quantile at each time separately, which is not a curve that could occur
    high: Floats  # the 95 % quantile, likewise

    def write(self, path: Path) -> None:
        """Write the predicted curve as CSV, on the same clock as the measured one."""
        first = self.curve.first
        unit = f" ({self.curve.unit})" if self.curve.unit else ""
        with path.open("w", encoding="utf-8", newline="") as stream:
            writer = csv.writer(stream, lineterminator="\n")
            clock = "time" if first.clocked else f"time ({self.curve.time_unit})"
            writer.writerow([clock, *(name + unit for name in ("excess", "q05", "q95"))])
            for time, *values in zip(self.times, self.central, self.low, self.high, strict=True):
                if first.clocked:
                    moment = first.after(time)
                else:
                    moment = f"{(first.seconds + time) / self.curve.unit_seconds:.12g}"
                writer.writerow([moment, *(f"{value:.6g}" for value in values)])


def route(
    curve: Curve,
    length: float,
    velocity: Distribution,
    dispersion: Distribution | None,
    dilution: float,
    baseline: float | None,
    seed: int,
) -> tuple[Outcome, Arrival]:
    """Route the pulse over ``length`` (m), with the ``velocity`` in m/s and the ``dispersion`` coefficient in m2/s.

    Without a ``dispersion``, it is drawn from the 60 experiments of Rieckermann et al. ``dilution`` is the plant's
    inflow divided by the flow at the probe. ``baseline`` is the reading without the pulse, if it is known.
    """
    pulse = find_pulse(curve)
    excess = above_baseline(curve, pulse, slice(None), baseline)
    speeds, dispersions = _members(velocity, dispersion, seed)
    end = curve.times[-1] + _longest_travel(length, speeds, dispersions)
    finest_step = min(float(np.median(np.diff(curve.times))), pulse.width / 10)
    step = math.ceil(max(finest_step, end / _MAX_STEPS, 1e-3))
    times = np.arange(0.0, end + step, step)

    # Average both the pulse and the impulse response over each step, so that the convolution conserves mass.
    edges = np.append(times, times[-1] + step) - step / 2
    area = cumulative_trapezoid(excess.values, excess.times, initial=0)
    entering = np.diff(np.interp(edges, excess.times, area)) / step
    kernels = np.diff(passed(edges, length, speeds[:, None], dispersions[:, None]))
    arriving = fftconvolve(kernels, entering[None], axes=1)[:, : len(times)] / dilution
    arriving[np.abs(arriving) < 1e-9 * pulse.height] = 0.0  # rounding errors of the FFT
    central = arriving[0]
    members = arriving[1:]

    origin = times[np.argmax(entering)]
    top = members.argmax(axis=1)
    first, last = np.array([_extent(row) for row in members]).T
    quantities = {
        "arrival": Quantity((times[first] - origin) / 60, "min", "rises above a tenth of its peak"),
        "peak_time": Quantity((times[top] - origin) / 60, "min", ""),
        "end": Quantity((times[last] - origin) / 60, "min", "falls below it again"),
        "peak": Quantity(members.max(axis=1), curve.unit, f"above the baseline; upstream it was {entering.max():.3g}"),
    }
    doubts = pulse_warnings(curve, pulse, slice(None))
    start, stop = _extent(central)
    outside_peak = np.delete(central, slice(start, stop + 1))
    if np.abs(outside_peak).max(initial=0) > central.max() / 5:
        doubts.append(
            "The record holds other rises, or its baseline is not straight. All of it was routed, and the times "
            "describe the highest peak alone."
        )
    if excess.cut:
        doubts.append(
            f"The record misses the pulse's {excess.cut}. More will arrive than is shown, and the peak may be higher."
        )
    if step > pulse.width:
        doubts.append(f"The record is so long that steps of {step} s blur the pulse. Cut the file down to it.")
    notes = [
        f"Times count from the upstream peak at {curve.moment(origin)}; the peak is due at "
        f"{curve.moment(times[np.argmax(central)])}. The flow is taken as steady, and nothing decays or settles."
    ]
    if velocity.family == "fixed":
        notes.append('The velocity was taken as exact. To allow for its error, write --velocity "normal(mean, sd)".')
    if dispersion is None:
        notes.append(f"The dispersion was drawn from 60 sewer experiments. {DRY_WEATHER}")
    title = f"{curve.column} of {curve.path.name}, routed over {length:g} m"
    low, high = np.quantile(members, [0.05, 0.95], axis=0)
    outcome = Outcome("route", title, quantities, doubts, notes + curve.notes)
    return outcome, Arrival(curve, times, entering, central, low, high)


def _members(velocity: Distribution, dispersion: Distribution | None, seed: int) -> tuple[Floats, Floats]:
    """The velocity (m/s) and dispersion coefficient (m2/s) of each ensemble member. The first has the medians."""
    levels = np.vstack([[0.5, 0.5], qmc.LatinHypercube(2, rng=seed).random(_MEMBERS)])
    # A normal distribution can give velocities near or below zero, at which the pulse would never arrive.
    speeds = np.maximum(velocity.quantile(levels[:, 0]), velocity.centre / 10)
    if dispersion is None:
        return speeds, np.quantile(measured(), levels[:, 1])
    return speeds, dispersion.quantile(levels[:, 1])


def _longest_travel(length: float, speeds: Floats, dispersions: Floats) -> float:
    """The time (s) in which practically all of the tracer has travelled ``length`` (m), in every member."""
    mean = length / speeds
    deviation = np.sqrt(2 * dispersions * length / speeds**3)
    skewed_tail = 20 * dispersions / speeds**2  # matters only where dispersion outweighs advection
    return float(np.max(mean + 6 * deviation + skewed_tail))


def _extent(curve: Floats) -> tuple[int, int]:
    """The first and last index of the stretch around the peak that stays above a tenth of its height."""
    top = np.argmax(curve)
    low = np.flatnonzero(curve < curve.max() / 10)
    first = int(low[low < top].max(initial=-1)) + 1
    last = int(low[low > top].min(initial=len(curve))) - 1
    return first, last
