"""Options of the commands that read records of rain and influent, or generate years."""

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
    """Adds ``timezone``, ``day_first`` and ``stamps``, for ``timing_of``."""
    for option in (
        click.option(
            "--stamps",
            type=click.Choice(["end", "start"]),
            default="end",
            show_default=True,
            help="Which end of its interval a value's time is.",
        ),
        options.day_first,
        click.option("--timezone", metavar="ZONE", help="Of the records.  [default: the plant's, or UTC]"),
    ):
        command = option(command)
    return command


def timing_of(plant: Plant | None, timezone: str | None, day_first: bool | None, stamps: str) -> Timing:
    """The options come before the plant file's settings for archives."""
    from twin.studies.influent.columns import Timing

    if plant:
        timezone = timezone or plant.archive.timezone or plant.timezone
        day_first = plant.archive.day_first if day_first is None else day_first
    return Timing(timezone or "UTC", day_first, stamps)


def scenario(command: Command) -> Command:
    """Adds ``rain_factor``, ``population_factor`` and ``paved_factor``, the fields of ``Scenario``."""
    for name, scaled in (("paved", "the paved area"), ("population", "the dry-weather flow"), ("rain", "all rain")):
        text = f"Multiplies {scaled}."
        factor = Amount("1", 0.1 if name == "population" else 0, 10)
        command = click.option(f"--{name}-factor", default=1.0, show_default=True, type=factor, help=text)(command)
    return command
