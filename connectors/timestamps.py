"""Recognises and parses dates and times in the many formats that people and programs write."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import datetime, timedelta, timezone

# Hours ahead of UTC. Some abbreviations stand for several zones, such as CST for Chicago, China and Cuba.
ZONE_ABBREVIATIONS: dict[str, tuple[float, ...]] = {
    **{"UTC": (0,), "GMT": (0,), "WET": (0,), "WEST": (1,), "BST": (1, 6), "IST": (1, 2, 5.5), "MSK": (3,)},
    **{"CET": (1,), "MEZ": (1,), "CEST": (2,), "MESZ": (2,), "EET": (2,), "EEST": (3,), "SAST": (2,)},
    **{"NST": (-3.5,), "NDT": (-2.5,), "AST": (-4, 3), "ADT": (-3,), "EST": (-5,), "EDT": (-4,)},
    **{"CST": (-6, -5, 8), "CDT": (-5,), "MST": (-7,), "MDT": (-6,), "PST": (-8,), "PDT": (-7,)},
    **{"AKST": (-9,), "AKDT": (-8,), "HST": (-10,), "BRT": (-3,), "SGT": (8,), "HKT": (8,), "JST": (9,), "KST": (9,)},
    **{"AWST": (8,), "ACST": (9.5,), "ACDT": (10.5,), "AEST": (10,), "AEDT": (11,), "NZST": (12,), "NZDT": (13,)},
}
_UNAMBIGUOUS_OFFSETS = {"Z": "Z", "UTC": "Z", "GMT": "Z", "CET": "+01", "MEZ": "+01", "CEST": "+02", "MESZ": "+02"}
_MONTHS = "JAN FEB MAR|MÄR|MRZ|MRT APR MAY|MAI|MEI JUN JUL AUG SEP OCT|OKT NOV DEC|DEZ"
_MONTH_NUMBERS = {name: number for number, names in enumerate(_MONTHS.split(), 1) for name in names.split("|")}
_MONTH = f"(?:{'|'.join(_MONTH_NUMBERS)})[A-Z]{{0,6}}"
_CLOCK = (
    r"(?:(?:[ T,_]+| - | AT )(?P<clock>\d{1,2}(?:[:.]\d\d(?:[:.]\d\d(?:[.,:]\d+)?)?|(?= ?[AP]\.?M)))"
    r" ?(?:(?P<half>[AP])\.?M\.?)?"
    rf" ?(?:UHR|(?:UTC|GMT)?(?P<zone>[-+][\d:]+)|(?P<name>Z|{'|'.join(ZONE_ABBREVIATIONS)}))?)?"
)
# The groups a, b and c are the three parts of the date, in the order in which they are written.
_DATE = re.compile(
    rf"(?P<a>\d{{1,4}})(?P<mark>[-/. ]) ?(?P<b>\d{{1,2}}|{_MONTH})(?P=mark) ?(?P<c>\d{{1,4}}){_CLOCK}", re.ASCII
)
# These turn other formats into one that _DATE matches. In order, they drop a leading apostrophe or weekday, and
# rewrite "JAN 31ST, 2026", "31. JAN 2026", "20260131T120000", "202601311200" and "20260131".
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"^'|^(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? ", ""),
        (rf"^({_MONTH})\.?[- ](\d\d?)(?:ST|ND|RD|TH)?,?[- ](\d{{4}}|\d\d\b)", r"\2 \1 \3"),
        (rf"^(\d\d?)(?:\.|ST|ND|RD|TH)? ?({_MONTH})[.,]? ?(\d{{4}}):?", r"\1 \2 \3 "),
        (r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[T _]?(\d\d)(\d\d)(\d\d)(?!\d)", r"\1-\2-\3 \4:\5:\6"),
        (r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[T _]?(\d\d)(\d\d)(?!\d)", r"\1-\2-\3 \4:\5"),
        (r"^((?:19|20)\d\d)(0[1-9]|1[012])([0-3]\d)(?=$|[ T])", r"\1-\2-\3"),
    )
]


class TimeError(ValueError):
    """The time in this ``row`` of a table cannot be used."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def match_date(cell: str) -> re.Match[str] | None:
    """The parts of a date with an optional time of day, or None if the text does not look like one."""
    if len(cell) > 80:
        return None
    text = " ".join(cell.upper().split())
    match = _DATE.fullmatch(text)
    if not match:
        for pattern, replacement in _REWRITES:
            text = pattern.sub(replacement, text)
        match = _DATE.fullmatch(text.strip())
    if not match:
        return None
    has_year = len(match["a"]) == 4 or len(match["c"]) in (2, 4)
    return match if has_year else None


def is_date(cell: str) -> bool:
    return match_date(cell) is not None


def proven_order(match: re.Match[str]) -> bool | None:
    """True if this date shows that the day comes first, False if the month does, and None if it shows neither.

    A number above 12 must be the day. Dates written with dots are taken to have the day first.
    """
    if len(match["a"]) == 4 or not match["b"].isdigit():
        return None
    if int(match["b"]) > 12:
        return False
    if match["mark"] == "." or int(match["a"]) > 12:
        return True
    return None


def moment(match: re.Match[str], day_first: bool, offset_of: Callable[[str], timedelta] | None = None) -> datetime:
    """The date and time of a result of ``match_date``. Raises ValueError if they do not exist.

    ``offset_of`` gives the UTC offset for an ambiguous zone abbreviation such as CST. Without it, such an
    abbreviation raises ValueError too.
    """
    date = _iso_date(match, day_first)
    clock, extra_days = _iso_clock(match)
    offset = match["zone"] or _UNAMBIGUOUS_OFFSETS.get(match["name"], "")
    offset = re.sub(r"^([-+])(\d)\b", r"\g<1>0\2", offset)  # +1 becomes +01
    parsed = datetime.fromisoformat(f"{date}T{clock}{offset}") + timedelta(days=extra_days)
    if offset or not match["name"]:
        return parsed
    if offset_of is None:
        raise ValueError(f"{match['name']} may stand for several time zones")
    return parsed.replace(tzinfo=timezone(offset_of(match["name"])))


def _iso_date(match: re.Match[str], day_first: bool) -> str:
    if len(match["a"]) == 4:
        year, month, day = match.group("a", "b", "c")
    elif day_first or match["b"].isalpha():
        day, month, year = match.group("a", "b", "c")
    else:
        month, day, year = match.group("a", "b", "c")
    if len(year) == 2:
        century = "19" if year >= "70" else "20"
        year = century + year
    month_number = _MONTH_NUMBERS[month[:3]] if month.isalpha() else int(month)
    return f"{year}-{month_number:02}-{int(day):02}"


def _iso_clock(match: re.Match[str]) -> tuple[str, int]:
    """The time of day, and the days to add to the date: 24:00 is midnight of the next day."""
    parts = re.split("[:.,]", match["clock"] or "0")
    hour, minute, second, fraction = [*parts, "00", "00", "00"][:4]
    hours = int(hour)
    if match["half"]:  # AM or PM
        hours %= 12
        if match["half"] == "P":
            hours += 12
    if hours == 24 and minute == second == "00":
        return f"00:00:00.{fraction}", 1
    return f"{hours:02}:{minute}:{second}.{fraction}", 0
