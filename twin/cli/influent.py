"""``twin influent``: fit a stochastic generator of rain and influent to records, and generate years with it."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from connectors.errors import InputError
from connectors.files.writing import replacing
from twin.cli import options, record_options, terminal, values
from twin.cli.options import Command
from twin.cli.record_options import RECORD
from twin.cli.values import Count
from twin.presentation.numbers import count
from twin.presentation.text import as_warnings

if TYPE_CHECKING:
    from twin.plant.schema import Plant
    from twin.studies.influent.evidence import FitInputs

PICTURE = "fit.png"
MEASURED = {
    "flow": "Influent flow. It needs a unit.",
    "cod": "Total COD, online or from the laboratory.",
    "tss": "Suspended solids.",
    "nh4": "Ammonium, as N.",
    "tn": "Total nitrogen.",
    "tp": "Total phosphorus.",
    "temperature": "Wastewater temperature.",
    "air-temperature": "Air temperature.",
}


@click.group()
def influent() -> None:
    """Fit a model of rain and influent, and generate years of it.

    Run twin influent fit on your records first. Its model is the input of twin influent generate and of twin risk.
    """


def _record_options(command: Command) -> Command:
    """Add an option for each of the ``MEASURED`` quantities, which names the record of that quantity."""
    for name, text in reversed(MEASURED.items()):
        command = click.option(f"--{name}", metavar=RECORD, help=text)(command)
    return command


@influent.command()
@click.option(
    "--rain", "rains", multiple=True, metavar=RECORD, help="Rain, daily or finer. Repeat it for more records."
)
@_record_options
@click.option(
    "--plant",
    "plant_file",
    type=options.PATH,
    metavar="PLANT",
    help="A plant file that describes the sewer and its wastewater.",
)
@options.process("sewer")
@click.option("--dry-flow", metavar="X", help='Dry-weather flow, if there is no record of flow, as in "500 m3/h".')
@click.option("--area", metavar="X", help='Area that contributes runoff, as in "80 ha" or "uniform(60, 100) ha".')
@record_options.timing
@options.seed
@options.out_folder()
@options.as_json
def fit(
    rains: tuple[str, ...],
    plant_file: Path | None,
    process: str | None,
    dry_flow: str | None,
    area: str | None,
    timezone: str | None,
    day_first: bool | None,
    stamps: str,
    seed: int,
    out: Path,
    as_json: bool,
    **sources: str | None,
) -> None:
    """Fit the generator of rain and influent to your records.

    Give the records that you have, each as a file, with its column and unit where they are needed. Defaults are used
    for the others. It writes the fitted model.json, and fit.png, which compares the model with the records.
    """
    from twin.processes.plant_file import load_plant
    from twin.studies.influent import text_output
    from twin.studies.influent.comparison import compare
    from twin.studies.influent.dry_weather import QUANTITIES
    from twin.studies.influent.figure import draw
    from twin.studies.influent.fitting import fit_model
    from twin.studies.influent.model import FILE_NAME
    from twin.studies.influent.records import read_rain
    from twin.studies.influent.screening import read_sewage, read_temperature

    plant = load_plant(plant_file) if plant_file else None
    timing = record_options.timing_of(plant, timezone, day_first, stamps)
    air = sources["air_temperature"]
    water = sources["temperature"]
    evidence = replace(
        _stated_values(plant_file, plant, process, dry_flow, area),
        rains=[read_rain(source, timing) for source in rains],
        air=None if air is None else read_temperature(air, timing, of_air=True),
        water=None if water is None else read_temperature(water, timing, of_air=False),
        sewage={name: read_sewage(given, name, timing) for name in QUANTITIES if (given := sources[name]) is not None},
    )
    for note in evidence.notes:
        terminal.note(note)
    with replacing(out) as folder:
        model = fit_model(evidence, seed)
        comparison = compare(model, evidence, seed)
        (folder / FILE_NAME).write_text(model.model_dump_json() + "\n", "utf-8")
        draw(comparison, folder / PICTURE)
    lines = [*text_output.lines(model, comparison), terminal.wrote(out / FILE_NAME, out / PICTURE)]
    terminal.result(as_json, text_output.as_json(model, comparison, evidence.notes), lines)


def _stated_values(
    plant_file: Path | None, plant: Plant | None, process: str | None, dry_flow: str | None, area: str | None
) -> FitInputs:
    """What the user states about the catchment rather than measures. The options override the plant file."""
    from twin.plant.distributions import Measure
    from twin.processes.sewer.section import AREA, Sewer
    from twin.studies.influent.evidence import FitInputs, stated_means

    sewer = None
    means = {}
    if plant_file and plant:
        sewers = plant.processes_of(Sewer)
        name = values.process(plant_file, process, sewers, "sewer") if process or sewers else None
        sewer = sewers.get(name or "")
        means = stated_means(plant, name)
    elif process:
        raise InputError("--process names a sewer of a plant file. Add --plant, or leave it out.")
    if dry_flow is not None:
        means["flow"] = values.exact("--dry-flow", dry_flow, Measure("m3/h", 0.01, 1e7), bare=False)
    paved = None if area is None else values.uncertain("--area", area, AREA, bare=False)
    return FitInputs(sewer=sewer, area=paved, means=means)


@influent.command()
@click.argument("model_file", metavar="MODEL", type=options.PATH)
@click.option("--years", type=Count(1, 9_999), default=1, show_default=True, help="How many years to generate.")
@options.seed
@record_options.scenario
@options.out_folder()
@options.as_json
def generate(model_file: Path, years: int, seed: int, out: Path, as_json: bool, **factors: float) -> None:
    """Generate years of rain and influent for twin simulate.

    MODEL is the folder that twin influent fit wrote, or its model.json. The command writes one file for each year,
    and the yearly totals in totals.csv.
    """
    import numpy as np

    from twin.studies.influent.model import read_model
    from twin.studies.influent.writing import write_years
    from twin.studies.influent.years import Scenario

    model = read_model(model_file)
    scenario = Scenario(**{name.removesuffix("_factor"): factor for name, factor in factors.items()})
    rows = write_years(model, seed, years, scenario, out)
    rain, flow, spilled = np.mean([(row.rain_mm, row.flow_m3, row.spilled_m3) for row in rows], axis=0)
    defaults = f"These parts are defaults, not fitted to your records: {', '.join(model.defaults)}."
    lines = [
        f"A mean year has {rain:,.0f} mm of rain; {flow:,.0f} m3 reach the plant and {spilled:,.0f} m3 spill.",
        *as_warnings([defaults] if model.defaults else []),
        f"Wrote {count(years, 'simulated year')} to {out}.",
    ]
    terminal.result(as_json, {"simulated": True, "defaults": model.defaults, "years": rows}, lines)
