"""Local calendar days and assessment windows. A day is the ordinal of its local date, and may last 23 or 25 hours."""

from __future__ import annotations

from calendar import monthrange
from datetime import date, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

from twin.basics.durations import SLOT
from twin.processes.permits.section import Permit


def day_at(time: float, zone: ZoneInfo) -> int:
    """Midnight belongs to the day that it begins."""
    return datetime.fromtimestamp(time, zone).toordinal()


@lru_cache(maxsize=4_096)
def midnight(day: int, zone: ZoneInfo) -> float:
    """When the day begins, in seconds since the epoch, rounded to a slot."""
    return round(datetime.fromordinal(day).replace(tzinfo=zone).timestamp() / SLOT) * SLOT


def slots_between(start: float, end: float) -> int:
    return round((end - start) / SLOT)


def slots_in(day: int, zone: ZoneInfo) -> int:
    return slots_between(midnight(day, zone), midnight(day + 1, zone))


def window_of(day: int, permit: Permit) -> range:
    """The days of the calendar window that holds ``day``, or of the rolling one that ends with it."""
    local = date.fromordinal(day)
    if permit.window == "year":
        return range(date(local.year, 1, 1).toordinal(), date(local.year + 1, 1, 1).toordinal())
    if permit.window == "month":
        first = day - local.day + 1
        return range(first, first + monthrange(local.year, local.month)[1])
    if permit.window == "week":
        days_into_week = local.isoweekday() % 7 if permit.week_starts == "sunday" else local.weekday()
        first = day - days_into_week
        return range(first, first + 7)
    return range(day - permit.window_days + 1, day + 1)
