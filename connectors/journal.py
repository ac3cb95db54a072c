"""The journal: an SQLite file that holds what the service received, concluded and has yet to pass on."""

from __future__ import annotations

import errno
import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, fields
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar, get_args

from connectors.errors import InputError, ServiceError
from connectors.locks import try_lock
from connectors.mqtt import RECEIVE_MAXIMUM
from connectors.receipts import Receipt
from connectors.records import Action, AlarmEvent, Estimate, Fit, Forecast, Health, Reading, Rejection, Result, iso
from connectors.writing import sync

SCHEMA_VERSION = 2
JOURNAL, LOCK = "journal.sqlite", "journal.lock"  # in the data folder
ENGINE = "engine"  # the reader whose cursor stands where the checkpoint does
MAX_REJECTIONS = 10_000
MAX_REJECTED_BYTES, MAX_REJECTED_TEXT = 2_000, 500
REFUSED_POINT = "influx"  # stands for the topic in the rejection of a point that InfluxDB will not take
ROWS_AT_ONCE = 190  # SQLite before 3.32 takes 999 values in a statement
_SIZE_PRAGMAS = ("page_count", "freelist_count", "page_size")
_HEADER_BYTES = 100  # of an SQLite file (sqlite.org/fileformat.html, section 1.3)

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

# AUTOINCREMENT keeps ids rising after retention has emptied a table: the cursors rely on that.
_ROW = "id INTEGER PRIMARY KEY AUTOINCREMENT, stored REAL NOT NULL, time REAL NOT NULL"
_SCHEMA = f"""
BEGIN;
CREATE TABLE plant (name TEXT NOT NULL, last_heard REAL NOT NULL DEFAULT 0, dropped_rows INTEGER NOT NULL DEFAULT 0);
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
    priority TEXT NOT NULL, message TEXT NOT NULL, "by" TEXT NOT NULL);
CREATE TABLE actions ({_ROW}, "by" TEXT NOT NULL, action TEXT NOT NULL, target TEXT NOT NULL, detail TEXT NOT NULL);
CREATE TABLE alarm_states (id INTEGER PRIMARY KEY CHECK (id = 1), state BLOB NOT NULL);
CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, stored REAL NOT NULL, route TEXT NOT NULL,
    subject TEXT NOT NULL, body TEXT NOT NULL, tone TEXT NOT NULL);
CREATE TABLE rejections ({_ROW}, topic TEXT NOT NULL, payload BLOB NOT NULL, reason TEXT NOT NULL);
CREATE TABLE cursors (reader TEXT NOT NULL, source TEXT NOT NULL, id INTEGER NOT NULL, PRIMARY KEY (reader, source));
CREATE TABLE sources (id INTEGER PRIMARY KEY CHECK (id = 1), state BLOB NOT NULL);
CREATE TABLE receipts (serial INTEGER PRIMARY KEY, entries BLOB NOT NULL);
CREATE TABLE subscriptions (topic TEXT PRIMARY KEY);
CREATE TABLE checkpoint (id INTEGER PRIMARY KEY CHECK (id = 1), state BLOB NOT NULL);
PRAGMA user_version = 1;
COMMIT;
"""
_TO_VERSION_2 = """
BEGIN;
CREATE TABLE quiet_ticks (time REAL PRIMARY KEY, read_to INTEGER NOT NULL, faults BLOB NOT NULL);
PRAGMA user_version = 2;
COMMIT;
"""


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
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._claim = _claim(folder)
            try:
                _provide(self.path, plant)
                self._db = sqlite3.connect(self.path, check_same_thread=False)
            except BaseException:
                self._claim.close()
                raise
        except (OSError, sqlite3.Error) as error:
            raise _disk_fault(self.path, error) or InputError(
                f"{folder} cannot hold the journal ({error}). Choose another --data folder."
            ) from None
        try:
            self._prepare(plant)
        except Exception as error:
            self.close()
            if isinstance(error, sqlite3.Error):
                raise _disk_fault(self.path, error) or _unusable(self.path, str(error)) from None
            raise

    def failure(self, error: sqlite3.Error) -> ServiceError:
        """What to tell the user of an error that a call has raised."""
        return _disk_fault(self.path, error) or ServiceError(
            f"{self.path} cannot be used: {error}. Check its disk and who else writes to it, then start the twin again."
        )

    def _prepare(self, plant: str) -> None:
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        refuse_newer(self.path, version)
        if version == 0:
            raise _unusable(self.path, "it is empty")
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")
        self._db.execute("PRAGMA journal_size_limit = 16000000")  # a long read by another program swells the log
        with self._db:
            self._db.execute("INSERT INTO plant (name) SELECT ? WHERE NOT EXISTS (SELECT 1 FROM plant)", (plant,))
        (owner,) = self._db.execute("SELECT name FROM plant").fetchone()
        if owner != plant:
            raise InputError(f"{self.path} belongs to the plant {owner!r}. Give {plant!r} its own --data folder.")
        if version < 2:
            self._db.executescript(_TO_VERSION_2)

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


def read_only_uri(path: Path) -> str:
    return f"{path.resolve().as_uri()}?mode=ro"


def refuse_newer(path: Path, version: int) -> None:
    if version > SCHEMA_VERSION:
        raise InputError(f"{path} has format {version}, from a newer release. Upgrade Plant Twin.")


def read_quiet_ticks(rows: Callable[[str, Sequence[object]], list[Any]]) -> list[QuietTick]:
    ((after,),) = rows("SELECT coalesce(max(id), 0) FROM cursors WHERE reader = ? AND source = 'readings'", (ENGINE,))
    query, ticks = f"SELECT {columns(Reading)} FROM readings WHERE id > ? AND id <= ? ORDER BY id", []
    for time, read_to, faults in rows("SELECT time, read_to, faults FROM quiet_ticks ORDER BY time", ()):
        ticks.append(QuietTick(time, read_to, faults, [Reading(*row) for row in rows(query, (after, read_to))]))
        after = read_to
    return ticks


def _provide(path: Path, plant: str) -> None:
    """Make a journal if there has been none. It gets its name once it is whole, so an empty one is always damage."""
    if path.exists():
        if (size := path.stat().st_size) < _HEADER_BYTES:  # SQLite would take it for new, and delete its log
            raise _unusable(path, f"it has {size} bytes")
        if _cut_short(path):
            raise _unusable(path, "it has been cut short")
        return
    if path.is_symlink():
        raise _unusable(path, "it is a link to a file that is missing")
    if _has_log(path):
        raise _unusable(path, "it is missing, though its log is there")
    draft = path.with_suffix(".new")
    draft.unlink(missing_ok=True)  # left by a first start that was killed
    with closing(sqlite3.connect(draft)) as db:
        db.execute("PRAGMA journal_mode = OFF")
        db.executescript(_SCHEMA + _TO_VERSION_2)
        with db:
            db.execute("INSERT INTO plant (name) VALUES (?)", (plant,))
    sync(draft)
    draft.replace(path)
    sync(path.parent)


def _has_log(path: Path) -> bool:
    log = path.with_name(f"{path.name}-wal")
    return log.exists() and log.stat().st_size > 0


def _cut_short(path: Path) -> bool:
    """SQLite itself overlooks the loss of less than a page, and any loss while there is a log."""
    with path.open("rb") as stream:
        header = stream.read(_HEADER_BYTES)
    page_size = int.from_bytes(header[16:18])
    pages = int.from_bytes(header[28:32])
    if not header.startswith(b"SQLite format 3") or path.stat().st_size >= page_size * pages:
        return False
    if not _has_log(path):
        return True
    # The log may have the rest, as after a kill while it was being copied. A writer would pad the file as it closes.
    try:
        with closing(sqlite3.connect(read_only_uri(path), uri=True)) as db:
            return bool(db.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",))
    except sqlite3.DatabaseError:
        return True


def _unusable(path: Path, why: str) -> InputError:
    return InputError(
        f"{path} is no usable journal ({why}). Bring back a backup with twin restore. Or, to start a new twin without"
        f" the old one's records, move away every file whose name begins with {JOURNAL}."
    )


def _claim(folder: Path) -> sqlite3.Connection:
    """Hold the folder for this process."""
    if claim := try_lock(folder / LOCK):
        return claim
    raise ServiceError(f"Another twin is using {folder}. Stop it, or choose another --data folder.")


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


def _disk_fault(path: Path, error: Exception) -> ServiceError | None:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code not in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR) and getattr(error, "errno", 0) != errno.ENOSPC:
        return None
    return ServiceError(
        f"{path} cannot be written ({error}): its disk is full or failing. Make room, but delete none of the journal's"
        " files. Then start the twin again; the broker keeps what was not stored."
    )
