"""A replay's scores for a terminal."""

from __future__ import annotations

from collections.abc import Sequence

from replay.alarm_scores import AlarmScore
from replay.summary import Summary
from twin.inference.forecast_scores import HEADLINE_HORIZONS, ForecastScore

_COLUMNS = 99


def score_lines(forecast_scores: Sequence[ForecastScore], alarm_scores: Sequence[AlarmScore]) -> list[str]:
    """A table for each kind of score that there is, under 100 columns wide."""
    forecasts = [
        [
            score.signal,
            f"{score.horizon_min / 60:g} h" if score.horizon_min % 60 == 0 else f"{score.horizon_min} min",
            str(score.cases),
            *map(_error, (score.mae, score.crps, score.persistence_mae, score.yesterday_mae)),
            *(_cell(share, ".0%") for share in (score.coverage_50, score.coverage_90)),
        ]
        for score in forecast_scores
    ]
    alarms = [
        [
            score.permit,
            name,
            f"{warning.caught} of {score.exceedances}",
            _cell(warning.median_lead_h, ".1f"),
            _cell(warning.false_alarms_per_week, ".1f"),
            _cell(warning.share_active, ".0%"),
        ]
        for score in alarm_scores
        for name, warning in (("twin", score.twin), ("threshold", score.threshold))
        if warning
    ]
    errors = ["MAE", "CRPS", "Persistence", "Yesterday"]
    upper = _table(["Signal", "Ahead", "Cases", *errors, "In 50%", "In 90%"], forecasts)
    lower = _table(["Permit", "Alarm", "Caught", "Median lead (h)", "False a week", "Time active"], alarms)
    return [*upper, *([""] if upper and lower else []), *lower]


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _error(value: float | None) -> str:
    return _cell(value, ".3f" if (value or 0) < 10 else ".1f" if (value or 0) < 1e5 else ".1e")


def _table(header: list[str], rows: list[list[str]]) -> list[str]:
    """The first column holds names, which are shortened where the line would be too long."""
    if not rows:
        return []
    first, *widths = (max(map(len, column)) for column in zip(header, *rows, strict=True))
    first = min(first, _COLUMNS - sum(widths) - 2 * len(widths))
    return [
        "  ".join(
            [(name if len(name) <= first else f"{name[: first - 3]}...").ljust(first), *map(str.rjust, cells, widths)]
        )
        for name, *cells in (header, *rows)
    ]


def score_tables(summary: Summary) -> list[str]:
    forecasts = [score for score in summary.forecasts if score.horizon_min in HEADLINE_HORIZONS]
    lines = score_lines(forecasts, summary.permits)
    title = f"Scored from {summary.scored_from}. Persistence and Yesterday are the MAE of those plain forecasts."
    return [title, *lines] if lines else []
