"""The quality that the flags of a row give to its reading."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from connectors.archive.columns.flags import named_flag
from connectors.archive.columns.headers import Header
from connectors.archive.columns.qualities import Flag
from connectors.archive.columns.shapes import Track
from connectors.archive.layout import Layout
from connectors.archive.sorting import Records
from connectors.archive.tally import Tally, count
from connectors.tables.batches import Row
from connectors.tables.cell_codes import BAD, GOOD, MISSING, WORD, Codes

_UNEXPLAINED = 255
_SIGNS = ("<", ">", "≤", "≥")


class RowFlags:
    def __init__(self, header: Header, layout: Layout, tally: Tally) -> None:
        self._header, self._layout, self._tally = header, layout, tally
        self._batch: Sequence[Row] = ()
        self._reported: dict[int, Records] = {}  # by column: whether each row of the batch has been counted
        self._shared: dict[Flag, Codes] = {}  # what a flag says of each row of the batch

    def qualities(self, signal: str, track: Track, rows: Sequence[Row], members: Records, parsed: Codes) -> Codes:
        """``parsed`` is what the value cells of the rows ``members`` say themselves. Of several flags, bad prevails."""
        flags = self._flags(signal, track)
        if not flags:
            return parsed
        if rows is not self._batch:
            self._batch, self._reported, self._shared = rows, {}, {}
        said = np.full(len(members), GOOD, np.uint8)
        unexplained = {}
        for flag in flags:
            if flag.trust in ("possible", "unrelated"):  # many signals may share it, and none of its cells is an error
                if flag not in self._shared:
                    self._shared[flag] = self._meanings(flag, track, [cells[flag.column] for _, cells in rows])
                own = self._shared[flag][members]
            else:
                own = self._meanings(flag, track, [rows[row][1][flag.column] for row in members.tolist()])
            unexplained[flag.column] = own == _UNEXPLAINED
            said = np.where((own == BAD) | ((said == GOOD) & (own != _UNEXPLAINED)), own, said)
            if (own == BAD).any():
                self._tally.marked_bad_by[signal] = self._header.titles[flag.column]
        for column, unknown in unexplained.items():
            self._report(column, rows, members[unknown & (said == GOOD) & (parsed < WORD)])
        # An empty cell beside a historian's quality is a lost value, which ends a hold as a status word does.
        lost = (said != GOOD) | any(flag.trust == "certain" for flag in flags)
        without_number = np.where(said == MISSING, MISSING, np.where(lost, WORD, parsed))
        return np.where(parsed >= WORD, without_number, np.where(said == GOOD, parsed, said)).astype(np.uint8)

    def _flags(self, signal: str, track: Track) -> tuple[Flag, ...]:
        """A signal's own quality_column goes before all others."""
        layout, applied = self._layout, self._tally.applied_settings
        flags = track.flags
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

    def _meanings(self, flag: Flag, track: Track, cells: Sequence[str]) -> Codes:
        place = f"{self._header.sheet.place}, column {self._header.titles[flag.column]!r}"
        meanings = {}
        for cell in dict.fromkeys(cells):
            is_sign = flag.column == track.qualifier and cell.strip().startswith(_SIGNS)
            meaning = GOOD if is_sign else flag.meaning(cell, place)
            meanings[cell] = _UNEXPLAINED if meaning is None else meaning
        return np.array([meanings[cell] for cell in cells], np.uint8)

    def _report(self, column: int, rows: Sequence[Row], places: Records) -> None:
        """Count the rows that were read as good beside a flag that is not understood, each once."""
        reported = self._reported.setdefault(column, np.zeros(len(rows), bool))
        for cell, number in Counter(rows[row][1][column] for row in places[~reported[places]].tolist()).items():
            count(self._tally.unexplained_flags[self._header.titles[column]], cell.strip(), number)
        reported[places] = True
