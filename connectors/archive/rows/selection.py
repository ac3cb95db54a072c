"""Which rows of a table belong to which signal: by the column of tags, and by a signal's ``where``."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from connectors.archive.columns.headers import Header
from connectors.archive.columns.labels import is_nameless, label_columns
from connectors.archive.columns.shapes import OWN_HEADER, Track
from connectors.archive.layout import Layout
from connectors.archive.sorting import Records
from connectors.archive.tally import Tally, count
from connectors.files.text import fold
from connectors.tables.batches import Batch, Row

SHOWN_LABELS = 4


class RowChoice:
    """``wanted`` has the signals for each title or tag, as ``fold`` spells it."""

    def __init__(
        self,
        header: Header,
        found: Sequence[Track],
        wanted: Mapping[str, list[str]],
        layout: Layout,
        tally: Tally,
    ) -> None:
        self._header, self._found, self._wanted, self._tally = header, found, wanted, tally
        self._own_names = set(layout.names) if header.titles == OWN_HEADER else set()
        self._where = {
            signal: {header.find(title, "where"): fold(cell) for title, cell in layout.signals[signal].where.items()}
            for signals in wanted.values()
            for signal in signals
        }
        self.columns = {column for where in self._where.values() for column in where}
        self._labels_seen: dict[tuple[str, int], set[str]] = defaultdict(set)  # by signal and column
        self._rows_kept: Counter[str] = Counter()  # by signal, of those that have a where

    def by_tag(self, rows: Batch) -> tuple[Batch, dict[str, list[int]]]:
        """In a long table: the rows of the plant's tags, and the places of each signal among them."""
        if (column := self._found[0].tag) is None:
            return rows, {}
        signals: dict[str, list[str]] = {}
        for tag, times in Counter(cells[column] for _, cells in rows).items():
            if found := [tag] if tag in self._own_names else self._wanted.get(fold(tag)):
                signals[tag] = found
            else:
                count(self._tally.unused_tags, tag.strip(), times)
        rows = [row for row in rows if row[1][column] in signals]
        groups = defaultdict(list)
        for index, (_, cells) in enumerate(rows):
            for signal in signals[cells[column]]:
                groups[signal].append(index)
        return rows, groups

    def of_signal(self, signal: str, rows: Sequence[Row], places: Records) -> Records:
        """Those of the places whose rows have the cells that the signal asks for."""
        for column, wanted in self._where.get(signal, {}).items():
            cells = [rows[row][1][column] for row in places.tolist()]
            fitting = {cell for cell in set(cells) if fold(cell) == wanted}
            places = places[np.array([cell in fitting for cell in cells], bool)]
        if self._where.get(signal):
            self._rows_kept[signal] += len(places)
        for column in self._label_columns:
            seen = self._labels_seen[signal, column]
            if len(seen) < SHOWN_LABELS:
                seen |= {rows[row][1][column].strip() for row in places.tolist()} - {""}
        return places

    @cached_property
    def _label_columns(self) -> list[int]:
        columns = label_columns(self._header, self._found, [self._first_rows()])
        return [column for column in columns if fold(self._header.titles[column]) not in self._wanted]

    def _first_rows(self) -> list[Row]:
        width = len(self._header.titles)
        return [(line, cells + [""] * (width - len(cells))) for line, cells in self._header.below]

    def note_mixed_rows(self) -> None:
        for signal in (signal for signal, kept in self._rows_kept.items() if not kept):
            self._tally.note(
                f"{signal}: a table has no row with the cells that where under [signals.{signal}] asks for."
            )
        untagged = any(track.tag is None and is_nameless(track) for track in self._found)
        for (signal, column), seen in self._labels_seen.items():
            if len({*map(fold, seen)}) > 1:
                title, labels = self._header.titles[column], sorted(seen)[:SHOWN_LABELS]
                as_tags = f'set tag_column = "{title}" under [archive], or ' if untagged else ""
                self._tally.note(
                    f"{signal} mixes rows that differ in the column {title!r}: {', '.join(map(repr, labels))}."
                    f" If these are different things, {as_tags}choose one with"
                    f' where = {{ "{title}" = "{labels[0]}" }} under [signals.{signal}].'
                )
