"""The result of ``twin influent fit``, as text and as JSON."""

from __future__ import annotations

import numpy as np

from twin.presentation.numbers import figure
from twin.presentation.text import aligned
from twin.processes.sewer.unknowns import UNITS
from twin.studies.influent.comparison import Comparison
from twin.studies.influent.model import InfluentModel


def _catchment(model: InfluentModel) -> dict[str, dict[str, float]]:
    """Quantiles of the catchment's physical parameters. The area is multiplied by the runoff coefficient."""

    draws = model.catchment | {"area": np.multiply(model.catchment["area"], model.catchment["runoff_coefficient"])}
    named = {f"{name.replace('_', ' ')} ({unit})": draws[name] for name, unit in UNITS.items()}
    return {
        name: dict(zip(("q05", "q50", "q95"), np.quantile(values, [0.05, 0.5, 0.95]).tolist(), strict=True))
        for name, values in named.items()
    }


def as_json(model: InfluentModel, comparison: Comparison, notes: list[str]) -> dict[str, object]:
    parts = {name: origin.model_dump() for name, origin in model.origins.items()}
    return {"parts": parts, "catchment": _catchment(model), "statistics": comparison.statistics, "notes": notes}


def lines(model: InfluentModel, comparison: Comparison) -> list[str]:
    parts = [[name, origin.basis, origin.detail] for name, origin in model.origins.items()]
    catchment = [["catchment", "median", "90 % interval"]]
    for name, points in _catchment(model).items():
        low, middle, high = map(figure, points.values())
        catchment.append([name, middle, f"{low} to {high}"])
    found = [*aligned(parts), "", *aligned(catchment), ""]
    if rows := [[row.part, row.name, figure(row.observed), figure(row.generated)] for row in comparison.statistics]:
        found += [*aligned([["statistic", "", "observed", "generated"], *rows]), ""]
    return found
