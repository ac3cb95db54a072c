"""The statistics of each limit and alternative. The dataclasses' field names are those of ``summary.json``."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from twin.basics.arrays import Floats
from twin.processes.comparison import NEGLIGIBLE, Spread, probability
from twin.studies.risk.outcomes import COMPLIES, SECONDARY, VALUE, Criterion, Outcomes
from twin.studies.risk.surface import Interval, Precision, in_share_of_years, sources_of_spread

VERSION = 1
MIN_EFFECTIVE_SETS = 10  # a smaller effective sample size gives a warning. An assumption.


@dataclass(frozen=True)
class Frequency:
    """In this ``share`` of the years the figure stays within ``value``, and the limit holds with ``probability``."""

    share: float
    value: Spread
    probability: Interval | None


@dataclass(frozen=True)
class Difference:
    """The paired difference from the first alternative, in each set's mean over the years."""

    by_set: Spread
    mean: Interval
    lower: float | None  # the probability that it is below zero


@dataclass(frozen=True)
class Average:
    """The distribution across the sets of each set's mean over the years."""

    by_set: Spread
    difference: Difference | None


@dataclass(frozen=True)
class Performance:
    alternative: str
    frequencies: list[Frequency]
    average: Average
    beside: Average | None  # of the criterion's secondary value
    variance_from_years: float | None  # fraction of the total variance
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
    """The statistics of each criterion and alternative. ``shares`` are the fractions of years to report on."""
    precision = Precision(outcomes.figures.shape[3], len(outcomes.years), outcomes.independent)

    def average(tables: Floats, index: int) -> Average:
        difference = _difference(tables[0], tables[index], precision, outcomes.independent) if index else None
        return Average(Spread.of(tables[index].mean(axis=1)), difference)

    def performance(criterion: Criterion, figures: Floats, index: int) -> Performance:
        values = figures[VALUE, index]
        holds = figures[COMPLIES, index] > 0
        frequencies = [
            Frequency(
                share,
                Spread.of(in_share_of_years(values, share)),
                None if criterion.limit is None else precision.chance(holds, share),
            )
            for share in shares
        ]
        mean = average(figures[VALUE], index)
        secondary = average(figures[SECONDARY], index) if criterion.beside else None
        from_years, from_sets = sources_of_spread(values) or (None, None)
        return Performance(outcomes.alternatives[index], frequencies, mean, secondary, from_years, from_sets)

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
    """Warnings about too few years, too few sets and simulations that diverged."""
    years = len(outcomes.years)
    runs = outcomes.figures[0, 0, 0].size
    for share in shares:
        if years * (1 - share) < 1 - 1e-9:
            yield (
                f"{years} years are too few to show {100 * share:g} % of years. The worst year is used instead, which "
                f"underestimates the risk. Use at least {int(np.ceil(1 / (1 - share) - 1e-9))} years."
            )
    if outcomes.independent < MIN_EFFECTIVE_SETS:
        yield f"The effective sample size is only {outcomes.independent:.1f}, so the uncertainty bands are too narrow."
    for name, count in zip(outcomes.alternatives, outcomes.failed, strict=True):
        if count:
            yield f"{name}: the model diverged in {count} of {runs} years. These count as worst-case breaches."
