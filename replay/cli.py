"""The commands that work on recorded data: init, replay, report, publish, warm and demo.

They join ``twin`` through its entry points. Each imports what it needs when it runs, so that ``twin --help`` is quick.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from connectors.errors import InputError
from replay import examples
from twin.cli import archives, options, terminal
from twin.cli.values import Amount

if TYPE_CHECKING:
    from connectors.archive import Stream
    from replay.fleet import ReplayJob
    from replay.gates import PassCriteria
    from replay.summary import Summary
    from twin.basics.tasks import Runner


def _speed(_: click.Context, __: click.Parameter, speed: float) -> float:
    if not speed > 0:
        raise InputError(f"--speed: {speed:g} must be above zero.")
    return speed


@contextmanager
def _progress(stage: str, readings: Stream) -> Iterator[Callable[[float], None]]:
    """Show a progress bar, and yield a function that moves it to a given time within the readings."""
    with terminal.progress(logged=False) as show:
        yield lambda time: show(stage, round(time - readings.first), round(readings.last - readings.first))


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.argument("more", metavar="", nargs=-1, type=options.PATH)
@click.option("--example", type=click.Choice(examples.NAMES), help="Which example plant to write.  [default: zurich]")
@click.option(
    "--from",
    "sources",
    metavar="ARCHIVE...",
    multiple=True,
    type=options.PATH,
    help="Draft the plant file from these exported files or folders.",
)
@click.option("--timezone", metavar="ZONE", help="With --from: the archive's time zone, as in Europe/Zurich.")
@click.option("--plant-timezone", metavar="ZONE", help="With --from: the plant's time zone, if it is different.")
@options.day_first
@click.option("--decimal", type=click.Choice([".", ","]), help="With --from: the decimal mark, if it is ambiguous.")
@click.option("--quality", metavar="KIND", help="With --from: the kind of quality codes in the archive, as in opc-ua.")
@click.option("--quality-column", metavar="TITLE", help="With --from: the quality column, if it is not found.")
@click.option("--good-values", metavar="A,B", help="With --from: the quality codes that mean a good reading.")
@click.option("--time-column", metavar="TITLE", help="With --from: the column of times, if it is not found.")
@click.option("--tag-column", metavar="TITLE", help="With --from: the column of tag names, if it is not found.")
@click.option("--value-column", metavar="TITLE", help="With --from: the column of values beside the tag names.")
@click.option("--encoding", metavar="NAME", help="With --from: the text encoding if not Unicode, as in cp1250.")
def init(
    folder: Path, more: tuple[Path, ...], example: str | None, sources: tuple[Path, ...], **given: str | bool | None
) -> None:
    """Write a plant file to start from, in the folder DIR.

    By default it writes an example plant. With --from, it drafts a plant file from an export of your own data. Review
    the draft, and then validate it with twin check.
    """
    settings = {key: value for key, value in given.items() if value is not None}
    if sources and example:
        raise InputError("Give either --example or --from.")
    if sources:
        from replay.drafting import write_draft

        click.echo("\n".join(write_draft(folder, [*sources, *more], settings)))
        return
    if more or settings:
        raise InputError("To draft from an archive, name it with --from.")
    written = examples.write_example(example or "zurich", folder)
    click.echo(terminal.wrote(*written))
    archive = written[1] if len(written) > 1 else "ARCHIVE"
    click.echo(f"Next: twin replay {written[0]} {archive} --out {folder / 'out'}")


@click.command()
@options.plant_file
@archives.sources
@archives.since
@archives.until
@options.out_folder()
@click.option(
    "--min-skill",
    type=Amount("1", -math.inf, 1),
    help="Fail if any signal's forecast skill is below this. A skill of 0 is as good as the baseline forecasts.",
)
@click.option(
    "--min-coverage",
    type=Amount("1", 0, 1),
    help="Fail if a 90 % band contains a smaller fraction of the readings than this, such as 0.85.",
)
@click.option("--max-coverage", type=Amount("1", 0, 1), help="Fail if it contains a larger fraction, such as 0.95.")
@click.option("--max-alarms-per-day", type=Amount("1", 0), help="Fail if more alarms a day are raised than this.")
@click.option("--against", metavar="FILE", type=options.PATH, help="Fail if worse than this earlier summary.json.")
@click.option("--perfect-rain", is_flag=True, help="Use the recorded rain as a perfect rain forecast, as a best case.")
@options.scheduler
@options.workers
@options.as_json
def replay(
    plant_file: Path,
    sources: tuple[str, ...],
    since: str | None,
    until: str | None,
    out: Path,
    against: Path | None,
    perfect_rain: bool,
    scheduler: str | None,
    workers: int | None,
    as_json: bool,
    **bounds: float | None,
) -> None:
    """Show what the twin would have said on archived data.

    It runs the twin of PLANT through each ARCHIVE (a file, a folder or an InfluxDB URL), scores its forecasts, and
    writes a report. It needs no broker, and leaves a live twin untouched. To keep what the twin learns for live
    operation, use twin warm.

    More plant files may follow, each with its archives. They are replayed in parallel, into DIR/NAME.

    The options --min-..., --max-... and --against are pass/fail criteria (gates). If one fails or cannot be assessed,
    the exit status is 1.
    """

    from replay.fleet import orders
    from replay.gates import PassCriteria, read_summary
    from replay.outputs import REPORT, SUMMARY, write_replay
    from replay.report.tables import score_tables
    from replay.report.verdict import verdict_lines
    from twin.basics.tasks import runner

    given = orders(plant_file, sources)
    if against and len(given) > 1:
        raise InputError("--against is one plant's summary. Replay that plant alone.")
    if against and against.resolve() == (out / SUMMARY).resolve():
        raise InputError(f"This replay would overwrite {against}. Choose another --out, or copy the file.")
    demands = PassCriteria(**bounds, earlier=read_summary(against) if against else None)
    if len(given) > 1 or scheduler is not None:
        with runner(scheduler, workers) as run:
            status = _replay_on_workers(given, (since, until), out, demands, perfect_rain, run, as_json)
        raise SystemExit(status)
    plant, readings = archives.load(plant_file, sources, since, until)
    with _progress("Replaying", readings) as advance:
        recording, summary = write_replay(plant, readings, out, demands, advance, perfect_rain)
    failed = [gate for gate in summary.gates if not gate.passed]
    lines = [
        _heading(summary),
        *verdict_lines(recording, summary),
        *score_tables(summary),
        terminal.wrote(out / REPORT),
    ]
    if summary.gates and not failed:
        lines.append("All gates passed.")
    terminal.result(as_json, summary, lines)
    for gate in failed:
        click.echo(f"Gate --{gate.name} failed. {gate.finding}", err=True)
    if failed:
        raise SystemExit(1)


def _heading(summary: Summary) -> str:
    return f"Replayed {summary.readings} readings in {summary.ticks} ticks, {summary.first} to {summary.last}."


def _replay_on_workers(
    given: list[ReplayJob],
    window: tuple[str | None, str | None],
    out: Path,
    demands: PassCriteria,
    perfect_rain: bool,
    run: Runner,
    as_json: bool,
) -> int:
    """Replay each plant as a task of ``run``, and return the exit status.

    A single plant gets the same files and JSON as when it is replayed in this process.
    """

    from connectors.files.writing import replacing
    from replay.fleet import by_name, replay_each
    from replay.outputs import REPORT

    plants = by_name(given)
    several = len(given) > 1
    status = 0
    summaries = {}
    with replacing(out):  # fail now, not after the replays, if the folder cannot be written
        pass
    load = partial(archives.load, since=window[0], until=window[1])
    for name, result in replay_each(plants, load, demands, run, perfect_rain):
        if isinstance(result, InputError):
            click.echo(f"Error: {name}: {result}", err=True)
            status = 2
            continue
        folder = out / name if several else out
        result.write(folder)
        summary = result.summary
        summaries[name] = summary
        if not as_json:
            lines = [f"{name}: {_heading(summary)}", *result.verdict, terminal.wrote(folder / REPORT), ""]
            click.echo("\n".join(lines))
        for gate in (gate for gate in summary.gates if not gate.passed):
            click.echo(f"{name}: gate --{gate.name} failed. {gate.finding}", err=True)
            status = status or 1
    if as_json and summaries:
        document = dict(sorted(summaries.items())) if several else summaries[next(iter(plants))]
        terminal.result(True, document, [])
    return status


@click.command()
@options.plant_file
@options.data
@archives.since
@archives.until
@click.option("--out", required=True, metavar="FILE", type=options.PATH, help="The HTML file to write.")
@options.as_json
def report(plant_file: Path, data: Path | None, since: str | None, until: str | None, out: Path, as_json: bool) -> None:
    """Write an HTML report on a period of live operation.

    It reads the journal that twin run keeps for PLANT. The twin may keep running meanwhile. For a report on archived
    data, use twin replay.
    """
    import time
    from contextlib import closing

    from connectors.journal.history import History
    from replay.operation import read_operation
    from replay.outputs import write_report
    from replay.report.verdict import verdict_lines
    from twin.processes.plant_file import load_plant

    if out.is_dir() or out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out: {out} is not the name of an HTML file. Give a name that ends in .html.")
    plant = load_plant(plant_file)
    window = archives.window(plant, since, until)
    with closing(History(options.data_folder(plant_file, data))) as history:
        recording = read_operation(plant, history, window, time.time())
    summary = write_report(recording, out)
    terminal.result(as_json, summary, [*verdict_lines(recording, summary), terminal.wrote(out)])


@click.command()
@options.plant_file
@archives.sources
@archives.since
@archives.until
@options.mqtt
@click.option(
    "--speed",
    callback=_speed,
    metavar="X",
    default=3600.0,
    show_default=True,
    help="How many times faster than real time to send; inf for no pauses.",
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
    """Send archived readings to an MQTT broker, to test an installation.

    The readings go to the topics in PLANT, as if the plant had sent them. Unless you give --now, they keep their
    recorded times, so start the twin that receives them with: twin run --clock data
    """
    from replay.playback import to_broker

    plant, readings = archives.load(plant_file, sources, since, until)
    if not restamp:
        terminal.note("The readings keep their recorded times. To follow them: twin run --clock data")
    sent = to_broker(plant, readings.recorded(), mqtt, speed, restamp)
    click.echo(f"The broker has acknowledged {sent} readings.")


@click.command()
@options.plant_file
@archives.sources
@archives.since
@archives.until
@options.data
def warm(plant_file: Path, sources: tuple[str, ...], since: str | None, until: str | None, data: Path | None) -> None:
    """Let a new twin learn from an archive, before its first run.

    It runs the twin through the plant's recent history and saves the state that it reaches, so that twin run does not
    have to learn from scratch. It needs a plant file, an ARCHIVE (files, folders or an InfluxDB URL), and a data folder
    in which no twin has run yet. It writes no report.

    To see how well the twin does on an archive, use twin replay. To find the parameters of an activated-sludge model
    offline, use twin calibrate. To update the parameters of a twin that is already running, use twin refit.
    """
    import time

    from connectors.records import iso
    from replay.warm_start import refuse_used, warm_up

    folder = options.own_data_folder(plant_file, data)
    refuse_used(folder)
    plant, readings = archives.load(plant_file, sources, since, until)
    with _progress("Learning", readings) as advance:
        reached = warm_up(plant, readings, folder, time.time(), advance)
    click.echo(f"The twin has learned from {iso(readings.first)} to {iso(reached)}.")
    if readings.last > time.time():
        terminal.note("Readings from the future were left out. Check timezone under [archive].")
    click.echo(f"Next: twin run {plant_file} --data {folder}")


@click.command()
@options.port
@click.option(
    "--speed",
    callback=_speed,
    metavar="X",
    default=1800.0,
    show_default=True,
    help="How many times faster than real time the plants run.",
)
def demo(port: int, speed: float) -> None:
    """See the twin at work on two example plants.

    It runs the live service on a real ozone record and on a simulated wastewater plant, and serves the console for
    your browser. It needs no plant file, broker or database.
    """
    from twin.cli.run import stop_on_signals

    stop = stop_on_signals()
    from replay.demo import run_demo

    run_demo(port, speed, stop)
