"""The plots of ``twin tracer``: a fitted curve with its residuals, or a pulse routed to the plant."""

from __future__ import annotations

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from twin.presentation.pictures import BLUE, GREY, ORANGE, styled
from twin.presentation.text import as_warnings
from twin.studies.batch_fits.figure import draw_curves, draw_residuals
from twin.studies.tracer.arrival import Arrival
from twin.studies.tracer.fitting import CurveFit
from twin.studies.tracer.outcome import Outcome


def draw(outcome: Outcome, shown: CurveFit | Arrival, path: Path) -> None:
    """Save the plot, with the outcome's warnings above it."""
    with styled():
        figure = Figure(figsize=(10, 6.2), layout="constrained")
        main = _fit(figure, outcome, shown) if isinstance(shown, CurveFit) else _arrival(figure, shown)
        main.legend(frameon=False)
        figure.suptitle(textwrap.fill(outcome.title, 120))
        doubts = "\n".join(textwrap.fill(text, 150) for text in as_warnings(outcome.doubts))
        main.set_title(doubts, loc="left", color=ORANGE, fontsize=8)
        figure.savefig(path, dpi=110)


def _fit(figure: Figure, outcome: Outcome, fit: CurveFit) -> Axes:
    above, below = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    curve = fit.curve
    times = fit.times / curve.unit_seconds
    draw_curves(above, times, fit.observed, times, fit.curves)
    above.plot(times, np.median(fit.baselines, axis=0), "--", color=GREY, linewidth=0.8, label="baseline")
    if t10 := outcome.quantities.get("t10"):
        early, likely, late = t10.quantiles * 60 / curve.unit_seconds
        above.axvspan(early, late, color=ORANGE, alpha=0.2, linewidth=0)
        above.axvline(likely, color=ORANGE, linewidth=1, label="T10")
    above.set_ylabel(f"reading ({curve.unit})" if curve.unit else "reading")
    draw_residuals(below, times, fit.residuals, fit.systematic or fit.poor)
    origin = "the first upstream reading" if outcome.method == "routing" else "the injection"
    below.set(xlabel=f"time since {origin} ({curve.time_unit})", ylabel="residual")
    return above


def _arrival(figure: Figure, arrival: Arrival) -> Axes:
    axes = figure.subplots()
    curve = arrival.curve
    times = arrival.times / curve.unit_seconds
    axes.plot(times, arrival.entering, color=GREY, linewidth=1, label="measured upstream")
    axes.fill_between(times, arrival.low, arrival.high, color=BLUE, alpha=0.25, linewidth=0, label="90 % band")
    axes.plot(times, arrival.central, color=BLUE, linewidth=1.2, label="at the inlet")
    axes.set_xlabel(f"time since the first reading, at {curve.moment(0)} ({curve.time_unit})")
    axes.set_ylabel(f"above the baseline ({curve.unit})" if curve.unit else "above the baseline")
    return axes
