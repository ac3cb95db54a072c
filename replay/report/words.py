"""How the report writes sensor checks, units, durations and times."""

from __future__ import annotations

from datetime import datetime
from zoneinfo import ZoneInfo

from twin.basics.durations import DAY, HOUR

CHECKS = {
    "maintenance": "in maintenance",
    "stale": "offline",
    "source": "marked bad at its source",
    "range": "out of range",
    "too_fast": "changing too fast",
    "balance": "inconsistent with the mass balance",
    "clipped": "at the top of its range",
    "uncertain": "marked uncertain at its source",
    "still": "not changing",
    "disagreement": "disagreeing with its duplicate",
    "drift": "drifting",
    "model": "disagreeing with the model",
}  # the other checks are named in plain words already
_UNITS = {"1": "", "-": "", "pH": "", "degC": "°C", "degF": "°F"}


def duration(seconds: float) -> str:
    if seconds < HOUR - 30:  # anything longer would be rounded to "60 min"
        return f"{seconds / 60:.0f} min"
    length, name = (seconds / HOUR, "h") if seconds < 2 * DAY else (seconds / DAY, "days")
    decimals = 1 if length < 10 else None
    return f"{round(length, decimals):g} {name}"


def unit(name: str) -> str:
    return _UNITS.get(name, name.replace("m3", "m³"))


def local(time: float | str, zone: str) -> str:
    """A time, given in seconds since 1970 or in ISO 8601, as the clocks of that zone showed it."""
    seconds = datetime.fromisoformat(time).timestamp() if isinstance(time, str) else time
    return f"{datetime.fromtimestamp(seconds, ZoneInfo(zone)):%Y-%m-%d %H:%M %Z}"
