"""``twin check``"""

from __future__ import annotations

import json
from pathlib import Path

import click

from twin.cli import archives, options


@click.command()
@options.plant_file
@click.argument("sources", metavar="[ARCHIVE]...", nargs=-1)
@archives.since
@archives.until
@click.option("--mqtt", metavar="URL", help="Listen to this broker, and show what its messages decode to.")
@click.option(
    "--seconds", type=click.FloatRange(0.1, 86_400), default=10, show_default=True, help="How long to listen."
)
@click.option("--topic", "also", metavar="FILTER", multiple=True, help="Listen to this as well; '#' is everything.")
@options.as_json
def check(
    plant_file: Path,
    sources: tuple[str, ...],
    since: str | None,
    until: str | None,
    mqtt: str | None,
    seconds: float,
    also: tuple[str, ...],
    as_json: bool,
) -> None:
    """Validate a plant file, and show how each archive, or a broker's messages, would be read."""
    from dataclasses import asdict

    from twin.cli.findings import archive_lines, early_ends, findings, mixtures, plant_lines
    from twin.cli.listen import hearing_lines, listen
    from twin.engine import Engine
    from twin.plant.loading import load_plant

    if also and not mqtt:
        raise click.UsageError("--topic needs a broker. Add --mqtt URL.")
    plant = load_plant(plant_file)
    Engine(plant)
    read = archives.read(plant, sources, since, until) if sources else []
    found = [findings(archive, plant) for archive in read]
    notes = [*mixtures(read), *early_ends(read)] if read else []
    hearing = listen(plant, mqtt, seconds, also) if mqtt else None
    if as_json:
        report = {"plant": plant.name, "topics": plant.topics, "archives": list(map(asdict, found)), "notes": notes}
        return click.echo(json.dumps(report | ({"mqtt": asdict(hearing)} if hearing else {})))
    lines = [
        f"{plant_file} is valid.",
        *plant_lines(plant),
        *(line for entry in found for line in archive_lines(entry)),
        *notes,
        *(hearing_lines(hearing, plant) if hearing else ()),
    ]
    return click.echo("\n".join(lines))
