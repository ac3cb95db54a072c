"""Arguments that several commands share."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from connectors.errors import InputError
from twin.cli.values import Count

Command = Callable[..., Any]
PATH = click.Path(path_type=Path)
SEED = Count(0, 2**64 - 1)

plant_file = click.argument("plant_file", metavar="PLANT", type=PATH)
data = click.option(
    "--data",
    metavar="DIR",
    type=PATH,
    envvar="TWIN_DATA",
    help="The twin's data folder, with its journal.  [default: TWIN_DATA, or twin-data beside PLANT]",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON instead of text.")
port = click.option("--port", type=Count(0, 65_535), default=8050, show_default=True, help="HTTP port of the console.")
mqtt = click.option(
    "--mqtt",
    metavar="URL",
    default="mqtt://127.0.0.1:1883",
    show_default=True,
    help="The MQTT broker; use mqtts:// for TLS. The login is read from TWIN_MQTT_USERNAME and TWIN_MQTT_PASSWORD.",
)
seed = click.option("--seed", type=SEED, default=0, show_default=True, help="Seed of the random numbers.")
day_first = click.option("--day-first/--month-first", default=None, help="How to read a date like 01/02/2026.")
scheduler = click.option("--scheduler", metavar="URL", help="Compute on this Dask cluster, as in tcp://HOST:8786.")
workers = click.option("--workers", type=Count(1, 1_024), help="How many cores to use.  [default: all]")


def process(kind: str) -> Callable[[Command], Command]:
    return click.option("--process", metavar="NAME", help=f"Which {kind} to use, if the plant has several.")


def out_folder(default: str | None = None) -> Callable[[Command], Command]:
    """The option ``--out``. It is required unless ``default`` names a folder beside the plant file."""
    text = "Folder for the results." + (f"  [default: {default} beside PLANT]" if default else "")
    return click.option("--out", required=not default, metavar="DIR", type=PATH, help=text)


def data_folder(plant_file: Path, given: Path | None) -> Path:
    """The folder of the journal: the one ``given`` with ``--data``, or else twin-data beside the plant file."""
    if not (given or plant_file.is_file()):
        raise InputError(f"{plant_file}: is not a plant file, so its journal cannot be found. Check the path.")
    return given or plant_file.parent / "twin-data"


def own_data_folder(plant_file: Path, given: Path | None) -> Path:
    """The data folder, for a command that writes in it.

    Root is refused if the folder belongs to another user, because the twin could not open the files that root creates.
    """
    folder = data_folder(plant_file, given)
    is_root = os.name == "posix" and os.geteuid() == 0
    if is_root and folder.is_dir() and (owner := folder.stat().st_uid):
        raise InputError(f"Run this as the owner of {folder} (user {owner}), or the twin could not use its own files.")
    return folder
