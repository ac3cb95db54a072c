"""Arguments that several commands share."""

from __future__ import annotations

from pathlib import Path

import click

PATH = click.Path(path_type=Path)

plant_file = click.argument("plant_file", metavar="PLANT", type=PATH)
data = click.option(
    "--data",
    type=PATH,
    envvar="TWIN_DATA",
    help="Folder of the journal.  [default: TWIN_DATA, or twin-data beside PLANT]",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON and nothing else.")
port = click.option("--port", type=click.IntRange(0, 65_535), default=8050, show_default=True, help="HTTP port.")
mqtt = click.option(
    "--mqtt",
    metavar="URL",
    default="mqtt://127.0.0.1:1883",
    show_default=True,
    help="The broker; mqtts:// for TLS. The account comes from TWIN_MQTT_USERNAME and TWIN_MQTT_PASSWORD.",
)


def data_folder(plant_file: Path, given: Path | None) -> Path:
    return given or plant_file.parent / "twin-data"
