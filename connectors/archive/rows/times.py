"""Reads the time of each row of a table: it chooses the time zone, and deals with rows that have no valid time."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from connectors.archive.columns.headers import Header, is_column_formats, title_key
from connectors.archive.columns.shapes import Channel, TimeColumns, cells_above_data
from connectors.archive.diagnostics import Diagnostics, count
from connectors.archive.layout import Layout
from connectors.archive.times.time_column import DAY, EPOCH, TimeColumn
from connectors.archive.times.zones import AmbiguousZoneError, StatedZone, cell_zone, is_zone_name, stated_zone
from connectors.errors import InputError
from connectors.tables.batches import Row
from connectors.tables.cell_codes import Floats
from connectors.tables.numbers import split
from connectors.tables.plain import column_cells
from connectors.timestamps import TimeError, match_date, proven_order

# A few mistyped times are skipped. More than both of these limits suggest a format that is not understood, and stop
# the reading. Both are assumptions.
FEW_MISTYPED = 5  # rows
FEW_MISTYPED_SHARE = 0.05  # of the rows with a valid time
MAX_ROW_ZONES = 100  # different cells in a column of time zones; an assumption

# Where a table states its time zone, in the words that start a note to the user.
_IN_TITLE = "The title of the times"
_IN_NOTE = "A note above the data"
_MIDNIGHT = re.compile(r"[ T]+(0?0:00(:00)?|12:00(:00)? AM)$")
_ABOUT_ZONE = re.compile(
    r"time ?_?zone|zeitzone|tijdzone|fuseau|\btz\b|(utc|gmt|time) offset|\ball times\b|zeitangaben|zeitbezug"
    r"|\b(times?|time ?stamps?|dates?|zeiten)( are| is)?( given| shown| reported| recorded)?( in| are)\b",
    re.IGNORECASE,
)
_A_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}")


class RowTimes:
    """Reads one time column of a table.

    ``channels`` are the values that are read with these times. ``body`` starts a new pass over the table's rows.
    """

    def __init__(
        self,
        header: Header,
        channels: Sequence[Channel],
        layout: Layout,
        diagnostics: Diagnostics,
        body: Callable[[], Iterator[Sequence[Row]]],
    ) -> None:
        self._header = header
        self._channels = channels
        self._layout = layout
        self._diagnostics = diagnostics
        self._body = body
        self._times: TimeColumns = channels[0].times
        self._place = header.sheet.place
        self._title = " + ".join(header.titles[column] for column in self._times.columns)
        self._stated, self._source = self._stated_zone()
        self._zone = self._chosen_zone()
        self.clock = TimeColumn(
            self._zone,
            self._times.numeric,
            layout.day_first,
            self._search_day_order,
            layout.earliest,
            layout.known_zones,
            skips_invalid=True,
        )
        self._row_zones: dict[str, float] = {}  # the offset in seconds for each cell of the column of zones
        self._dated = self._mistyped = 0
        self._first_mistyped = ""

    def read(self, rows: Sequence[Row]) -> tuple[Floats, Floats]:
        """Each row's time and fold shift, as ``TimeColumn.read`` defines them. Rows without a time are counted."""
        texts = self._time_texts(rows)
        try:
            moments, fold_shift = self.clock.read(texts, self._offsets(rows))
        except TimeError as error:
            raise InputError(f"{self._place}, line {rows[error.row][0]}: {error}.") from None
        undated = np.isnan(moments)
        self._dated += len(rows) - int(undated.sum())
        for row in np.flatnonzero(undated).tolist():
            # A row without a time, shortly before rows that have one, may be the header of another table.
            if not undated[row + 1 : row + 6].all():
                self._refuse_other_titles(*rows[row])
            self._skip(*rows[row], texts[row].strip(), self.clock.invalid_rows.get(row))
        return moments, fold_shift

    def finish(self) -> None:
        """After the last batch, refuse the table if too many times were mistyped, and note which zone was used."""
        many = self._mistyped > max(FEW_MISTYPED, FEW_MISTYPED_SHARE * self._dated)
        if self._mistyped and (many or self._mistyped >= self._dated):
            others = f" {self._mistyped - 1} more rows have no valid time." if self._mistyped > 1 else ""
            raise InputError(f"{self._first_mistyped}.{others}")
        count(self._diagnostics.time_columns, self._title)
        if self.clock.local_days or not self._row_zones:
            count(self._diagnostics.zones, str(self._zone))
        for cell in sorted(cell for cell, offset in self._row_zones.items() if not np.isnan(offset)):
            count(self._diagnostics.zones, cell)
        if self.clock.local_days and (note := self._zone_note()):
            self._diagnostics.note(note)
        self._note_unused_zone_column()

    def _note_unused_zone_column(self) -> None:
        """Warn if the column after the times looks like time zones, but was not read as such."""
        following = max(self._times.columns) + 1
        cells = self._header.sample(following)
        if self._times.zone is None and self.clock.local_days and cells and all(map(is_zone_name, cells)):
            self._diagnostics.note(
                f"The column {self._header.titles[following]!r} says {cells[0]}, and the times were read as"
                f' {self._zone}. If it holds their time zone, rename it to "Time zone".'
            )

    def _time_texts(self, rows: Sequence[Row]) -> list[str]:
        """Each row's date and time as one text, joined from separate columns where the table has those."""
        times = self._times
        texts = column_cells(rows, times.column)
        if times.clock is not None:
            if times.numeric:
                raise InputError(f"{self._place}: has dates as numbers beside times of day. Format them as dates.")
            days = {stamp: _MIDNIGHT.sub("", stamp.strip()) for stamp in set(texts)}
            hours = [cell.strip() for cell in column_cells(rows, times.clock)]
            texts = [f"{days[day]} {hour}" if day and hour else "" for day, hour in zip(texts, hours, strict=True)]
        if times.am_pm is not None:
            texts = [f"{stamp} {cells[times.am_pm]}" for stamp, (_, cells) in zip(texts, rows, strict=True)]
        return texts

    def _skip(self, line: int, cells: Sequence[str], stamp: str, problem: str | None) -> None:
        """Count a row without a time. It counts as mistyped if it has a number and something like a time."""
        values = [cells[channel.value] for channel in self._channels]
        if not (stamp or any(map(str.strip, values))) or self._belongs_to_header(line, cells):
            return
        if (problem or stamp[:1].isdigit()) and any(map(split, values)):
            self._mistyped += 1
            problem = problem or f"{stamp!r} is no time. Write it as 2026-01-31 12:00"
            self._first_mistyped = self._first_mistyped or f"{self._place}, line {line}: {problem}"
        self._diagnostics.undated += 1
        self._diagnostics.first_undated = self._diagnostics.first_undated or f"{self._place}, line {line}"

    def _belongs_to_header(self, line: int, cells: Sequence[str]) -> bool:
        """Whether the row holds units just below the titles, or column formats."""
        early = line in [number for number, _ in self._header.below[:2]]
        of_units = early and not self._is_below_header_rows(line) and not any(map(split, cells))
        return of_units or is_column_formats(cells)

    def _is_below_header_rows(self, line: int) -> bool:
        header_rows = len(cells_above_data(self._header, self._times, 0))
        return line not in [number for number, _ in self._header.below[:header_rows]]

    def _refuse_other_titles(self, line: int, cells: Sequence[str]) -> None:
        """Refuse a second header with other titles, because the same columns may hold other things below it."""
        titles = self._header.titles
        time = self._times.column
        if not titles[time] or self._header.aliases or title_key(cells[time]) != title_key(titles[time]):
            return
        for channel in self._channels:
            title = cells[channel.value].strip()
            if (
                title_key(title) != title_key(titles[channel.value])
                and not split(title)
                and self._is_below_header_rows(line)
            ):
                raise InputError(
                    f"{self._place}, line {line}: a table with other columns starts, with {title!r} in the place of"
                    f" {titles[channel.value]!r}. Export it on its own."
                )

    def _stated_zone(self) -> tuple[StatedZone | None, str]:
        """The first time zone that the table states, and where it states it."""
        notes = [" ".join(filter(None, cells)) for _, cells in self._header.above]
        # A note with a date gives the time of the download, whose zone says nothing about the data.
        notes = [note for note in notes if not _A_DATE.search(note)]
        for text, source in self._zone_texts(notes):
            try:
                stated = stated_zone(text, self._layout.known_zones)
            except AmbiguousZoneError as error:
                if not self._layout.plant_zone:
                    raise InputError(f"{self._place}: in {text[:80]!r}, {error}.") from None
                return StatedZone(text, None), source
            if stated:
                return stated, source
        for note in notes:
            if re.search(r"(?i)time ?zone|zeitzone|\b(UTC|GMT)\b", note):
                return StatedZone(note, None), _IN_NOTE
        return None, ""

    def _zone_texts(self, notes: Sequence[str]) -> list[tuple[str, str]]:
        """The texts that may state the zone, the most reliable first, each with where it is."""
        header = self._header
        times = self._times
        columns = [column for column in times.columns if column != times.zone]
        texts = [(header.titles[column], _IN_TITLE) for column in columns]
        for column in columns:
            texts += [(cell, _IN_TITLE) for cell in cells_above_data(header, times, column) if not split(cell)]
        if times.zone is not None:
            regions = [cell for cell in header.sample(times.zone)[:5] if "/" in cell]
            texts += [(cell, f"The column {header.titles[times.zone]!r}") for cell in regions]
        return texts + [(note, _IN_NOTE) for note in notes if _ABOUT_ZONE.search(note)]

    def _chosen_zone(self) -> tzinfo:
        """The zone for times that state none. The first of these that exists is used:

        1. an offset from UTC in the title of the times,
        2. timezone under [archive],
        3. any other zone that the table states,
        4. the plant's zone.
        """
        stated = self._stated
        layout = self._layout
        if stated is None or stated.zone is None:
            return layout.zone
        return stated.zone if self._offset_in_header or not layout.plant_zone else layout.zone

    @property
    def _offset_in_header(self) -> bool:
        return self._stated is not None and self._stated.exact and self._source == _IN_TITLE

    def _zone_note(self) -> str | None:
        """A note for the user, if the table's stated zone is unclear or disagrees with the plant file."""
        stated = self._stated
        layout = self._layout
        if stated is None:
            return None
        says = f"{self._source} says {stated.text[:80]!r}"
        if stated.zone is None:
            if layout.plant_zone:
                return f"{says}. The times were read as {self._zone}, as timezone under [archive] says."
            return f"{says}. The times were read as {self._zone}. If that is wrong, set timezone under [archive]."
        noons = [EPOCH + timedelta(seconds=(day + 0.5) * DAY) for day in self.clock.local_days]
        if all(_offset(stated.zone, noon) == _offset(layout.zone, noon) for noon in noons):
            return None
        if self._zone is not stated.zone:
            return f"{says}, but the times were read as {self._zone}, as timezone under [archive] says."
        if layout.plant_zone:
            return f"{says}, so the times were read as {self._zone}. There, timezone under [archive] does not apply."
        advice = "" if self._offset_in_header else " If that is wrong, set timezone under [archive]."
        return f"{says}, so the times were read as {self._zone}, and not as {layout.zone}.{advice}"

    def _offsets(self, rows: Sequence[Row]) -> Floats | None:
        """Each row's offset from UTC (s), from the column of zones. It is NaN where the table's zone applies."""
        if (column := self._times.zone) is None:
            return None
        offsets = np.empty(len(rows))
        for row, (_, cells) in enumerate(rows):
            cell = cells[column].strip()
            if cell not in self._row_zones:
                is_data = any(character.isdigit() for character in cells[self._times.column])
                if not is_data or is_column_formats(cells):
                    offsets[row] = np.nan
                    continue
                self._row_zones[cell] = self._row_offset(cell, row)
            offsets[row] = self._row_zones[cell]
        return offsets

    def _row_offset(self, cell: str, row: int) -> float:
        title = self._header.titles[self._times.zone or 0]
        if len(self._row_zones) > MAX_ROW_ZONES:
            problem = f"the column {title!r} holds over {MAX_ROW_ZONES} time zones"
            raise TimeError(row, f"{problem}. Rename it if it holds other things")
        try:
            zone = cell_zone(cell, self._layout.known_zones)
        except AmbiguousZoneError as error:
            raise TimeError(row, str(error)) from None
        if isinstance(zone, timezone):
            if self._layout.plant_zone:
                self._diagnostics.note(
                    f"The column {title!r} gives each row's zone, in place of timezone under [archive]."
                )
            return zone.utcoffset(None).total_seconds()
        if zone is not None and self._stated and zone is not self._stated.zone:
            raise TimeError(row, f"the time zone changes to {cell}. Export the times in UTC")
        if cell and (zone is None or self._stated is None):
            self._diagnostics.note(f"The column {title!r} says {cell[:40]!r}. Those times were read as {self._zone}.")
        return np.nan

    def _search_day_order(self) -> bool | None:
        """Whether dates have the day first, from the first date that shows it, such as 13/01. None if none does."""
        for rows in self._body():
            for date in dict.fromkeys(cells[self._times.column].strip().partition(" ")[0] for _, cells in rows):
                if (match := match_date(date)) and (order := proven_order(match)) is not None:
                    return order
        return None


def _offset(zone: tzinfo, wall: datetime) -> timedelta | None:
    return wall.replace(tzinfo=zone).utcoffset()
