"""``twin refit``: ask the running twin to start its scheduled fits now."""

from __future__ import annotations

from pathlib import Path

import click

from twin.cli import options

ANSWER_TIMEOUT = 15.0  # seconds to wait for the running twin to pick up the request


@click.command()
@options.plant_file
@options.data
def refit(plant_file: Path, data: Path | None) -> None:
    """Make the running twin do its scheduled fits now.

    A live twin re-estimates its parameters from its recent readings at regular intervals. This starts those fits
    early. It needs twin run to be running for PLANT, and permission to write in its data folder. It reads no archive.

    To find a plant model's parameters from an archive, use twin calibrate. To prepare a twin that has never run, use
    twin warm.
    """
    from twin.service.requests import ask

    click.echo(ask(options.data_folder(plant_file, data), ANSWER_TIMEOUT))
