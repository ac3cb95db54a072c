"""A generated year as a file that ``twin simulate`` reads, and as a row of totals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twin.influent.dry_weather import POLLUTANTS
from twin.influent.model import InfluentModel
from twin.influent.years import STEPS_A_DAY, Scenario, Year
from twin.models.catchment import STEP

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
    volumes = (round(float(flow.sum()) * STEP) for flow in (year.flow, year.spilled))
    masses = (round(float(getattr(year, name) @ year.flow) * STEP / 1_000, 1) for name in POLLUTANTS)
    sizes = round(float(year.rain.sum()), 1), *volumes, round(float(year.flow.max()), 1), *masses
    return Totals(year.number, year.draw, *sizes)


def remarks(model: InfluentModel, seed: int, scenario: Scenario) -> str:
    """The first lines of each file. They have no comma, so that no reader takes them for cells."""
    factors = f"rain x {scenario.rain:g} / population x {scenario.population:g} / paved area x {scenario.paved:g}"
    defaults = " / ".join(model.defaults) or "none"
    return f"# SIMULATED by twin influent generate and not measured. Seed {seed} / {factors}\n# Defaults: {defaults}\n"


def table(year: Year) -> str:
    """One format call for all rows is several times faster than a CSV writer."""
    columns = [np.arange(len(year.flow)) / STEPS_A_DAY, *(getattr(year, name) for name in HEADINGS)]
    header = ",".join(["time (d)", *(f"{name} ({unit})" for name, unit in HEADINGS.items())])
    return f"{header}\n" + _ROW * len(year.flow) % tuple(np.column_stack(columns).ravel().tolist())
