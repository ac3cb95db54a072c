"""The commands that work on recorded data. Each imports what it needs when it runs."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from replay import examples
from twin.cli import options

if TYPE_CHECKING:
    from connectors.records import Reading
    from twin.plant.schema import Plant

archives_argument = click.argument("archives", metavar="ARCHIVE...", nargs=-1, required=True, type=options.PATH)
SPEED = click.FloatRange(0, min_open=True)


def load(plant_file: Path, archives: Sequence[Path]) -> tuple[Plant, list[Reading]]:
    """The plant and its readings in order of time. What was skipped is said on standard error."""
    from connectors.archive import merge, read_archive
    from twin.cli.findings import findings, losses
    from twin.plant.loading import load_plant

    plant = load_plant(plant_file)
    read = [read_archive(path, plant.archive_layout) for path in archives]
    readings, conflicts = merge(read)
    notes = [f"{archive.path}: {line}" for archive in read for line in losses(findings(archive, plant))]
    if conflicts:
        notes.append(f"{conflicts} readings repeat a signal and time with another value; the first was kept.")
    if absent := plant.signals.keys() - {reading.signal for reading in readings} - plant.occasional_signals:
        notes.append(f"There are no readings of {', '.join(sorted(absent))}. Check the column names with twin check.")
    for note in notes:
        click.echo(f"Note: {note}", err=True)
    return plant, readings


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option("--example", type=click.Choice(examples.NAMES), default="zurich", show_default=True)
def init(folder: Path, example: str) -> None:
    """Write an example plant file, and its data, to start from."""
    written = examples.write_example(example, folder)
    click.echo(f"Wrote {' and '.join(map(str, written))}.")
    archive = written[1] if len(written) > 1 else "ARCHIVE"
    click.echo(f"Next: twin replay {written[0]} {archive} --out {folder / 'out'}")


@click.command()
@options.plant_file
@archives_argument
@click.option("--out", required=True, metavar="DIR", type=options.PATH, help="Folder for the results.")
@options.as_json
def replay(plant_file: Path, archives: tuple[Path, ...], out: Path, as_json: bool) -> None:
    """Show what the twin would have said on archived data."""
    from dataclasses import asdict

    from rich.console import Console
    from rich.progress import Progress

    from replay.outputs import write_replay
    from replay.summary import score_tables, verdicts

    plant, readings = load(plant_file, archives)
    with Progress(console=(console := Console(stderr=True)), transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Replaying", total=readings[-1].time - readings[0].time)
        summary = write_replay(plant, readings, out, lambda time: bar.update(task, completed=time - readings[0].time))
    if as_json:
        return click.echo(json.dumps(asdict(summary)))
    click.echo(f"Replayed {summary.readings} readings in {summary.ticks} ticks, {summary.first} to {summary.last}.")
    return click.echo("\n".join([*verdicts(summary), *score_tables(summary), f"Report: {out / 'report.html'}"]))


@click.command()
@options.plant_file
@archives_argument
@options.mqtt
@click.option(
    "--speed", type=SPEED, default=3600, show_default=True, help="Times faster than recorded; inf for no pauses."
)
@click.option("--now", "restamp", is_flag=True, help="Stamp readings with the time of sending instead of their own.")
def publish(plant_file: Path, archives: tuple[Path, ...], mqtt: str, speed: float, restamp: bool) -> None:
    """Play archived data to a broker.

    The readings keep their recorded times, so the twin that is to follow them needs: twin run --clock data
    """
    from replay.playback import to_broker

    plant, readings = load(plant_file, archives)
    if not restamp:
        click.echo("The readings keep their recorded times. To follow them: twin run --clock data", err=True)
    to_broker(plant, readings, mqtt, speed, restamp)
    click.echo(f"The broker has acknowledged {len(readings)} readings.")


@click.command()
@options.port
@click.option("--speed", type=SPEED, default=3600, show_default=True, help="Times faster than the ozone record.")
def demo(port: int, speed: float) -> None:
    """Run the whole service on a real ozone record and a simulated wastewater plant. It needs no broker or database."""
    from twin.cli.run import stop_on_signals

    stop = stop_on_signals()
    from replay.demo import run_demo

    folders = [examples.FOLDER / name for name in ("zurich", "bsm1")]
    run_demo([load(folder / "plant.toml", [folder / "archive.csv"]) for folder in folders], port, speed, stop)
