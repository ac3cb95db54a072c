"""The inputs of a fit: the user's records, and what the plant file and the options say about sewer and sewage."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from twin.basics.arrays import Flags, Floats
from twin.basics.durations import DAY, HOUR, SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.plant.distributions import Distribution
from twin.plant.schema import Plant
from twin.plant.units import conversion
from twin.processes.sewer.section import Sewer
from twin.processes.sludge.section.line import Line
from twin.studies.influent.dry_fit import find_dry, too_dilute
from twin.studies.influent.dry_weather import Quantity
from twin.studies.influent.records import Record

STEP_TOLERANCE = 1.1  # tolerance on a record's time step, for logger clocks that jitter. An assumption.


@dataclass(frozen=True)
class Influent:
    """The records of flow (m3/h) and concentrations (mg/L) on one quarter-hourly grid, with the rain of that time."""

    clock: Floats
    values: dict[Quantity, Floats]
    steps: dict[Quantity, float]  # seconds between the original readings
    rain: Record | None
    dry: Flags
    notes: list[str]

    @property
    def rain_depths(self) -> Floats:
        """Rain in mm a quarter hour, or NaN where it is not known."""
        return self.rain.values if self.rain else np.full(len(self.clock), np.nan)


@dataclass(frozen=True)
class FitInputs:
    rains: Sequence[Record] = ()
    air: Record | None = None  # air temperature
    water: Record | None = None  # wastewater temperature
    sewage: Mapping[Quantity, Record] = field(default_factory=dict)
    sewer: Sewer | None = None
    area: Distribution | None = None  # in place of the sewer's
    means: Mapping[Quantity, float] = field(default_factory=dict)  # stated for dry weather

    @property
    def notes(self) -> list[str]:
        records = *self.rains, self.air, self.water, *self.sewage.values()
        return [note for each in (*records, self.influent) if each for note in each.notes]

    def longest_rain(self, step: float) -> Record | None:
        """The longest rain record whose readings are at most ``step`` seconds apart."""
        fine = (rain for rain in self.rains if rain.step <= STEP_TOLERANCE * step)
        return max(fine, key=lambda rain: rain.known_days, default=None)

    def rain_during(self, record: Record) -> Record | None:
        """The rain record that overlaps ``record`` most, cut to its time. Hourly rain counts tenfold."""

        def overlap(rain: Record) -> float:
            return float(np.isfinite(rain.values + record.values).sum()) * (
                10 if rain.step <= STEP_TOLERANCE * HOUR else 1
            )

        best = max((rain.during(record) for rain in self.rains), key=overlap, default=None)
        return best if best and overlap(best) else None

    @cached_property
    def influent(self) -> Influent | None:
        records = list(self.sewage.values())
        if not records:
            return None
        start = min(record.start for record in records)
        end = max(record.start + SLOT * len(record.values) for record in records)
        grid = replace(records[0], start=start, values=np.zeros(round((end - start) / DAY) * SLOTS_PER_DAY))
        values = {name: record.during(grid).values for name, record in self.sewage.items()}
        rain = self.rain_during(replace(grid, values=values.get("flow", next(iter(values.values())))))
        dry = find_dry(rain.values if rain else grid.values, values.get("flow", grid.values))
        weather_known = rain is not None or "flow" in values
        notes = []
        for name, record in self.sewage.items():
            if name == "flow" or not weather_known:
                continue
            dilute = too_dilute(values[name], dry)
            if dilute.any():
                values[name] = np.where(dilute, np.nan, values[name])
                notes.append(f"{record.label}: {dilute.sum() / 4:g} h are left out, as far too dilute for dry weather.")
        return Influent(grid.clock, values, {name: r.step for name, r in self.sewage.items()}, rain, dry, notes)


def stated_means(plant: Plant, sewer: str | None) -> dict[Quantity, float]:
    """The plant file's mean concentrations (mg/L) of the one line that the sewer feeds, or else of the only line.

    The line's flow (m3/h) is included only if there is no sewer, because a sewer gives its own.
    """
    all_lines = list(plant.processes_of(Line).values())
    lines = [line for line in all_lines if line.sewer == sewer] or all_lines
    if len(lines) != 1:
        return {}
    flow = lines[0].flow
    usual = {key: driver.usual for key, driver in lines[0].influent.analyses.items()}
    keys: dict[Quantity, str] = {"cod": "cod", "tss": "tss", "nh4": "nh4", "tn": "tkn", "tp": "tp"}
    means = {quantity: usual[key] for quantity, key in keys.items() if key in usual}
    return means if sewer else means | {"flow": conversion(flow.measure.unit, "m3/h")(flow.usual)}
