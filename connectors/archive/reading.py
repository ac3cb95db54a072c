"""Reads one archive (a file, a folder of files or an InfluxDB database), sorts it and summarises it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from connectors.archive.columns.header_search import any_header, named_header
from connectors.archive.columns.headers import Header, SheetStart, heads
from connectors.archive.columns.labels import label_columns
from connectors.archive.columns.shapes import NoTimesError, find_channels
from connectors.archive.diagnostics import Diagnostics, count
from connectors.archive.folders import files
from connectors.archive.layout import Layout, Window
from connectors.archive.rows.table_reader import Table, body
from connectors.archive.settings import refuse_contradictions
from connectors.archive.sorting import Records, Repeats, Run, RunFile, Sorter, in_order
from connectors.errors import InputError
from connectors.files.text import fold
from connectors.tables.cell_codes import BLANK, MISSING, QUALITIES, WORD, Floats
from connectors.tables.sheets import Sheet, open_sheets

ALL_TIME = Window()


@dataclass
class Extent:
    """Statistics of one signal in an archive: its qualities, its range and its sampling intervals."""

    qualities: Counter[str] = field(default_factory=Counter)
    lowest: float | None = None
    highest: float | None = None
    last: float = np.nan  # the time of the latest record added
    steps: Counter[float] = field(default_factory=Counter)  # how often each rounded interval (s) occurs

    def add(self, records: Records) -> None:
        """Include the signal's next records, which must be in order of time."""
        counts = np.bincount(records["quality"])
        self.qualities.update({name: int(n) for name, n in zip(QUALITIES, counts, strict=False) if n})
        self._add_values(records["value"][records["quality"] != MISSING])
        self._add_times(records["time"])

    def _add_values(self, values: Floats) -> None:
        if not len(values):
            return
        extremes = [float(values.min()), float(values.max())]
        extremes += [earlier for earlier in (self.lowest, self.highest) if earlier is not None]
        self.lowest = min(extremes)
        self.highest = max(extremes)

    def _add_times(self, times: Floats) -> None:
        steps = np.diff(times, prepend=self.last)
        steps, counts = np.unique(np.maximum(steps[~np.isnan(steps)], 1), return_counts=True)
        # Rounding keeps the counter small: to seconds below 100 minutes, to minutes below 100 hours, and then to hours.
        resolution = 60.0 ** np.minimum(np.log(steps / 100).clip(0) // np.log(60), 2)
        rounded = np.round(steps / resolution) * resolution
        for length, number in zip(rounded.tolist(), counts.tolist(), strict=True):
            self.steps[length] += number
        self.last = times[-1]

    def step(self, quantile: float) -> float | None:
        """A quantile of the time between readings (s); 0.5 gives the median. None with fewer than two readings."""
        lengths = sorted(self.steps)
        cumulative = np.cumsum([self.steps[length] for length in lengths])
        return lengths[np.searchsorted(cumulative, quantile * cumulative[-1])] if lengths else None


@dataclass(frozen=True)
class Archive:
    """One source after reading. Pass it to ``Stream`` to get its readings."""

    source: str
    layout: Layout
    runs: list[Run]
    diagnostics: Diagnostics  # what was skipped or assumed
    extents: dict[str, Extent]  # for each signal and mark that was found
    first: float  # the time of the first reading, or infinity if there is none
    last: float
    longest_gap: float  # seconds without a reading of any signal
    repeats: Repeats  # all duplicates that were dropped
    repeats_in_runs: Repeats  # those of them that were dropped before the runs were merged


def is_url(source: str | Path) -> bool:
    return str(source).lower().startswith(("http://", "https://"))


def read_archive(source: str | Path, layout: Layout, window: Window = ALL_TIME) -> Archive:
    return read_archives([source], layout, window)[0]


def read_archives(sources: Sequence[str | Path], layout: Layout, window: Window = ALL_TIME) -> list[Archive]:
    """Read and sort each source, keeping the readings within ``window``.

    Raises ``InputError`` if no source holds a reading, or if the tables contradict the plant file's settings.
    """
    run_file = RunFile()
    archives = [_read(source, layout, window, run_file) for source in sources]
    if archives and not any(np.isfinite(archive.first) for archive in archives):
        raise InputError("\n".join(map(_why_empty, archives[:5])))
    refuse_contradictions(layout, [archive.diagnostics for archive in archives])
    return archives


def _why_empty(archive: Archive) -> str:
    """The most specific explanation of why an archive gave no reading, with advice."""
    source = archive.source
    diagnostics = archive.diagnostics
    if diagnostics.outside_window:
        return (
            f"{source}: all {diagnostics.outside_window} readings lie outside the time asked for."
            " Check --since and --until."
        )
    if diagnostics.without_times:
        return diagnostics.without_times[0]
    if diagnostics.notes and any(column.where for column in archive.layout.signals.values()):
        return f"{source}: {' '.join(diagnostics.notes[:5])}"
    if diagnostics.skipped:
        return (
            f"{source}: the columns of {', '.join(diagnostics.skipped)} hold no number beside a time. Check the export."
        )
    if diagnostics.tags_found_in:
        return f"{source}: {tag_column_hint(diagnostics)}"
    tags = ", ".join(map(repr, list(diagnostics.unused_tags)[:10]))
    if tags:
        contents = f"Its tags include {tags}"
    elif diagnostics.start:
        contents = f"It starts with {diagnostics.start!r}"
    else:
        contents = "It is empty"
    columns = ", ".join(sorted(archive.layout.columns.values()))
    return (
        f"{source}: no line names any of the columns {columns}. {contents}."
        " Set each signal's column to its title, tag or file name."
    )


def tag_column_hint(diagnostics: Diagnostics) -> str:
    """Advice for a user whose tags were found in a column that was not recognised as the tag column."""
    title, tag = next(iter(diagnostics.tags_found_in.items()))
    return f'{tag!r} is in the column {title!r}. If that holds the tags, set tag_column = "{title}" under [archive].'


def _read(source: str | Path, layout: Layout, window: Window, run_file: RunFile) -> Archive:
    diagnostics = Diagnostics()
    sorter = Sorter(run_file)
    if is_url(source):
        from connectors.archive.database import database_records

        pieces = database_records(str(source), layout, window, diagnostics)
    else:
        pieces = _file_records(Path(source), layout, diagnostics)
    for piece in pieces:
        inside = (piece["time"] >= window.since) & (piece["time"] < window.until)
        diagnostics.outside_window += int((~inside & (piece["quality"] < WORD)).sum())
        kept = inside & (piece["quality"] != BLANK)
        sorter.add(piece if kept.all() else piece[kept])
    return _summarise(str(source), layout, sorter, diagnostics)


def _summarise(source: str, layout: Layout, sorter: Sorter, diagnostics: Diagnostics) -> Archive:
    """Merge the sorted runs once, to count duplicates and to collect the statistics of each signal."""
    runs = sorter.runs()
    names = layout.names
    extents = {name: Extent() for name in names if name in diagnostics.skipped}
    repeats = replace(sorter.repeats)
    first = np.inf
    last = -np.inf
    gap = 0.0
    for piece in in_order(runs, repeats):
        is_word = piece["quality"] == WORD
        readings = piece.compress(~is_word) if is_word.any() else piece
        if not len(readings):
            continue
        times = readings["time"]
        previous = last if np.isfinite(last) else times[0]
        gap = max(gap, np.diff(times, prepend=previous).max())
        first = min(first, times[0])
        last = times[-1]
        for records in _split_by_signal(readings):
            extents[names[records["signal"][0]]].add(records)
    return Archive(
        source, layout, runs, diagnostics, extents, float(first), float(last), float(gap), repeats, sorter.repeats
    )


def _split_by_signal(records: Records) -> list[Records]:
    by_signal = records.take(np.argsort(records["signal"], kind="stable"))
    starts = np.flatnonzero(np.diff(by_signal["signal"])) + 1
    return np.split(by_signal, starts)


def _file_records(path: Path, layout: Layout, diagnostics: Diagnostics) -> Iterator[Records]:
    """The records of every table at ``path``, unsorted. Tables that give no signal are noted as unused."""
    for file in files(path):
        spans: dict[str, list[tuple[float, float, str]]] = {}
        with open_sheets(file, layout.encoding) as tables:
            for variants in tables:
                first_rows = heads(variants)
                signals: set[str] = set()
                header = _header(first_rows, layout)
                # A header without rows is an error only if it is the one table that the user asked for.
                is_only_table = file == path and len(tables) == 1
                if header and (header.below or is_only_table):
                    try:
                        table = Table(header, layout, diagnostics)
                    except NoTimesError as error:
                        diagnostics.without_times.append(str(error))
                        continue
                    yield from table.records()
                    signals = set(table.spans)
                    _refuse_overlapping_sheets(table, header.sheet, spans)
                if not signals:
                    count(diagnostics.unused_tables, variants[0].place)
                    _search_tags(header or any_header(first_rows, layout), layout, diagnostics)
                    diagnostics.start = diagnostics.start or _first_row_as_text(first_rows)


def _first_row_as_text(first_rows: Sequence[SheetStart]) -> str:
    rows = first_rows[0][1] if first_rows else []
    return ",".join(rows[0][1])[:200] if rows else ""


def _header(first_rows: Sequence[SheetStart], layout: Layout) -> Header | None:
    """The header that names the plant's signals, or any header if the file or sheet is named after a signal."""
    wanted = {fold(name) for name in layout.columns.values()}
    named_after_signal = any(wanted & {fold(sheet.path.stem), fold(sheet.title or "")} for sheet, _ in first_rows)
    return named_header(first_rows, layout) or (any_header(first_rows, layout) if named_after_signal else None)


def _search_tags(header: Header | None, layout: Layout, diagnostics: Diagnostics) -> None:
    """Look for the plant's tags in a table that gave no signal, so that the user can be told their column."""
    if header is None or not header.line or diagnostics.tags_found_in:
        return
    wanted = {fold(name): name for name in layout.columns.values()}
    with suppress(InputError):  # a table that nobody needs may be damaged
        channels = find_channels(header, layout)
        untagged = bool(channels) and channels[0].tag is None
        columns = label_columns(header, channels, body(header)) if untagged or layout.tag_column else []
        if not columns:
            return
        for rows in body(header):
            for column in columns:
                if tags := wanted.keys() & map(fold, {cells[column] for _, cells in rows}):
                    diagnostics.tags_found_in[header.titles[column]] = wanted[min(tags)]
                    return


def _refuse_overlapping_sheets(table: Table, sheet: Sheet, spans: dict[str, list[tuple[float, float, str]]]) -> None:
    """Refuse a workbook in which two sheets give the same signal over the same period.

    Sheets may continue each other in time. If they overlap, columns with the same title must be different measurements.
    ``spans`` collects each signal's (first time, last time, sheet title) from sheet to sheet.
    """
    for signal, (first, last) in table.spans.items():
        for since, until, title in spans.setdefault(signal, []):
            if max(first, since) < min(last, until) or first == last == since == until:
                raise InputError(
                    f"{sheet.path}: the sheets {title!r} and {sheet.title!r} both have a column for {signal} over the"
                    f" same time. Choose one with sheet under [signals.{signal}]."
                )
        spans[signal].append((first, last, sheet.title or ""))
