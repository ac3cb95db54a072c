"""The plot of ``twin fit``: the fitted curve, its residuals, and each parameter's posterior against its prior."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from twin.basics.arrays import Floats
from twin.presentation.pictures import BLUE, GREY, ORANGE, PALE, styled
from twin.studies.batch_fits.experiment import HOURS
from twin.studies.batch_fits.findings import LEVELS
from twin.studies.batch_fits.fitting import error_prior
from twin.studies.batch_fits.study import Study


def draw(study: Study, path: Path) -> None:
    """Save the plot. If several error methods were used, a fourth row compares their intervals."""
    main = study.results[0]
    compared = len(study.results) > 1
    heights = [3, 1.4, 1.6, 2] if compared else [3, 1.4, 1.6]
    with styled():
        figure = Figure(figsize=(12, 9.5 if compared else 7.2))
        margins = {"left": 0.1, "right": 0.98, "top": 0.93, "bottom": 0.07}
        rows = figure.add_gridspec(len(heights), 1, height_ratios=heights, hspace=0.42, **margins)
        curve = figure.add_subplot(rows[0])
        _curve_and_residuals(study, curve, figure.add_subplot(rows[1], sharex=curve))
        cells = rows[2].subgridspec(1, len(main.draws), wspace=0.2)
        panels = [figure.add_subplot(cells[index]) for index in range(len(main.draws))]
        for axes, name in zip(panels, main.draws, strict=True):
            _posterior(study, axes, name)
        panels[0].legend(frameon=False, loc="center right", bbox_to_anchor=(0, 0.5), handlelength=1.4)
        if compared:
            cells = rows[3].subgridspec(1, len(study.kinetics.parameters), wspace=0.1)
            for index, name in enumerate(study.kinetics.parameters):
                _comparison(study, figure.add_subplot(cells[index]), name, labelled=index == 0)
        figure.suptitle(f"{study.kinetics.name} fitted to {study.experiment.path.name}, errors: {main.method}")
        figure.savefig(path, dpi=110)


def _curve_and_residuals(study: Study, above: Axes, below: Axes) -> None:
    experiment = study.experiment
    kinetics = study.kinetics
    values = np.column_stack([study.results[0].draws[name] for name in kinetics.parameters])
    chosen = np.random.default_rng(0).integers(len(values), size=400)
    grid = np.linspace(0, experiment.times[-1], 200)
    curves = kinetics.curves(grid, values[chosen])
    scale = HOURS[experiment.time_unit]
    draw_curves(above, experiment.times / scale, experiment.values, grid / scale, curves)
    above.set_ylabel(f"concentration ({experiment.unit})")
    above.legend(frameon=False)
    draw_residuals(below, experiment.times / scale, study.fit.residuals, study.verdict.systematic)
    below.set(xlabel=f"time ({experiment.time_unit})", ylabel=f"residual ({experiment.unit})")


def draw_curves(axes: Axes, times: Floats, readings: Floats, grid: Floats, curves: Floats) -> None:
    """Draw the readings, with the median and the 90 % band of the fitted ``curves[draws, grid]``."""
    low, middle, high = np.quantile(curves, LEVELS, axis=0)
    _dots(axes, times, readings)
    axes.fill_between(grid, low, high, color=BLUE, alpha=0.25, linewidth=0, label="90 % band of the curve")
    axes.plot(grid, middle, color=BLUE, linewidth=1.2, label="median")


def draw_residuals(axes: Axes, times: Floats, residuals: Floats, systematic: bool) -> None:
    axes.axhline(0, color=BLUE, linewidth=1)
    _dots(axes, times, residuals)
    finding = "systematic" if systematic else "no pattern found"
    axes.set_title(f"Residuals of the least-squares fit: {finding}", loc="left", fontsize=9)


def _dots(axes: Axes, times: Floats, values: Floats) -> None:
    axes.plot(times, values, "o", color=GREY, markersize=4 if len(times) < 60 else 2, label="readings")


def _posterior(study: Study, axes: Axes, name: str) -> None:
    values = study.results[0].draws[name]
    duration = float(np.ptp(study.fit.times))
    prior_ranges = {"alpha": (0, 1), "tau": (0, 2 * duration)}
    low, high = prior_ranges.get(name) or np.quantile(values, [0.002, 0.995])
    heights, edges = np.histogram(values, 40, (low, high), density=True)
    axes.stairs(heights, edges, fill=True, color=BLUE, alpha=0.6, label="posterior")
    inside = np.linspace(low, high, 202)[1:-1]
    axes.plot(inside, _prior(study, name, inside, heights.max()), "--", color=ORANGE, label="prior")
    unit = study.unit(name)
    axes.set(xlabel=f"{name} ({unit})" if unit else name, yticks=[])
    axes.locator_params(axis="x", nbins=3)
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.spines["left"].set_visible(False)


def _prior(study: Study, name: str, values: Floats, tallest: float) -> Floats:
    """The prior density of a parameter at ``values``.

    Those of alpha and tau are to scale. The others extend far beyond the panel, so only their shape is drawn, at a
    fifth of the height of the ``tallest`` bar.
    """
    if name == "alpha":
        return np.ones_like(values)
    if name == "tau":
        prior = error_prior(study.fit, study.tau)
        free = prior.unconstrain(np.full(len(values), study.fit.observed.max()), np.full(len(values), 0.5), values)
        # The prior is defined for the transformed tau that the sampler uses, so convert its density back to tau.
        density = np.exp(prior.log_density(free)) / (values * (2 * prior.duration - values))
        return density / np.trapezoid(density, values)
    return tallest / 5 * (values[0] / values if name == "sigma" else np.ones_like(values))


def _comparison(study: Study, axes: Axes, name: str, labelled: bool) -> None:
    """Draw each method's median and 90 % interval for one parameter. Unreliable methods are pale."""
    for row, result in enumerate(study.results):
        low, middle, high = np.quantile(result.draws[name], LEVELS)
        colour = BLUE if result.reliable else PALE
        axes.plot([low, high], [-row, -row], color=colour)
        axes.plot(middle, -row, "o", color=colour, markersize=4)
    labels = [result.method if labelled else "" for result in study.results]
    axes.set_yticks(-np.arange(len(labels)), labels)
    axes.set_xlabel(f"{name} ({study.unit(name)}): median and 90 %")
    axes.locator_params(axis="x", nbins=5)
