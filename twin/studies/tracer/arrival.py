"""A pulse measured in the sewer, routed to the plant's inlet."""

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
from twin.studies.tracer.pulse import above_baseline, find_pulse, flaws

_MEMBERS = 200
_MOST_STEPS = 10_000


@dataclass(frozen=True)
class Arrival:
    """Concentrations above the baseline, at ``times`` since the first reading.

    ``central`` is the curve at the median velocity and dispersion. Unlike the band's ends, it keeps the pulse's mass.
    """

    curve: Curve
    times: Floats
    entering: Floats
    central: Floats
    low: Floats
    high: Floats

    def write(self, path: Path) -> None:
        first, unit = self.curve.first, f" ({self.curve.unit})" if self.curve.unit else ""
        with path.open("w", encoding="utf-8", newline="") as stream:
            writer = csv.writer(stream, lineterminator="\n")
            clock = "time" if first.clocked else f"time ({self.curve.time_unit})"
            writer.writerow([clock, *(name + unit for name in ("excess", "q05", "q95"))])
            for time, *values in zip(self.times, self.central, self.low, self.high, strict=True):
                moment = first.after(time) if first.clocked else f"{(first.seconds + time) / self.curve.tick:.12g}"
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
    """Without a ``dispersion``, that of the 60 experiments is drawn. Member 0 is the central one."""
    pulse = find_pulse(curve)
    excess = above_baseline(curve, pulse, slice(None), baseline)
    shares = np.vstack([[0.5, 0.5], qmc.LatinHypercube(2, rng=seed).random(_MEMBERS)])
    speeds = np.maximum(velocity.quantile(shares[:, 0]), velocity.centre / 10)
    mixing = np.quantile(measured(), shares[:, 1]) if dispersion is None else dispersion.quantile(shares[:, 1])
    longest = float(np.max(length / speeds + 6 * np.sqrt(2 * mixing * length / speeds**3) + 20 * mixing / speeds**2))
    end = curve.times[-1] + longest
    step = math.ceil(max(min(float(np.median(np.diff(curve.times))), pulse.width / 10), end / _MOST_STEPS, 1e-3))
    times = np.arange(0.0, end + step, step)
    edges = np.append(times, times[-1] + step) - step / 2
    entering = (
        np.diff(np.interp(edges, excess.times, cumulative_trapezoid(excess.values, excess.times, initial=0))) / step
    )
    kernels = np.diff(passed(edges, length, speeds[:, None], mixing[:, None]))
    arriving = fftconvolve(kernels, entering[None], axes=1)[:, : len(times)] / dilution
    arriving[np.abs(arriving) < 1e-9 * pulse.height] = 0.0
    peaks = arriving[1:].max(axis=1)
    origin, top = times[np.argmax(entering)], arriving[1:].argmax(axis=1)
    first, last = np.array([_extent(row) for row in arriving[1:]]).T
    quantities = {
        "arrival": Quantity((times[first] - origin) / 60, "min", "rises above a tenth of its peak"),
        "peak_time": Quantity((times[top] - origin) / 60, "min", ""),
        "end": Quantity((times[last] - origin) / 60, "min", "falls below it again"),
        "peak": Quantity(peaks, curve.unit, f"above the baseline; upstream it was {entering.max():.3g}"),
    }
    doubts = flaws(curve, pulse, slice(None))
    start, stop = _extent(arriving[0])
    if np.abs(np.delete(arriving[0], slice(start, stop + 1))).max(initial=0) > arriving[0].max() / 5:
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
        f"{curve.moment(times[np.argmax(arriving[0])])}. The flow is taken as steady, and nothing decays or settles."
    ]
    if velocity.family == "fixed":
        notes.append('The velocity was taken as exact. To allow for its error, write --velocity "normal(mean, sd)".')
    if dispersion is None:
        notes.append(f"The dispersion was drawn from 60 sewer experiments. {DRY_WEATHER}")
    title = f"{curve.column} of {curve.path.name}, routed over {length:g} m"
    low, high = np.quantile(arriving[1:], [0.05, 0.95], axis=0)
    return Outcome("route", title, quantities, doubts, notes + curve.notes), Arrival(
        curve, times, entering, arriving[0], low, high
    )


def _extent(curve: Floats) -> tuple[int, int]:
    """The ends of the stretch around the peak that lies above a tenth of it."""
    top, low = np.argmax(curve), np.flatnonzero(curve < curve.max() / 10)
    return int(low[low < top].max(initial=-1)) + 1, int(low[low > top].min(initial=len(curve))) - 1
