"""Generated years against real records, also where the fit has not seen them, and against a known catchment.

The records are looked for in TWIN_TEST_DATA.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from twin.processes.sewer.section import Sewer
from twin.studies.influent.columns import Timing
from twin.studies.influent.comparison import compare
from twin.studies.influent.defaults import default_model
from twin.studies.influent.evidence import FitInputs
from twin.studies.influent.fitting import fit_model
from twin.studies.influent.records import Record, read_rain
from twin.studies.influent.screening import read_sewage, read_temperature
from twin.studies.influent.years import NEW_YEAR, make_year

DATA = Path(os.environ.get("TWIN_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
TOWN = {"area": 90.0, "travel_time": 1.5, "initial_loss": 1.5, "onflow": 1_800.0}
SOLIDS = {"most": 80.0, "accumulation": 0.15, "erosion": 0.12, "exponent": 1.2, "cod": 1.0}
TRIALS = 20


def show(title: str, fitted_on: FitInputs, judged_on: FitInputs | None = None) -> None:
    print(f"\n{title:<62}  observed  generated")
    for row in compare(fit_model(fitted_on), judged_on or fitted_on, rain_years=1_000).statistics:
        print(f"  {row.part:<24}{row.name:<36}{row.observed:>10.4g}{row.generated:>11.4g}")


def halves(record: Record) -> list[FitInputs]:
    early = np.arange(len(record.values)) < np.median(np.flatnonzero(np.isfinite(record.values)))
    return [
        FitInputs(rains=[replace(record, values=np.where(part, record.values, np.nan))]) for part in (early, ~early)
    ]


def real_records() -> None:
    timing, knmi, danish = Timing(), DATA / "rain/knmi_herwijnen_daily.txt", DATA / "rain/danish_plant_inflow.csv"
    daily, hourly = read_rain(f"{knmi}:RH:0.1mm", timing), read_rain(str(DATA / "rain/elmdon_hourly.csv"), timing)
    show("KNMI", FitInputs(rains=[daily], air=read_temperature(f"{knmi}:TG:0.1degC", timing, of_air=True)))
    show("KNMI, fitted on the first half and judged on the second", *halves(daily))
    show("Elmdon", FitInputs(rains=[hourly]))
    show("Elmdon, fitted on the first half and judged on the second", *halves(hourly))
    for columns in (("CODtot_line2", "TSS_line2", "NH4_infl"), ("CODtot_line3", "TSS_line3", "NH3_line3")):
        named = zip(("flow", "cod", "tss", "nh4"), ("Flow_total:m3/h", *columns), strict=True)
        sewage = {name: read_sewage(f"{DATA}/exports/eindhoven_influent.txt:{c}", name, timing) for name, c in named}
        show(f"Eindhoven, {columns[0]}", FitInputs(sewage=sewage))
    flow = read_sewage(f"{danish}:flow:m3/h", "flow", timing)
    show("Denmark", FitInputs(rains=[read_rain(f"{danish}:acc_precip", timing)], sewage={"flow": flow}))


def known_catchment() -> None:
    stated = {"area": "90 ha", "travel_time": "1.5 h", "initial_loss": "1.5 mm", "infiltration_area": "30 ha"}
    model = default_model(Sewer(dry_flow="400 m3/h", **stated, tank={"volume": "3000 m3", "onflow": "1800 m3/h"}))
    solids = model.wash_off | {name: [value] * model.draws for name, value in SOLIDS.items()}
    model, points = model.model_copy(update={"wash_off": solids}), []
    for trial in range(TRIALS):
        year = make_year(model, trial, 1)
        rain, *sewage = (
            Record(name, NEW_YEAR, getattr(year, name)[: 120 * 96], 900, "UTC", [])
            for name in ("rain", "flow", "cod", "tss")
        )
        found = fit_model(FitInputs(rains=[rain], sewage={record.label: record for record in sewage}), trial)
        draws = found.catchment | found.wash_off
        points.append([np.quantile(draws[name], [0.05, 0.5, 0.95]) / true for name, true in (TOWN | SOLIDS).items()])
    print(
        f"\n{TRIALS} simulated records of 120 days: the median error, and how often the 90 % interval holds the truth"
    )
    for name, (low, middle, high) in zip(TOWN | SOLIDS, np.transpose(points, (1, 2, 0)), strict=True):
        print(f"  {name:<14}{np.median(abs(middle - 1)):>7.1%}{np.sum((low <= 1) & (high >= 1)):>4} of {TRIALS}")


if __name__ == "__main__":
    known_catchment()
    if not DATA.is_dir():
        sys.exit(print(f"{DATA} is absent; set TWIN_TEST_DATA to compare with real records"))
    real_records()
