"""Draws ``fit.png``: the statistics of the records against generated years, and three generated weeks."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from twin.basics.slots import SLOTS_PER_DAY
from twin.presentation.pictures import BLUE, GREY, ORANGE, styled
from twin.studies.influent.comparison import Comparison, Curve
from twin.studies.influent.years import Year

COLUMNS = 3
SHOWN_DAYS = 21


def draw(comparison: Comparison, path: Path) -> None:
    rows = -(-len(comparison.curves) // COLUMNS)
    with styled():
        figure = Figure(figsize=(12, 2.6 * rows + 4.8), layout="constrained")
        grid = figure.add_gridspec(2, 1, height_ratios=[2.6 * rows + 0.01, 4.8])
        if rows:
            top = figure.add_subfigure(grid[0])
            for index, curve in enumerate(comparison.curves, 1):
                _curve(top.add_subplot(rows, COLUMNS, index), curve)
            keys = [Line2D([], [], color=GREY, marker="o", markersize=3), Line2D([], [], color=ORANGE)]
            top.legend(keys, ["observed", "generated"], loc="outside upper center", ncols=2, frameon=False)
        _example(figure.add_subfigure(grid[1]), comparison.example)
        figure.savefig(path, dpi=100)


def _curve(axes: Axes, curve: Curve) -> None:
    for values, colour, marker in ((curve.observed, GREY, "o"), (curve.generated, ORANGE, "")):
        lines = np.atleast_2d(values)
        axes.plot(curve.x, lines[0], color=colour, marker=marker, markersize=3, linewidth=0.8 if marker else 1.8)
        if len(lines) > 1:
            axes.fill_between(curve.x, lines[1], lines[2], color=colour, alpha=0.15, linewidth=0)
    axes.set(title=curve.title, xlabel=curve.axis)
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]) if "°C" in curve.title else 0, top=1.05 * axes.get_ylim()[1])
    if not curve.exceedance:
        axes.set_xticks(range(1, 13) if curve.axis == "month" else range(0, 25, 6))
    elif len(curve.x):
        axes.set_xscale("log")
        axes.invert_xaxis()


def _example(figure: SubFigure, year: Year) -> None:
    """Plots the three weeks around the year's wettest day."""
    wettest = int(year.rain.reshape(-1, SLOTS_PER_DAY).sum(axis=1).argmax())
    first = int(np.clip(wettest - SHOWN_DAYS // 2, 0, len(year.rain) // SLOTS_PER_DAY - SHOWN_DAYS)) * SLOTS_PER_DAY
    steps = np.arange(first, first + SHOWN_DAYS * SLOTS_PER_DAY)
    panels = {
        "mm in 15 min": {"rain": year.rain},
        "m3/h": {"flow": year.flow, "sewage in it": year.sewage},
        "mg/L": {"COD": year.cod, "TSS": year.tss},
        "mg N/L": {"TN": year.tn, "NH4": year.nh4},
    }
    figure.suptitle("Three simulated weeks")
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (unit, series) in zip(column, panels.items(), strict=True):
        for (name, values), colour in zip(series.items(), (BLUE, ORANGE), strict=False):
            axes.plot(steps / SLOTS_PER_DAY, values[steps], color=colour, linewidth=0.8, label=name)
        axes.set(ylabel=unit, ylim=(0, None), xmargin=0)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    column[-1].set_xlabel("day of the year")
