"""``twin check``"""

from __future__ import annotations

import json
from pathlib import Path

import click

from twin.cli import options


@click.command()
@options.plant_file
@click.argument("archives", metavar="[ARCHIVE]...", nargs=-1, type=options.PATH)
@options.as_json
def check(plant_file: Path, archives: tuple[Path, ...], as_json: bool) -> None:
    """Validate a plant file, and show how each archive would be read."""
    from dataclasses import asdict

    from connectors.archive import read_archive
    from twin.cli.findings import archive_lines, findings, plant_lines
    from twin.engine import Engine
    from twin.plant.loading import load_plant

    plant = load_plant(plant_file)
    Engine(plant)
    found = [findings(read_archive(path, plant.archive_layout), plant) for path in archives]
    if as_json:
        return click.echo(
            json.dumps({"plant": plant.name, "topics": plant.topics, "archives": list(map(asdict, found))})
        )
    lines = [
        f"{plant_file} is valid.",
        *plant_lines(plant),
        *(line for entry in found for line in archive_lines(entry)),
    ]
    return click.echo("\n".join(lines))
