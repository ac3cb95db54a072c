"""From the rows of one table to records."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cache, partial

import numpy as np

from connectors.archive.columns.headers import Header, name_and_unit, title_key
from connectors.archive.columns.shapes import OWN_HEADER, Times, Track, tracks
from connectors.archive.columns.title_units import check_column_units, unit_error
from connectors.archive.layout import Column, Layout
from connectors.archive.rows.flags import RowFlags
from connectors.archive.rows.selection import RowChoice
from connectors.archive.rows.times import RowTimes
from connectors.archive.rows.units import RowUnits
from connectors.archive.sorting import Records, records
from connectors.archive.tally import MAX_KINDS, Origin, Tally, count
from connectors.archive.times.time_column import MAX_REPEATED, RepeatedHours
from connectors.errors import InputError
from connectors.files.text import fold
from connectors.tables.batches import Batch, Row
from connectors.tables.cell_codes import UNCERTAIN, WORD, Floats
from connectors.tables.delimited import PlainShapeSource
from connectors.tables.numbers import ColumnError, NumberColumn, Values, bare_values, proven_mark, split
from connectors.tables.plain import PlainBatch, PlainShape, column_cells, line_numbers
from connectors.tables.sheets import BATCH

_NO_TAGS = ("", "result", "table", "_start", "_stop", "_time", "_value")  # in InfluxDB's annotated CSV


def body(header: Header, plain_shape: PlainShapeSource | None = None) -> Iterator[Batch]:
    """The rows below the header, all as wide as it is, and without its repeats."""
    titles, place = header.titles, header.sheet.place
    width, annotated = len(titles), "_time" in titles
    for batch in header.sheet.batches(BATCH, plain_shape):
        if isinstance(batch, PlainBatch):
            yield batch
            continue
        rows = [row for row in batch if row[0] > header.line and row[1] != titles]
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
        self._own = header.titles == OWN_HEADER
        if self._own:  # the twin wrote these qualities itself, so no setting applies to them
            layout = replace(layout, quality=None, quality_column=None, good_values=None)
        self._header, self._layout, self._tally, self._place = header, layout, tally, header.sheet.place
        self._numbers = {signal: number for number, signal in enumerate(layout.names)}
        self._wanted: dict[str, list[str]] = defaultdict(list)
        for signal, column in layout.signals.items():
            on_sheet = column.sheet is None or fold(column.sheet) == fold(header.sheet.title or "")
            in_file = fnmatchcase(header.sheet.path.name.casefold(), (column.file or "*").casefold())
            if on_sheet and in_file and all(header.position(title) is not None for title in column.where):
                self._wanted[fold(column.name)].append(signal)
        self.spans: dict[str, tuple[float, float]] = {}  # the first and last time of each signal found so far
        self._ends: dict[Times, float] = {}
        self._all = tracks(header, layout)
        self._annotated = "_time" in header.titles and "_value" in header.titles
        self._tracks = self._assign()
        self._choice = RowChoice(header, self._all, self._wanted, layout, tally)
        self._flags = RowFlags(header, layout, tally)
        self._units: dict[str, RowUnits] = {}
        self._decimal_mark = cache(self._search_decimal_mark)
        self._units_in_table = cache(self._search_units)

    def _assign(self) -> dict[Track, list[str]]:
        """The columns to read, with their signals. A column of many tags has none of its own."""
        if self._all and self._all[0].tag is not None:
            return {self._all[0]: []}
        assigned: dict[Track, list[str]] = defaultdict(list)
        titled: dict[str, list[Track]] = defaultdict(list)
        with_unit: dict[str, list[Track]] = defaultdict(list)
        in_two_rows: dict[str, list[Track]] = defaultdict(list)
        for track in self._all:
            titled[fold(track.name)].append(track)
            name, unit = name_and_unit(track.name)
            if fold(name) in self._wanted and unit and self._layout.compare_units(unit, "1") != "unknown":
                with_unit[fold(name)].append(track)
            aliases = self._header.aliases[track.value] if self._header.aliases else ()
            for key in {fold(name) for alias in aliases for name in (alias, name_and_unit(alias)[0])}:
                in_two_rows[key].append(track)
        for name, signals in self._wanted.items():
            matches = titled.get(name) or with_unit.get(name) or in_two_rows.get(name, [])
            if len(matches) > 1:
                title = self._layout.signals[signals[0]].name
                mend = 'Rename all but one, or under a header of two rows name both, as in "COD Mean"'
                raise ColumnError(f"{self._place}: {len(matches)} columns are called {title!r}. {mend}.", signals)
            for track in matches:
                assigned[track] += signals
        for name in own_names(self._header, self._all):
            if not assigned and (signals := self._wanted.get(fold(name), [])):
                assigned[self._all[0]] = signals
        return assigned

    def records(self) -> Iterator[Records]:
        if not self._tracks:
            return
        layout, sheet = self._layout, self._header.sheet
        mark = "." if self._own else layout.decimal
        values = {
            track: NumberColumn(f"{self._place}, column {track.name!r}", sheet.separator, mark, self._decimal_mark)
            for track in self._tracks
        }
        clocks = {times: self._row_times(times) for times in dict.fromkeys(track.times for track in self._tracks)}
        autumns = {times: RepeatedHours(row_times.clock) for times, row_times in clocks.items()}
        for rows in body(self._header, partial(self._plain_shape, values.values())):
            rows, groups = self._choice.by_tag(rows)
            if not rows:
                continue
            lines = line_numbers(rows)
            read = {times: row_times.read(rows) for times, row_times in clocks.items()}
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
            clocks[times].finish()
            yield from autumn.resolved()
            self._tally.autumn_guesses += autumn.guesses
        self._describe()

    def _plain_shape(self, columns: Iterable[NumberColumn]) -> PlainShape | None:
        """The fast way suits a table of times and values alone, once its first rows have been read."""
        times = {column for track in self._tracks for column in track.times.columns}
        values = {track.value for track in self._tracks}
        marks = {column.decimal_mark for column in columns} - {None}
        if not self._ends or len(marks) > 1 or any(track.columns - times - values for track in self._tracks):
            return None
        return PlainShape(self._header.titles, values, times, marks.pop() if marks else None)

    def _row_times(self, times: Times) -> RowTimes:
        beside = [track for track in self._tracks if track.times == times]
        return RowTimes(self._header, beside, self._layout, self._tally, partial(body, self._header))

    def _describe(self) -> None:
        used = {column for track in self._tracks for column in track.columns}
        used |= self._choice.columns
        for column, title in enumerate(self._header.titles):
            if title and column not in used:
                count(self._tally.unused_columns, title)
        first = self._all[0]
        shape = "wide" if len({track.times for track in self._all}) == 1 else "time and value pairs"
        shape = "long" if first.tag is not None else "one tag" if len(self._all) == 1 else shape
        for flag in [flag for flag in next(iter(self._tracks)).flags if flag.trust in ("certain", "likely")][:1]:
            shape += f", quality in {self._header.titles[flag.column]!r}"
            shape += f" as {flag.convention}" if flag.convention else ""
        self._choice.note_mixed_rows()
        self._note_applied_settings()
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

    def _note_applied_settings(self) -> None:
        if self._own or not self.spans:
            return
        layout, applied = self._layout, self._tally.applied_settings
        keys = [title_key(name_and_unit(title)[0]) for title in self._header.titles]
        applied.add("files")
        applied.update(f"signals.{signal}" for signal in self.spans)
        for track in self._tracks:
            for setting, title, column in (
                ("tag_column", layout.tag_column, track.tag),
                ("value_column", layout.value_column, track.value),
            ):
                if title and column is not None and keys[column] == title_key(name_and_unit(title)[0]):
                    applied.add(setting)

    def _cells(self, rows: Sequence[Row], track: Track) -> list[str]:
        cells = column_cells(rows, track.value)
        if track.integer is not None:
            cells = [c if split(c) else row[track.integer] for c, (_, row) in zip(cells, rows, strict=True)]
        if track.qualifier is not None:
            signs = [row[track.qualifier].strip() for _, row in rows]
            cells = [s + c if s.startswith(tuple("<>≤≥")) else c for s, c in zip(signs, cells, strict=True)]
        return cells

    def _parse(self, rows: Batch, track: Track, column: NumberColumn, dated: Records) -> tuple[Values, list[str]]:
        """The column's values, and the text of at least those cells that hold no number."""
        if isinstance(rows, PlainBatch) and (numbers := rows.numbers(track.value, column.decimal_mark)) is not None:
            return bare_values(numbers), [""] * len(rows)
        cells = self._cells(rows, track)
        for row in np.flatnonzero(~dated):
            cells[row] = ""
        try:
            return column.read(cells), cells
        except ColumnError as error:
            raise ColumnError(str(error), self._tracks[track]) from None

    def _read_values(
        self, rows: Sequence[Row], track: Track, column: NumberColumn, times: Floats, groups: dict[str, list[int]]
    ) -> Iterator[tuple[Records, Records]]:
        """For each signal its records, and their places among the rows."""
        dated = ~np.isnan(times)
        values, cells = self._parse(rows, track, column, dated)
        censored = values.qualities == UNCERTAIN
        everywhere = dict.fromkeys(self._tracks[track], np.flatnonzero(dated))
        for signal, places in (everywhere or groups).items():
            members = self._choice.of_signal(signal, rows, np.asarray(places)[dated[places]])
            qualities = self._flags.qualities(signal, track, rows, members, values.qualities[members])
            if self._annotated:
                self._tally.trace_series(signal, ((self._series(rows[row][1]), times[row]) for row in members.tolist()))
            found = records(times[members], self._numbers[signal], values.numbers[members], qualities)
            if values.units or track.unit is not None:
                in_cells = [values.units.get(row, "") for row in members.tolist()]
                in_column = ["" if track.unit is None else rows[row][1][track.unit].strip() for row in members.tolist()]
                self._convert(signal, track, found, in_cells, in_column)
            else:
                self._row_units(signal, track).convert_bare(found)
            skipped = self._tally.skipped[signal]
            for cell, number in Counter(cells[row] for row in members[found["quality"] >= WORD].tolist()).items():
                count(skipped, cell.strip(), number)
            self._tally.censored[signal] += int((censored[members] & (found["quality"] < WORD)).sum())
            first, last = self.spans.get(signal, (np.inf, -np.inf))
            filled = found["time"][found["quality"] < WORD]
            self.spans[signal] = filled.min(initial=first), filled.max(initial=last)
            yield found, members

    def _convert(self, signal: str, track: Track, found: Records, in_cells: list[str], in_column: list[str]) -> None:
        if not self._own:
            self._row_units(signal, track).convert(found, in_cells, in_column)
            return
        column = self._layout.signals.get(signal) or Column(signal, self._layout.marks[signal])
        for unit in sorted(set(in_column) - {"", "-"}):
            match = self._layout.compare_units(unit, column.unit or unit)
            if match in ("other_scale", "other_kind"):
                raise unit_error(self._place, signal, column, unit, may_convert=False)
            if match == "unknown":
                self._tally.unknown_units[signal] = unit

    def _row_units(self, signal: str, track: Track) -> RowUnits:
        """The first call for a signal checks the units that the header states."""
        if signal not in self._units:
            column, alone = self._layout.signals[signal], len(self._all) == 1
            agrees = not column.convert and check_column_units(
                self._header, track, signal, self._layout, self._tally, alone
            )
            self._units[signal] = RowUnits(
                self._place, signal, column, self._layout, self._tally, partial(self._units_of, signal), agrees
            )
        return self._units[signal]

    def _units_of(self, signal: str) -> set[str]:
        return {self._units[signal].factor_and_unit(*pair)[1] for pair in self._units_in_table()[signal]}

    def _search_units(self) -> dict[str, set[tuple[str, str]]]:
        """For each signal, the units in its cells with those beside them. A bare zero is the same in every unit."""
        found: dict[str, set[tuple[str, str]]] = defaultdict(set)
        choice = RowChoice(self._header, self._all, self._wanted, self._layout, Tally())
        for rows in body(self._header):
            rows, groups = choice.by_tag(rows)
            for track, signals in self._tracks.items():
                dated = [row for row, (_, cells) in enumerate(rows) if cells[track.times.column].strip()]
                for signal, places in (dict.fromkeys(signals, dated) or groups).items():
                    for row in choice.of_signal(signal, rows, np.array(places, int)).tolist():
                        cells = rows[row][1]
                        beside = "" if track.unit is None else cells[track.unit].strip()
                        parts = split(cells[track.value])
                        if parts and (parts[2] or beside or parts[1].strip("0.,")) and len(found[signal]) < MAX_KINDS:
                            found[signal].add((parts[2], beside))
        return found

    def _search_decimal_mark(self) -> str | None:
        columns = [track.value for track in self._all]
        for rows in body(self._header):
            if marks := {proven_mark(cell) for cell in {cells[c] for _, cells in rows for c in columns}} - {None}:
                return marks.pop() if len(marks) == 1 else None
        return None
