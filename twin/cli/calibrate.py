"""``twin calibrate``"""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from connectors.errors import InputError
from twin.cli import archives, options

if TYPE_CHECKING:
    from twin.plant.schema import Plant

scheduler = click.option("--scheduler", metavar="URL", help="Work on this Dask cluster, as in tcp://HOST:8786.")
workers = click.option("--workers", type=click.IntRange(1, 1_024), help="Processes here.  [default: one a core]")


@click.command()
@options.plant_file
@archives.sources
@archives.since
@archives.until
@click.option("--out", metavar="DIR", type=options.PATH, help="For the results.  [default: calibration beside PLANT]")
@click.option("--line", metavar="NAME", help="Which activated-sludge line, if the plant has several.")
@click.option("--method", type=click.Choice(["joint", "inputs", "kinetics"]), help="What to vary.  [default: joint]")
@click.option("--sets", type=click.IntRange(64, 100_000), help="Simulations in a round.  [default: 2000]")
@click.option("--rounds", type=click.IntRange(1, 20), help="The most rounds.  [default: 6]")
@click.option("--days", type=click.IntRange(1, 30_000), help="Use the first days; hold out the rest.  [default: 70 %]")
@scheduler
@workers
@options.as_json
def calibrate(
    plant_file: Path,
    sources: tuple[str, ...],
    since: str | None,
    until: str | None,
    out: Path | None,
    line: str | None,
    method: str | None,
    sets: int | None,
    rounds: int | None,
    days: int | None,
    scheduler: str | None,
    workers: int | None,
    as_json: bool,
) -> None:
    """Find the inputs and kinetics with which a line's model agrees with an archive.

    After an interruption, the same command goes on where it was. If no set is behavioural, the exit status is 1.
    """
    from dataclasses import asdict

    from twin.calibration import outputs, wording
    from twin.calibration.batches import Simulator
    from twin.calibration.experiment import prepare
    from twin.calibration.record import read_record
    from twin.calibration.resuming import SavedWork
    from twin.plant.schema import uncalibrated
    from twin.tasks import runner

    with uncalibrated():
        plant, readings = archives.load(plant_file, sources, since, until)
    flags = {"method": method, "sets": sets, "rounds": rounds, "period": days and days * 86_400.0}
    settings = plant.calibration.model_copy(update={key: value for key, value in flags.items() if value})
    plant, name = plant.model_copy(update={"calibration": settings}), _line(plant, line)
    out = out or plant_file.parent / "calibration" / (name if len(plant.sludge) > 1 else "")
    with runner(scheduler, workers) as run:
        experiment = prepare(plant.sludge[name], plant.timezone, read_record(plant, name, readings), settings)
        saved = SavedWork(out / outputs.RESUME, experiment.fingerprint())
        if saved.discarded:
            click.echo(f"Note: {saved.path} is damaged or belongs to other inputs. Starting afresh.", err=True)
        elif len(saved):
            click.echo(f"Resuming with {len(saved)} saved batches of simulations.", err=True)
        try:
            with progress_bar() as progress:
                summary = outputs.write_calibration(plant, name, Simulator(experiment, run, saved, progress), out)
        except KeyboardInterrupt:
            click.echo(f"Interrupted. To go on from {saved.path}, run the same command again.", err=True)
            raise SystemExit(1) from None
    if as_json:
        click.echo(json.dumps(asdict(summary)))
    else:
        lines = [] if summary.refusal else [*wording.tables(summary), "", wording.headline(summary)]
        lines += [*(f"Warning: {text}" for text in summary.warnings), f"Report: {out / outputs.REPORT}"]
        if not summary.refusal:
            path = json.dumps(os.path.relpath(out / outputs.ENSEMBLE, plant_file.parent), ensure_ascii=False)
            lines.append(f"To start the twin from these sets, put under [sludge.{name}]: ensemble = {path}")
        click.echo("\n".join(lines))
    if summary.refusal:
        click.echo(f"Error: {summary.refusal}", err=True)
        raise SystemExit(1)


def _line(plant: Plant, asked: str | None) -> str:
    from twin.plant.fields import choices

    if not plant.sludge:
        raise InputError(f"{plant.name} has no [sludge.NAME] section, and only such a line can be calibrated.")
    if asked is None and len(plant.sludge) > 1:
        raise InputError(f"{plant.name} has several lines. Name one with --line: {', '.join(plant.sludge)}.")
    if asked is not None and asked not in plant.sludge:
        raise InputError(f"--line: there is no [sludge.{asked}]. {choices(asked, plant.sludge)}")
    return asked or next(iter(plant.sludge))


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal; in a log, a line for each quarter of a stage."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=(console := Console(stderr=True)), transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Starting")

        def show(stage: str, done: int, total: int) -> None:
            if stage != bar.tasks[0].description:
                bar.reset(task, total=total, completed=done, description=stage)
            bar.update(task, completed=done)
            if not console.is_terminal and done and (done == total or (total > 8 and done % (total // 4) == 0)):
                click.echo(f"{stage}: {done} of {total} batches", err=True)

        yield show
