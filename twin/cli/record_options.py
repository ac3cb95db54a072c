"""Options of the commands that read records of rain and influent, or generate years."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from connectors.errors import InputError

Command = Callable[..., Any]
RECORD = "FILE[:COLUMN[:UNIT]]"


def _factor(_: click.Context, option: click.Parameter, value: float) -> float:
    lowest = 0.1 if option.name == "population_factor" else 0
    if not lowest <= value <= 10:
        raise InputError(f"{option.opts[0]}: {value:g} is out of range. Give {lowest} to 10; 1.2 means 20 % more.")
    return value


def timing(command: Command) -> Command:
    """Adds ``timezone``, ``day_first`` and ``stamps``, the fields of ``Timing``. The first two may be None."""
    for option in (
        click.option(
            "--stamps",
            type=click.Choice(["end", "start"]),
            default="end",
            show_default=True,
            help="Which end of its interval a value's time is.",
        ),
        click.option("--day-first/--month-first", default=None, help="For dates that do not show their order."),
        click.option("--timezone", metavar="ZONE", help="Of the records.  [default: the plant's, or UTC]"),
    ):
        command = option(command)
    return command


def scenario(command: Command) -> Command:
    """Adds ``rain_factor``, ``population_factor`` and ``paved_factor``, the fields of ``Scenario``."""
    for name, scaled in (("paved", "the paved area"), ("population", "the dry-weather flow"), ("rain", "all rain")):
        text = f"Multiplies {scaled}."
        command = click.option(f"--{name}-factor", default=1.0, metavar="X", callback=_factor, help=text)(command)
    return command
