"""A summary as text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from twin.console.answers import percent
from twin.processes.comparison import Spread
from twin.risk.summary import Assessment, Average, Summary
from twin.risk.surface import Interval

KEY = (
    "Round brackets hold 90 % of the parameter sets: what is not known of the plant.",
    "Square brackets are the precision of this run: the 90 % range that so few years and sets leave open.",
)


def heading(summary: Summary) -> str:
    return f"{summary.process}: {summary.sets} parameter sets against {summary.weather}."


def lines(summary: Summary) -> Iterator[str]:
    yield heading(summary)
    for assessment in summary.assessments:
        yield from ("", f"{assessment.criterion.name}: {assessment.criterion.terms}")
        yield from (f"  {sentence}" for sentence in _verdicts(assessment))
        yield from ("", *_table(list(_rows(assessment))))
    yield from ("", *KEY, *(f"Doubt: {doubt}" for doubt in summary.doubts))


def _verdicts(assessment: Assessment) -> Iterator[str]:
    for each in assessment.alternatives:
        if chance := (first := each.frequencies[0]).probability:
            years = f"{100 * first.share:g} % of years"
            yield f"{each.alternative}: the limit holds in {years} with probability {_chance(chance)}."


def _rows(assessment: Assessment) -> Iterator[list[str]]:
    criterion, cases = assessment.criterion, assessment.alternatives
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
        means = [_three(each.mean.low, each.mean.value, each.mean.high, "+", "[]") for each in differences]
        yield ["  that change, mean of the sets", "", *means]
        yield ["  probability of a fall", "", *("" if d.lower is None else percent(d.lower, 0) for d in differences)]


def _chance(chance: Interval | None) -> str:
    return f"{percent(chance.value, 0)} [{100 * chance.low:.0f} to {100 * chance.high:.0f}]" if chance else ""


def _band(spread: Spread, sign: str = "") -> str:
    return _three(spread.q05, spread.q50, spread.q95, sign, "()")


def _three(low: float, middle: float, high: float, sign: str, brackets: str) -> str:
    """With no more digits than the width warrants, but enough to set the middle against a limit."""
    size = max(high - low, 0.01 * abs(middle), 0.01)
    digits = max((size < 10) + (size < 1) + (size < 0.1), 0 < abs(middle) < 10)
    first, centre, last = (f"{round(value, digits) + 0:{sign}.{digits:d}f}" for value in (low, middle, high))
    if not any(map(float, (first, centre, last))):
        return "0"
    return centre if first == last else f"{centre} {brackets[0]}{first} to {last}{brackets[1]}"


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """A row of one cell is a heading."""
    widths = [max(map(len, column)) for column in zip(*(row for row in rows if len(row) > 1), strict=True)]
    return ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
