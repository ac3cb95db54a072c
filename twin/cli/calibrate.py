"""``twin calibrate``: Monte Carlo calibration of an activated-sludge line on archived data."""

from __future__ import annotations

import json
import os
from pathlib import Path

import click

from twin.cli import archives, options, terminal, values
from twin.cli.values import Count
from twin.presentation.text import as_warnings


@click.command()
@options.plant_file
@archives.sources
@archives.since
@archives.until
@options.out_folder("calibration")
@options.process("activated-sludge line")
@click.option(
    "--method",
    type=click.Choice(["joint", "inputs", "kinetics"]),
    help="Vary the inputs, the kinetics or both.  [default: joint]",
)
@click.option("--sets", type=Count(64, 100_000), help="Parameter sets simulated in each round.  [default: 2000]")
@click.option("--rounds", type=Count(1, 20), help="The maximum number of rounds.  [default: 6]")
@click.option(
    "--days",
    type=Count(1, 30_000),
    help="Calibrate on this many days from the start, and validate on the rest.  [default: 70 %]",
)
@options.scheduler
@options.workers
@options.as_json
def calibrate(
    plant_file: Path,
    sources: tuple[str, ...],
    since: str | None,
    until: str | None,
    out: Path | None,
    process: str | None,
    method: str | None,
    sets: int | None,
    rounds: int | None,
    days: int | None,
    scheduler: str | None,
    workers: int | None,
    as_json: bool,
) -> None:
    """Find the parameters of an activated-sludge line from weeks of plant data.

    This is an offline study. It needs a plant file that describes the line, and an ARCHIVE of its readings: files,
    folders or an InfluxDB URL. It simulates many sets of inputs and kinetics, and keeps those with which the model
    agrees with the readings (the behavioural sets). It writes a report, and an ensemble for twin whatif, twin risk or
    the live twin to start from.

    After an interruption, the same command resumes. If no set is behavioural, the exit status is 1.

    For a laboratory experiment, use twin fit. To let a new twin learn from an archive before it goes live, use twin
    warm. To update the parameters of a running twin, use twin refit.
    """

    from twin.basics.tasks import runner
    from twin.processes.sludge.section.calibration import calibration_settings
    from twin.processes.sludge.section.ensemble import uncalibrated
    from twin.processes.sludge.section.line import Line
    from twin.studies.calibration import outputs, text_output
    from twin.studies.calibration.batches import Simulator
    from twin.studies.calibration.experiment import prepare
    from twin.studies.calibration.record import read_record
    from twin.studies.calibration.resuming import SavedSimulations

    with uncalibrated():
        plant, readings = archives.load(plant_file, sources, since, until)
    flags = {"method": method, "sets": sets, "rounds": rounds, "period": days and days * 86_400.0}
    settings = calibration_settings(plant).model_copy(update={key: value for key, value in flags.items() if value})
    plant = plant.model_copy(update={"calibration": settings})
    sludge_lines = plant.processes_of(Line)
    name = values.process(plant_file, process, sludge_lines, "activated-sludge line")
    out = out or plant_file.parent / "calibration" / (name if len(sludge_lines) > 1 else "")
    with runner(scheduler, workers) as run:
        record = read_record(plant, name, readings)
        experiment = prepare(sludge_lines[name], plant.timezone, record, settings)
        saved = SavedSimulations(out / outputs.RESUME, experiment.fingerprint())
        if saved.discarded:
            terminal.note(f"{saved.path} is damaged or belongs to other inputs. Starting afresh.")
        elif len(saved):
            terminal.note(f"Resuming with {len(saved)} saved batches of simulations.")
        try:
            with terminal.progress() as progress:
                summary = outputs.write_calibration(plant, name, Simulator(experiment, run, saved, progress), out)
        except KeyboardInterrupt:
            click.echo(f"Interrupted. To go on from {saved.path}, run the same command again.", err=True)
            raise SystemExit(1) from None
    lines = [*as_warnings(summary.doubts), terminal.wrote(out / outputs.REPORT)]
    if not summary.refusal:
        path = json.dumps(os.path.relpath(out / outputs.ENSEMBLE, plant_file.parent), ensure_ascii=False)
        next_step = f"To start the twin from these sets, put under [sludge.{name}]: ensemble = {path}"
        lines = [*text_output.tables(summary), "", text_output.headline(summary), *lines, next_step]
    terminal.result(as_json, summary, lines)
    if summary.refusal:
        click.echo(f"Error: {summary.refusal}", err=True)
        raise SystemExit(1)
