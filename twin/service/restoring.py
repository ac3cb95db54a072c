"""Replaces the current journal with one from a backup, and keeps the replaced journal.

The stored data and the learned state go back to the time of the backup. The outside world does not, so the MQTT
session, the alarm states and the notification outbox are taken from the current journal, if that can be read.
"""

from __future__ import annotations

import shutil
import sqlite3
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from connectors.errors import InputError
from connectors.files.writing import sync
from connectors.journal.backup import read_only
from connectors.journal.file import JOURNAL
from connectors.journal.history import History
from connectors.journal.store import Journal
from connectors.records import Action
from twin.engine.checkpoint import with_alarms_of
from twin.engine.core import Engine
from twin.plant.schema import Plant
from twin.service import resuming

SESSION_TABLES = ("receipts", "sources", "subscriptions", "outbox")


@dataclass(frozen=True)
class Earlier:
    """The backup's engine after its last tick, which may be later than its stored checkpoint."""

    last_tick: float | None
    checkpoint: bytes
    read_to: int


@dataclass(frozen=True)
class Replacement:
    kept: Path | None  # the folder of the journal that was replaced
    present_alarms: bool  # whether the current alarm states were carried over


def examine(plant: Plant, staged: Path, label: str) -> Earlier:
    """Check that the twin can start from the journal in ``staged``, and raise InputError if it cannot."""
    try:
        with closing(History(staged)) as history, read_only(history.path) as db:
            if db.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("it fails its integrity check")
            if history.plant != plant.name:
                raise InputError(f"It is of the plant {history.plant!r}, not {plant.name!r}.")
        with closing(Journal(staged, plant.name)) as journal, closing(Journal(staged / "blank", plant.name)) as blank:
            if missing := _tables(blank) - _tables(journal):
                raise sqlite3.DatabaseError(f"it lacks the table {min(missing)}")
            checkpoint = journal.checkpoint()
            quiet = journal.quiet_ticks()
            read_to = resuming.read_to(journal, quiet)
        engine = Engine(plant, checkpoint)
        resuming.repeat(engine, quiet)
        if quiet or not checkpoint:
            checkpoint = engine.checkpoint()
        return Earlier(engine.last_tick, checkpoint, read_to)
    except sqlite3.Error as error:
        problem = f"Its journal is damaged: {error}."
    except InputError as error:
        problem = str(error).replace(str(staged / JOURNAL), "Its journal").partition(" Check --data")[0]
        problem = problem.removesuffix(" Restore the journal.")
    raise InputError(f"{label} cannot be restored, and nothing was changed. {problem}")


def _tables(journal: Journal) -> set[str]:
    with journal.transaction() as db:
        return {name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}


def refuse_foreign(plant: Plant, folder: Path) -> None:
    """Raise InputError if the folder holds another plant's journal. One too damaged to tell may be replaced."""
    try:
        history = History(folder)
    except InputError:
        return
    with closing(history):
        if history.plant:
            history.check_plant(plant.name)


def replace_journal(plant: Plant, staged: Path, earlier: Earlier, folder: Path, action: Action) -> Replacement:
    """Move the staged journal into ``folder``, which must be on the same disk and locked by the caller."""
    with closing(Journal(staged, plant.name)) as journal:
        with journal.transaction() as db:  # old Sparkplug aliases would give a value to the wrong signal
            db.execute("DELETE FROM sources")
            db.execute("DELETE FROM receipts")
        present_alarms = False
        with suppress(sqlite3.Error), read_only(folder / JOURNAL) as present, journal.transaction() as db:
            _carry_session(present, db)
        with suppress(sqlite3.Error, ValueError), read_only(folder / JOURNAL) as present:
            present_alarms = _carry_alarms(present, journal, earlier)
        journal.enter(action, ())
    sync(staged / JOURNAL)
    kept = _set_aside(folder, action.time) if History.exists(folder) else None
    for suffix in ("-wal", "-shm"):  # SQLite would apply the old journal's log to the new one
        (folder / f"{JOURNAL}{suffix}").unlink(missing_ok=True)
    sync(folder)
    (staged / JOURNAL).replace(folder / JOURNAL)
    sync(folder)
    return Replacement(kept, present_alarms)


def _carry_table(present: sqlite3.Connection, db: sqlite3.Connection, table: str) -> None:
    rows = present.execute(f"SELECT * FROM {table}")
    db.execute(f"DELETE FROM {table}")
    db.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * len(rows.description))})", rows)


def _carry_session(present: sqlite3.Connection, db: sqlite3.Connection) -> None:
    for table in SESSION_TABLES:
        _carry_table(present, db, table)
    db.executemany("UPDATE plant SET last_heard = ?", present.execute("SELECT last_heard FROM plant"))


def _carry_alarms(present: sqlite3.Connection, journal: Journal, earlier: Earlier) -> bool:
    """Copy the current alarm states into the restored journal, and return whether there were any to copy.

    Otherwise an alarm that was returned to service after the backup would be silent again, and one that was raised
    after it would never clear. The current checkpoint has all active alarms, because a quiet tick has no alarm events.
    The backup's quiet ticks are merged into its checkpoint: repeated later, they would clear today's alarms with old
    readings.
    """
    latest = present.execute("SELECT state FROM checkpoint").fetchone()
    if not latest:
        return False
    with journal.transaction() as db:
        journal.conclude([], with_alarms_of(earlier.checkpoint, latest[0]), earlier.read_to, time.time())
        _carry_table(present, db, "alarm_states")
    return True


def _set_aside(folder: Path, now: float) -> Path:
    """Move the journal into a new subfolder. At every moment, one folder has both it and its write-ahead log."""
    stem = f"replaced-{datetime.fromtimestamp(now, UTC):%Y%m%dT%H%M%SZ}"
    candidates = (folder / (f"{stem}-{number}" if number > 1 else stem) for number in count(1))
    kept = next(path for path in candidates if not path.exists())
    kept.mkdir(mode=0o700)
    log = folder / f"{JOURNAL}-wal"
    if log.exists():
        sync(shutil.copyfile(log, kept / log.name))
    (folder / JOURNAL).replace(kept / JOURNAL)
    sync(kept)
    return kept
