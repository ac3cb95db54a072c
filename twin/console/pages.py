"""Templates that escape what they are given, and numbers as people read them."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from connectors.records import Estimate, Forecast

SHOWN_HOURS = (1, 2, 6, 12, 24)


def figure(value: float) -> str:
    return f"{value:.3g}" if abs(value) < 999.5 else f"{value:,.0f}"


def in_words(estimate: Estimate) -> str:
    """The median, with its 90 % band where it has one."""
    if estimate.q05 is None or estimate.q50 is None or estimate.q95 is None:
        return "unknown"
    if estimate.quantity.startswith(("probability_", "share_")):
        percent = round(100 * estimate.q50)
        return "over 99 %" if percent == 100 else "under 1 %" if percent == 0 else f"{percent} %"
    unit = "" if estimate.unit == "1" else f" {estimate.unit}"
    band = "" if estimate.q05 == estimate.q95 else f" ({figure(estimate.q05)} to {figure(estimate.q95)})"
    return f"{figure(estimate.q50)}{unit}{band}"


def forecast_rows(forecasts: Sequence[Forecast]) -> dict[str, list[str]]:
    """For each signal, its forecasts at ``SHOWN_HOURS`` in words."""
    rows: dict[str, list[str]] = {}
    for forecast in forecasts:
        if forecast.horizon_min / 60 in SHOWN_HOURS:
            words = f"{figure(forecast.q50)} ({figure(forecast.q05)} to {figure(forecast.q95)})"
            rows.setdefault(forecast.signal, []).append(words)
    return rows


def local(time: float, zone: str) -> str:
    return f"{datetime.fromtimestamp(time, ZoneInfo(zone)):%Y-%m-%d %H:%M %Z}"


def templates(package: str) -> Environment:
    loader = ChoiceLoader([PackageLoader(package), PackageLoader("twin.console")])
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters.update(in_words=in_words, local=local, figure=figure, forecast_rows=forecast_rows)
    environment.globals.update(shown_hours=SHOWN_HOURS)
    return environment
