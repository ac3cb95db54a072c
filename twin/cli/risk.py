"""``twin risk``: the long-term risk of overflows or of exceeding a permit, for one design or several."""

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

# The defaults are assumptions that trade precision against run time. A line is much slower to simulate than a tank.
TANK_SETS = 200
LINE_SETS = 64
YEARS = 20
MAX_SIMULATED_YEARS = 2_000_000  # parameter sets times years


@click.command()
@click.argument("plant_files", metavar="PLANT...", nargs=-1, required=True, type=options.PATH)
@click.option(
    "--rain", metavar=record_options.RECORD, help="A record of hourly or finer rain. Its complete years are simulated."
)
@click.option(
    "--model",
    type=options.PATH,
    metavar="MODEL",
    help="The model from twin influent fit. An activated-sludge line needs it.",
)
@click.option("--years", type=Count(2, 10_000), help=f"How many years to generate.  [default: {YEARS}]")
@click.option(
    "--sets",
    type=Count(8, 10_000),
    help=f"How many parameter sets to simulate.  [default: {TANK_SETS}; a line: {LINE_SETS}]",
)
@click.option(
    "--change",
    "changes",
    multiple=True,
    metavar="CHANGE[,...]",
    help="Add an alternative: the first PLANT with these changes.",
)
@click.option("--given", multiple=True, metavar="CHANGE", help="A change that applies to every alternative.")
@options.process("sewer or line")
@click.option(
    "--calibration",
    type=options.PATH,
    metavar="FILE",
    help="Take the parameter sets from twin calibrate (for a line) or twin influent fit (for a sewer).",
)
@click.option("--spills", type=Count(0, 9_999), help="The number of spills that is allowed in a year.")
@click.option("--gap", type=Amount("h", 0.25, 72), help="Time without overflow that ends a spill (h).  [default: 6]")
@click.option(
    "--share",
    "shares",
    multiple=True,
    type=Amount("1", 0.01, 0.999),
    default=(0.5, 0.9),
    show_default=True,
    help="Fraction of years in which the limit should be met. May be repeated.",
)
@click.option(
    "--seed", type=options.SEED, help="Seed of the parameter sets and the weather.  [default: the first PLANT's]"
)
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
    """Estimate in what share of years a limit is met, and how certain that is.

    It simulates many parameter sets through many years of weather, and counts the spills of an overflow tank or the
    permit exceedances of an activated-sludge line. It needs a plant file, and weather from --rain or --model.

    Each PLANT and each --change is a design alternative. All are simulated with the same parameter sets and years. For
    the effect of a change over the coming days, use twin whatif.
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
    first = plants[0][1]
    name = _process(plants, process)
    is_tank = name in first.processes_of(Sewer)
    shares = list(dict.fromkeys(shares))
    cases = alternatives.alternatives(plants, name, changes, given)
    influent = read_model(model) if model else None
    default_sets = TANK_SETS if is_tank else LINE_SETS
    draws = Draws(sets or default_sets, first.seed if seed is None else seed)
    if is_tank:
        designs = alternatives.of_tank(cases, name, draws, Counting(spills, gap or GAP), calibration)
    elif spills is not None or gap is not None:
        raise InputError(f"--spills and --gap are for an overflow tank, and {name} is a line. Leave them out.")
    elif influent is None:
        raise InputError("A line needs years of influent. Run twin influent fit, and give its result as --model.")
    else:
        designs = alternatives.of_line(cases, name, draws, influent, calibration)
    timing = record_options.timing_of(first, timezone, day_first, stamps)
    weather = _weather(rain, timing, influent, years, draws.seed)
    if draws.count * len(weather.years) > MAX_SIMULATED_YEARS:
        raise InputError(f"Sets times years may be {MAX_SIMULATED_YEARS:,} at most. Lower --sets or --years.")
    doubts = [*weather.doubts, *alternatives.doubts(designs)]
    if influent:
        doubts += alternatives.model_doubts(influent, is_tank, bool(rain), bool(calibration))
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
    """The name of the process to study. Every plant file must have it, and it must be of the same kind in each."""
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
    """The years to simulate: those of the ``rain`` record if there is one, or else years generated by the model."""
    from twin.studies.influent.records import read_rain
    from twin.studies.risk.weather import generated, recorded

    if rain and years:
        raise InputError("--years counts generated years, and --rain brings its own. Leave one out.")
    if rain:
        return recorded(read_rain(rain, timing), model, seed)
    if model is None:
        raise InputError("Name the weather: a record as --rain, or what twin influent fit wrote as --model.")
    return generated(model, years or YEARS, seed)
