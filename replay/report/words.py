"""Numbers and times as people read them."""

from __future__ import annotations

from datetime import datetime
from zoneinfo import ZoneInfo

from connectors.records import Estimate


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


def local(time: float, zone: str) -> str:
    return f"{datetime.fromtimestamp(time, ZoneInfo(zone)):%Y-%m-%d %H:%M %Z}"
