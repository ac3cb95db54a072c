"""The arguments and the loading code that are shared by the commands that read archives."""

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
until = click.option(
    "--until", metavar="TIME", help="Up to this time. A time without a UTC offset is in the plant's time zone."
)


def window(plant: Plant, since: str | None, until: str | None) -> Window:
    """The period between ``--since`` and ``--until``, in seconds since 1970. Either end may be left open."""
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
            raise InputError(f"{flag}: {text!r} is not a time. Write 2026-01-31 or 2026-01-31T12:00Z.") from None
        return min(max(time, Window.since), Window.until)

    asked = Window(seconds("--since", since, Window.since), seconds("--until", until, Window.until))
    if asked.since >= asked.until:
        raise InputError("No time lies between --since and --until. Make --since the earlier one.")
    return asked


def read(plant: Plant, sources: Sequence[str], since: str | None, until: str | None) -> list[Archive]:
    """Read each source, which is a file, a folder or an InfluxDB URL, as the plant file says."""
    from dataclasses import replace

    from connectors.archive import read_archives

    layout = replace(plant.archive_layout, marks=mark_units(plant))
    return read_archives(sources, layout, window(plant, since, until))


def mark_units(plant: Plant) -> dict[str, str]:
    """The names under which operators' entries, such as a recalibration, are stored, each with its value's unit."""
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
    """Load the plant file, and its readings in order of time. Notes on skipped data go to standard error."""
    from connectors.archive import Stream
    from twin.cli.checking.archives import findings, joint_notes, repeat_lines, warning_lines
    from twin.processes.plant_file import load_plant

    plant = load_plant(plant_file)
    archives = read(plant, sources, since, until)
    stream = Stream(archives)
    repeats = stream.repeats()
    notes = [f"{archive.source}: {line}" for archive in archives for line in warning_lines(findings(archive, plant))]
    notes += [*joint_notes(archives), *repeat_lines(repeats.same, repeats.conflicting)]
    present = {name for archive in archives for name, extent in archive.extents.items() if extent.qualities}
    if absent := plant.signals.keys() - present - plant.occasional_signals:
        asked = " in the time asked for" if since or until else ""
        notes.append(f"There are no readings of {', '.join(sorted(absent))}{asked}. Check the columns with twin check.")
    for note in notes:
        terminal.note(note)
    return plant, stream
