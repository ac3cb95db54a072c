"""Options of the commands that read one measured curve, and draw what they make of it."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import click

from connectors.errors import InputError
from connectors.files.writing import replacing_file
from twin.cli import options, terminal

PICTURES = (".png", ".svg", ".pdf")


def _picture(_: click.Context, __: click.Parameter, plot: Path | None) -> Path | None:
    if plot and plot.suffix.lower() not in PICTURES:
        raise InputError(f"--plot: {plot} is no name for a picture. End it with {', '.join(PICTURES)}.")
    return plot


column = click.option("--column", metavar="NAME", help="The readings' column, by name or number, if there are several.")
time_unit = click.option("--time-unit", type=click.Choice(["s", "min", "h", "d"]), help="Overrides the header.")
plot = click.option(
    "--plot",
    metavar="FILE",
    type=options.PATH,
    callback=_picture,
    help="PNG, SVG or PDF.  [default: a PNG here, named after FILE; none with --json]",
)
no_plot = click.option("--no-plot", is_flag=True, help="Draw nothing.")


def draw(drawing: Callable[[Path], None], stem: str, plot: Path | None, no_plot: bool, as_json: bool) -> None:
    """Where and whether the options ask for it."""
    if not no_plot and (plot or not as_json):
        with replacing_file(picture := plot or Path(f"{stem}.png"), "--plot") as draft:
            drawing(draft)
        click.echo(terminal.wrote(picture), err=as_json)
