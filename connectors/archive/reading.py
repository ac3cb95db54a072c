"""One archive, read and sorted: a file, a folder of files or an InfluxDB database."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from connectors.archive.columns.header_search import any_header, named_header
from connectors.archive.columns.headers import Header, heads
from connectors.archive.columns.labels import label_columns
from connectors.archive.columns.shapes import NoTimesError, tracks
from connectors.archive.folders import files
from connectors.archive.layout import Layout, Window
from connectors.archive.rows.table_reader import Table, body
from connectors.archive.settings import refuse_contradictions
from connectors.archive.sorting import Records, Repeats, Run, Sorter, Spool, in_order
from connectors.archive.tally import Tally, count
from connectors.errors import InputError
from connectors.files.text import fold
from connectors.tables.batches import Row
from connectors.tables.cell_codes import BLANK, MISSING, QUALITIES, WORD
from connectors.tables.sheets import Sheet, open_sheets

ALL_TIME = Window()


@dataclass
class Extent:
    """What an archive holds of one signal."""

    qualities: Counter[str] = field(default_factory=Counter)
    lowest: float | None = None
    highest: float | None = None
    last: float = np.nan
    steps: Counter[float] = field(default_factory=Counter)  # seconds between readings, rounded

    def add(self, own: Records) -> None:
        counts = np.bincount(own["quality"])
        self.qualities.update({name: int(n) for name, n in zip(QUALITIES, counts, strict=False) if n})
        if len(values := own["value"][own["quality"] != MISSING]):
            ends = [
                float(values.min()),
                float(values.max()),
                *(e for e in (self.lowest, self.highest) if e is not None),
            ]
            self.lowest, self.highest = min(ends), max(ends)
        steps = np.diff(own["time"], prepend=self.last)
        steps, numbers = np.unique(np.maximum(steps[~np.isnan(steps)], 1), return_counts=True)
        grain = 60.0 ** np.minimum(np.log(steps / 100).clip(0) // np.log(60), 2)
        for length, number in zip((np.round(steps / grain) * grain).tolist(), numbers.tolist(), strict=True):
            self.steps[length] += number
        self.last = own["time"][-1]

    def step(self, share: float) -> float | None:
        """The time between readings that this share of them does not exceed."""
        lengths = sorted(self.steps)
        reached = np.cumsum([self.steps[length] for length in lengths])
        return lengths[np.searchsorted(reached, share * reached[-1])] if lengths else None


@dataclass(frozen=True)
class Archive:
    source: str
    layout: Layout
    runs: list[Run]
    tally: Tally
    extents: dict[str, Extent]  # of each signal and mark found
    first: float
    last: float
    longest_gap: float
    repeats: Repeats
    repeats_in_runs: Repeats


def is_url(source: str | Path) -> bool:
    return str(source).lower().startswith(("http://", "https://"))


def read_archive(source: str | Path, layout: Layout, window: Window = ALL_TIME) -> Archive:
    return read_archives([source], layout, window)[0]


def read_archives(sources: Sequence[str | Path], layout: Layout, window: Window = ALL_TIME) -> list[Archive]:
    spool = Spool()
    archives = [_read(source, layout, window, spool) for source in sources]
    if archives and not any(np.isfinite(archive.first) for archive in archives):
        raise InputError("\n".join(map(_why_empty, archives[:5])))
    refuse_contradictions(layout, [archive.tally for archive in archives])
    return archives


def _why_empty(archive: Archive) -> str:
    source, tally = archive.source, archive.tally
    if tally.outside_window:
        return (
            f"{source}: all {tally.outside_window} readings lie outside the time asked for. Check --since and --until."
        )
    if tally.without_times:
        return tally.without_times[0]
    if tally.notes and any(column.where for column in archive.layout.signals.values()):
        return f"{source}: {' '.join(tally.notes[:5])}"
    if tally.skipped:
        return f"{source}: the columns of {', '.join(tally.skipped)} hold no number beside a time. Check the export."
    if tally.tags_found_in:
        return f"{source}: {tag_column_hint(tally)}"
    tags = ", ".join(map(repr, list(tally.unused_tags)[:10]))
    holds = f"Its tags include {tags}" if tags else f"It starts with {tally.start!r}" if tally.start else "It is empty"
    return (
        f"{source}: no line names any of the columns {', '.join(sorted(archive.layout.columns.values()))}. {holds}."
        " Set each signal's column to its title, tag or file name."
    )


def tag_column_hint(tally: Tally) -> str:
    title, tag = next(iter(tally.tags_found_in.items()))
    return (
        f'{tag!r} stands in the column {title!r}. If that holds the tags, set tag_column = "{title}" under [archive].'
    )


def _read(source: str | Path, layout: Layout, window: Window, spool: Spool) -> Archive:
    tally, sorter = Tally(), Sorter(spool)
    if is_url(source):
        from connectors.archive.database import database_records

        pieces = database_records(str(source), layout, window, tally)
    else:
        pieces = _file_records(Path(source), layout, tally)
    for piece in pieces:
        inside = (piece["time"] >= window.since) & (piece["time"] < window.until)
        tally.outside_window += int((~inside & (piece["quality"] < WORD)).sum())
        kept = inside & (piece["quality"] != BLANK)
        sorter.add(piece if kept.all() else piece[kept])
    return _measure(str(source), layout, sorter, tally)


def _measure(source: str, layout: Layout, sorter: Sorter, tally: Tally) -> Archive:
    runs, names = sorter.runs(), layout.names
    extents = {name: Extent() for name in names if name in tally.skipped}
    repeats, first, last, gap = replace(sorter.repeats), np.inf, -np.inf, 0.0
    for piece in in_order(runs, repeats):
        is_word = piece["quality"] == WORD
        if len(piece := piece.compress(~is_word) if is_word.any() else piece):
            times = piece["time"]
            gap = max(gap, np.diff(times, prepend=last if np.isfinite(last) else times[0]).max())
            first, last = min(first, times[0]), times[-1]
            by_signal = piece.take(np.argsort(piece["signal"], kind="stable"))
            for own in np.split(by_signal, np.flatnonzero(np.diff(by_signal["signal"])) + 1):
                extents[names[own["signal"][0]]].add(own)
    return Archive(source, layout, runs, tally, extents, float(first), float(last), float(gap), repeats, sorter.repeats)


def _file_records(path: Path, layout: Layout, tally: Tally) -> Iterator[Records]:
    for file in files(path):
        spans: dict[str, list[tuple[float, float, str]]] = {}
        with open_sheets(file, layout.encoding) as tables:
            for ways in tables:
                first_rows = heads(ways)
                signals: set[str] = set()
                if (header := _header(first_rows, layout)) and (header.below or (file == path and len(tables) == 1)):
                    try:
                        table = Table(header, layout, tally)
                    except NoTimesError as error:
                        tally.without_times.append(str(error))
                        continue
                    yield from table.records()
                    signals = set(table.spans)
                    _one_sheet_a_signal(table, header.sheet, spans)
                if not signals:
                    count(tally.unused_tables, ways[0].place)
                    _search_tags(header or any_header(first_rows, layout), layout, tally)
                    if not tally.start and first_rows and (rows := first_rows[0][1]):
                        tally.start = ",".join(rows[0][1])[:200]


def _header(first_rows: Sequence[tuple[Sheet, list[Row]]], layout: Layout) -> Header | None:
    wanted = {fold(name) for name in layout.columns.values()}
    bears_name = any(wanted & {fold(sheet.path.stem), fold(sheet.title or "")} for sheet, _ in first_rows)
    return named_header(first_rows, layout) or (any_header(first_rows, layout) if bears_name else None)


def _search_tags(header: Header | None, layout: Layout, tally: Tally) -> None:
    """In a table that gave no signal, the plant's tags may stand in a column whose title is not known."""
    if header is None or not header.line or tally.tags_found_in:
        return
    wanted = {fold(name): name for name in layout.columns.values()}
    with suppress(InputError):  # a table that nobody needs may be damaged
        found = tracks(header, layout)
        untagged = bool(found) and found[0].tag is None
        columns = label_columns(header, found, body(header)) if untagged or layout.tag_column else []
        for rows in body(header) if columns else ():
            for column in columns:
                if tags := wanted.keys() & map(fold, {cells[column] for _, cells in rows}):
                    tally.tags_found_in[header.titles[column]] = wanted[min(tags)]
                    return


def _one_sheet_a_signal(table: Table, sheet: Sheet, spans: dict[str, list[tuple[float, float, str]]]) -> None:
    """Sheets may continue each other. Where they cover the same time, their like-named columns are different things."""
    for signal, (first, last) in table.spans.items():
        for since, until, title in spans.setdefault(signal, []):
            if max(first, since) < min(last, until) or first == last == since == until:
                raise InputError(
                    f"{sheet.path}: the sheets {title!r} and {sheet.title!r} both have a column for {signal} over the"
                    f" same time. Choose one with sheet under [signals.{signal}]."
                )
        spans[signal].append((first, last, sheet.title or ""))
