"""Writes generated years as files that ``twin simulate`` reads, and a table of their yearly totals."""

from __future__ import annotations

from dataclasses import astuple, dataclass, fields
from pathlib import Path

import numpy as np

from connectors.errors import InputError
from connectors.files.writing import replacing
from twin.basics.slots import SLOTS_PER_DAY
from twin.models.catchment import STEP
from twin.studies.influent.dry_weather import POLLUTANTS
from twin.studies.influent.model import InfluentModel
from twin.studies.influent.years import Scenario, Year, make_year

HEADINGS = {"flow": "m3/h", **dict.fromkeys(map(str, POLLUTANTS), "mg/L"), "temperature": "degC", "rain": "mm"}
_ROW = "%.5f,%.5g,%.4g,%.4g,%.4g,%.4g,%.4g,%.2f,%.4g\n"


@dataclass(frozen=True)
class Totals:
    year: int
    draw: int
    rain_mm: float
    flow_m3: float
    spilled_m3: float
    peak_flow_m3_h: float
    cod_kg: float
    tss_kg: float
    nh4_kg: float
    tn_kg: float
    tp_kg: float


def totals(year: Year) -> Totals:
    """A year's rain, volumes, peak flow, and the loads that reach the plant."""
    loads = {f"{name}_kg": round(float(getattr(year, name) @ year.flow) * STEP / 1_000, 1) for name in POLLUTANTS}
    return Totals(
        year=year.number,
        draw=year.draw,
        rain_mm=round(float(year.rain.sum()), 1),
        flow_m3=round(float(year.flow.sum()) * STEP),
        spilled_m3=round(float(year.spilled.sum()) * STEP),
        peak_flow_m3_h=round(float(year.flow.max()), 1),
        **loads,
    )


def _remarks(model: InfluentModel, seed: int, scenario: Scenario) -> str:
    """The first lines of each file. They have no comma, so that no reader takes them for cells."""
    factors = f"rain x {scenario.rain:g} / population x {scenario.population:g} / paved area x {scenario.paved:g}"
    defaults = " / ".join(model.defaults) or "none"
    return f"# SIMULATED by twin influent generate and not measured. Seed {seed} / {factors}\n# Defaults: {defaults}\n"


def table(year: Year) -> str:
    """The year as CSV text. One format call for all rows is several times faster than a CSV writer."""
    columns = [np.arange(len(year.flow)) / SLOTS_PER_DAY, *(getattr(year, name) for name in HEADINGS)]
    header = ",".join(["time (d)", *(f"{name} ({unit})" for name, unit in HEADINGS.items())])
    return f"{header}\n" + _ROW * len(year.flow) % tuple(np.column_stack(columns).ravel().tolist())


def write_years(model: InfluentModel, seed: int, count: int, scenario: Scenario, out: Path) -> list[Totals]:
    """A file for each year, and ``totals.csv``."""
    head = _remarks(model, seed, scenario)
    names = [f"year-{number:04}.csv" for number in range(1, count + 1)]
    rows = []
    with replacing(out) as folder:
        if stale := sorted({path.name for path in out.glob("year-[0-9][0-9][0-9][0-9].csv")} - {*names}):
            raise InputError(
                f"{out / stale[0]}: is left from a longer run, and would be mixed in. Choose another --out."
            )
        for number, name in enumerate(names, 1):
            year = make_year(model, seed, number, scenario=scenario)
            (folder / name).write_text(head + table(year), "utf-8")
            rows.append(totals(year))
        cells = [[part.name for part in fields(Totals)], *map(astuple, rows)]
        (folder / "totals.csv").write_text(head + "".join(",".join(map(str, row)) + "\n" for row in cells), "utf-8")
    return rows
