"""The commands that work on recorded data. Each imports what it needs when it runs."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from replay import examples
from twin.cli import archives, options

if TYPE_CHECKING:
    from connectors.archive import Stream

SPEED = click.FloatRange(0, min_open=True)


@contextmanager
def _progress(label: str, readings: Stream) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, and the function that moves it to a time."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=(console := Console(stderr=True)), transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=readings.last - readings.first)
        yield lambda time: bar.update(task, completed=time - readings.first)


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.argument("more", metavar="", nargs=-1, type=options.PATH)
@click.option("--example", type=click.Choice(examples.NAMES), help="An example plant.  [default: zurich]")
@click.option(
    "--from", "sources", metavar="ARCHIVE...", multiple=True, type=options.PATH, help="Files or folders to draft from."
)
@click.option("--timezone", metavar="ZONE", help="With --from: that of the archive's times, as in Europe/Zurich.")
@click.option("--day-first/--month-first", default=None, help="With --from: how to read a date like 01/02/2026.")
@click.option("--decimal", type=click.Choice([".", ","]), help="With --from: the decimal mark, if in doubt.")
@click.option("--quality", metavar="KIND", help="With --from: whose quality codes the archive has, as in opc-ua.")
def init(
    folder: Path, more: tuple[Path, ...], example: str | None, sources: tuple[Path, ...], **given: str | bool | None
) -> None:
    """Write a plant file to start from: an example with its data, or a draft from your own export."""
    settings = {key: value for key, value in given.items() if value is not None}
    if sources and example:
        raise click.UsageError("Give either --example or --from.")
    if sources:
        from replay.drafting import write_draft

        return click.echo("\n".join(write_draft(folder, [*sources, *more], settings)))
    if more or settings:
        raise click.UsageError("To draft from an archive, name it with --from.")
    written = examples.write_example(example or "zurich", folder)
    click.echo(f"Wrote {' and '.join(map(str, written))}.")
    archive = written[1] if len(written) > 1 else "ARCHIVE"
    return click.echo(f"Next: twin replay {written[0]} {archive} --out {folder / 'out'}")


@click.command()
@options.plant_file
@archives.sources
@archives.since
@archives.until
@click.option("--out", required=True, metavar="DIR", type=options.PATH, help="Folder for the results.")
@options.as_json
def replay(
    plant_file: Path, sources: tuple[str, ...], since: str | None, until: str | None, out: Path, as_json: bool
) -> None:
    """Show what the twin would have said on archived data."""
    from dataclasses import asdict

    from replay.outputs import write_replay
    from replay.summary import score_tables, verdicts

    plant, readings = archives.load(plant_file, sources, since, until)
    with _progress("Replaying", readings) as advance:
        summary = write_replay(plant, readings, out, advance)
    if as_json:
        return click.echo(json.dumps(asdict(summary)))
    click.echo(f"Replayed {summary.readings} readings in {summary.ticks} ticks, {summary.first} to {summary.last}.")
    return click.echo("\n".join([*verdicts(summary), *score_tables(summary), f"Report: {out / 'report.html'}"]))


@click.command()
@options.plant_file
@archives.sources
@archives.since
@archives.until
@options.mqtt
@click.option(
    "--speed", type=SPEED, default=3600, show_default=True, help="Times faster than recorded; inf for no pauses."
)
@click.option("--now", "restamp", is_flag=True, help="Stamp readings with the time of sending instead of their own.")
def publish(
    plant_file: Path,
    sources: tuple[str, ...],
    since: str | None,
    until: str | None,
    mqtt: str,
    speed: float,
    restamp: bool,
) -> None:
    """Play archived data to a broker.

    The readings keep their recorded times, so the twin that is to follow them needs: twin run --clock data
    """
    from replay.playback import to_broker

    plant, readings = archives.load(plant_file, sources, since, until)
    if not restamp:
        click.echo("The readings keep their recorded times. To follow them: twin run --clock data", err=True)
    sent = to_broker(plant, readings.recorded(), mqtt, speed, restamp)
    click.echo(f"The broker has acknowledged {sent} readings.")


@click.command()
@options.plant_file
@archives.sources
@archives.since
@archives.until
@options.data
def warm(plant_file: Path, sources: tuple[str, ...], since: str | None, until: str | None, data: Path | None) -> None:
    """Train a new twin on history, so that twin run starts with what it has learned."""
    import time

    from connectors.records import iso
    from replay.warming import refuse_used, warm_up

    folder = options.data_folder(plant_file, data)
    refuse_used(folder)
    plant, readings = archives.load(plant_file, sources, since, until)
    with _progress("Learning", readings) as advance:
        reached = warm_up(plant, readings, folder, time.time(), advance)
    click.echo(f"The twin has learned from {iso(readings.first)} to {iso(reached)}.")
    if readings.last > time.time():
        click.echo("Note: readings from the future were left out. Check timezone under [archive].", err=True)
    click.echo(f"Next: twin run {plant_file} --data {folder}")


@click.command()
@options.port
@click.option("--speed", type=SPEED, default=3600, show_default=True, help="Times faster than the ozone record.")
def demo(port: int, speed: float) -> None:
    """Run the whole service on a real ozone record and a simulated wastewater plant. It needs no broker or database."""
    from twin.cli.run import stop_on_signals

    stop = stop_on_signals()
    from replay.demo import run_demo

    folders = [examples.FOLDER / name for name in ("zurich", "bsm1")]
    run_demo(
        [archives.load(folder / "plant.toml", [str(folder / "archive.csv")]) for folder in folders], port, speed, stop
    )
