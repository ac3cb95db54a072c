"""From the rows of one table to records."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from functools import cache, partial

import numpy as np

from connectors.archive.batches import Row
from connectors.archive.clocks import MAX_REPEATED, RepeatedHours, TimeColumn, stated_zone
from connectors.archive.layout import Column, Layout
from connectors.archive.numbers import NumberColumn, proven_mark, split
from connectors.archive.qualities import quality
from connectors.archive.shapes import OWN_HEADER, Header, Times, Track, name_and_unit, tracks
from connectors.archive.sheets import BATCH
from connectors.archive.spool import GOOD, MISSING, UNCERTAIN, WORD, Floats, Records, records
from connectors.archive.tally import Origin, Tally, count
from connectors.errors import InputError
from connectors.table import fold
from connectors.timestamps import TimeError, match_date, proven_order

_MIDNIGHT = re.compile(r"[ T]+(0?0:00(:00)?|12:00(:00)? AM)$")
_NO_TAGS = ("", "result", "table", "_start", "_stop", "_time", "_value")  # in InfluxDB's annotated CSV


def body(header: Header) -> Iterator[list[Row]]:
    """The rows below the header, all as wide as it is, and without its repeats."""
    titles, place = header.titles, header.sheet.place
    width, annotated = len(titles), "_time" in titles
    for batch in header.sheet.batches(BATCH):
        rows = [row for row in batch.rows if row[0] > header.line and row[1] != titles]
        if annotated:
            rows = [row for row in rows if not row[1][0].startswith("#")]
            for line, _ in (row for row in rows if "_time" in row[1]):
                raise InputError(f"{place}, line {line}: a table with other columns starts. Export it on its own.")
        for line, cells in rows:
            if len(cells) != width:
                if header.sheet.separator and any(cell.strip() for cell in cells[width:]):
                    mend = f"Quote cells that hold {header.sheet.separator!r}"
                    raise InputError(f"{place}, line {line}: has more cells than the header. {mend}.")
                cells[width:] = []
                cells += [""] * (width - len(cells))
        if rows:
            yield rows


def own_names(header: Header, found: Sequence[Track]) -> list[str]:
    """The names that a table of one value column bears itself: its sheet's and its file's."""
    return [header.sheet.title or "", header.sheet.path.stem] if len(found) == 1 and found[0].tag is None else []


class Table:
    def __init__(self, header: Header, layout: Layout, tally: Tally) -> None:
        self._header, self._layout, self._tally, self._place = header, layout, tally, header.sheet.place
        self._own = header.titles == OWN_HEADER
        self._numbers = {signal: number for number, signal in enumerate(layout.names)}
        self._wanted: dict[str, list[str]] = defaultdict(list)
        for signal, column in layout.signals.items():
            on_sheet = column.sheet is None or fold(column.sheet) == fold(header.sheet.title or "")
            if on_sheet and fnmatchcase(header.sheet.path.name.casefold(), (column.file or "*").casefold()):
                self._wanted[fold(column.name)].append(signal)
        self.spans: dict[str, tuple[float, float]] = {}  # the first and last time of each signal found so far
        self._ends: dict[Times, float] = {}
        self._all = tracks(header, layout)
        self._annotated = "_time" in header.titles and "_value" in header.titles
        self._tracks = self._assign()
        self._decimal_mark = cache(self._search_decimal_mark)

    def _assign(self) -> dict[Track, list[str]]:
        """The columns to read, with their signals. A column of many tags has none of its own."""
        if self._all and self._all[0].tag is not None:
            return {self._all[0]: []}
        assigned: dict[Track, list[str]] = defaultdict(list)
        titled: dict[str, list[Track]] = defaultdict(list)
        with_unit: dict[str, list[Track]] = defaultdict(list)
        for track in self._all:
            titled[fold(track.name)].append(track)
            name, unit = name_and_unit(track.name)
            if fold(name) in self._wanted and unit and self._layout.compare_units(unit, "1") != "unknown":
                with_unit[fold(name)].append(track)
        for name, signals in self._wanted.items():
            matches = titled.get(name) or with_unit.get(name, [])
            if len(matches) > 1:
                title = self._layout.signals[signals[0]].name
                raise InputError(f"{self._place}: {len(matches)} columns are called {title!r}. Rename all but one.")
            for track in matches:
                assigned[track] += signals
        for name in own_names(self._header, self._all):
            if not assigned and (signals := self._wanted.get(fold(name), [])):
                assigned[self._all[0]] = signals
        return assigned

    def records(self) -> Iterator[Records]:
        if not self._tracks:
            return
        layout, titles, sheet = self._layout, self._header.titles, self._header.sheet
        mark = "." if self._own else layout.decimal
        values = {
            track: NumberColumn(f"{self._place}, column {track.name!r}", sheet.separator, mark, self._decimal_mark)
            for track in self._tracks
        }
        titled = {track.times: " + ".join(titles[column] for column in track.times.columns) for track in self._tracks}
        zones = {times: stated_zone(title) or layout.zone for times, title in titled.items()}
        clocks = {
            times: TimeColumn(
                zone, times.numeric, layout.day_first, partial(self._search_day_order, times), layout.earliest
            )
            for times, zone in zones.items()
        }
        autumns = {times: RepeatedHours(clock) for times, clock in clocks.items()}
        for rows in body(self._header):
            rows, groups = self._by_signal(rows)
            if not rows:
                continue
            lines = np.array([line for line, _ in rows], float)
            read = {times: self._read_times(rows, times, clock) for times, clock in clocks.items()}
            for track, column in values.items():
                moments, later = read[track.times]
                self._ends[track.times] = np.nanmax(moments + later, initial=self._ends.get(track.times, -np.inf))
                for found, members in self._read_values(rows, track, column, moments, groups):
                    if (repeated := later[members] > 0).any():
                        autumns[track.times].add(found[repeated], later[members][repeated], lines[members][repeated])
                    yield found[~repeated] if repeated.any() else found
            if sum(autumn.size for autumn in autumns.values()) > MAX_REPEATED:
                raise InputError(f"{self._place}: has too many values in hours that autumn repeats. Export it in UTC.")
        for times, autumn in autumns.items():
            yield from autumn.resolved()
            self._tally.autumn_guesses += autumn.guesses
            count(self._tally.time_columns, titled[times])
            count(self._tally.zones, str(zones[times]))
        self._describe()

    def _describe(self) -> None:
        used = {column for track in self._tracks for column in track.columns}
        for column, title in enumerate(self._header.titles):
            if title and column not in used:
                count(self._tally.unused_columns, title)
        first = self._all[0]
        shape = "wide" if len({track.times for track in self._all}) == 1 else "time and value pairs"
        shape = "long" if first.tag is not None else "one tag" if len(self._all) == 1 else shape
        if first.quality is not None:
            shape += f", quality in {self._header.titles[first.quality]!r}"
            shape += f" as {first.convention}" if first.convention else ""
        if self.spans:
            count(self._tally.shapes, shape)
        for signal, (since, until) in self.spans.items():
            if not self._annotated and signal in self._layout.signals:
                self._tally.trace(signal, tuple(self._header.keys), Origin(self._place, since, until))
            if not self._own:
                self._tally.foreign[signal] = max(self._tally.foreign.get(signal, -np.inf), *self._ends.values())

    def _series(self, cells: Sequence[str]) -> tuple[str, ...]:
        pairs = zip(self._header.titles, cells, strict=True)
        return tuple(f"{title}={cell}" for title, cell in pairs if title not in _NO_TAGS)

    def _by_signal(self, rows: list[Row]) -> tuple[list[Row], dict[str, list[int]]]:
        """In a long table: the rows of the plant's tags, and the places of each signal among them."""
        if (column := self._all[0].tag) is None:
            return rows, {}
        signals: dict[str, list[str]] = {}
        for tag, times in Counter(cells[column] for _, cells in rows).items():
            by_name = [tag] if self._own and tag in self._numbers else []
            if found := by_name or self._wanted.get(fold(tag)):
                signals[tag] = found
            else:
                count(self._tally.unused_tags, tag.strip(), times)
        rows = [row for row in rows if row[1][column] in signals]
        groups = defaultdict(list)
        for index, (_, cells) in enumerate(rows):
            for signal in signals[cells[column]]:
                groups[signal].append(index)
        return rows, groups

    def _read_times(self, rows: Sequence[Row], times: Times, clock: TimeColumn) -> tuple[Floats, Floats]:
        stamps = [cells[times.column] for _, cells in rows]
        if times.clock is not None:
            if times.numeric:
                raise InputError(f"{self._place}: has dates as numbers beside times of day. Format them as dates.")
            days = {stamp: _MIDNIGHT.sub("", stamp.strip()) for stamp in set(stamps)}
            hours = [cells[times.clock].strip() for _, cells in rows]
            stamps = [f"{days[day]} {hour}" if day and hour else "" for day, hour in zip(stamps, hours, strict=True)]
        if times.half is not None:
            stamps = [f"{stamp} {cells[times.half]}" for stamp, (_, cells) in zip(stamps, rows, strict=True)]
        try:
            moments, later = clock.read(stamps)
        except TimeError as error:
            raise InputError(f"{self._place}, line {rows[error.row][0]}: {error}.") from None
        own = [track.value for track in self._tracks if track.times == times]
        for row in np.flatnonzero(np.isnan(moments)).tolist():
            (line, cells), stamp = rows[row], stamps[row].strip()
            if stamp[:1].isdigit() and any(split(cells[column]) for column in own):
                raise InputError(f"{self._place}, line {line}: {stamp!r} is no time. Write it as 2026-01-31 12:00.")
            if stamp or any(cells[column].strip() for column in own):
                self._tally.undated += not self._is_unit_row(line, cells)
                if self._tally.undated and not self._tally.first_undated:
                    self._tally.first_undated = f"{self._place}, line {line}"
        return moments, later

    def _is_unit_row(self, line: int, cells: Sequence[str]) -> bool:
        early = line in [number for number, _ in self._header.below[:2]]
        return early and any(track.units for track in self._tracks) and not any(map(split, cells))

    def _read_values(
        self, rows: Sequence[Row], track: Track, column: NumberColumn, times: Floats, groups: dict[str, list[int]]
    ) -> Iterator[tuple[Records, Records]]:
        """For each signal its records, and their places among the rows."""
        dated = ~np.isnan(times)
        cells = [row[track.value] for _, row in rows]
        if track.integer is not None:
            cells = [c if split(c) else row[track.integer] for c, (_, row) in zip(cells, rows, strict=True)]
        if track.qualifier is not None:
            signs = [row[track.qualifier].strip() for _, row in rows]
            cells = [s + c if s.startswith(tuple("<>≤≥")) else c for s, c in zip(signs, cells, strict=True)]
        for row in np.flatnonzero(~dated):
            cells[row] = ""
        values = column.read(cells)
        censored = values.qualities == UNCERTAIN
        qualities = self._with_source_quality(rows, track, values.qualities, dated)
        everywhere = dict.fromkeys(self._tracks[track], np.flatnonzero(dated))
        for signal, places in (everywhere or groups).items():
            members = np.asarray(places)[dated[places]]
            units = {values.units[row] for row in members.tolist() if row in values.units} if values.units else set()
            units |= {rows[row][1][track.unit].strip() for row in members} if track.unit is not None else set()
            self._check_units(signal, track, units)
            if self._annotated:
                self._tally.trace_series(signal, ((self._series(rows[row][1]), times[row]) for row in members.tolist()))
            found = records(times[members], self._numbers[signal], values.numbers[members], qualities[members])
            if values.units:
                self._refuse_words(signal, found, [values.units.get(row, "") for row in members.tolist()])
            if not self._own and (convert := self._column(signal).convert):
                found["value"] = np.where(found["quality"] < MISSING, found["value"] * convert[0] + convert[1], 0)
            skipped = self._tally.skipped[signal]
            for cell, number in Counter(cells[row] for row in members[found["quality"] >= WORD].tolist()).items():
                count(skipped, cell.strip(), number)
            self._tally.censored[signal] += int((censored[members] & (found["quality"] < WORD)).sum())
            first, last = self.spans.get(signal, (np.inf, -np.inf))
            filled = found["time"][found["quality"] < WORD]
            self.spans[signal] = filled.min(initial=first), filled.max(initial=last)
            yield found, members

    def _column(self, name: str) -> Column:
        return self._layout.signals.get(name) or Column(name, self._layout.marks[name])

    def _refuse_words(self, signal: str, found: Records, units: Sequence[str]) -> None:
        """A number followed by what is no known unit, as in "3 errors" or "1.2k", is no reading."""
        unit = self._column(signal).unit
        words = {text for text in set(units) - {"", unit} if self._layout.compare_units(text, unit) == "unknown"}
        refused = [text in words for text in units]
        found["quality"][refused], found["value"][refused] = WORD, 0

    def _with_source_quality(self, rows: Sequence[Row], track: Track, parsed: Records, dated: Records) -> Records:
        if track.quality is None or (track.convention == "ignore" and not self._own):
            return parsed
        cells = [row[track.quality] if keep else "" for (_, row), keep in zip(rows, dated.tolist(), strict=True)]
        place = f"{self._place}, column {self._header.titles[track.quality]!r}"
        meanings = {cell: quality(cell, track.convention, place) for cell in dict.fromkeys(cells)}
        said = np.array([meanings[cell] for cell in cells], np.uint8)
        without_number = np.where(said == MISSING, MISSING, WORD)
        return np.where(parsed >= WORD, without_number, np.where(said == GOOD, parsed, said))

    def _check_units(self, signal: str, track: Track, in_rows: set[str]) -> None:
        column = self._column(signal)
        if column.convert and not self._own:
            return
        name, in_title = name_and_unit(track.name)
        for unit in [in_title, *track.units, *sorted(in_rows)]:
            match = self._layout.compare_units(unit, column.unit or unit) if unit.strip("-") else None
            part_of_name = unit == in_title and fold(name) != fold(column.name) and "/" not in unit
            if match == "other_scale" or (match == "other_kind" and not part_of_name):
                convert = (
                    f", or set column_unit under [signals.{signal}] to the unit that the archive really has,"
                    " and the values are converted"
                )
                raise InputError(
                    f"{self._place}: gives {column.name!r} in {unit}, but the plant file has {signal} in {column.unit}."
                    f" Correct its unit{'' if self._own else convert}."
                )
            if match == "unknown" and not part_of_name and fold(unit) != "value":
                self._tally.unknown_units[signal] = unit

    def _search_decimal_mark(self) -> str | None:
        columns = [track.value for track in self._all]
        for rows in body(self._header):
            if marks := {proven_mark(cell) for cell in {cells[c] for _, cells in rows for c in columns}} - {None}:
                return marks.pop() if len(marks) == 1 else None
        return None

    def _search_day_order(self, times: Times) -> bool | None:
        for rows in body(self._header):
            for date in dict.fromkeys(cells[times.column].strip().partition(" ")[0] for _, cells in rows):
                if (match := match_date(date)) and (order := proven_order(match)) is not None:
                    return order
        return None
