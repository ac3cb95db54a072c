"""Dates as people and programs spell them."""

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
_BEYOND_DOUBT = {"Z": "Z", "UTC": "Z", "GMT": "Z", "CET": "+01", "MEZ": "+01", "CEST": "+02", "MESZ": "+02"}
_MONTHS = "JAN FEB MAR|MÄR|MRZ|MRT APR MAY|MAI|MEI JUN JUL AUG SEP OCT|OKT NOV DEC|DEZ"
_MONTH_NUMBERS = {name: number for number, names in enumerate(_MONTHS.split(), 1) for name in names.split("|")}
_MONTH = f"(?:{'|'.join(_MONTH_NUMBERS)})[A-Z]{{0,6}}"
_CLOCK = (
    r"(?:(?:[ T,_]+| - | AT )(?P<clock>\d{1,2}(?:[:.]\d\d(?:[:.]\d\d(?:[.,:]\d+)?)?|(?= ?[AP]\.?M)))"
    r" ?(?:(?P<half>[AP])\.?M\.?)?"
    rf" ?(?:UHR|(?:UTC|GMT)?(?P<zone>[-+][\d:]+)|(?P<name>Z|{'|'.join(ZONE_ABBREVIATIONS)}))?)?"
)
_DATE = re.compile(
    rf"(?P<a>\d{{1,4}})(?P<mark>[-/. ]) ?(?P<b>\d{{1,2}}|{_MONTH})(?P=mark) ?(?P<c>\d{{1,4}}){_CLOCK}", re.ASCII
)
_RESPELLINGS = [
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
    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def match_date(cell: str) -> re.Match[str] | None:
    if len(cell) > 80:
        return None
    text = " ".join(cell.upper().split())
    if not (match := _DATE.fullmatch(text)):
        for pattern, replacement in _RESPELLINGS:
            text = pattern.sub(replacement, text)
        match = _DATE.fullmatch(text.strip())
    return match if match and (len(match["a"]) == 4 or len(match["c"]) in (2, 4)) else None


def is_date(cell: str) -> bool:
    return match_date(cell) is not None


def proven_order(match: re.Match[str]) -> bool | None:
    """Whether the day comes first, where this date shows it: by dots, or by a day above 12."""
    if len(match["a"]) == 4 or not match["b"].isdigit():
        return None
    return False if int(match["b"]) > 12 else True if match["mark"] == "." or int(match["a"]) > 12 else None


def moment(match: re.Match[str], day_first: bool, offset_of: Callable[[str], timedelta] | None = None) -> datetime:
    """Raises ValueError for a date or time that does not exist.

    ``offset_of`` settles a zone's abbreviation such as CST. Without it, that is a ValueError too.
    """
    a, b, c = match["a"], match["b"], match["c"]
    year, month, day = (a, b, c) if len(a) == 4 else (c, b, a) if day_first or b.isalpha() else (c, a, b)
    if len(year) == 2:
        year = ("19" if year >= "70" else "20") + year
    number = _MONTH_NUMBERS[month[:3]] if month.isalpha() else int(month)
    hour, minute, second, fraction = [*re.split("[:.,]", match["clock"] or "0"), "00", "00", "00"][:4]
    hours = int(hour) % 12 + 12 * (match["half"] == "P") if match["half"] else int(hour)
    days = int(hours == 24 and minute == second == "00")
    offset = re.sub(r"^([-+])(\d)\b", r"\g<1>0\2", match["zone"] or _BEYOND_DOUBT.get(match["name"], ""))
    clock = f"{hours - 24 * days:02}:{minute}:{second}.{fraction}{offset}"
    parsed = datetime.fromisoformat(f"{year}-{number:02}-{int(day):02}T{clock}") + timedelta(days=days)
    if offset or not match["name"]:
        return parsed
    if offset_of is None:
        raise ValueError(f"{match['name']} may stand for several time zones")
    return parsed.replace(tzinfo=timezone(offset_of(match["name"])))
