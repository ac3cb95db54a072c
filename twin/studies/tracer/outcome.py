"""The result of a tracer test, as text and as JSON."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from twin.basics.arrays import Floats
from twin.presentation.text import aligned, page
from twin.studies.batch_fits.findings import LEVELS
from twin.studies.batch_fits.text_output import named_quantiles, rounded


@dataclass(frozen=True)
class Quantity:
    """One estimated quantity: draws from its distribution, its unit, and a few words that explain it in the table."""

    draws: Floats
    unit: str
    meaning: str

    @property
    def quantiles(self) -> Floats:
        return np.asarray(np.quantile(self.draws, LEVELS))


@dataclass(frozen=True)
class Outcome:
    """The result of one test. ``doubts`` are warnings, which are printed above the table, and ``notes`` go below it.

    ``plant_file`` holds the lines that describe a tested contactor in the plant file.
    """

    method: str
    title: str
    quantities: dict[str, Quantity]
    doubts: list[str]
    notes: list[str]
    plant_file: list[str] = field(default_factory=list)

    def as_json(self) -> dict[str, object]:
        return {
            "method": self.method,
            "status": "degraded" if self.doubts else "ok",
            "parameters": {name: named_quantiles(quantity.quantiles) for name, quantity in self.quantities.items()},
            "units": {name: quantity.unit for name, quantity in self.quantities.items()},
            "plant_file": self.plant_file,
            "doubts": self.doubts,
            "notes": self.notes,
        }

    def as_text(self) -> str:
        rows = [["", "median", "90 % interval", "unit", ""]]
        for name, quantity in self.quantities.items():
            low, middle, high = rounded(quantity.quantiles)
            rows.append([name, middle, f"{low} to {high}", quantity.unit, quantity.meaning])
        lines = ["For the chamber in the plant file:", *self.plant_file] if self.plant_file else []
        return page(self.title, self.doubts, [aligned(rows), lines], self.notes)
