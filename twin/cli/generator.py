"""``twin influent fit`` and ``twin influent generate``"""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, astuple, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from connectors.errors import InputError
from twin.cli import options, record_options
from twin.cli.record_options import RECORD, Command

if TYPE_CHECKING:
    from twin.influent.comparison import Comparison
    from twin.influent.evidence import Evidence
    from twin.influent.model import InfluentModel
    from twin.plant.schema import Plant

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
seed = click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0, show_default=True, metavar="N")


@click.group()
def influent() -> None:
    """Learn from records of rain and influent, and generate simulated years."""


def _measured(command: Command) -> Command:
    for name, text in reversed(MEASURED.items()):
        command = click.option(f"--{name}", metavar=RECORD, help=text)(command)
    return command


@contextmanager
def _writing(out: Path) -> Iterator[None]:
    try:
        out.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"{out}: cannot be written to ({error.strerror}). Choose another --out folder.") from None


def _stated(plant: Plant | None, name: str | None, dry_flow: str | None, area: str | None) -> Evidence:
    """From the plant's sewer and the line that it feeds. The options come before the plant file."""
    from twin.influent.dry_weather import Quantity
    from twin.influent.evidence import Evidence
    from twin.plant.distributions import Measure
    from twin.plant.fields import choices
    from twin.plant.sewer import AREA
    from twin.plant.units import conversion

    sewers, lines = (plant.sewer, list(plant.sludge.values())) if plant else ({}, [])
    if name is None and len(sewers) == 1:
        (name,) = sewers
    if (name or sewers) and name not in sewers:
        raise InputError(f"--sewer: name a [sewer.NAME] of the --plant file. {choices(name or '', sewers)}")
    means: dict[Quantity, float] = {}
    if len(lines := [line for line in lines if line.sewer == name] or lines) == 1:
        usual = {key: driver.usual for key, driver in lines[0].influent.analyses.items()}
        keys: dict[Quantity, str] = {"cod": "cod", "tss": "tss", "nh4": "nh4", "tn": "tkn", "tp": "tp"}
        means = {quantity: usual[key] for quantity, key in keys.items() if key in usual}
        if not name:
            means["flow"] = conversion(lines[0].flow.measure.unit, "m3/h")(lines[0].flow.usual)
    flag = "--dry-flow"
    try:
        if dry_flow is not None:
            means["flow"] = Measure("m3/h", 0.01, 1e7).exact(dry_flow)
        flag = "--area"
        return Evidence(sewer=sewers.get(name or ""), area=None if area is None else AREA.parse(area), means=means)
    except InputError as error:
        raise InputError(f"{flag}: {error}.") from None


def _catchment(model: InfluentModel) -> dict[str, list[float]]:
    """The 5, 50 and 95 % points of the parameters that a user can judge."""
    import numpy as np

    from twin.processes.sewer.unknowns import UNITS

    draws = model.catchment | {"area": np.multiply(model.catchment["area"], model.catchment["runoff_coefficient"])}
    named = {f"{name.replace('_', ' ')} ({unit})": draws[name] for name, unit in UNITS.items()}
    return {name: np.quantile(values, [0.05, 0.5, 0.95]).tolist() for name, values in named.items()}


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.1f}" if abs(value) >= 10 else f"{value:.2f}"


def _report(model: InfluentModel, comparison: Comparison) -> Iterator[str]:
    for name, origin in model.origins.items():
        yield f"{name:<24}{origin.basis:<9}{origin.detail}"
    yield f"\n{'Catchment':<58}{'5 %':>10}{'median':>11}{'95 %':>11}"
    for name, points in _catchment(model).items():
        yield f"{name:<57}" + "".join(f"{_figure(point):>11}" for point in points)
    if comparison.statistics:
        yield f"\n{'Statistic':<58}{'observed':>10}{'generated':>11}"
    for row in comparison.statistics:
        yield f"{row.part:<24}{row.name:<34}{_figure(row.observed):>10}{_figure(row.generated):>11}"


@influent.command()
@click.option(
    "--rain", "rains", multiple=True, metavar=RECORD, help="Rain, daily or finer. Repeat it for more records."
)
@_measured
@click.option("--plant", "plant_file", type=options.PATH, metavar="PLANT", help="States the sewer and its sewage.")
@click.option("--sewer", metavar="NAME", help="Which [sewer.NAME], if the plant has several.")
@click.option("--dry-flow", metavar="X", help='Without a record of flow, as in "500 m3/h".')
@click.option("--area", metavar="X", help='The area that runs off, as in "80 ha" or "uniform(60, 100) ha".')
@record_options.timing
@seed
@click.option("--out", required=True, metavar="DIR", type=options.PATH, help="For model.json and fit.png.")
@options.as_json
def fit(
    rains: tuple[str, ...],
    plant_file: Path | None,
    sewer: str | None,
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
    """Fit the generator to the records that you have. Defaults stand in for the others."""
    from twin.influent.columns import Timing
    from twin.influent.comparison import compare
    from twin.influent.dry_weather import QUANTITIES
    from twin.influent.figure import draw
    from twin.influent.fitting import fit_model
    from twin.influent.model import FILE_NAME
    from twin.influent.records import read_rain
    from twin.influent.screening import read_sewage, read_temperature
    from twin.plant.loading import load_plant

    plant = load_plant(plant_file) if plant_file else None
    if plant:
        timezone = timezone or plant.archive.timezone or plant.timezone
        day_first = plant.archive.day_first if day_first is None else day_first
    timing, air, water = (
        Timing(timezone or "UTC", day_first, stamps),
        sources["air_temperature"],
        sources["temperature"],
    )
    evidence = replace(
        _stated(plant, sewer, dry_flow, area),
        rains=[read_rain(source, timing) for source in rains],
        air=None if air is None else read_temperature(air, timing, of_air=True),
        water=None if water is None else read_temperature(water, timing, of_air=False),
        sewage={name: read_sewage(given, name, timing) for name in QUANTITIES if (given := sources[name]) is not None},
    )
    for note in evidence.notes:
        click.echo(f"Note: {note}", err=True)
    model = fit_model(evidence, seed)
    comparison = compare(model, evidence, seed)
    with _writing(out):
        (out / FILE_NAME).write_text(model.model_dump_json() + "\n", "utf-8")
        draw(comparison, out / "fit.png")
    if as_json:
        parts = {name: origin.model_dump() for name, origin in model.origins.items()}
        statistics = [asdict(row) for row in comparison.statistics]
        found = {"parts": parts, "catchment": _catchment(model), "statistics": statistics, "notes": evidence.notes}
        click.echo(json.dumps(found))
    else:
        click.echo("\n".join(_report(model, comparison)) + f"\n\nWrote {out / FILE_NAME} and {out / 'fit.png'}.")


@influent.command()
@click.argument("model_file", metavar="MODEL", type=options.PATH)
@click.option("--years", type=click.IntRange(1, 9_999), default=1, show_default=True, metavar="N")
@seed
@record_options.scenario
@click.option("--out", required=True, metavar="DIR", type=options.PATH, help="For a file a year, and totals.csv.")
@options.as_json
def generate(model_file: Path, years: int, seed: int, out: Path, as_json: bool, **factors: float) -> None:
    """Write simulated years at 15 minutes. MODEL is the folder that fit wrote, or its model.json."""
    from twin.influent.model import read_model
    from twin.influent.writing import Totals, remarks, table, totals
    from twin.influent.years import Scenario, make_year

    model = read_model(model_file)
    scenario = Scenario(**{name.removesuffix("_factor"): factor for name, factor in factors.items()})
    head, rows, paths = remarks(model, seed, scenario), [], [out / f"year-{n:04}.csv" for n in range(1, years + 1)]
    with _writing(out):
        if stale := sorted({*out.glob("year-[0-9][0-9][0-9][0-9].csv")} - {*paths}):
            raise InputError(
                f"{stale[0]}: is of a longer run, and would mix with this one. Choose another --out folder."
            )
        for number, path in enumerate(paths, 1):
            year = make_year(model, seed, number, scenario=scenario)
            path.write_text(head + table(year), "utf-8")
            rows.append(totals(year))
        cells = [[part.name for part in fields(Totals)], *map(astuple, rows)]
        (out / "totals.csv").write_text(head + "".join(",".join(map(str, row)) + "\n" for row in cells), "utf-8")
    if as_json:
        click.echo(json.dumps({"simulated": True, "defaults": model.defaults, "years": [asdict(row) for row in rows]}))
        return
    rain, flow, spilled = (
        sum(getattr(row, key) for row in rows) / years for key in ("rain_mm", "flow_m3", "spilled_m3")
    )
    click.echo(f"Wrote {years} simulated year{'s' * (years > 1)} to {out}.")
    click.echo(
        f"A mean year has {rain:,.0f} mm of rain; {flow:,.0f} m3 reach the plant and {spilled:,.0f} m3 spill before it."
    )
    if model.defaults:
        click.echo(f"These parts are defaults, not fitted to your records: {', '.join(model.defaults)}.")
