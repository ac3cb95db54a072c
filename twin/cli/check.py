"""``twin check``: validate a plant file, and show how its archives and MQTT messages would be read."""

from __future__ import annotations

from pathlib import Path

import click

from connectors.errors import InputError
from twin.cli import archives, options, terminal
from twin.cli.values import Amount


@click.command()
@options.plant_file
@click.argument("sources", metavar="[ARCHIVE]...", nargs=-1)
@archives.since
@archives.until
@click.option("--mqtt", metavar="URL", help="Listen to this broker, and show what its messages decode to.")
@click.option("--seconds", type=Amount("s", 0.1, 86_400), default=10, show_default=True, help="How long to listen (s).")
@click.option(
    "--topic", "also", metavar="FILTER", multiple=True, help="Also listen to this topic filter; '#' is every topic."
)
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
    """Validate a plant file, and show how its data would be read.

    Run it after each edit of PLANT. With an ARCHIVE (a file, a folder or an InfluxDB URL), it shows which signals were
    found there and what was skipped. With --mqtt, it listens to the broker and shows which signals arrive. It writes
    and publishes nothing.
    """

    from twin.cli.checking.archives import archive_lines, findings, joint_notes
    from twin.cli.checking.plant import plant_lines
    from twin.processes.plant_file import load_plant

    if also and not mqtt:
        raise InputError("--topic needs a broker. Add --mqtt URL.")
    plant = load_plant(plant_file)
    if plant.processes:
        from twin.engine.core import Engine

        Engine(plant)  # building the models finds the mistakes that reading the file does not
    read = archives.read(plant, sources, since, until) if sources else []
    found = [findings(archive, plant) for archive in read]
    notes = [*plant.warnings, *(joint_notes(read) if read else ())]
    report: dict[str, object] = {"plant": plant.name, "topics": plant.topics, "archives": found, "notes": notes}
    lines = [f"{plant_file} is valid.", *plant_lines(plant)]
    for entry in found:
        lines += archive_lines(entry)
    lines += notes
    if mqtt:
        from twin.cli.checking.broker import broker_lines, listen

        heard = listen(plant, mqtt, seconds, also)
        report["mqtt"] = heard
        lines += broker_lines(heard, plant)
    terminal.result(as_json, report, lines)
