"""What a tracer test says, as text and as JSON."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from twin.basics.arrays import Floats
from twin.presentation.text import aligned, page
from twin.studies.batch_fits.findings import LEVELS
from twin.studies.batch_fits.text_output import named_quantiles, rounded


@dataclass(frozen=True)
class Quantity:
    draws: Floats
    unit: str
    meaning: str

    @property
    def quantiles(self) -> Floats:
        return np.asarray(np.quantile(self.draws, LEVELS))


@dataclass(frozen=True)
class Outcome:
    """Each of the ``doubts`` is a reason to distrust the figures, and stands above them."""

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
