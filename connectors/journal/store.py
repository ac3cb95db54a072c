"""The journal: an SQLite file with the service's readings, results and state, and what it has yet to send on."""

from __future__ import annotations

import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar, get_args

from connectors.errors import InputError, ServiceError
from connectors.journal.file import JOURNAL, disk_fault, open_journal
from connectors.mqtt.client import RECEIVE_MAXIMUM
from connectors.mqtt.receipts import Receipt
from connectors.records import Action, AlarmEvent, Estimate, Fit, Forecast, Health, Reading, Rejection, Result, iso

ENGINE = "engine"  # the reader whose cursor marks the last reading that the checkpoint includes
MAX_REJECTIONS = 10_000  # only the newest are kept
MAX_REJECTED_BYTES = 2_000  # kept of a rejected payload
MAX_REJECTED_TEXT = 500  # bytes kept of a rejection's topic, and of its reason
REFUSED_POINT = "influx"  # takes the place of the topic in the rejection of a point that InfluxDB refused
ROWS_AT_ONCE = 190  # readings in one INSERT: each has 5 values, and SQLite before 3.32 allows 999
_SIZE_PRAGMAS = ("page_count", "freelist_count", "page_size")

Record = TypeVar("Record", bound=Reading | Result | Rejection | Action)
TABLES: dict[type, str] = {
    Reading: "readings",
    Estimate: "estimates",
    Forecast: "forecasts",
    Fit: "fits",
    Health: "sensors",
    AlarmEvent: "alarms",
    Rejection: "rejections",
    Action: "actions",
}


@dataclass(frozen=True)
class QuietTick:
    """A tick for which no checkpoint was saved, with the inputs that are needed to run it again after a restart.

    ``readings`` arrived since the previous tick, and ``read_to`` is the id of the last of them. ``faults`` holds the
    service's faults at that tick, serialised.
    """

    time: float
    read_to: int
    faults: bytes
    readings: list[Reading]


class Journal:
    """One plant's journal. It is thread-safe, and what a call has written is on disk when the call returns.

    Each reader, such as the engine or the InfluxDB forwarder, has a cursor for each table: the id of the last row that
    it has processed.
    """

    def __init__(self, folder: Path, plant: str) -> None:
        self.path = folder / JOURNAL
        self._turn = threading.RLock()
        self._in_transaction = False
        self._db, self._folder_lock = open_journal(folder, plant)

    def failure(self, error: sqlite3.Error) -> ServiceError:
        """Turn a database error from one of these methods into an error for the user."""
        return disk_fault(self.path, error) or ServiceError(
            f"{self.path} cannot be used: {error}. Check its disk and who else writes to it, then start the twin again."
        )

    def close(self) -> None:
        with self._turn:
            self._db.close()
            self._folder_lock.close()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Hold the lock, and commit when the block ends. A nested transaction is part of the outer one."""
        with self._turn:
            if self._in_transaction:
                yield self._db
                return
            self._in_transaction = True
            try:
                with self._db:
                    yield self._db
            finally:
                self._in_transaction = False

    def receive(
        self,
        readings: Sequence[Reading],
        rejections: Iterable[Rejection],
        now: float,
        sources: bytes | None = None,
        receipt: Receipt | None = None,
    ) -> tuple[int, int]:
        """Store a batch of input, and return the numbers of new readings and of rejections.

        ``sources`` is the message router's saved state, and ``receipt`` identifies the MQTT messages of the batch. An
        exact duplicate of a stored reading is dropped. A different value or quality for the same signal and time is
        rejected.
        """
        rejected = list(rejections)
        added = 0
        with self.transaction() as db:
            for start in range(0, len(readings), ROWS_AT_ONCE):
                chunk = readings[start : start + ROWS_AT_ONCE]
                new = _insert_readings(db, chunk, now)
                added += new
                if new < len(chunk):
                    rejected += _conflicts(db, chunk, now)
            if rejected:
                _insert(db, Rejection, [_shortened(rejection) for rejection in rejected[-MAX_REJECTIONS:]], now)
                db.execute("DELETE FROM rejections WHERE id <= last_insert_rowid() - ?", (MAX_REJECTIONS,))
            if sources is not None:
                db.execute("REPLACE INTO sources VALUES (1, ?)", (sources,))
            if receipt:
                db.execute("INSERT INTO receipts VALUES (?, ?)", (receipt.serial, receipt.entries))
                db.execute("DELETE FROM receipts WHERE serial <= ?", (receipt.serial - RECEIVE_MAXIMUM,))
        return added, len(rejected)

    def enter(self, action: Action, readings: Sequence[Reading]) -> None:
        """Store an operator's action and the readings that were entered with it, in one transaction."""
        with self.transaction() as db:
            for reading in readings:
                _insert_readings(db, [reading], action.time)
            for conflict in _conflicts(db, readings, action.time):
                raise InputError(f"{conflict.reason}, which stays. Check the time of this entry.")
            _insert(db, Action, [action], action.time)

    def note_alarms(self, events: Sequence[AlarmEvent], states: bytes, now: float) -> None:
        """Store alarm events together with the serialised alarm states after them."""
        with self.transaction() as db:
            _insert(db, AlarmEvent, events, now)
            db.execute("REPLACE INTO alarm_states VALUES (1, ?)", (states,))

    def alarm_states(self) -> bytes | None:
        return self._state("alarm_states")

    def _state(self, table: str) -> bytes | None:
        with self.transaction() as db:
            row = db.execute(f"SELECT state FROM {table}").fetchone()
        return row[0] if row else None

    def receipts(self) -> list[Receipt]:
        with self.transaction() as db:
            return [Receipt(*row) for row in db.execute("SELECT serial, entries FROM receipts ORDER BY serial")]

    def rejected_messages(self, since: float) -> tuple[int, float, Rejection | None]:
        """The number of messages rejected since that time, the seconds that they span, and the latest of them.

        Points that InfluxDB refused are not counted.
        """
        summary = "SELECT count(*), max(stored) - min(stored), max(id) FROM rejections WHERE stored > ? AND topic != ?"
        with self.transaction() as db:
            count, span, last = db.execute(summary, (since, REFUSED_POINT)).fetchone()
            row = db.execute(f"SELECT {columns(Rejection)} FROM rejections WHERE id = ?", (last,)).fetchone()
        return count, span or 0.0, row and Rejection(*row)

    def note_heard(self, now: float) -> None:
        with self.transaction() as db:
            db.execute("UPDATE plant SET last_heard = ?", (now,))

    def last_heard(self) -> float:
        """The last time at which the twin was connected to the broker and had caught up with its queue."""
        with self.transaction() as db:
            return float(db.execute("SELECT last_heard FROM plant").fetchone()[0])

    def sources(self) -> bytes | None:
        """The message router's saved state: the Sparkplug aliases and datatypes."""
        return self._state("sources")

    def dropped_subscriptions(self, current: Sequence[str]) -> list[str]:
        """Record the current subscriptions, and return the earlier ones that are no longer among them."""
        with self.transaction() as db:
            db.executemany("INSERT OR IGNORE INTO subscriptions VALUES (?)", [(topic,) for topic in current])
            return sorted({topic for (topic,) in db.execute("SELECT topic FROM subscriptions")} - set(current))

    def conclude(self, results: Sequence[Result], checkpoint: bytes, read_to: int, now: float) -> None:
        """Store a tick's results and the engine's checkpoint after it, in one transaction.

        ``read_to`` is the id of the last reading that the engine has processed.
        """
        with self.transaction() as db:
            _insert_results(db, results, now)
            db.execute("DELETE FROM quiet_ticks")
            db.execute("REPLACE INTO checkpoint VALUES (1, ?)", (checkpoint,))
            self.advance(ENGINE, Reading, read_to)

    def store_tick_without_checkpoint(
        self, results: Sequence[Result], time: float, faults: bytes, read_to: int, now: float
    ) -> None:
        """Store a tick's results without a checkpoint, and record what is needed to run the tick again.

        The engine's cursor stays at the last checkpoint, so that retention does not delete the readings since then.
        """
        with self.transaction() as db:
            _insert_results(db, results, now)
            db.execute("INSERT INTO quiet_ticks VALUES (?, ?, ?)", (time, read_to, faults))

    def quiet_ticks(self) -> list[QuietTick]:
        with self.transaction() as db:
            return read_quiet_ticks(lambda query, values: db.execute(query, values).fetchall())

    def checkpoint(self) -> bytes | None:
        return self._state("checkpoint")

    def after(self, kind: type[Record], cursor: int, limit: int = -1) -> list[tuple[int, Record]]:
        """Up to ``limit`` rows after the cursor, with their ids, oldest first. A limit of -1 means all."""
        query = f"SELECT id, {columns(kind)} FROM {TABLES[kind]} WHERE id > ? ORDER BY id LIMIT ?"
        with self.transaction() as db:
            rows = db.execute(query, (cursor, limit)).fetchall()
        return [(row[0], kind(*row[1:])) for row in rows]

    def latest(self, kind: type[Record], limit: int) -> list[Record]:
        """The last rows, oldest first."""
        with self.transaction() as db:
            rows = db.execute(f"SELECT {columns(kind)} FROM {TABLES[kind]} ORDER BY id DESC LIMIT ?", (limit,))
            return [kind(*row) for row in rows][::-1]

    def cursor(self, reader: str, kind: type) -> int:
        with self.transaction() as db:
            row = db.execute(
                "SELECT id FROM cursors WHERE reader = ? AND source = ?", (reader, TABLES[kind])
            ).fetchone()
        return row[0] if row else 0

    def advance(self, reader: str, kind: type, cursor: int) -> None:
        with self.transaction() as db:
            db.execute("REPLACE INTO cursors VALUES (?, ?, ?)", (reader, TABLES[kind], cursor))

    def backlog(self, reader: str, kind: type) -> int:
        """The number of rows that the reader has yet to process."""
        cursor = self.cursor(reader, kind)
        with self.transaction() as db:
            (first,) = db.execute(f"SELECT min(id) FROM {TABLES[kind]} WHERE id > ?", (cursor,)).fetchone()
            (last,) = db.execute(f"SELECT max(id) FROM {TABLES[kind]} WHERE id > ?", (cursor,)).fetchone()
        return 0 if first is None else int(last - first + 1)

    def size(self) -> int:
        """Bytes in use. The file does not shrink, but its free pages are used again."""
        with self.transaction() as db:
            pages, free, page = (db.execute(f"PRAGMA {name}").fetchone()[0] for name in _SIZE_PRAGMAS)
        return int((pages - free) * page)

    def dropped_rows(self) -> int:
        """The total number of rows that were deleted to keep the size limit before they had been copied elsewhere."""
        with self.transaction() as db:
            return int(db.execute("SELECT dropped_rows FROM plant").fetchone()[0])


def read_quiet_ticks(rows: Callable[[str, Sequence[object]], list[Any]]) -> list[QuietTick]:
    """The ticks since the checkpoint, oldest first. ``rows`` runs a query and returns all its rows."""
    ((after,),) = rows("SELECT coalesce(max(id), 0) FROM cursors WHERE reader = ? AND source = 'readings'", (ENGINE,))
    query = f"SELECT {columns(Reading)} FROM readings WHERE id > ? AND id <= ? ORDER BY id"
    ticks = []
    for time, read_to, faults in rows("SELECT time, read_to, faults FROM quiet_ticks ORDER BY time", ()):
        ticks.append(QuietTick(time, read_to, faults, [Reading(*row) for row in rows(query, (after, read_to))]))
        after = read_to
    return ticks


def columns(kind: type) -> str:
    return ", ".join(f'"{field.name}"' for field in fields(kind))


def _insert(db: sqlite3.Connection, kind: type[Record], records: Sequence[Record], now: float) -> None:
    statement = f"INSERT INTO {TABLES[kind]} (stored, {columns(kind)}) VALUES (?{', ?' * len(fields(kind))})"
    values = attrgetter(*(field.name for field in fields(kind)))
    db.executemany(statement, [(now, *values(record)) for record in records])


def _insert_results(db: sqlite3.Connection, results: Sequence[Result], now: float) -> None:
    for kind in get_args(Result):
        _insert(db, kind, [result for result in results if isinstance(result, kind)], now)


def _insert_readings(db: sqlite3.Connection, readings: Sequence[Reading], now: float) -> int:
    """Insert the readings that are new, and return their number.

    They go in one statement, because each statement releases the GIL to the network thread and must wait for it again.
    """
    rows = ", ".join(["(?, ?, ?, ?, ?)"] * len(readings))
    values = [value for r in readings for value in (now, r.time, r.signal, r.value, r.quality)]
    insert = f"INSERT OR IGNORE INTO readings (stored, time, signal, value, quality) VALUES {rows}"
    return db.execute(insert, values).rowcount


def _conflicts(db: sqlite3.Connection, readings: Iterable[Reading], now: float) -> Iterator[Rejection]:
    """A rejection for each reading that differs from the stored one of the same signal and time."""
    for reading in readings:
        query = "SELECT value, quality FROM readings WHERE time = ? AND signal = ?"
        value, quality = db.execute(query, (reading.time, reading.signal)).fetchone()
        if (value, quality) != (reading.value, reading.quality):
            reason = f"{reading.signal} already has the value {_describe_value(value, quality)} at {iso(reading.time)}"
            yield Rejection(now, reading.signal, _describe_value(reading.value, reading.quality).encode(), reason)


def _describe_value(value: float, quality: str) -> str:
    if quality == "good":
        return repr(value)
    if quality == "missing":
        return "'missing'"
    return f"{value} ({quality})"


def _shortened(rejection: Rejection) -> Rejection:
    payload = rejection.payload[:MAX_REJECTED_BYTES]
    return Rejection(rejection.time, _storable(rejection.topic), payload, _storable(rejection.reason))


def _storable(text: str) -> str:
    """Shorten the text, and escape any unpaired surrogate that it quotes from JSON, which SQLite would refuse."""
    return text.encode(errors="backslashreplace")[:MAX_REJECTED_TEXT].decode(errors="ignore")
