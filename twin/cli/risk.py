"""``twin risk``"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from connectors.errors import InputError
from twin.cli import options, record_options, terminal, values
from twin.cli.values import Amount, Count

if TYPE_CHECKING:
    from twin.plant.schema import Plant
    from twin.studies.influent.columns import Timing
    from twin.studies.influent.model import InfluentModel
    from twin.studies.risk.weather import Years

TANK_SETS, LINE_SETS, YEARS = 200, 64, 20
MOST_CELLS = 2_000_000  # sets times years


@click.command()
@click.argument("plant_files", metavar="PLANT...", nargs=-1, required=True, type=options.PATH)
@click.option(
    "--rain", metavar=record_options.RECORD, help="A record of hourly or finer rain. Its whole years are run."
)
@click.option("--model", type=options.PATH, metavar="MODEL", help="What twin influent fit wrote. A line needs it.")
@click.option("--years", type=Count(2, 10_000), help=f"How many to generate.  [default: {YEARS}]")
@click.option(
    "--sets",
    type=Count(8, 10_000),
    help=f"Parameter sets.  [default: {TANK_SETS}; a line: {LINE_SETS}]",
)
@click.option("--change", "changes", multiple=True, metavar="CHANGE[,...]", help="The first PLANT, changed like this.")
@click.option("--given", multiple=True, metavar="CHANGE", help="A change that holds in every alternative.")
@options.process("sewer or line")
@click.option(
    "--calibration", type=options.PATH, metavar="FILE", help="Sets from a line's ensemble, or a sewer's influent model."
)
@click.option("--spills", type=Count(0, 9_999), help="The most spills that a year may have.")
@click.option("--gap", type=Amount("h", 0.25, 72), help="Time without overflow that ends a spill (h).  [default: 6]")
@click.option(
    "--share",
    "shares",
    multiple=True,
    type=Amount("1", 0.01, 0.999),
    default=(0.5, 0.9),
    show_default=True,
    help="Of years. May be repeated.",
)
@click.option("--seed", type=options.SEED, help="Of the sets and the weather.  [default: the first PLANT's]")
@options.out_folder("risk")
@record_options.timing
@options.scheduler
@options.workers
@options.as_json
def risk(
    plant_files: tuple[Path, ...],
    rain: str | None,
    model: Path | None,
    years: int | None,
    sets: int | None,
    changes: tuple[str, ...],
    given: tuple[str, ...],
    process: str | None,
    calibration: Path | None,
    spills: int | None,
    gap: float | None,
    shares: Sequence[float],
    seed: int | None,
    out: Path | None,
    timezone: str | None,
    day_first: bool | None,
    stamps: str,
    scheduler: str | None,
    workers: int | None,
    as_json: bool,
) -> None:
    """Say in what share of years a limit holds, and how surely.

    It runs parameter sets against years of weather, for the spills of an overflow tank or the permits of a line. Each
    PLANT and each --change is an alternative, and all share their sets and their years.
    """
    from connectors.files.writing import replacing
    from twin.basics.tasks import runner
    from twin.inference.sampling import Draws
    from twin.processes.plant_file import load_plant
    from twin.processes.sewer.section import Sewer
    from twin.studies.influent.model import read_model
    from twin.studies.risk import alternatives, outputs, summary, text_output
    from twin.studies.risk.outcomes import simulate
    from twin.studies.risk.spills import GAP, Counting

    plants = [(path, load_plant(path)) for path in plant_files]
    first, name = plants[0][1], _process(plants, process)
    shares = list(dict.fromkeys(shares))
    cases, influent = alternatives.alternatives(plants, name, changes, given), read_model(model) if model else None
    draws = Draws(
        sets or (TANK_SETS if name in first.processes_of(Sewer) else LINE_SETS), first.seed if seed is None else seed
    )
    if name in first.processes_of(Sewer):
        designs = alternatives.of_tank(cases, name, draws, Counting(spills, gap or GAP), calibration)
    elif spills is not None or gap is not None:
        raise InputError(f"--spills and --gap are for an overflow tank, and {name} is a line. Leave them out.")
    elif influent is None:
        raise InputError("A line needs years of influent. Run twin influent fit, and give its result as --model.")
    else:
        designs = alternatives.of_line(cases, name, draws, influent, calibration)
    timing = record_options.timing_of(first, timezone, day_first, stamps)
    weather = _weather(rain, timing, influent, years, draws.seed)
    if draws.count * len(weather.years) > MOST_CELLS:
        raise InputError(f"Sets times years may be {MOST_CELLS:,} at most. Lower --sets or --years.")
    doubts = [*weather.doubts, *alternatives.doubts(designs)]
    if influent:
        doubts += alternatives.model_doubts(influent, name in first.processes_of(Sewer), bool(rain), bool(calibration))
    out = out or plant_files[0].parent / "risk"
    with replacing(out) as folder:
        with runner(scheduler, workers) as run, terminal.progress() as progress:
            outcomes = simulate(designs, weather.years, draws.count, run, progress)
        about = name, weather.description, outcomes.years, draws.count, outcomes.independent, draws.seed
        doubts = [*summary.doubts(outcomes, shares), *doubts]
        answer = summary.Summary(*about, summary.assess(outcomes, shares), doubts)
        outputs.write(outcomes, answer, folder)
    terminal.result(
        as_json, answer, [*text_output.lines(answer), terminal.wrote(out / outputs.SURFACE, out / outputs.TABLE)]
    )


def _process(plants: Sequence[tuple[Path, Plant]], name: str | None) -> str:
    """The same in every plant file."""
    from twin.processes.sewer.section import Sewer
    from twin.processes.sludge.section.line import Line

    for path, plant in plants:
        known = [key for key, sewer in plant.processes_of(Sewer).items() if sewer.tank]
        known += [key for key, line in plant.processes_of(Line).items() if line.permits]
        name = values.process(path, name, known, "sewer with a tank or line with a permit")
        if plant.kind(name) != plants[0][1].kind(name):
            raise InputError(
                f"{path}: {name} is another kind of process than in {plants[0][0]}. Compare like with like."
            )
    return str(name)


def _weather(rain: str | None, timing: Timing, model: InfluentModel | None, years: int | None, seed: int) -> Years:
    from twin.studies.influent.records import read_rain
    from twin.studies.risk.weather import generated, recorded

    if rain and years:
        raise InputError("--years counts generated years, and --rain brings its own. Leave one out.")
    if rain:
        return recorded(read_rain(rain, timing), model, seed)
    if model is None:
        raise InputError("Name the weather: a record as --rain, or what twin influent fit wrote as --model.")
    return generated(model, years or YEARS, seed)
