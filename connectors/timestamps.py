"""The time column of an archive: its spellings, and local time across clock changes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo

_CLOCK = r"(?:[ T,]+(?P<clock>\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|[-+][\d:]+)?)?"
_DATE = re.compile(r"(?P<a>\d{1,4})(?P<mark>[-/. ]) ?(?P<b>\d{1,2}|[A-Z]{3,9})(?P=mark) ?(?P<c>\d{1,4})" + _CLOCK)
_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]


class TimeError(ValueError):
    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def _match(cell: str) -> re.Match[str] | None:
    return _DATE.fullmatch(" ".join(cell.upper().split()))


def is_date(cell: str) -> bool:
    return _match(cell) is not None


def parse_times(cells: Sequence[str], zone: tzinfo, day_first: bool | None) -> list[float | None]:
    """Seconds since 1970 for each cell; None where it is no date at all. ``zone`` applies where no offset is given."""
    matches = [_match(cell) for cell in cells]
    if day_first is None:
        day_first = _day_comes_first(matches)
    moments: list[datetime | None] = []
    for row, match in enumerate(matches):
        try:
            moments.append(_moment(match, day_first) if match else None)
        except ValueError:
            raise TimeError(row, f"{cells[row]!r} is no valid date and time. Correct it") from None
    return _localize(moments, zone)


def _day_comes_first(matches: Sequence[re.Match[str] | None]) -> bool:
    """Dots mean day first. Otherwise some day above 12 has to show the order."""
    open_rows = [(row, m) for row, m in enumerate(matches) if m and len(m["a"]) < 4 and m["b"].isdigit()]
    if all(m["mark"] == "." for _, m in open_rows) or any(int(m["a"]) > 12 for _, m in open_rows):
        return True
    if any(int(m["b"]) > 12 for _, m in open_rows):
        return False
    row, match = open_rows[0]
    raise TimeError(row, f"{match[0]!r} may have the day or the month first. Set day_first under [archive]")


def _moment(match: re.Match[str], day_first: bool) -> datetime:
    a, b, c = match["a"], match["b"], match["c"]
    year, month, day = (a, b, c) if len(a) == 4 else (c, b, a) if day_first or b.isalpha() else (c, a, b)
    if len(year) == 2:
        year = ("19" if year >= "70" else "20") + year
    number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
    hour, rest = (match["clock"] or "0:00").split(":", 1)
    hours = int(hour) % 12 + 12 * (match["half"] == "PM") if match["half"] else int(hour)
    offset = (match["zone"] or "").replace("UTC", "Z")
    return datetime.fromisoformat(f"{year}-{number:02}-{int(day):02}T{hours:02}:{rest}{offset}")


def _localize(moments: Sequence[datetime | None], zone: tzinfo) -> list[float | None]:
    """In the hour that autumn repeats, the file's order tells the two passes apart."""
    dated = [(row, moment) for row, moment in enumerate(moments) if moment]
    if dated and dated[0][1].replace(tzinfo=None) > dated[-1][1].replace(tzinfo=None):
        dated.reverse()
    times: list[float | None] = [None] * len(moments)
    previous = float("-inf")
    for row, moment in dated:
        if not 1970 < moment.year < 2200:
            raise TimeError(row, f"the year {moment.year} is out of range. Correct it")
        local = moment if moment.tzinfo else moment.replace(tzinfo=zone)
        first, second = (local.replace(fold=fold).astimezone(UTC).timestamp() for fold in (0, 1))
        if second < first:
            mend = "If the file ignores summer time, set timezone under [archive] to UTC or a fixed zone (Etc/GMT-1)"
            raise TimeError(row, f"{moment} does not exist in {zone}: the clocks went forward. {mend}")
        times[row] = previous = second if first <= previous <= second else first
    return times
