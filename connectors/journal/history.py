"""Read-only access to a journal, which also works while its twin is running."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from connectors.errors import InputError
from connectors.journal.file import JOURNAL, read_only_uri, refuse_newer
from connectors.journal.store import TABLES, QuietTick, Record, columns, read_quiet_ticks

PAGE = 20_000  # row ids that one query covers


class History:
    """A read-only connection for one thread.

    Long results are read page by page with no lock in between, so the running twin's write-ahead log stays small.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / JOURNAL
        if not self.exists(folder):
            raise InputError(f"{folder} holds no journal. Give --data the folder that twin run uses.")
        try:
            self._db = sqlite3.connect(read_only_uri(self.path), uri=True)
        except sqlite3.Error as error:
            raise self._unreadable(error) from None
        try:
            self._version: int = self._rows("PRAGMA user_version")[0][0]
            refuse_newer(self.path, self._version)
            self.plant: str = self._rows("SELECT coalesce(min(name), '') FROM plant")[0][0]
        except InputError:
            self.close()
            raise

    @staticmethod
    def exists(folder: Path) -> bool:
        return (folder / JOURNAL).is_file()

    def close(self) -> None:
        self._db.close()

    def is_empty(self) -> bool:
        return not any(self._rows(f"SELECT 1 FROM {table} LIMIT 1") for table in ("checkpoint", *TABLES.values()))

    def check_plant(self, name: str) -> None:
        if self.plant != name:
            raise InputError(f"{self.path} belongs to the plant {self.plant!r}, not {name!r}. Check --data.")

    def checkpoint(self) -> bytes | None:
        return next((row[0] for row in self._rows("SELECT state FROM checkpoint")), None)

    def present(self) -> tuple[bytes | None, list[QuietTick]]:
        """The checkpoint and the ticks since then, read in one transaction. Together they give the current state."""
        self._rows("BEGIN")
        try:
            return self.checkpoint(), read_quiet_ticks(self._rows) if self._version >= 2 else []
        finally:
            self._db.rollback()

    def between(self, kind: type[Record], since: float, until: float) -> Iterator[Record]:
        """The records with since <= time < until, in the order in which they were stored.

        Records that are stored after the iteration has begun are left out.
        """
        table = TABLES[kind]
        first = self._rows(f"SELECT coalesce(min(id), 0) FROM {table}")[0][0]
        last = self._rows(f"SELECT coalesce(max(id), 0) FROM {table}")[0][0]
        query = f"SELECT {columns(kind)} FROM {table} WHERE id >= ? AND id < ? AND time >= ? AND time < ? ORDER BY id"
        for start in range(first, last + 1, PAGE):
            yield from (kind(*row) for row in self._rows(query, (start, min(start + PAGE, last + 1), since, until)))

    def values(self, signal: str) -> set[float]:
        """All distinct values among the stored readings with this name."""
        return {value for (value,) in self._rows("SELECT value FROM readings WHERE signal = ?", (signal,))}

    def _rows(self, query: str, values: Sequence[object] = ()) -> list[Any]:
        try:
            return self._db.execute(query, values).fetchall()
        except sqlite3.Error as error:
            raise self._unreadable(error) from None

    def _unreadable(self, error: sqlite3.Error) -> InputError:
        return InputError(f"{self.path} cannot be read as a journal ({error}). Check --data, and the rights to it.")
