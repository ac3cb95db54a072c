"""Pictures of a fitted tracer curve and of a routed pulse."""

from __future__ import annotations

import textwrap
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from twin.bench.figure import BLUE, GREY, ORANGE, STYLE
from twin.bench.findings import LEVELS
from twin.bench.tracer.arrival import Arrival
from twin.bench.tracer.fitting import CurveFit
from twin.bench.tracer.outcome import Outcome


def draw(outcome: Outcome, shown: CurveFit | Arrival, path: Path) -> None:
    with rc_context(STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(10, 6.2), layout="constrained")
        main = _fit(figure, outcome, shown) if isinstance(shown, CurveFit) else _arrival(figure, shown)
        main.legend(frameon=False)
        figure.suptitle(textwrap.fill(outcome.title, 120))
        doubts = "\n".join(textwrap.fill(f"Warning: {text}", 150) for text in outcome.warnings)
        main.set_title(doubts, loc="left", color=ORANGE, fontsize=8)
        figure.savefig(path, dpi=110)


def _fit(figure: Figure, outcome: Outcome, fit: CurveFit) -> Axes:
    above, below = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    curve, times, size = fit.curve, fit.times / fit.curve.tick, 4 if len(fit.times) < 60 else 2
    low, middle, high = np.quantile(fit.curves, LEVELS, axis=0)
    above.plot(times, fit.observed, "o", color=GREY, markersize=size, label="readings")
    above.fill_between(times, low, high, color=BLUE, alpha=0.25, linewidth=0, label="90 % band of the curve")
    above.plot(times, middle, color=BLUE, linewidth=1.2, label="median")
    above.plot(times, np.median(fit.baselines, axis=0), "--", color=GREY, linewidth=0.8, label="baseline")
    if t10 := outcome.quantities.get("t10"):
        early, likely, late = t10.quantiles * 60 / curve.tick
        above.axvspan(early, late, color=ORANGE, alpha=0.2, linewidth=0)
        above.axvline(likely, color=ORANGE, linewidth=1, label="T10")
    above.set_ylabel(f"reading ({curve.unit})" if curve.unit else "reading")
    below.axhline(0, color=BLUE, linewidth=1)
    below.plot(times, fit.residuals, "o", color=GREY, markersize=size)
    origin = "the first upstream reading" if outcome.method == "routing" else "the injection"
    below.set(xlabel=f"time since {origin} ({curve.time_unit})", ylabel="residual")
    finding = "systematic" if fit.systematic or fit.poor else "no pattern found"
    below.set_title(f"Residuals of the least-squares fit: {finding}", loc="left", fontsize=9)
    return above


def _arrival(figure: Figure, arrival: Arrival) -> Axes:
    axes, curve = figure.subplots(), arrival.curve
    times = arrival.times / curve.tick
    axes.plot(times, arrival.entering, color=GREY, linewidth=1, label="measured upstream")
    axes.fill_between(times, arrival.low, arrival.high, color=BLUE, alpha=0.25, linewidth=0, label="90 % band")
    axes.plot(times, arrival.central, color=BLUE, linewidth=1.2, label="at the inlet")
    axes.set_xlabel(f"time since the first reading, at {curve.moment(0)} ({curve.time_unit})")
    axes.set_ylabel(f"above the baseline ({curve.unit})" if curve.unit else "above the baseline")
    return axes
