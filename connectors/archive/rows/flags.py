"""Applies a table's quality flags to its readings. ``columns.flags`` has found which columns hold the flags."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from connectors.archive.columns.flags import named_flag
from connectors.archive.columns.headers import Header
from connectors.archive.columns.qualities import Flag
from connectors.archive.columns.shapes import Channel
from connectors.archive.diagnostics import Diagnostics, count
from connectors.archive.layout import Layout
from connectors.archive.sorting import Records
from connectors.tables.batches import Row
from connectors.tables.cell_codes import BAD, GOOD, MISSING, WORD, Codes

_UNEXPLAINED = 255  # in place of a quality code, for a flag whose meaning is not known
_LIMIT_SIGNS = ("<", ">", "≤", "≥")


class RowFlags:
    """Reads the flag columns of one table, a batch of rows at a time."""

    def __init__(self, header: Header, layout: Layout, diagnostics: Diagnostics) -> None:
        self._header = header
        self._layout = layout
        self._diagnostics = diagnostics
        self._batch: Sequence[Row] = ()
        self._reported: dict[int, Records] = {}  # by column: whether each row of the batch has been counted
        self._batch_codes: dict[Flag, Codes] = {}  # each flag's quality codes for the whole batch

    def qualities(self, signal: str, channel: Channel, rows: Sequence[Row], indices: Records, parsed: Codes) -> Codes:
        """The quality code of each of the signal's rows, which are at ``indices`` in the batch.

        ``parsed`` holds the codes of the value cells alone. If any flag of a row says bad, the reading is bad.
        Otherwise the first flag that does not say good decides.
        """
        flags = self._flags(signal, channel)
        if not flags:
            return parsed
        if rows is not self._batch:
            self._batch = rows
            self._reported = {}
            self._batch_codes = {}
        flagged = np.full(len(indices), GOOD, np.uint8)
        unexplained = {}
        for flag in flags:
            codes = self._codes(flag, channel, rows, indices)
            unexplained[flag.column] = codes == _UNEXPLAINED
            decides = (codes == BAD) | ((flagged == GOOD) & (codes != _UNEXPLAINED))
            flagged = np.where(decides, codes, flagged)
            if (codes == BAD).any():
                self._diagnostics.marked_bad_by[signal] = self._header.titles[flag.column]
        for column, unknown in unexplained.items():
            self._count_unexplained(column, rows, indices[unknown & (flagged == GOOD) & (parsed < WORD)])
        # An empty cell beside a historian's quality is a lost value. Like a status word, it ends a held value.
        lost = (flagged != GOOD) | any(flag.trust == "certain" for flag in flags)
        without_number = np.where(flagged == MISSING, MISSING, np.where(lost, WORD, parsed))
        with_number = np.where(flagged == GOOD, parsed, flagged)
        return np.where(parsed >= WORD, without_number, with_number).astype(np.uint8)

    def _codes(self, flag: Flag, channel: Channel, rows: Sequence[Row], indices: Records) -> Codes:
        """The quality codes that one flag gives to the rows at ``indices``."""
        if flag.trust not in ("possible", "unrelated"):
            return self._meanings(flag, channel, [rows[row][1][flag.column] for row in indices.tolist()])
        # Many signals may share such a flag, and none of its cells can raise an error, so the batch is read once.
        if flag not in self._batch_codes:
            self._batch_codes[flag] = self._meanings(flag, channel, [cells[flag.column] for _, cells in rows])
        return self._batch_codes[flag][indices]

    def _flags(self, signal: str, channel: Channel) -> tuple[Flag, ...]:
        """The flags that apply to the signal. Its own quality_column replaces all others.

        This also records which quality settings took effect.
        """
        layout = self._layout
        applied = self._diagnostics.applied_settings
        flags = channel.flags
        title = layout.signals[signal].quality_column if signal in layout.signals else None
        if title and (column := self._header.position(title)) is not None:
            applied.add(f"signals.{signal}.quality_column")
            flags = (named_flag(self._header, layout, column),)
        if layout.quality_column and self._header.position(layout.quality_column) is not None:
            applied.add("quality_column")
        if any(flag.convention == layout.quality for flag in flags):
            applied.add("quality")
        if any(flag.good is not None for flag in flags):
            applied.add("good_values")
        return flags

    def _meanings(self, flag: Flag, channel: Channel, cells: Sequence[str]) -> Codes:
        place = f"{self._header.sheet.place}, column {self._header.titles[flag.column]!r}"
        meanings = {}
        for cell in dict.fromkeys(cells):
            is_sign = flag.column == channel.qualifier and cell.strip().startswith(_LIMIT_SIGNS)
            meaning = GOOD if is_sign else flag.meaning(cell, place)
            meanings[cell] = _UNEXPLAINED if meaning is None else meaning
        return np.array([meanings[cell] for cell in cells], np.uint8)

    def _count_unexplained(self, column: int, rows: Sequence[Row], indices: Records) -> None:
        """Count the rows that were read as good beside a flag that is not understood, each once."""
        reported = self._reported.setdefault(column, np.zeros(len(rows), bool))
        cells = Counter(rows[row][1][column] for row in indices[~reported[indices]].tolist())
        for cell, number in cells.items():
            count(self._diagnostics.unexplained_flags[self._header.titles[column]], cell.strip(), number)
        reported[indices] = True
