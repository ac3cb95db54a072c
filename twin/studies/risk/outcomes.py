"""Simulates every alternative with every parameter set in every year, and collects the yearly results."""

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

# The three yearly results of a criterion, as indices: the value that is limited, whether the limit is met (1 or 0),
# and a secondary value such as the spilled volume or the days in breach.
VALUE, COMPLIES, SECONDARY = range(3)


@dataclass(frozen=True)
class Criterion:
    """A limit on one yearly value. The field names are part of ``summary.json``."""

    name: str
    terms: str  # the limit in words
    figure: str  # the label of the value that is limited
    limit: float | None
    beside: str | None  # the label of the secondary value


class Design(Protocol):
    """One alternative with all its parameter sets. It is sent to worker processes, so it holds all its data."""

    batch: ClassVar[int]  # sets in a task; fixed, so that a result does not depend on the number of workers

    @property
    def criteria(self) -> list[Criterion]: ...

    @property
    def doubts(self) -> list[str]: ...

    @property
    def independent(self) -> float:
        """The effective sample size of the parameter sets."""

    def year(self, weather: Weather, sets: range, shared: dict[object, dict[str, Floats]]) -> Floats:
        """The results of one year as [criteria, 3, sets], with NaN for a set whose simulation diverged.

        ``shared`` is a cache in which an alternative leaves the inputs that it generated, for the next to reuse.
        """


@dataclass(frozen=True)
class Outcomes:
    """The yearly results of all alternatives, which share the same parameter sets and the same years."""

    alternatives: list[str]
    criteria: list[Criterion]
    years: list[str]
    figures: Floats  # [criteria, figures, alternatives, sets, years]
    failed: list[int]  # for each alternative, the number of simulations (one set in one year) that diverged
    independent: float


def simulate(
    designs: dict[str, Design], years: Sequence[Weather], sets: int, run: Runner, progress: Progress
) -> Outcomes:
    """Runs all simulations. One that diverged counts as a breach of every limit, with the worst values of the rest."""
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
    diverged = np.asarray(np.isnan(figures).any(axis=(0, 1)))
    for name, table in zip(designs, diverged, strict=True):
        if table.all():
            raise InputError(f"{name}: the model diverges in every year. Check the flows, the volumes and their units.")
    worst = np.nan_to_num(figures).max(axis=(2, 3, 4), keepdims=True)
    worst[:, COMPLIES] = 0
    independent = min(design.independent for design in designs.values())
    labels = [weather.label for weather in years]
    failed = diverged.sum(axis=(1, 2)).tolist()
    return Outcomes(list(designs), first.criteria, labels, np.where(diverged, worst, figures), failed, independent)


def _year(designs: list[Design], weather: Weather, sets: range) -> Floats:
    shared: dict[object, dict[str, Floats]] = {}
    return np.stack([design.year(weather, sets, shared) for design in designs], axis=2)
