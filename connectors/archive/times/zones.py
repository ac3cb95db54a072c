"""Time zones as exports state them: offsets, abbreviations and names."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from connectors.timestamps import ZONE_ABBREVIATIONS, TimeError

_OFFSET = r"(?P<sign>[-+−]) ?(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d)(?::00)?|(?P<fraction>\.\d\d?))?(?![\d:])"
_FROM_UTC = re.compile(rf"(?<![A-Z/])(?:UTC|GMT)(?: ?{_OFFSET}(?: ?(?:H|HRS?|HOURS?)\b)?)?(?![A-Z])")
_BARE_OFFSET = re.compile(rf"(?:^|[ (\[:=]){_OFFSET}(?: ?H)?[)\]]?$")
# Titles are often written as one word: TimeUTC, UTCTime, timestamputc.
_BETWEEN_WORDS = re.compile(
    r"_|(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z])|(?i:(?<=utc)(?=time|date|stamp)|(?<=time|date|tamp)(?=utc))"
)
_ABBREVIATION = re.compile(r"(?<![A-Za-z])(?:[A-Z]+(?![A-Za-z])|[a-z]+(?![A-Za-z.]))")  # not "Est." or "West"
_REGION = re.compile(r"\b[A-Z][A-Za-z]+(?:/[A-Z][A-Za-z_]*(?:-[A-Za-z]+)*(?:[-+]\d+)?)+")
_NORTH_AMERICA = {"ATLANTIC": "Halifax", "EASTERN": "New_York", "CENTRAL": "Chicago", "MOUNTAIN": "Denver"}
_NORTH_AMERICA |= {"PACIFIC": "Los_Angeles"}
# Windows names a zone that has summer time "GMT Standard Time" or "(UTC+01:00) Amsterdam, Berlin".
_WINDOWS = re.compile(r"(STANDARD|DAYLIGHT|SUMMER) TIME|\((UTC|GMT)([-+][\d:]+)?\) [A-Z]{3}")
# These are also the names of zones that have summer time, and are often meant so.
_ALSO_WITH_SUMMER = ("CET", "EET", "WET")


class AmbiguousZoneError(TimeError):
    """An abbreviation such as CST means several zones, and the plant file does not show which."""

    def __init__(self, abbreviation: str) -> None:
        advice = "To say which it is, set timezone under [archive], as in America/Chicago or Etc/GMT+6"
        super().__init__(0, f"{abbreviation} stands for several time zones, and the plant's is none of them. {advice}")


@dataclass(frozen=True)
class StatedZone:
    """A time zone that a table mentions."""

    text: str  # as the file has it
    zone: tzinfo | None  # None if the text does not identify one zone
    exact: bool = False  # an offset from UTC, which leaves no doubt about summer time


def abbreviation_offset(abbreviation: str, known: Sequence[tzinfo]) -> timedelta:
    """The abbreviation's offset from UTC. The plant file's zones, ``known``, decide if CST is Chicago or China."""
    for zone in known:
        if (offset := _abbreviations(zone).get(abbreviation)) is not None:
            return offset
    offsets = [timedelta(hours=hours) for hours in ZONE_ABBREVIATIONS[abbreviation]]
    if len(offsets) > 1:
        offsets = [offset for offset in offsets if any(offset in _abbreviations(zone).values() for zone in known)]
    if len(offsets) != 1:
        raise AmbiguousZoneError(abbreviation)
    return offsets[0]


@cache
def _abbreviations(zone: tzinfo) -> dict[str, timedelta]:
    """The zone's abbreviations in winter and in summer, with their offsets. Any recent year will do."""
    moments = [datetime(2025, month, 15, tzinfo=zone) for month in (1, 7)]
    return {moment.tzname() or "": moment.utcoffset() or timedelta() for moment in moments}


@cache
def _regions() -> frozenset[str]:
    return frozenset(available_timezones())


def is_zone_name(cell: str) -> bool:
    if cell in ZONE_ABBREVIATIONS or _FROM_UTC.fullmatch(cell) or re.fullmatch(r"[-+][01]\d:[0-5]\d", cell):
        return True
    return bool(_REGION.fullmatch(cell)) and cell in _regions()


def can_only_be_a_zone(cell: str, known: Sequence[tzinfo]) -> bool:
    """Whether the cell names a time zone beyond doubt.

    PST may also be a primary settling tank, and WET the weather. So an abbreviation counts only if it is UTC, GMT or
    that of a zone in the plant file.
    """
    if cell in ZONE_ABBREVIATIONS and cell not in ("UTC", "GMT"):
        return any(cell in _abbreviations(zone) for zone in known)
    return is_zone_name(cell)


def stated_zone(text: str, known: Sequence[tzinfo]) -> StatedZone | None:
    """The zone in a title, a note or a cell, such as "Date Time, GMT+01:00", "Time (ADT)" or "Europe/Berlin"."""
    for region in _REGION.findall(text):
        if region in _regions():
            return StatedZone(region, ZoneInfo(region))
    spaced = _BETWEEN_WORDS.sub(" ", text)
    upper = spaced.upper()
    if _WINDOWS.search(upper):
        return StatedZone(text, None)
    offset = _FROM_UTC.search(upper)
    if offset and not re.search(r"GMT ?/ ?BST|(UTC|GMT) OFFSET", upper):
        return StatedZone(offset[0], _fixed_zone(offset), exact=True)
    words = [word.upper() for word in _ABBREVIATION.findall(spaced)]
    abbreviations = [word for word in words if word in ZONE_ABBREVIATIONS and word != "UTC"]
    if abbreviations:
        return _zone_of_abbreviations(abbreviations, known)
    if offset := _BARE_OFFSET.search(upper):
        return StatedZone(offset[0].strip(" ()[]:="), _fixed_zone(offset), exact=True)
    if region := re.search(rf"\b({'|'.join(_NORTH_AMERICA)})( TIME\b|\)|$)", upper):
        if region[1] == "CENTRAL":  # this may as well be Central European time
            return StatedZone(text, None)
        return StatedZone(text, ZoneInfo(f"America/{_NORTH_AMERICA[region[1]]}"))
    return None


def _zone_of_abbreviations(words: Sequence[str], known: Sequence[tzinfo]) -> StatedZone:
    if len(set(words)) > 1:  # as in "CET/CEST": local time, in a zone that has both
        offsets = {abbreviation_offset(word, known) for word in words}
        local = next((zone for zone in known if offsets == set(_abbreviations(zone).values())), None)
        return StatedZone("/".join(words), local)
    word = words[0]
    if word in _ALSO_WITH_SUMMER and word in _abbreviations(known[0]):
        return StatedZone(word, None)
    return StatedZone(word, timezone(abbreviation_offset(word, known)))


def cell_zone(cell: str, known: Sequence[tzinfo]) -> tzinfo | None:
    """The zone in one cell of a zone column. An abbreviation applies to its row alone, so it is a fixed offset."""
    if cell.upper() in ZONE_ABBREVIATIONS:
        return timezone(abbreviation_offset(cell.upper(), known))
    if cell == "Z":
        cell = "UTC"
    elif re.fullmatch(r"(\d|1[0-4])(\.\d\d?|:\d\d(:00)?)?", cell):  # an offset without its sign
        cell = f"+{cell}"
    stated = stated_zone(cell, known)
    return stated.zone if stated else None


def _fixed_zone(offset: re.Match[str]) -> tzinfo:
    hours = int(offset["hours"] or 0) + float(offset["fraction"] or 0)
    length = timedelta(hours=hours, minutes=int(offset["minutes"] or 0))
    return timezone(length if offset["sign"] in ("+", None) else -length)
