"""The tables of forecast and alarm scores that ``twin replay`` prints in the terminal."""

from __future__ import annotations

from collections.abc import Sequence

from replay.alarm_scores import AlarmScore
from replay.summary import Summary
from twin.inference.forecast_scores import HEADLINE_HORIZONS, ForecastScore

_LINE_WIDTH = 99


def score_lines(forecast_scores: Sequence[ForecastScore], alarm_scores: Sequence[AlarmScore]) -> list[str]:
    """A table for each kind of score that there is, under 100 columns wide."""
    forecasts = [_forecast_row(score) for score in forecast_scores]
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


def _forecast_row(score: ForecastScore) -> list[str]:
    minutes = score.horizon_min
    horizon = f"{minutes / 60:g} h" if minutes % 60 == 0 else f"{minutes} min"
    errors = [_error(error) for error in (score.mae, score.crps, score.persistence_mae, score.yesterday_mae)]
    coverages = [_cell(coverage, ".0%") for coverage in (score.coverage_50, score.coverage_90)]
    return [score.signal, horizon, str(score.cases), *errors, *coverages]


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _error(value: float | None) -> str:
    if value is None or value < 10:
        return _cell(value, ".3f")
    return _cell(value, ".1f" if value < 1e5 else ".1e")


def _table(header: list[str], rows: list[list[str]]) -> list[str]:
    """The first column holds names, which are shortened where the line would be too long."""
    if not rows:
        return []
    name_width, *widths = (max(map(len, column)) for column in zip(header, *rows, strict=True))
    name_width = min(name_width, _LINE_WIDTH - sum(widths) - 2 * len(widths))
    lines = []
    for name, *cells in (header, *rows):
        shown = name if len(name) <= name_width else f"{name[: name_width - 3]}..."
        lines.append("  ".join([shown.ljust(name_width), *map(str.rjust, cells, widths)]))
    return lines


def score_tables(summary: Summary) -> list[str]:
    forecasts = [score for score in summary.forecasts if score.horizon_min in HEADLINE_HORIZONS]
    lines = score_lines(forecasts, summary.permits)
    title = f"Scored from {summary.scored_from}. Persistence and Yesterday are the MAE of the two baselines."
    return [title, *lines] if lines else []
