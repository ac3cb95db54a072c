"""Which rows of a table belong to which signal: by the column of tags, and by a signal's ``where``."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from connectors.archive.columns.headers import Header
from connectors.archive.columns.labels import is_nameless, label_columns
from connectors.archive.columns.shapes import OWN_HEADER, Channel
from connectors.archive.diagnostics import Diagnostics, count
from connectors.archive.layout import Layout
from connectors.archive.sorting import Records
from connectors.files.text import fold
from connectors.tables.batches import Batch, Row

SHOWN_LABELS = 4  # examples in a note on mixed rows


class RowSelector:
    """Selects each signal's rows in one table.

    ``wanted`` maps each title or tag, normalised by ``fold``, to the signals that are read from it.
    """

    def __init__(
        self,
        header: Header,
        channels: Sequence[Channel],
        wanted: Mapping[str, list[str]],
        layout: Layout,
        diagnostics: Diagnostics,
    ) -> None:
        self._header = header
        self._channels = channels
        self._wanted = wanted
        self._diagnostics = diagnostics
        self._own_names = set(layout.names) if header.titles == OWN_HEADER else set()
        # For each signal, the cell that its rows must have in each column.
        self._where = {
            signal: {header.find(title, "where"): fold(cell) for title, cell in layout.signals[signal].where.items()}
            for signals in wanted.values()
            for signal in signals
        }
        self.columns = {column for where in self._where.values() for column in where}
        self._labels_seen: dict[tuple[str, int], set[str]] = defaultdict(set)  # by signal and column
        self._rows_kept: Counter[str] = Counter()  # by signal, of those that have a where

    def by_tag(self, rows: Batch) -> tuple[Batch, dict[str, list[int]]]:
        """The rows that have a wanted tag, and each signal's indices among those rows.

        A table without a tag column is returned whole, with no indices.
        """
        if (column := self._channels[0].tag) is None:
            return rows, {}
        signals: dict[str, list[str]] = {}
        for tag, number in Counter(cells[column] for _, cells in rows).items():
            of_tag = [tag] if tag in self._own_names else self._wanted.get(fold(tag))
            if of_tag:
                signals[tag] = of_tag
            else:
                count(self._diagnostics.unused_tags, tag.strip(), number)
        rows = [row for row in rows if row[1][column] in signals]
        groups = defaultdict(list)
        for index, (_, cells) in enumerate(rows):
            for signal in signals[cells[column]]:
                groups[signal].append(index)
        return rows, groups

    def of_signal(self, signal: str, rows: Sequence[Row], indices: Records) -> Records:
        """Those of ``indices`` whose rows match the signal's ``where``. This also collects their labels."""
        for column, wanted in self._where.get(signal, {}).items():
            cells = [rows[row][1][column] for row in indices.tolist()]
            fitting = {cell for cell in set(cells) if fold(cell) == wanted}
            indices = indices[np.array([cell in fitting for cell in cells], bool)]
        if self._where.get(signal):
            self._rows_kept[signal] += len(indices)
        for column in self._label_columns:
            seen = self._labels_seen[signal, column]
            if len(seen) < SHOWN_LABELS:
                seen |= {rows[row][1][column].strip() for row in indices.tolist()} - {""}
        return indices

    @cached_property
    def _label_columns(self) -> list[int]:
        columns = label_columns(self._header, self._channels, [self._first_rows()])
        return [column for column in columns if fold(self._header.titles[column]) not in self._wanted]

    def _first_rows(self) -> list[Row]:
        width = len(self._header.titles)
        return [(line, cells + [""] * (width - len(cells))) for line, cells in self._header.below]

    def note_mixed_rows(self) -> None:
        """Warn of a ``where`` that matched no row, and of a signal whose rows may come from different places."""
        for signal in (signal for signal, kept in self._rows_kept.items() if not kept):
            self._diagnostics.note(
                f"{signal}: a table has no row with the cells that where under [signals.{signal}] asks for."
            )
        untagged = any(channel.tag is None and is_nameless(channel) for channel in self._channels)
        for (signal, column), seen in self._labels_seen.items():
            if len({*map(fold, seen)}) > 1:
                title = self._header.titles[column]
                labels = sorted(seen)[:SHOWN_LABELS]
                as_tags = f'set tag_column = "{title}" under [archive], or ' if untagged else ""
                self._diagnostics.note(
                    f"{signal} mixes rows that differ in the column {title!r}: {', '.join(map(repr, labels))}."
                    f" If these are different things, {as_tags}choose one with"
                    f' where = {{ "{title}" = "{labels[0]}" }} under [signals.{signal}].'
                )
