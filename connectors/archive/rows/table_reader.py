"""Reads the rows of one table into records, using the other modules of this package for each step."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cache, partial

import numpy as np

from connectors.archive.columns.headers import Header, name_and_unit, title_key
from connectors.archive.columns.shapes import OWN_HEADER, Channel, TimeColumns, find_channels
from connectors.archive.columns.title_units import check_column_units, unit_error
from connectors.archive.diagnostics import MAX_ENTRIES, Diagnostics, Origin, count
from connectors.archive.layout import Column, Layout
from connectors.archive.rows.flags import RowFlags
from connectors.archive.rows.selection import RowSelector
from connectors.archive.rows.times import RowTimes
from connectors.archive.rows.units import RowUnits
from connectors.archive.sorting import Records, records
from connectors.archive.times.time_column import MAX_REPEATED, RepeatedHours
from connectors.errors import InputError
from connectors.files.text import fold
from connectors.tables.batches import Batch, Row
from connectors.tables.cell_codes import UNCERTAIN, WORD, Floats
from connectors.tables.delimited import PlainShapeSource
from connectors.tables.numbers import ColumnError, NumberColumn, Values, bare_values, proven_mark, split
from connectors.tables.plain import PlainBatch, PlainShape, column_cells, line_numbers
from connectors.tables.sheets import BATCH

# The columns of InfluxDB's annotated CSV that are not tags.
_NO_TAGS = ("", "result", "table", "_start", "_stop", "_time", "_value")


def body(header: Header, plain_shape: PlainShapeSource | None = None) -> Iterator[Batch]:
    """Batches of the rows below the header, each row as wide as the header. Repeats of the header are dropped.

    With ``plain_shape``, a large file may be read by the fast path of ``connectors.tables.plain``.
    """
    for batch in header.sheet.batches(BATCH, plain_shape):
        if isinstance(batch, PlainBatch):
            yield batch
            continue
        rows = [row for row in batch if row[0] > header.line and row[1] != header.titles]
        if "_time" in header.titles:
            rows = _without_influx_annotations(header, rows)
        _fit_to_header(header, rows)
        if rows:
            yield rows


def _without_influx_annotations(header: Header, rows: list[Row]) -> list[Row]:
    rows = [row for row in rows if not row[1][0].startswith("#")]
    for line, cells in rows:
        if "_time" in cells:
            place = header.sheet.place
            raise InputError(f"{place}, line {line}: a table with other columns starts. Export it on its own.")
    return rows


def _fit_to_header(header: Header, rows: list[Row]) -> None:
    """Pad or cut each row in place. In a text file, a filled cell beyond the header is an error."""
    width = len(header.titles)
    separator = header.sheet.separator
    for line, cells in rows:
        if len(cells) == width:
            continue
        if separator and any(cell.strip() for cell in cells[width:]):
            advice = f"Quote cells that hold {separator!r}"
            raise InputError(f"{header.sheet.place}, line {line}: has more cells than the header. {advice}.")
        del cells[width:]
        cells += [""] * (width - len(cells))


def _table_names(header: Header, channels: Sequence[Channel]) -> list[str]:
    """The sheet's and the file's name, which may name the signal if the table has just one column of values."""
    return [header.sheet.title or "", header.sheet.path.stem] if len(channels) == 1 and channels[0].tag is None else []


def _wanted_signals(header: Header, layout: Layout) -> dict[str, list[str]]:
    """The signals that may be read from this table, by their normalised title or tag."""
    wanted: dict[str, list[str]] = defaultdict(list)
    for signal, column in layout.signals.items():
        on_sheet = column.sheet is None or fold(column.sheet) == fold(header.sheet.title or "")
        in_file = fnmatchcase(header.sheet.path.name.casefold(), (column.file or "*").casefold())
        if on_sheet and in_file and all(header.position(title) is not None for title in column.where):
            wanted[fold(column.name)].append(signal)
    return wanted


def _unit_cell(channel: Channel, cells: Sequence[str]) -> str:
    return "" if channel.unit is None else cells[channel.unit].strip()


def _units_of_row(channel: Channel, cells: Sequence[str]) -> tuple[str, str] | None:
    """The units in the value cell and in the unit column. None if the value is no number, or a zero without a unit."""
    parts = split(cells[channel.value])
    if parts is None:
        return None
    _, number, in_cell = parts
    in_column = _unit_cell(channel, cells)
    is_zero = not number.strip("0.,")
    return (in_cell, in_column) if in_cell or in_column or not is_zero else None


class Table:
    """One table of an archive. ``records`` reads it, and may be called only once."""

    def __init__(self, header: Header, layout: Layout, diagnostics: Diagnostics) -> None:
        self._written_by_twin = header.titles == OWN_HEADER
        if self._written_by_twin:  # the twin wrote these qualities itself, so no setting applies to them
            layout = replace(layout, quality=None, quality_column=None, good_values=None)
        self._header = header
        self._layout = layout
        self._diagnostics = diagnostics
        self._place = header.sheet.place
        self._signal_indices = {signal: number for number, signal in enumerate(layout.names)}
        self._wanted = _wanted_signals(header, layout)
        self.spans: dict[str, tuple[float, float]] = {}  # the first and last time of each signal found so far
        self._ends: dict[TimeColumns, float] = {}  # the latest time in each time column so far
        self._all_channels = find_channels(header, layout)
        self._is_influx_csv = "_time" in header.titles and "_value" in header.titles
        self._channels = self._assign_signals()
        self._selector = RowSelector(header, self._all_channels, self._wanted, layout, diagnostics)
        self._flags = RowFlags(header, layout, diagnostics)
        self._units: dict[str, RowUnits] = {}
        # These two searches read the table again, so each runs only if it is needed, and only once.
        self._decimal_mark = cache(self._search_decimal_mark)
        self._units_in_table = cache(self._search_units)

    def _assign_signals(self) -> dict[Channel, list[str]]:
        """The channels to read, each with its signals. A long table's channel has none, because the tags decide.

        A signal's name is matched first with whole titles, then with titles without their unit, and last with the names
        that a header of two rows gives.
        """
        if self._all_channels and self._all_channels[0].tag is not None:
            return {self._all_channels[0]: []}
        assigned: dict[Channel, list[str]] = defaultdict(list)
        titled: dict[str, list[Channel]] = defaultdict(list)
        with_unit: dict[str, list[Channel]] = defaultdict(list)
        in_two_rows: dict[str, list[Channel]] = defaultdict(list)
        for channel in self._all_channels:
            titled[fold(channel.name)].append(channel)
            name, unit = name_and_unit(channel.name)
            if fold(name) in self._wanted and unit and self._layout.compare_units(unit, "1") != "unknown":
                with_unit[fold(name)].append(channel)
            aliases = self._header.aliases[channel.value] if self._header.aliases else ()
            for key in {fold(name) for alias in aliases for name in (alias, name_and_unit(alias)[0])}:
                in_two_rows[key].append(channel)
        for name, signals in self._wanted.items():
            matches = titled.get(name) or with_unit.get(name) or in_two_rows.get(name, [])
            if len(matches) > 1:
                title = self._layout.signals[signals[0]].name
                advice = 'Rename all but one, or under a header of two rows name both, as in "COD Mean"'
                raise ColumnError(f"{self._place}: {len(matches)} columns are called {title!r}. {advice}.", signals)
            for channel in matches:
                assigned[channel] += signals
        for name in _table_names(self._header, self._all_channels):
            if not assigned and (signals := self._wanted.get(fold(name), [])):
                assigned[self._all_channels[0]] = signals
        return assigned

    def records(self) -> Iterator[Records]:
        """The records of the wanted signals, for one signal and batch at a time.

        Local times in the hour that repeats at the end of summer time come last, because only the order of the whole
        table shows which of the two hours they mean.
        """
        if not self._channels:
            return
        layout = self._layout
        sheet = self._header.sheet
        mark = "." if self._written_by_twin else layout.decimal
        parsers = {
            channel: NumberColumn(f"{self._place}, column {channel.name!r}", sheet.separator, mark, self._decimal_mark)
            for channel in self._channels
        }
        time_readers = {
            times: self._row_times(times) for times in dict.fromkeys(channel.times for channel in self._channels)
        }
        repeated_hours = {times: RepeatedHours(row_times.clock) for times, row_times in time_readers.items()}
        for rows in body(self._header, partial(self._plain_shape, parsers.values())):
            rows, groups = self._selector.by_tag(rows)
            if not rows:
                continue
            lines = line_numbers(rows)
            batch_times = {times: row_times.read(rows) for times, row_times in time_readers.items()}
            for channel, parser in parsers.items():
                moments, fold_shift = batch_times[channel.times]
                latest = self._ends.get(channel.times, -np.inf)
                self._ends[channel.times] = np.nanmax(moments + fold_shift, initial=latest)
                for found, indices in self._read_values(rows, channel, parser, moments, groups):
                    repeated = fold_shift[indices] > 0
                    if repeated.any():
                        ambiguous = indices[repeated]
                        repeated_hours[channel.times].add(found[repeated], fold_shift[ambiguous], lines[ambiguous])
                    yield found[~repeated] if repeated.any() else found
            if sum(waiting.size for waiting in repeated_hours.values()) > MAX_REPEATED:
                raise InputError(
                    f"{self._place}: has too many values in the hour that repeats when summer time ends."
                    " Export it in UTC."
                )
        for times, waiting in repeated_hours.items():
            time_readers[times].finish()
            yield from waiting.resolved()
            self._diagnostics.autumn_guesses += waiting.guesses
        self._write_diagnostics()

    def _plain_shape(self, columns: Iterable[NumberColumn]) -> PlainShape | None:
        """The shape for the fast path, or None if the table does not suit it.

        It suits a table of only times and values. The first batch is always read row by row, to pass the header and to
        find the decimal mark.
        """
        times = {column for channel in self._channels for column in channel.times.columns}
        values = {channel.value for channel in self._channels}
        marks = {column.decimal_mark for column in columns} - {None}
        if not self._ends or len(marks) > 1 or any(channel.columns - times - values for channel in self._channels):
            return None
        return PlainShape(self._header.titles, values, times, marks.pop() if marks else None)

    def _row_times(self, times: TimeColumns) -> RowTimes:
        beside = [channel for channel in self._channels if channel.times == times]
        return RowTimes(self._header, beside, self._layout, self._diagnostics, partial(body, self._header))

    def _write_diagnostics(self) -> None:
        used = {column for channel in self._channels for column in channel.columns}
        used |= self._selector.columns
        for column, title in enumerate(self._header.titles):
            if title and column not in used:
                count(self._diagnostics.unused_columns, title)
        self._selector.note_mixed_rows()
        self._note_applied_settings()
        if self.spans:
            count(self._diagnostics.shapes, self._shape_in_words())
        for signal, (since, until) in self.spans.items():
            if not self._is_influx_csv and signal in self._layout.signals:
                self._diagnostics.note_origin(signal, tuple(self._header.keys), Origin(self._place, since, until))
            if not self._written_by_twin:
                ends = self._diagnostics.export_ends
                ends[signal] = max(ends.get(signal, -np.inf), *self._ends.values())

    def _shape_in_words(self) -> str:
        """For example "wide", or "long, quality in 'Quality' as opc-da"."""
        if self._all_channels[0].tag is not None:
            shape = "long"
        elif len(self._all_channels) == 1:
            shape = "one tag"
        elif len({channel.times for channel in self._all_channels}) == 1:
            shape = "wide"
        else:
            shape = "time and value pairs"
        first_channel = next(iter(self._channels))
        flag = next((flag for flag in first_channel.flags if flag.trust in ("certain", "likely")), None)
        if flag is None:
            return shape
        convention = f" as {flag.convention}" if flag.convention else ""
        return f"{shape}, quality in {self._header.titles[flag.column]!r}{convention}"

    def _series(self, cells: Sequence[str]) -> tuple[str, ...]:
        """The tags of a row of InfluxDB's annotated CSV, as ``key=value``."""
        pairs = zip(self._header.titles, cells, strict=True)
        return tuple(f"{title}={cell}" for title, cell in pairs if title not in _NO_TAGS)

    def _note_applied_settings(self) -> None:
        if self._written_by_twin or not self.spans:
            return
        layout = self._layout
        applied = self._diagnostics.applied_settings
        keys = [title_key(name_and_unit(title)[0]) for title in self._header.titles]
        applied.add("files")
        applied.update(f"signals.{signal}" for signal in self.spans)
        for channel in self._channels:
            for setting, title, column in (
                ("tag_column", layout.tag_column, channel.tag),
                ("value_column", layout.value_column, channel.value),
            ):
                if title and column is not None and keys[column] == title_key(name_and_unit(title)[0]):
                    applied.add(setting)

    def _cells(self, rows: Sequence[Row], channel: Channel) -> list[str]:
        """The channel's value cells, completed from its column of integers and its column of limit signs."""
        cells = column_cells(rows, channel.value)
        if channel.integer is not None:
            cells = [cell if split(cell) else row[channel.integer] for cell, (_, row) in zip(cells, rows, strict=True)]
        if channel.qualifier is not None:
            signs = [row[channel.qualifier].strip() for _, row in rows]
            cells = [
                sign + cell if sign.startswith(tuple("<>≤≥")) else cell for sign, cell in zip(signs, cells, strict=True)
            ]
        return cells

    def _parse(self, rows: Batch, channel: Channel, column: NumberColumn, dated: Records) -> tuple[Values, list[str]]:
        """The column's values, and the text of at least those cells that hold no number."""
        numbers = rows.numbers(channel.value, column.decimal_mark) if isinstance(rows, PlainBatch) else None
        if numbers is not None:
            return bare_values(numbers), [""] * len(rows)
        cells = self._cells(rows, channel)
        for row in np.flatnonzero(~dated):
            cells[row] = ""
        try:
            return column.read(cells), cells
        except ColumnError as error:
            raise ColumnError(str(error), self._channels[channel]) from None

    def _read_values(
        self, rows: Sequence[Row], channel: Channel, column: NumberColumn, times: Floats, groups: dict[str, list[int]]
    ) -> Iterator[tuple[Records, Records]]:
        """For each of the channel's signals, its records and the indices of their rows in the batch.

        ``groups`` holds each signal's indices in a long table. In a wide table, a signal takes every row that has a
        time.
        """
        dated = ~np.isnan(times)
        values, cells = self._parse(rows, channel, column, dated)
        censored = values.qualities == UNCERTAIN
        candidates_of = dict.fromkeys(self._channels[channel], np.flatnonzero(dated)) or groups
        for signal, candidates in candidates_of.items():
            indices = self._selector.of_signal(signal, rows, np.asarray(candidates)[dated[candidates]])
            qualities = self._flags.qualities(signal, channel, rows, indices, values.qualities[indices])
            if self._is_influx_csv:
                points = ((self._series(rows[row][1]), times[row]) for row in indices.tolist())
                self._diagnostics.note_series(signal, points)
            found = records(times[indices], self._signal_indices[signal], values.numbers[indices], qualities)
            if values.units or channel.unit is not None:
                in_cells = [values.units.get(row, "") for row in indices.tolist()]
                in_column = [_unit_cell(channel, rows[row][1]) for row in indices.tolist()]
                self._convert(signal, channel, found, in_cells, in_column)
            else:
                self._row_units(signal, channel).convert_bare(found)
            self._count_cells(signal, found, indices, cells, censored)
            self._extend_span(signal, found)
            yield found, indices

    def _count_cells(self, signal: str, found: Records, indices: Records, cells: list[str], censored: Records) -> None:
        """Count the signal's cells that hold no number, and those that hold a limit such as "<0.1"."""
        has_number = found["quality"] < WORD
        skipped = self._diagnostics.skipped[signal]
        for cell, number in Counter(cells[row] for row in indices[~has_number].tolist()).items():
            count(skipped, cell.strip(), number)
        self._diagnostics.censored[signal] += int((censored[indices] & has_number).sum())

    def _extend_span(self, signal: str, found: Records) -> None:
        first, last = self.spans.get(signal, (np.inf, -np.inf))
        times = found["time"][found["quality"] < WORD]
        self.spans[signal] = times.min(initial=first), times.max(initial=last)

    def _convert(
        self, signal: str, channel: Channel, found: Records, in_cells: list[str], in_column: list[str]
    ) -> None:
        """Convert the records in place to the signal's unit. The twin's own export is only checked, never converted."""
        if not self._written_by_twin:
            self._row_units(signal, channel).convert(found, in_cells, in_column)
            return
        column = self._layout.signals.get(signal) or Column(signal, self._layout.marks[signal])
        for unit in sorted(set(in_column) - {"", "-"}):
            match = self._layout.compare_units(unit, column.unit or unit)
            if match in ("other_scale", "other_kind"):
                raise unit_error(self._place, signal, column, unit, may_convert=False)
            if match == "unknown":
                self._diagnostics.unknown_units[signal] = unit

    def _row_units(self, signal: str, channel: Channel) -> RowUnits:
        """The signal's unit converter. The first call for a signal also checks the units that the header states."""
        if signal not in self._units:
            column = self._layout.signals[signal]
            alone = len(self._all_channels) == 1
            agrees = not column.convert and check_column_units(
                self._header, channel, signal, self._layout, self._diagnostics, alone
            )
            self._units[signal] = RowUnits(
                self._place, signal, column, self._layout, self._diagnostics, partial(self._units_of, signal), agrees
            )
        return self._units[signal]

    def _units_of(self, signal: str) -> set[str]:
        return {self._units[signal].factor_and_unit(*pair)[1] for pair in self._units_in_table()[signal]}

    def _search_units(self) -> dict[str, set[tuple[str, str]]]:
        """For each signal, every pair of (unit in the value cell, unit in the unit column) in the whole table."""
        found: dict[str, set[tuple[str, str]]] = defaultdict(set)
        selector = RowSelector(self._header, self._all_channels, self._wanted, self._layout, Diagnostics())
        for rows in body(self._header):
            rows, groups = selector.by_tag(rows)
            for channel, signals in self._channels.items():
                dated = [row for row, (_, cells) in enumerate(rows) if cells[channel.times.column].strip()]
                for signal, indices in (dict.fromkeys(signals, dated) or groups).items():
                    for row in selector.of_signal(signal, rows, np.array(indices, int)).tolist():
                        pair = _units_of_row(channel, rows[row][1])
                        if pair and len(found[signal]) < MAX_ENTRIES:
                            found[signal].add(pair)
        return found

    def _search_decimal_mark(self) -> str | None:
        """The decimal mark shown by the first batch that shows any. None if it shows both, or if no batch does."""
        columns = [channel.value for channel in self._all_channels]
        for rows in body(self._header):
            distinct = {cells[column] for _, cells in rows for column in columns}
            marks = {proven_mark(cell) for cell in distinct} - {None}
            if marks:
                return marks.pop() if len(marks) == 1 else None
        return None
