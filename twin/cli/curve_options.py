"""The options shared by ``twin fit`` and ``twin tracer``, which read one measured curve and plot their result."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import click

from connectors.errors import InputError
from connectors.files.writing import replacing_file
from twin.cli import options, terminal

PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def _check_plot_name(_: click.Context, __: click.Parameter, plot: Path | None) -> Path | None:
    if plot and plot.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"--plot: {plot} is not the name of an image file. End it with {', '.join(PLOT_SUFFIXES)}.")
    return plot


column = click.option(
    "--column", metavar="NAME", help="Name or number of the column of readings, if there are several."
)
time_unit = click.option(
    "--time-unit", type=click.Choice(["s", "min", "h", "d"]), help="Unit of the times. It overrides the header."
)
plot = click.option(
    "--plot",
    metavar="FILE",
    type=options.PATH,
    callback=_check_plot_name,
    help="Save the plot as this PNG, SVG or PDF file.  [default: a PNG in the current folder; none with --json]",
)
no_plot = click.option("--no-plot", is_flag=True, help="Save no plot.")


def draw(drawing: Callable[[Path], None], stem: str, plot: Path | None, no_plot: bool, as_json: bool) -> None:
    """Save the plot to ``--plot``, or else to ``stem``.png. With ``--json``, only an explicit ``--plot`` is saved."""
    if no_plot or (as_json and not plot):
        return
    path = plot or Path(f"{stem}.png")
    with replacing_file(path, "--plot") as draft:
        drawing(draft)
    click.echo(terminal.wrote(path), err=as_json)
