"""Checks, units and times in a report's words."""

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


def duration(seconds: float) -> str:
    if seconds < 3_570:
        return f"{seconds / 60:.0f} min"
    length, name = (seconds / 3_600, "h") if seconds < 48 * 3_600 else (seconds / 86_400, "days")
    return f"{round(length, 1 if length < 10 else None):g} {name}"


def unit(name: str) -> str:
    return _UNITS.get(name, name.replace("m3", "m³"))


def local(time: float | str, zone: str) -> str:
    seconds = datetime.fromisoformat(time).timestamp() if isinstance(time, str) else time
    return f"{datetime.fromtimestamp(seconds, ZoneInfo(zone)):%Y-%m-%d %H:%M %Z}"
