"""The journal: an SQLite file that holds what the service received, concluded and has yet to pass on."""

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

ENGINE = "engine"  # the reader whose cursor stands where the checkpoint does
MAX_REJECTIONS = 10_000
MAX_REJECTED_BYTES, MAX_REJECTED_TEXT = 2_000, 500
REFUSED_POINT = "influx"  # stands for the topic in the rejection of a point that InfluxDB will not take
ROWS_AT_ONCE = 190  # SQLite before 3.32 takes 999 values in a statement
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
    """A tick after the checkpoint, with the readings that came before it. ``read_to`` is the id of the last."""

    time: float
    read_to: int
    faults: bytes
    readings: list[Reading]


class Journal:
    """One plant's journal. Any thread may call it; a call that returns has reached the disk.

    Each reader (the engine, the forwarder) has a cursor for each table: the id of the last row it has dealt with.
    """

    def __init__(self, folder: Path, plant: str) -> None:
        self.path = folder / JOURNAL
        self._turn = threading.RLock()
        self._in_transaction = False
        self._db, self._claim = open_journal(folder, plant)

    def failure(self, error: sqlite3.Error) -> ServiceError:
        """What to tell the user of an error that a call has raised."""
        return disk_fault(self.path, error) or ServiceError(
            f"{self.path} cannot be used: {error}. Check its disk and who else writes to it, then start the twin again."
        )

    def close(self) -> None:
        with self._turn:
            self._db.close()
            self._claim.close()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """One that is opened inside another is a part of it."""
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
        """Store a batch with what is then known of its ``sources``, and count the new readings and the rejections.

        A repeat of a stored reading is dropped. Another value or quality for the same signal and time is a rejection.
        """
        refused, added = list(rejections), 0
        with self.transaction() as db:
            for start in range(0, len(readings), ROWS_AT_ONCE):
                some = readings[start : start + ROWS_AT_ONCE]
                added += (new := _insert_readings(db, some, now))
                if new < len(some):
                    refused += _contradictions(db, some, now)
            if refused:
                _insert(db, Rejection, [_shortened(rejection) for rejection in refused[-MAX_REJECTIONS:]], now)
                db.execute("DELETE FROM rejections WHERE id <= last_insert_rowid() - ?", (MAX_REJECTIONS,))
            if sources is not None:
                db.execute("REPLACE INTO sources VALUES (1, ?)", (sources,))
            if receipt:
                db.execute("INSERT INTO receipts VALUES (?, ?)", (receipt.serial, receipt.entries))
                db.execute("DELETE FROM receipts WHERE serial <= ?", (receipt.serial - RECEIVE_MAXIMUM,))
        return added, len(refused)

    def enter(self, action: Action, readings: Sequence[Reading]) -> None:
        """Store what an operator did with the readings that it gives: all or nothing."""
        with self.transaction() as db:
            for reading in readings:
                _insert_readings(db, [reading], action.time)
            for contradiction in _contradictions(db, readings, action.time):
                raise InputError(f"{contradiction.reason}, which stays. Check the time of this entry.")
            _insert(db, Action, [action], action.time)

    def note_alarms(self, events: Sequence[AlarmEvent], states: bytes, now: float) -> None:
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
        """How many were stored since then, the seconds that they span, and the last. Refused points do not count."""
        summary = "SELECT count(*), max(stored) - min(stored), max(id) FROM rejections WHERE stored > ? AND topic != ?"
        with self.transaction() as db:
            count, span, last = db.execute(summary, (since, REFUSED_POINT)).fetchone()
            row = db.execute(f"SELECT {columns(Rejection)} FROM rejections WHERE id = ?", (last,)).fetchone()
        return count, span or 0.0, row and Rejection(*row)

    def note_heard(self, now: float) -> None:
        with self.transaction() as db:
            db.execute("UPDATE plant SET last_heard = ?", (now,))

    def last_heard(self) -> float:
        """When the twin last noted that it was listening, with no old queue left at the broker."""
        with self.transaction() as db:
            return float(db.execute("SELECT last_heard FROM plant").fetchone()[0])

    def sources(self) -> bytes | None:
        return self._state("sources")

    def dropped_subscriptions(self, current: Sequence[str]) -> list[str]:
        """Remember the current subscriptions, and give the earlier ones that are not among them."""
        with self.transaction() as db:
            db.executemany("INSERT OR IGNORE INTO subscriptions VALUES (?)", [(topic,) for topic in current])
            return sorted({topic for (topic,) in db.execute("SELECT topic FROM subscriptions")} - set(current))

    def conclude(self, results: Sequence[Result], checkpoint: bytes, read_to: int, now: float) -> None:
        """Store a tick's results, the engine's state after it and the last reading it has seen: all or nothing."""
        with self.transaction() as db:
            _insert_results(db, results, now)
            db.execute("DELETE FROM quiet_ticks")
            db.execute("REPLACE INTO checkpoint VALUES (1, ?)", (checkpoint,))
            self.advance(ENGINE, Reading, read_to)

    def conclude_quietly(self, results: Sequence[Result], time: float, faults: bytes, read_to: int, now: float) -> None:
        """Store a tick's results, and in place of the engine's state what it takes to run the tick again.

        The engine's cursor stays with the checkpoint, so that retention spares the readings.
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
        """Rows with their ids, in the order in which they were stored."""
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
        cursor = self.cursor(reader, kind)
        with self.transaction() as db:
            first, last = (
                db.execute(f"SELECT {end}(id) FROM {TABLES[kind]} WHERE id > ?", (cursor,)).fetchone()[0]
                for end in ("min", "max")
            )
        return 0 if first is None else int(last - first + 1)

    def size(self) -> int:
        """Bytes in use. The file does not shrink, but its free pages are used again."""
        with self.transaction() as db:
            pages, free, page = (db.execute(f"PRAGMA {name}").fetchone()[0] for name in _SIZE_PRAGMAS)
        return int((pages - free) * page)

    def dropped_rows(self) -> int:
        """How many rows the size limit has ever cost that had no copy."""
        with self.transaction() as db:
            return int(db.execute("SELECT dropped_rows FROM plant").fetchone()[0])


def read_quiet_ticks(rows: Callable[[str, Sequence[object]], list[Any]]) -> list[QuietTick]:
    ((after,),) = rows("SELECT coalesce(max(id), 0) FROM cursors WHERE reader = ? AND source = 'readings'", (ENGINE,))
    query, ticks = f"SELECT {columns(Reading)} FROM readings WHERE id > ? AND id <= ? ORDER BY id", []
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
    """One statement for all: each statement hands Python's lock to the network thread, and must win it back."""
    rows = ", ".join(["(?, ?, ?, ?, ?)"] * len(readings))
    values = [value for r in readings for value in (now, r.time, r.signal, r.value, r.quality)]
    insert = f"INSERT OR IGNORE INTO readings (stored, time, signal, value, quality) VALUES {rows}"
    return db.execute(insert, values).rowcount


def _contradictions(db: sqlite3.Connection, readings: Iterable[Reading], now: float) -> Iterator[Rejection]:
    for reading in readings:
        query = "SELECT value, quality FROM readings WHERE time = ? AND signal = ?"
        value, quality = db.execute(query, (reading.time, reading.signal)).fetchone()
        if (value, quality) != (reading.value, reading.quality):
            reason = f"{reading.signal} already has the value {_stated(value, quality)} at {iso(reading.time)}"
            yield Rejection(now, reading.signal, _stated(reading.value, reading.quality).encode(), reason)


def _stated(value: float, quality: str) -> str:
    return {"good": repr(value), "missing": "'missing'"}.get(quality, f"{value} ({quality})")


def _shortened(rejection: Rejection) -> Rejection:
    """A reason may quote half a surrogate pair from JSON, which SQLite refuses."""
    topic, reason = (
        text.encode(errors="backslashreplace")[:MAX_REJECTED_TEXT].decode(errors="ignore")
        for text in (rejection.topic, rejection.reason)
    )
    return Rejection(rejection.time, topic, rejection.payload[:MAX_REJECTED_BYTES], reason)
