"""The summary of a risk study as text for a terminal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from twin.presentation.numbers import band, chance
from twin.presentation.text import aligned, as_warnings
from twin.processes.comparison import Spread
from twin.studies.risk.summary import Assessment, Average, Summary
from twin.studies.risk.surface import Interval

KEY = (
    "Round brackets: the range of 90 % of the parameter sets, which is the uncertainty about the plant.",
    "Square brackets: the 90 % sampling error of this run. More years and sets make it smaller.",
)


def heading(summary: Summary) -> str:
    return f"{summary.process}: {summary.sets} parameter sets against {summary.weather}."


def lines(summary: Summary) -> Iterator[str]:
    yield heading(summary)
    for assessment in summary.assessments:
        yield from ("", f"{assessment.criterion.name}: {assessment.criterion.terms}")
        yield from (f"  {sentence}" for sentence in _verdicts(assessment))
        yield from ("", *aligned(list(_rows(assessment))))
    yield from ("", *KEY, *as_warnings(summary.doubts))


def _verdicts(assessment: Assessment) -> Iterator[str]:
    for each in assessment.alternatives:
        first = each.frequencies[0]
        if holds := first.probability:
            years = f"{100 * first.share:g} % of years"
            yield f"{each.alternative}: the limit holds in {years} with probability {_chance(holds)}."


def _rows(assessment: Assessment) -> Iterator[list[str]]:
    criterion = assessment.criterion
    cases = assessment.alternatives
    shares = [f"{100 * each.share:g} % of years" for each in cases[0].frequencies]
    yield ["", *(case.alternative for case in cases)]
    if criterion.limit is not None:
        yield ["Probability that the limit holds"]
        for index, share in enumerate(shares):
            yield [f"  in {share}", *(_chance(case.frequencies[index].probability) for case in cases)]
    yield [criterion.figure]
    for index, share in enumerate(shares):
        yield [f"  at most, in {share}", *(_band(case.frequencies[index].value) for case in cases)]
    yield from _averages([case.average for case in cases])
    sources = [(case.variance_from_years, case.variance_from_sets) for case in cases]
    yield [
        "  variance from years, sets",
        *(", ".join(f"{100 * x:.0f} %" for x in both if x is not None) for both in sources),
    ]
    if criterion.beside:
        yield [criterion.beside]
        yield from _averages([case.beside for case in cases if case.beside])


def _averages(averages: Sequence[Average]) -> Iterator[list[str]]:
    yield ["  mean of the years", *(_band(each.by_set) for each in averages)]
    if differences := [each.difference for each in averages if each.difference]:
        yield ["  its change from the first", "", *(_band(each.by_set, "+") for each in differences)]
        means = [band(each.mean.low, each.mean.value, each.mean.high, "+", "[]") for each in differences]
        yield ["  that change, mean of the sets", "", *means]
        yield ["  probability of a fall", "", *("" if d.lower is None else chance(d.lower) for d in differences)]


def _chance(holds: Interval | None) -> str:
    return f"{chance(holds.value)} [{100 * holds.low:.0f} to {100 * holds.high:.0f}]" if holds else ""


def _band(spread: Spread, sign: str = "") -> str:
    return band(spread.q05, spread.q50, spread.q95, sign)
