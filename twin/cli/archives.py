"""What the commands that read recorded data share."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from connectors.errors import InputError
from twin.cli import terminal

if TYPE_CHECKING:
    from connectors.archive import Archive, Stream, Window
    from twin.plant.schema import Plant

sources = click.argument("sources", metavar="ARCHIVE...", nargs=-1, required=True)
since = click.option("--since", metavar="TIME", help="From this time on, as in 2026-01-31 or 2026-01-31T12:00Z.")
until = click.option("--until", metavar="TIME", help="Up to this time. Without an offset, both are the plant's time.")


def window(plant: Plant, since: str | None, until: str | None) -> Window:
    from datetime import datetime
    from zoneinfo import ZoneInfo

    from connectors.archive import Window

    def seconds(flag: str, text: str | None, default: float) -> float:
        if text is None:
            return default
        try:
            given = datetime.fromisoformat(text)
            time = given.replace(tzinfo=given.tzinfo or ZoneInfo(plant.timezone)).timestamp()
        except (ValueError, OverflowError):
            raise InputError(f"{flag}: {text!r} is no time. Write it as 2026-01-31 or 2026-01-31T12:00Z.") from None
        return min(max(time, Window.since), Window.until)

    asked = Window(seconds("--since", since, Window.since), seconds("--until", until, Window.until))
    if asked.since >= asked.until:
        raise InputError("No time lies between --since and --until. Make --since the earlier one.")
    return asked


def read(plant: Plant, sources: Sequence[str], since: str | None, until: str | None) -> list[Archive]:
    """Files, folders and InfluxDB URLs."""
    from dataclasses import replace

    from connectors.archive import read_archives

    return read_archives(sources, replace(plant.archive_layout, marks=mark_units(plant)), window(plant, since, until))


def mark_units(plant: Plant) -> dict[str, str]:
    """The names under which operators' marks are stored, each with the unit of its value."""
    from twin.plant.marks import marked

    units = {}
    for name, signal in plant.signals.items():
        units[marked(name, "maintenance")] = "s"
        units[marked(name, "recalibration")] = signal.unit
        units[marked(name, "confirmation")] = "1"
        units[marked(name, "withdrawal")] = "s"  # since 1970
    return units


def load(
    plant_file: Path, sources: Sequence[str], since: str | None = None, until: str | None = None
) -> tuple[Plant, Stream]:
    """The plant and its readings in order of time. What was skipped is said on standard error."""
    from connectors.archive import Stream
    from twin.cli.checking.archives import findings, joint_notes, losses, repeat_lines
    from twin.processes.plant_file import load_plant

    plant = load_plant(plant_file)
    archives = read(plant, sources, since, until)
    stream = Stream(archives)
    repeats = stream.repeats()
    notes = [f"{archive.source}: {line}" for archive in archives for line in losses(findings(archive, plant))]
    notes += [*joint_notes(archives), *repeat_lines(repeats.same, repeats.conflicting)]
    present = {name for archive in archives for name, extent in archive.extents.items() if extent.qualities}
    if absent := plant.signals.keys() - present - plant.occasional_signals:
        asked = " in the time asked for" if since or until else ""
        notes.append(f"There are no readings of {', '.join(sorted(absent))}{asked}. Check the columns with twin check.")
    for note in notes:
        terminal.note(note)
    return plant, stream
