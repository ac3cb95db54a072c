"""The options shared by ``twin influent`` and ``twin risk``, which read records of rain and generate years."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from twin.cli import options
from twin.cli.options import Command
from twin.cli.values import Amount

if TYPE_CHECKING:
    from twin.plant.schema import Plant
    from twin.studies.influent.columns import Timing

RECORD = "FILE[:COLUMN[:UNIT]]"


def timing(command: Command) -> Command:
    """Add the options ``timezone``, ``day_first`` and ``stamps`` to a command, which passes them to ``timing_of``."""
    for option in (
        click.option(
            "--stamps",
            type=click.Choice(["end", "start"]),
            default="end",
            show_default=True,
            help="Whether a timestamp marks the end or the start of its interval.",
        ),
        options.day_first,
        click.option("--timezone", metavar="ZONE", help="Time zone of the records.  [default: the plant's, or UTC]"),
    ):
        command = option(command)
    return command


def timing_of(plant: Plant | None, timezone: str | None, day_first: bool | None, stamps: str) -> Timing:
    """How to read the records' timestamps. The options override the plant file's settings for archives."""
    from twin.studies.influent.columns import Timing

    if plant:
        timezone = timezone or plant.archive.timezone or plant.timezone
        day_first = plant.archive.day_first if day_first is None else day_first
    return Timing(timezone or "UTC", day_first, stamps)


def scenario(command: Command) -> Command:
    """Add the options ``rain_factor``, ``population_factor`` and ``paved_factor``, which make up a ``Scenario``."""
    for name, scaled in (("paved", "the paved area"), ("population", "the dry-weather flow"), ("rain", "all rain")):
        text = f"Multiply {scaled} by this."
        factor = Amount("1", 0.1 if name == "population" else 0, 10)
        command = click.option(f"--{name}-factor", default=1.0, show_default=True, type=factor, help=text)(command)
    return command
