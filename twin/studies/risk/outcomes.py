"""What is asked of a year, and what each set of each alternative made of each year."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Protocol

import numpy as np

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.basics.tasks import Progress, Runner
from twin.studies.risk.weather import Weather

VALUE, HOLDS, BESIDE = range(3)  # the figures of a criterion, in the order of a design's results


@dataclass(frozen=True)
class Criterion:
    """A limit on one figure of a year. The figure ``beside`` it says how much, or how often."""

    name: str
    terms: str
    figure: str
    limit: float | None
    beside: str | None


class Design(Protocol):
    """One alternative with all its sets. It carries all that a worker needs."""

    batch: ClassVar[int]  # sets in a task; fixed, so that a result does not depend on the number of workers

    @property
    def criteria(self) -> list[Criterion]: ...

    @property
    def doubts(self) -> list[str]: ...

    @property
    def independent(self) -> float:
        """How many different sets its sets are worth."""

    def year(self, weather: Weather, sets: range, shared: dict[object, dict[str, Floats]]) -> Floats:
        """[criteria, figures, sets], with NaN for a set that cannot be computed.

        In ``shared``, an alternative leaves the inputs that it has made for those that follow.
        """


@dataclass(frozen=True)
class Outcomes:
    """The same sets and the same years for each alternative."""

    alternatives: list[str]
    criteria: list[Criterion]
    years: list[str]
    figures: Floats  # [criteria, figures, alternatives, sets, years]
    failed: list[int]  # for each alternative, the years of its sets that could not be computed
    independent: float


def simulate(
    designs: dict[str, Design], years: Sequence[Weather], sets: int, run: Runner, progress: Progress
) -> Outcomes:
    """A year that cannot be computed breaks every limit, and has the worst figures of the others."""
    first = next(iter(designs.values()))
    batches = [range(start, min(start + first.batch, sets)) for start in range(0, sets, first.batch)]
    tasks = [
        ((batch, index), partial(_year, list(designs.values()), weather, batch))
        for index, weather in enumerate(years)
        for batch in batches
    ]
    figures = np.empty((len(first.criteria), 3, len(designs), sets, len(years)))
    progress("Years", 0, len(tasks))
    for done, ((batch, index), found) in enumerate(run(tasks), 1):
        figures[..., batch.start : batch.stop, index] = found
        progress("Years", done, len(tasks))
    lost = np.asarray(np.isnan(figures).any(axis=(0, 1)))
    for name in (name for name, table in zip(designs, lost, strict=True) if table.all()):
        raise InputError(f"{name}: the model diverges in every year. Check the flows, the volumes and their units.")
    worst = np.nan_to_num(figures).max(axis=(2, 3, 4), keepdims=True)
    worst[:, HOLDS] = 0
    independent = min(design.independent for design in designs.values())
    labels, failed = [weather.label for weather in years], lost.sum(axis=(1, 2)).tolist()
    return Outcomes(list(designs), first.criteria, labels, np.where(lost, worst, figures), failed, independent)


def _year(designs: list[Design], weather: Weather, sets: range) -> Floats:
    shared: dict[object, dict[str, Floats]] = {}
    return np.stack([design.year(weather, sets, shared) for design in designs], axis=2)
