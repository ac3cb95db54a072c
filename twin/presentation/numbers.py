"""Numbers as people read them."""

from __future__ import annotations


def figure(value: float | None) -> str:
    if value is None:
        return "n/a"
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e9 else f"{value + 0:.3g}"


def percent(share: float | None) -> str:
    """Never rounded to all or nothing."""
    if share is None:
        return "n/a"
    if 0 < share < 0.001 or 0.999 < share < 1 - 1e-12:
        return "under 0.1 %" if share < 0.5 else "over 99.9 %"
    return f"{100 * share:.{1 if 0 < share < 0.0995 or 0.99 < share <= 0.999 else 0}f} %"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def chance(probability: float | None, wanted: float = 0.0) -> str:
    """Never rounded to certainty, which no ensemble shows, nor up to what is ``wanted``."""
    if probability is None:
        return "unknown"
    whole = round(100 * probability)
    whole -= probability < wanted <= whole / 100
    return "over 99 %" if whole >= 100 else "under 1 %" if whole <= 0 else f"{whole} %"


def band(low: float, middle: float, high: float, sign: str = "", brackets: str = "()") -> str:
    """With no more digits than the width warrants, but enough to set the middle against a limit."""
    size = max(high - low, 0.01 * abs(middle), 0.01)
    digits = max((size < 10) + (size < 1) + (size < 0.1), 0 < abs(middle) < 10)
    first, centre, last = (f"{round(value, digits) + 0:{sign}.{digits:d}f}" for value in (low, middle, high))
    if not any(map(float, (first, centre, last))):
        return "0"
    return centre if first == last else f"{centre} {brackets[0]}{first} to {last}{brackets[1]}"


def format_duration(seconds: float) -> str:
    """A duration in the unit that a person would choose."""
    for unit, length in (("d", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"
