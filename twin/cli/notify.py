"""``twin notify``"""

from __future__ import annotations

import sys
import time
from pathlib import Path

import click

from connectors.errors import InputError
from twin.cli import options


@click.command()
@options.plant_file
@click.option("--route", "chosen", metavar="NAME", multiple=True, help="Only this route. May be repeated.")
def notify(plant_file: Path, chosen: tuple[str, ...]) -> None:
    """Send a test notification on every route."""
    from connectors.notifications.sender import Channel
    from twin.alarms import notices
    from twin.plant.fields import choices
    from twin.processes.plant_file import load_plant

    plant = load_plant(plant_file)
    if not (routes := plant.alarms.routes):
        raise InputError(f"{plant_file} has no route for notifications. Add a section such as [alarms.routes.shift].")
    for name in chosen:
        if name not in routes:
            raise InputError(f"{plant_file} has no route {name!r}. {choices(name, routes)}")
    failed = False
    for name in chosen or routes:
        try:
            fault = Channel(name).send(notices.of_test(plant, name, time.time()))
        except InputError as error:
            fault = str(error).removesuffix(".")
        click.echo(f"{name}: FAILED: {fault}." if fault else f"{name}: sent. It gets {notices.audience(plant, name)}.")
        failed |= bool(fault)
    sys.exit(1 if failed else 0)
