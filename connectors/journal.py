"""The journal: an SQLite file that holds what the service received, concluded and has yet to pass on."""

from __future__ import annotations

import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple, fields
from pathlib import Path
from typing import TypeVar, get_args

from connectors.errors import InputError, ServiceError
from connectors.records import AlarmEvent, Estimate, Fit, Forecast, Health, Reading, Rejection, Result, iso

SCHEMA_VERSION = 1
MAX_REJECTIONS = 10_000
MAX_REJECTED_BYTES = 2_000

Record = TypeVar("Record", bound=Reading | Result | Rejection)
TABLES: dict[type, str] = {
    Reading: "readings",
    Estimate: "estimates",
    Forecast: "forecasts",
    Fit: "fits",
    Health: "sensors",
    AlarmEvent: "alarms",
    Rejection: "rejections",
}

# AUTOINCREMENT keeps ids rising after retention has emptied a table: the cursors rely on that.
_ROW = "id INTEGER PRIMARY KEY AUTOINCREMENT, stored REAL NOT NULL, time REAL NOT NULL"
_SCHEMA = f"""
BEGIN;
CREATE TABLE plant (name TEXT NOT NULL);
CREATE TABLE readings ({_ROW}, signal TEXT NOT NULL, value REAL NOT NULL, quality TEXT NOT NULL,
    UNIQUE (signal, time));
CREATE TABLE estimates ({_ROW}, process TEXT NOT NULL, quantity TEXT NOT NULL, unit TEXT NOT NULL,
    mean REAL, q05 REAL, q50 REAL, q95 REAL, status TEXT NOT NULL, reason TEXT NOT NULL);
CREATE TABLE forecasts ({_ROW}, signal TEXT NOT NULL, horizon_min INTEGER NOT NULL,
    q05 REAL NOT NULL, q25 REAL NOT NULL, q50 REAL NOT NULL, q75 REAL NOT NULL, q95 REAL NOT NULL);
CREATE TABLE fits ({_ROW}, process TEXT NOT NULL, parameter TEXT NOT NULL, unit TEXT NOT NULL,
    q05 REAL NOT NULL, q50 REAL NOT NULL, q95 REAL NOT NULL, status TEXT NOT NULL);
CREATE TABLE sensors ({_ROW}, signal TEXT NOT NULL, status TEXT NOT NULL, "check" TEXT NOT NULL, reason TEXT NOT NULL);
CREATE TABLE alarms ({_ROW}, alarm TEXT NOT NULL, signal TEXT NOT NULL, event TEXT NOT NULL,
    priority TEXT NOT NULL, message TEXT NOT NULL);
CREATE TABLE rejections ({_ROW}, topic TEXT NOT NULL, payload BLOB NOT NULL, reason TEXT NOT NULL);
CREATE TABLE cursors (reader TEXT NOT NULL, source TEXT NOT NULL, id INTEGER NOT NULL, PRIMARY KEY (reader, source));
CREATE TABLE sources (id INTEGER PRIMARY KEY CHECK (id = 1), state BLOB NOT NULL);
CREATE TABLE subscriptions (topic TEXT PRIMARY KEY);
CREATE TABLE checkpoint (id INTEGER PRIMARY KEY CHECK (id = 1), state BLOB NOT NULL);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""


class Journal:
    """One plant's journal. Any thread may call it; a call that returns has reached the disk.

    Each reader (the engine, the forwarder) has a cursor for each table: the id of the last row it has dealt with.
    """

    def __init__(self, folder: Path, plant: str) -> None:
        self.path = folder / "journal.sqlite"
        self._turn = threading.Lock()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._claim = _claim(folder)
            self._db = sqlite3.connect(self.path, check_same_thread=False)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"{folder} cannot hold the journal ({error}). Choose another --data folder.") from None
        try:
            self._prepare(plant)
        except Exception as error:
            self.close()
            if isinstance(error, sqlite3.Error):
                raise InputError(f"{self.path} is no usable journal ({error}). Restore it, or move it away.") from None
            raise

    def _prepare(self, plant: str) -> None:
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > SCHEMA_VERSION:
            raise InputError(f"{self.path} has format {version}, from a newer release. Upgrade Plant Twin.")
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")
        if version == 0:
            self._db.executescript(_SCHEMA)
        with self._db:
            self._db.execute("INSERT INTO plant SELECT ? WHERE NOT EXISTS (SELECT 1 FROM plant)", (plant,))
        (owner,) = self._db.execute("SELECT name FROM plant").fetchone()
        if owner != plant:
            raise InputError(f"{self.path} belongs to the plant {owner!r}. Give {plant!r} its own --data folder.")

    def close(self) -> None:
        with self._turn:
            self._db.close()
            self._claim.close()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._turn, self._db:
            yield self._db

    def receive(
        self, readings: Iterable[Reading], rejections: Iterable[Rejection], now: float, sources: bytes | None = None
    ) -> tuple[int, int]:
        """Store a batch with what is then known of its ``sources``, and count the new readings and the rejections.

        A repeat of a stored reading is dropped. Another value for the same signal and time is a rejection.
        """
        refused, added = list(rejections), 0
        with self._transaction() as db:
            for reading in readings:
                key = (reading.time, reading.signal)
                insert = "INSERT OR IGNORE INTO readings (stored, time, signal, value, quality) VALUES (?, ?, ?, ?, ?)"
                if db.execute(insert, (now, *key, reading.value, reading.quality)).rowcount:
                    added += 1
                    continue
                (first,) = db.execute("SELECT value FROM readings WHERE time = ? AND signal = ?", key).fetchone()
                if first != reading.value:
                    reason = f"{reading.signal} already has the value {first} at {iso(reading.time)}"
                    refused.append(Rejection(now, reading.signal, repr(reading.value).encode(), reason))
            if refused:
                cut = [Rejection(r.time, r.topic, r.payload[:MAX_REJECTED_BYTES], r.reason) for r in refused]
                _insert(db, Rejection, cut, now)
                db.execute("DELETE FROM rejections WHERE id <= last_insert_rowid() - ?", (MAX_REJECTIONS,))
            if sources is not None:
                db.execute("REPLACE INTO sources VALUES (1, ?)", (sources,))
        return added, len(refused)

    def sources(self) -> bytes | None:
        with self._transaction() as db:
            row = db.execute("SELECT state FROM sources").fetchone()
        return row[0] if row else None

    def dropped_subscriptions(self, current: Sequence[str]) -> list[str]:
        """Remember the current subscriptions, and give the earlier ones that are not among them."""
        with self._transaction() as db:
            db.executemany("INSERT OR IGNORE INTO subscriptions VALUES (?)", [(topic,) for topic in current])
            return sorted({topic for (topic,) in db.execute("SELECT topic FROM subscriptions")} - set(current))

    def conclude(self, results: Sequence[Result], checkpoint: bytes, read_to: int, now: float) -> None:
        """Store a tick's results, the engine's state after it and the last reading it has seen: all or nothing."""
        with self._transaction() as db:
            for kind in get_args(Result):
                _insert(db, kind, [result for result in results if isinstance(result, kind)], now)
            db.execute("REPLACE INTO checkpoint VALUES (1, ?)", (checkpoint,))
            db.execute("REPLACE INTO cursors VALUES ('engine', 'readings', ?)", (read_to,))

    def last_written(self) -> float:
        newest = "SELECT coalesce((SELECT stored FROM {} ORDER BY id DESC LIMIT 1), 0)"
        with self._transaction() as db:
            return float(max(db.execute(newest.format(table)).fetchone()[0] for table in ("readings", "estimates")))

    def checkpoint(self) -> bytes | None:
        with self._transaction() as db:
            row = db.execute("SELECT state FROM checkpoint").fetchone()
        return row[0] if row else None

    def after(self, kind: type[Record], cursor: int, limit: int = -1) -> list[tuple[int, Record]]:
        """Rows with their ids, in the order in which they were stored."""
        query = f"SELECT id, {_columns(kind)} FROM {TABLES[kind]} WHERE id > ? ORDER BY id LIMIT ?"
        with self._transaction() as db:
            rows = db.execute(query, (cursor, limit)).fetchall()
        return [(row[0], kind(*row[1:])) for row in rows]

    def latest(self, kind: type[Record], limit: int) -> list[Record]:
        """The last rows, oldest first."""
        with self._transaction() as db:
            rows = db.execute(f"SELECT {_columns(kind)} FROM {TABLES[kind]} ORDER BY id DESC LIMIT ?", (limit,))
            return [kind(*row) for row in rows][::-1]

    def cursor(self, reader: str, kind: type) -> int:
        with self._transaction() as db:
            row = db.execute(
                "SELECT id FROM cursors WHERE reader = ? AND source = ?", (reader, TABLES[kind])
            ).fetchone()
        return row[0] if row else 0

    def advance(self, reader: str, kind: type, cursor: int) -> None:
        with self._transaction() as db:
            db.execute("REPLACE INTO cursors VALUES (?, ?, ?)", (reader, TABLES[kind], cursor))

    def backlog(self, reader: str, kind: type) -> int:
        cursor = self.cursor(reader, kind)
        with self._transaction() as db:
            (last,) = db.execute(f"SELECT coalesce(max(id), 0) FROM {TABLES[kind]}").fetchone()
        return max(last - cursor, 0)

    def prune(self, kind: type, stored_before: float, readers: Sequence[str]) -> None:
        """Delete old rows that all ``readers`` have dealt with, a batch at a time so that ingest gets its turn."""
        table = TABLES[kind]
        safe = min((self.cursor(reader, kind) for reader in readers), default=2**62)
        oldest = f"SELECT id FROM {table} WHERE id <= ? ORDER BY id LIMIT 5000"
        while True:
            with self._transaction() as db:
                deleted = db.execute(
                    f"DELETE FROM {table} WHERE id IN ({oldest}) AND stored < ?", (safe, stored_before)
                )
                if not deleted.rowcount:
                    return


def _claim(folder: Path) -> sqlite3.Connection:
    """Hold the folder for this process. SQLite's own lock is portable, and ends with the process."""
    claim = sqlite3.connect(folder / "journal.lock", timeout=0, check_same_thread=False)
    try:
        claim.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        claim.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise ServiceError(f"Another twin is using {folder}. Stop it, or choose another --data folder.") from None
    return claim


def _columns(kind: type) -> str:
    return ", ".join(f'"{field.name}"' for field in fields(kind))


def _insert(db: sqlite3.Connection, kind: type[Record], records: Sequence[Record], now: float) -> None:
    statement = f"INSERT INTO {TABLES[kind]} (stored, {_columns(kind)}) VALUES (?{', ?' * len(fields(kind))})"
    db.executemany(statement, [(now, *astuple(record)) for record in records])
