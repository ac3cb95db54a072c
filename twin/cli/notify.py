"""``twin notify``: test the routes on which alarms are sent out."""

from __future__ import annotations

import sys
import time
from pathlib import Path

import click

from connectors.errors import InputError
from twin.cli import options


@click.command()
@options.plant_file
@click.option("--route", "chosen", metavar="NAME", multiple=True, help="Test only this route. May be repeated.")
def notify(plant_file: Path, chosen: tuple[str, ...]) -> None:
    """Send a test notification on every route.

    The routes are those under [alarms.routes] in PLANT. Their real recipients get the message. The twin need not be
    running. If a route fails, the exit status is 1.
    """
    from connectors.notifications.sender import Channel
    from twin.alarms import notices
    from twin.plant.fields import choices
    from twin.processes.plant_file import load_plant

    plant = load_plant(plant_file)
    routes = plant.alarms.routes
    if not routes:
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
        if fault:
            click.echo(f"{name}: FAILED: {fault}.")
            failed = True
        else:
            click.echo(f"{name}: sent. It gets {notices.audience(plant, name)}.")
    sys.exit(1 if failed else 0)
