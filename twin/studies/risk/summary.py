"""What a run says of each limit and each alternative. As JSON, this is the command's answer."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.processes.comparison import NEGLIGIBLE, Spread, probability
from twin.studies.risk.outcomes import BESIDE, HOLDS, VALUE, Criterion, Outcomes
from twin.studies.risk.surface import Interval, Precision, in_share_of_years, sources_of_spread

VERSION = 1
FEW_SETS = 10


@dataclass(frozen=True)
class Frequency:
    """In this ``share`` of the years the figure stays within ``value``, and the limit holds with ``probability``."""

    share: float
    value: Spread
    probability: Interval | None


@dataclass(frozen=True)
class Difference:
    """From the first alternative, set by set, in the mean of the years."""

    by_set: Spread
    mean: Interval
    lower: float | None  # the probability that it is below zero


@dataclass(frozen=True)
class Average:
    """The mean of the years."""

    by_set: Spread
    difference: Difference | None


@dataclass(frozen=True)
class Performance:
    alternative: str
    frequencies: list[Frequency]
    average: Average
    beside: Average | None
    variance_from_years: float | None
    variance_from_sets: float | None


@dataclass(frozen=True)
class Assessment:
    criterion: Criterion
    alternatives: list[Performance]


@dataclass(frozen=True)
class Summary:
    process: str
    weather: str
    years: list[str]
    sets: int
    independent_sets: float
    seed: int
    assessments: list[Assessment]
    doubts: list[str]
    version: int = VERSION


def assess(outcomes: Outcomes, shares: Sequence[float]) -> list[Assessment]:
    precision = Precision(outcomes.figures.shape[3], len(outcomes.years), outcomes.independent)

    def average(tables: Floats, index: int) -> Average:
        difference = _difference(tables[0], tables[index], precision, outcomes.independent) if index else None
        return Average(Spread.of(tables[index].mean(axis=1)), difference)

    def performance(criterion: Criterion, figures: Floats, index: int) -> Performance:
        values, holds = figures[VALUE, index], figures[HOLDS, index] > 0
        frequencies = [
            Frequency(
                share,
                Spread.of(in_share_of_years(values, share)),
                None if criterion.limit is None else precision.chance(holds, share),
            )
            for share in shares
        ]
        averages = average(figures[VALUE], index), average(figures[BESIDE], index) if criterion.beside else None
        from_years, from_sets = sources_of_spread(values) or (None, None)
        return Performance(outcomes.alternatives[index], frequencies, *averages, from_years, from_sets)

    return [
        Assessment(criterion, [performance(criterion, figures, index) for index in range(len(outcomes.alternatives))])
        for criterion, figures in zip(outcomes.criteria, outcomes.figures, strict=True)
    ]


def _difference(base: Floats, other: Floats, precision: Precision, independent: float) -> Difference:
    by_set = (other - base).mean(axis=1)
    signs = np.sign(by_set) * (np.abs(by_set) > NEGLIGIBLE * base.mean(axis=1))
    lower = probability(float(np.mean(signs < 0)), independent) if signs.any() else None
    return Difference(Spread.of(by_set), precision.mean(other - base), lower)


def doubts(outcomes: Outcomes, shares: Sequence[float]) -> Iterator[str]:
    years, runs = len(outcomes.years), outcomes.figures[0, 0, 0].size
    for share in shares:
        if years * (1 - share) < 1 - 1e-9:
            yield (
                f"{years} years are too few to show {100 * share:g} % of years, so the worst of them stands for it and "
                f"flatters. That takes {int(np.ceil(1 / (1 - share) - 1e-9))} years at the very least."
            )
    if outcomes.independent < FEW_SETS:
        yield f"The sets count as only {outcomes.independent:.1f} different ones, so their bands are too narrow."
    for name, count in zip(outcomes.alternatives, outcomes.failed, strict=True):
        if count:
            yield f"{name}: the model diverged in {count} of {runs} years. They count as the worst, and as breaches."
