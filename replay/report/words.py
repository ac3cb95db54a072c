"""Numbers and times as people read them."""

from __future__ import annotations

from datetime import datetime
from zoneinfo import ZoneInfo

CHECKS = {
    "maintenance": "in maintenance",
    "stale": "silent",
    "source": "marked bad at its source",
    "range": "out of range",
    "too_fast": "changing too fast",
    "balance": "against the mass balance",
    "clipped": "at the top of its range",
    "uncertain": "marked uncertain at its source",
    "still": "unchanging",
    "disagreement": "at odds with its duplicate",
    "drift": "drifting",
    "model": "at odds with the model",
}  # the other checks are named in plain words already
_UNITS = {"1": "", "-": "", "pH": "", "degC": "°C", "degF": "°F"}


def figure(value: float | None) -> str:
    if value is None:
        return "n/a"
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e9 else f"{value:.3g}"


def percent(share: float | None) -> str:
    """Never rounded to all or nothing."""
    if share is None:
        return "n/a"
    if 0 < share < 0.001 or 0.999 < share < 1 - 1e-12:
        return "under 0.1 %" if share < 0.5 else "over 99.9 %"
    return f"{100 * share:.{1 if 0 < share < 0.0995 or 0.99 < share <= 0.999 else 0}f} %"


def chance(probability: float | None) -> str:
    """An ensemble shows no certainty."""
    if probability is None:
        return "unknown"
    rounded = round(100 * probability)
    return "over 99 %" if rounded == 100 else "under 1 %" if rounded == 0 else f"{rounded} %"


def duration(seconds: float) -> str:
    if seconds < 3_570:
        return f"{seconds / 60:.0f} min"
    length, name = (seconds / 3_600, "h") if seconds < 48 * 3_600 else (seconds / 86_400, "days")
    return f"{round(length, 1 if length < 10 else None):g} {name}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def unit(name: str) -> str:
    return _UNITS.get(name, name.replace("m3", "m³"))


def local(time: float | str, zone: str) -> str:
    seconds = datetime.fromisoformat(time).timestamp() if isinstance(time, str) else time
    return f"{datetime.fromtimestamp(seconds, ZoneInfo(zone)):%Y-%m-%d %H:%M %Z}"
