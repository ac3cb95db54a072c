"""``twin refit``"""

from __future__ import annotations

from pathlib import Path

import click

from twin.cli import options

PATIENCE = 15.0  # seconds


@click.command()
@options.plant_file
@options.data
def refit(plant_file: Path, data: Path | None) -> None:
    """Make the running twin fit its parameters now."""
    from twin.service.requests import ask

    click.echo(ask(options.data_folder(plant_file, data), PATIENCE))
