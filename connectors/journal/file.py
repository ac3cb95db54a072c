"""The journal's SQLite file: creating it, checking it for damage, locking it and migrating it to the current format."""

from __future__ import annotations

import errno
import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path

from connectors.errors import InputError, ServiceError
from connectors.files.writing import sync
from connectors.journal.locks import try_lock

SCHEMA_VERSION = 2
JOURNAL = "journal.sqlite"  # in the data folder
LOCK = "journal.lock"  # in the data folder
_HEADER_BYTES = 100  # of an SQLite file (sqlite.org/fileformat.html, section 1.3)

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


def open_journal(folder: Path, plant: str) -> tuple[sqlite3.Connection, sqlite3.Connection]:
    """Return the open database and the lock on its folder. The caller closes both."""
    path = folder / JOURNAL
    with ExitStack() as on_failure:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock = on_failure.enter_context(closing(_lock_folder(folder)))
            _check_or_create(path, plant)
            db = on_failure.enter_context(closing(sqlite3.connect(path, check_same_thread=False)))
        except (OSError, sqlite3.Error) as error:
            raise disk_fault(path, error) or InputError(
                f"{folder} cannot hold the journal ({error}). Choose another --data folder."
            ) from None
        try:
            _prepare(db, path, plant)
        except sqlite3.Error as error:
            raise disk_fault(path, error) or _unusable(path, str(error)) from None
        on_failure.pop_all()
    return db, lock


def read_only_uri(path: Path) -> str:
    return f"{path.resolve().as_uri()}?mode=ro"


def refuse_newer(path: Path, version: int) -> None:
    if version > SCHEMA_VERSION:
        raise InputError(f"{path} has format {version}, from a newer release. Upgrade Plant Twin.")


def disk_fault(path: Path, error: Exception) -> ServiceError | None:
    """An error for the user if the cause is a full or failing disk, and otherwise None."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code not in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR) and getattr(error, "errno", 0) != errno.ENOSPC:
        return None
    return ServiceError(
        f"{path} cannot be written ({error}): its disk is full or failing. Make room, but delete none of the journal's"
        " files. Then start the twin again; the broker keeps what was not stored."
    )


def _prepare(db: sqlite3.Connection, path: Path, plant: str) -> None:
    """Check the journal's format version and plant name, and migrate it to the current format."""
    (version,) = db.execute("PRAGMA user_version").fetchone()
    refuse_newer(path, version)
    if version == 0:
        raise _unusable(path, "it is empty")
    db.execute("PRAGMA journal_mode = WAL")
    db.execute("PRAGMA synchronous = FULL")
    db.execute("PRAGMA journal_size_limit = 16000000")  # a long read by another program makes the WAL grow
    with db:
        db.execute("INSERT INTO plant (name) SELECT ? WHERE NOT EXISTS (SELECT 1 FROM plant)", (plant,))
    (owner,) = db.execute("SELECT name FROM plant").fetchone()
    if owner != plant:
        raise InputError(f"{path} belongs to the plant {owner!r}. Give {plant!r} its own --data folder.")
    if version < 2:
        db.executescript(_TO_VERSION_2)


def _check_or_create(path: Path, plant: str) -> None:
    """Check an existing journal for damage, or create one.

    A new journal is built under a temporary name and then renamed, so an empty journal file always means damage.
    """
    if path.exists():
        if (size := path.stat().st_size) < _HEADER_BYTES:  # SQLite would take it for new, and delete its log
            raise _unusable(path, f"it has {size} bytes")
        if _is_truncated(path):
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
    """Whether the journal's write-ahead log (WAL) exists and holds data."""
    log = path.with_name(f"{path.name}-wal")
    return log.exists() and log.stat().st_size > 0


def _is_truncated(path: Path) -> bool:
    """Whether the file is shorter than its header says.

    SQLite itself does not notice the loss of less than a page, nor any loss while there is a write-ahead log.
    """
    with path.open("rb") as stream:
        header = stream.read(_HEADER_BYTES)
    page_size = int.from_bytes(header[16:18])
    pages = int.from_bytes(header[28:32])
    if not header.startswith(b"SQLite format 3") or path.stat().st_size >= page_size * pages:
        return False
    if not _has_log(path):
        return True
    # The log may hold the missing pages, as when the twin was killed while SQLite was copying them into the file.
    # Check read-only, because a writing connection would pad the file when it closes.
    try:
        with closing(sqlite3.connect(read_only_uri(path), uri=True)) as db:
            return bool(db.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",))
    except sqlite3.DatabaseError:
        return True


def _unusable(path: Path, why: str) -> InputError:
    return InputError(
        f"{path} is not a usable journal ({why}). Restore a backup with twin restore. Or, to start a new twin without"
        f" the old one's records, move away every file whose name begins with {JOURNAL}."
    )


def _lock_folder(folder: Path) -> sqlite3.Connection:
    """Lock the data folder, so that only this process writes to it."""
    if lock := try_lock(folder / LOCK):
        return lock
    raise ServiceError(f"Another twin is using {folder}. Stop it, or choose another --data folder.")
