"""Draws each limit's design surfaces and their contours at the limit, as in Neumann (2007), chapter 1, figure 3."""

from __future__ import annotations

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from twin.basics.arrays import Floats
from twin.presentation.pictures import BLUE, ORANGE, styled
from twin.studies.risk.outcomes import COMPLIES, SECONDARY, VALUE, Criterion, Outcomes
from twin.studies.risk.surface import Precision, design_surface

COLOURS = (BLUE, ORANGE, "#2a9d5c", "#8e4fb5", "#c0392b", "#555555")
DASHES = ("-", "--", "-.", ":")
_AXES = {"xlabel": "share of years (%)", "ylabel": "probability (%)", "xlim": (0, 100), "ylim": (0, 100)}
PANEL = 4.0  # inches


def draw(outcomes: Outcomes, title: str, path: Path) -> None:
    precision = Precision(outcomes.figures.shape[3], len(outcomes.years), outcomes.independent)
    with styled():
        width = PANEL * max(len(outcomes.alternatives), 3)
        height = 0.5 + 1.9 * PANEL * len(outcomes.criteria)
        figure = Figure(figsize=(width, height), layout="constrained")
        parts = figure.subfigures(len(outcomes.criteria), 1, squeeze=False)[:, 0]
        for part, criterion, figures in zip(parts, outcomes.criteria, outcomes.figures, strict=True):
            part.suptitle(f"{criterion.name}: {criterion.terms}", fontweight="bold")
            above, below = part.subfigures(2, 1)
            _maps(above, criterion, outcomes.alternatives, figures[VALUE])
            left = below.add_subplot(1, 3, 1, projection="3d")
            _relief(left, criterion, outcomes.alternatives[0], figures[VALUE])
            middle = below.add_subplot(1, 3, 2)
            right = below.add_subplot(1, 3, 3)
            if criterion.limit is None:
                _by_share(middle, criterion.figure, outcomes.alternatives, figures[VALUE])
            else:
                _contours(middle, outcomes.alternatives, figures[COMPLIES], precision)
            if criterion.beside:
                _by_share(right, criterion.beside, outcomes.alternatives, figures[SECONDARY])
            else:
                _by_share(right, criterion.figure, outcomes.alternatives, figures[VALUE])
        figure.suptitle(textwrap.fill(title, 150))
        figure.savefig(path, dpi=100)


def _gridded(values: Floats, points: int) -> tuple[Floats, Floats, Floats]:
    """The design surface on an even grid: the percentage of years, the percentage of sets, and the height."""
    steps = np.linspace(0, 100, points)
    rows, columns = (np.ceil(steps / 100 * count - 1e-9).clip(1).astype(int) - 1 for count in values.shape)
    across, along = np.meshgrid(steps, steps)
    return across, along, design_surface(values)[np.ix_(rows, columns)]


def _levels(tables: Floats) -> Floats:
    low, high = np.quantile(tables, [0.002, 0.998])
    return np.asarray(MaxNLocator(12).tick_values(low, max(high, low * 1.01, low + 0.01)))


def _maps(part: SubFigure, criterion: Criterion, names: list[str], tables: Floats) -> None:
    """A contour map of each alternative's design surface, all on one colour scale."""
    panels = part.subplots(1, len(names), squeeze=False)[0]
    levels = _levels(tables)
    for axes, name, values in zip(panels, names, tables, strict=True):
        across, along, heights = _gridded(values, 201)
        filled = axes.contourf(across, along, heights, levels, cmap="YlGnBu", extend="both")
        axes.set(**_AXES, title=textwrap.fill(name, 45))
        if criterion.limit is not None and heights.min() <= criterion.limit < heights.max():
            axes.contour(across, along, heights > criterion.limit, [0.5], colors="#d62728", linewidths=2)
    bar = part.colorbar(filled, ax=list(panels), label=f"{criterion.figure}: not exceeded", pad=0.02)
    if criterion.limit is not None and levels[0] <= criterion.limit <= levels[-1]:
        bar.ax.axhline(criterion.limit, color="#d62728", linewidth=2)


def _relief(axes: Axes, criterion: Criterion, name: str, tables: Floats) -> None:
    """The first alternative's design surface in three dimensions."""
    levels = _levels(tables)
    look = {"cmap": "YlGnBu", "vmin": levels[0], "vmax": levels[-1], "edgecolor": "#666666", "linewidth": 0.2}
    axes.plot_surface(*_gridded(tables[0], 26), **look)  # type: ignore[attr-defined]
    axes.set(**_AXES, title=textwrap.fill(f"{criterion.figure}: {name}", 50))
    axes.view_init(22, -125)  # type: ignore[attr-defined]
    axes.set_box_aspect(None, zoom=0.88)  # type: ignore[call-arg]


def _line_style(index: int) -> dict[str, str]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def _contours(axes: Axes, names: list[str], tables: Floats, precision: Precision) -> None:
    """The probability of compliance against the fraction of years, for each alternative."""
    shares = np.linspace(0.01, 0.99, 99)
    for index, (name, holds) in enumerate(zip(names, tables > 0, strict=True)):
        chances = [precision.chance(holds, share) for share in shares]
        value, low, high = 100 * np.array([(each.value, each.low, each.high) for each in chances]).T
        axes.fill_between(100 * shares, low, high, color=_line_style(index)["color"], alpha=0.12, linewidth=0)
        axes.plot(100 * shares, value, label=textwrap.fill(name, 30), **_line_style(index))  # type: ignore[arg-type]
    axes.set(**_AXES, title="The limit holds in at least this share of years\n(shaded: the run's precision, 90 %)")
    axes.grid(alpha=0.3)
    axes.legend(framealpha=0.7)


def _by_share(axes: Axes, figure: str, names: list[str], tables: Floats) -> None:
    """The value that is not exceeded against the fraction of years: the median and 90 % band of the sets."""
    for index, (name, values) in enumerate(zip(names, tables, strict=True)):
        across, _, heights = _gridded(values, 101)
        axes.fill_between(
            across[0], heights[5], heights[95], color=_line_style(index)["color"], alpha=0.12, linewidth=0
        )
        axes.plot(across[0], heights[50], label=textwrap.fill(name, 30), **_line_style(index))  # type: ignore[arg-type]
    axes.set(xlabel=_AXES["xlabel"], xlim=(0, 100), ylabel=figure, ylim=(0, None))
    axes.set_title("Not exceeded in this share of years\n(shaded: 90 % of the sets)")
    axes.grid(alpha=0.3)
    axes.legend(framealpha=0.7)
