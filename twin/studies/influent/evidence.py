"""All that a user has: records, and what is stated about the sewer and its sewage."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from twin.basics.arrays import Flags, Floats
from twin.basics.durations import DAY, HOUR, SLOT
from twin.plant.distributions import Distribution
from twin.plant.schema import Plant
from twin.plant.units import conversion
from twin.processes.sewer.section import Sewer
from twin.processes.sludge.section.line import Line
from twin.studies.influent.dry_fit import find_dry, too_thin
from twin.studies.influent.dry_weather import Quantity
from twin.studies.influent.records import STEPS_A_DAY, Record

SLACK = 1.1  # on a record's step, for clocks that jitter


@dataclass(frozen=True)
class Influent:
    """The records of the sewage on one grid, with the rain that fell meanwhile."""

    clock: Floats
    values: dict[Quantity, Floats]
    steps: dict[Quantity, float]
    rain: Record | None
    dry: Flags
    notes: list[str]

    @property
    def fallen(self) -> Floats:
        return self.rain.values if self.rain else np.full(len(self.clock), np.nan)


@dataclass(frozen=True)
class Evidence:
    rains: Sequence[Record] = ()
    air: Record | None = None
    water: Record | None = None
    sewage: Mapping[Quantity, Record] = field(default_factory=dict)
    sewer: Sewer | None = None
    area: Distribution | None = None  # in place of the sewer's
    means: Mapping[Quantity, float] = field(default_factory=dict)  # stated for dry weather

    @property
    def notes(self) -> list[str]:
        records = *self.rains, self.air, self.water, *self.sewage.values()
        return [note for each in (*records, self.influent) if each for note in each.notes]

    def longest_rain(self, step: float) -> Record | None:
        """Of those whose readings are at most ``step`` seconds apart."""
        fine = (rain for rain in self.rains if rain.step <= SLACK * step)
        return max(fine, key=lambda rain: rain.known_days, default=None)

    def rain_during(self, record: Record) -> Record | None:
        """The one that covers most of the record. Hourly rain counts for more than daily rain."""

        def worth(rain: Record) -> float:
            return float(np.isfinite(rain.values + record.values).sum()) * (10 if rain.step <= SLACK * HOUR else 1)

        best = max((rain.during(record) for rain in self.rains), key=worth, default=None)
        return best if best and worth(best) else None

    @cached_property
    def influent(self) -> Influent | None:
        if not (records := list(self.sewage.values())):
            return None
        start, end = min(r.start for r in records), max(r.start + SLOT * len(r.values) for r in records)
        grid = replace(records[0], start=start, values=np.zeros(round((end - start) / DAY) * STEPS_A_DAY))
        values = {name: record.during(grid).values for name, record in self.sewage.items()}
        lead = replace(grid, values=values.get("flow", next(iter(values.values()))))
        rain, notes = self.rain_during(lead), []
        dry = find_dry(rain.values if rain else grid.values, values.get("flow", grid.values))
        for name, record in self.sewage.items():
            if name != "flow" and (rain or "flow" in values) and (thin := too_thin(values[name], dry)).any():
                values[name] = np.where(thin, np.nan, values[name])
                notes.append(f"{record.label}: {thin.sum() / 4:g} h are left out, as far too thin for dry weather.")
        return Influent(grid.clock, values, {name: r.step for name, r in self.sewage.items()}, rain, dry, notes)


def stated_means(plant: Plant, sewer: str | None) -> dict[Quantity, float]:
    """From the one line that the sewer feeds, or else the plant's only line. A sewer states its own flow."""
    lines = [line for line in plant.processes_of(Line).values() if line.sewer == sewer] or list(
        plant.processes_of(Line).values()
    )
    if len(lines) != 1:
        return {}
    flow, usual = lines[0].flow, {key: driver.usual for key, driver in lines[0].influent.analyses.items()}
    keys: dict[Quantity, str] = {"cod": "cod", "tss": "tss", "nh4": "nh4", "tn": "tkn", "tp": "tp"}
    means = {quantity: usual[key] for quantity, key in keys.items() if key in usual}
    return means if sewer else means | {"flow": conversion(flow.measure.unit, "m3/h")(flow.usual)}
