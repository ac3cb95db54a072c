"""Formatting numbers, percentages, intervals and durations for people to read."""

from __future__ import annotations


def figure(value: float | None) -> str:
    """A number to three significant digits, or from 1,000 upwards as a whole number with thousands separators."""
    if value is None:
        return "n/a"
    if 999.5 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value + 0:.3g}"  # adding 0 turns -0.0 into 0.0


def percent(share: float | None) -> str:
    """A fraction as a percentage. Rounding never turns it into 0 % or 100 %."""
    if share is None:
        return "n/a"
    if 0 < share < 0.001:
        return "under 0.1 %"
    if 0.999 < share < 1 - 1e-12:
        return "over 99.9 %"
    near_an_end = 0 < share < 0.0995 or 0.99 < share <= 0.999
    decimals = 1 if near_an_end else 0
    return f"{100 * share:.{decimals}f} %"


def count(number: int, noun: str) -> str:
    """A number with its noun in the singular or the plural, as in "1 row" and "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def chance(probability: float | None, target: float = 0.0) -> str:
    """A probability in whole per cent.

    It is never shown as 0 % or 100 %, because a finite ensemble cannot establish certainty. A probability below
    ``target`` is never rounded up to it.
    """
    if probability is None:
        return "unknown"
    whole = round(100 * probability)
    if probability < target <= whole / 100:
        whole -= 1
    if whole >= 100:
        return "over 99 %"
    if whole <= 0:
        return "under 1 %"
    return f"{whole} %"


def band(low: float, middle: float, high: float, sign: str = "", brackets: str = "()") -> str:
    """A median with its interval, as in "2.4 (1.9 to 3.1)". With ``sign="+"``, positive values show their sign.

    The narrower the interval, the more decimals are shown. A median under 10 has at least one, so that it can be
    compared with a limit.
    """
    width = max(high - low, 0.01 * abs(middle), 0.01)
    decimals = sum(width < threshold for threshold in (10, 1, 0.1))
    if 0 < abs(middle) < 10:
        decimals = max(decimals, 1)
    first, centre, last = (f"{round(value, decimals) + 0:{sign}.{decimals:d}f}" for value in (low, middle, high))
    if not any(map(float, (first, centre, last))):
        return "0"
    return centre if first == last else f"{centre} {brackets[0]}{first} to {last}{brackets[1]}"


def format_duration(seconds: float) -> str:
    """A duration in the largest unit of which it has at least two, as in "90 min" or "3 d"."""
    for unit, length in (("d", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"
