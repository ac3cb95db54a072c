"""The calibration report: one self-contained HTML page, with its charts embedded as images."""

from __future__ import annotations

import base64
import io
from datetime import UTC, datetime
from importlib.metadata import version
from zoneinfo import ZoneInfo

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from twin.basics.arrays import Floats
from twin.basics.durations import DAY, SLOT
from twin.inference.glue import CLASSES, SENSITIVE
from twin.presentation import numbers
from twin.presentation.pictures import BLUE, PALE, styled
from twin.processes.sludge.section.ensemble import Calibrated
from twin.studies.calibration import text_output
from twin.studies.calibration.experiment import Experiment
from twin.studies.calibration.posterior import Bands
from twin.studies.calibration.priors import Prior
from twin.studies.calibration.summary import Summary

_COLUMNS = 5


def render(
    summary: Summary, experiment: Experiment, priors: dict[str, Prior], ensemble: Calibrated | None, bands: list[Bands]
) -> str:
    pages = Environment(loader=PackageLoader("twin.studies.calibration"), autoescape=True, undefined=StrictUndefined)
    pages.filters["figure"] = numbers.figure
    with styled():
        fits = [(each.target, _embedded(_fit(each, experiment))) for each in bands]
        histograms = _embedded(_histograms(priors, ensemble)) if ensemble else None
    return pages.get_template("report.html").render(
        summary=summary,
        headline=text_output.headline(summary),
        fits=fits,
        histograms=histograms,
        sensitive=SENSITIVE,
        timezone=experiment.timezone,
        release=version("plant-twin"),
    )


def _embedded(figure: Figure) -> str:
    """The figure as a PNG data URL."""
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=130, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"


def _fit(bands: Bands, experiment: Experiment) -> Figure:
    """A target's observations over time, with the prior and posterior bands."""
    target = bands.target
    figure = Figure(figsize=(10, 2.6))
    zone = ZoneInfo(experiment.timezone)
    axes = figure.add_axes((0.07, 0.17, 0.92, 0.7))
    start = date2num(datetime.fromtimestamp(experiment.record.slots[0] * SLOT, UTC))
    times = start + (target.starts + target.ends) / 2 * SLOT / DAY
    gaps = np.flatnonzero(target.starts[1:] - target.ends[:-1] > DAY / SLOT) + 1

    def broken(series: Floats) -> Floats:
        """Inserts NaN at gaps of over a day, so that no line is drawn across them."""
        return np.insert(series, gaps, np.nan)

    layers = [
        (bands.prior[[0, 4]], PALE, "prior, 90 %"),
        (bands.posterior[[0, 4]], BLUE, "posterior, 90 %"),
        (bands.posterior[[1, 3]], BLUE, ""),  # the interquartile range
    ]
    for (low, high), colour, label in layers:
        if target.sampled:
            axes.vlines(times, low, high, colour, alpha=0.35, linewidth=7, label=label)
        else:
            axes.fill_between(
                broken(times), broken(low), broken(high), color=colour, alpha=0.3, linewidth=0, label=label
            )
    style = "_" if target.sampled else "-"
    axes.plot(broken(times), broken(bands.posterior[2]), style, color=BLUE, linewidth=1, label="median")
    axes.plot(times, target.observed, "o", color="black", markersize=4 if len(times) < 60 else 2, label="observed")
    rest = experiment.held_out
    if rest.start < rest.stop:
        ends = start + np.array([rest.start, rest.stop]) * SLOT / DAY
        axes.axvspan(*ends, color="#fdf3dc", zorder=0, label="held out")
    shown = np.concatenate([target.observed, *bands.posterior[::4]])
    low, high = np.nanmin(shown), np.nanmax(shown)
    reach = max(high - low, 0.01)  # limits the axis, so that a very wide prior does not flatten the rest
    bottom, top = axes.get_ylim()
    axes.set(ylim=(max(bottom, low - reach, -reach / 30), min(top, high + reach / 2)), ylabel=target.unit)
    axes.set_xlim(start, start + rest.stop * SLOT / DAY)
    locator = AutoDateLocator(zone)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone))
    axes.legend(frameon=False, ncols=5, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    return figure


def _histograms(priors: dict[str, Prior], ensemble: Calibrated) -> Figure:
    """The prior and the weighted posterior histogram of each calibrated value."""
    shown = [priors[name] for name in ensemble.values if priors[name].kind != "wave"]
    rows = max(-(-len(shown) // _COLUMNS), 1)
    figure = Figure(figsize=(10, 1.4 * rows))
    probabilities = (np.arange(3_000) + 0.5) / 3_000
    for index, prior in enumerate(shown):
        row, column = divmod(index, _COLUMNS)
        axes = figure.add_axes(((column + 0.08) / _COLUMNS, 1 - (row + 0.78) / rows, 0.84 / _COLUMNS, 0.56 / rows))
        before = prior.quantile(probabilities)
        after = ensemble.values[prior.name]
        counts, edges = np.histogram(before, CLASSES)
        axes.stairs(counts / len(before), edges, fill=True, color=PALE, alpha=0.45)
        shares, _ = np.histogram(after.clip(edges[0], edges[-1]), edges, weights=ensemble.weights)
        axes.stairs(shares, edges, fill=True, color=BLUE, alpha=0.6)
        axes.set_title(prior.label + ("" if prior.unit == "1" else f", {prior.unit}"), fontsize=9)
        axes.set_yticks([])
        axes.locator_params("x", nbins=4)
        axes.spines["left"].set_visible(False)
    return figure
