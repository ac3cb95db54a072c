"""Aggregates every series by the minute and by the quarter hour, so that a month is charted as fast as a day.

``trends.sqlite`` is a cache of the journal. It may be deleted while the twin is stopped, and is then made again.
"""

from __future__ import annotations

import math
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from connectors.journal.file import read_only_uri
from twin.inference.forecast_scores import HEADLINE_HORIZONS
from twin.plant.marks import marked, split

VERSION = 1
FINE = 60  # seconds in a fine bucket
COARSE = 900  # seconds in a coarse bucket
FINE_KEPT = 9 * 86_400  # seconds; enough for the week of forecasts that ``skill`` scores, and their horizon
POINTS = 720  # the most in one curve of a chart
PAGE = 100_000  # rows of the journal in one transaction

# For each table of the journal: a series' name, a time, a low, a middle and a high value, and which rows count.
_SOURCES = {
    "readings": ("'reading/' || signal", "time", "value", "value", "value", "quality NOT IN ('bad', 'missing')"),
    "estimates": ("'estimate/' || process || '/' || quantity", "time", "q05", "q50", "q95", "1"),
    "fits": ("'fit/' || process || '/' || parameter", "time", "q05", "q50", "q95", "status = 'fitted'"),
    "forecasts": (
        "'forecast/' || signal || '/' || horizon_min",
        "time + 60 * horizon_min",
        *("q05", "q50", "q95"),
        f"horizon_min IN {HEADLINE_HORIZONS}",
    ),
}
_SCHEMA = f"""
BEGIN;
CREATE TABLE cursors (source TEXT PRIMARY KEY, id INTEGER NOT NULL, stored REAL);
CREATE TABLE trends (series TEXT, step INTEGER, bucket INTEGER, low REAL, total REAL, high REAL, count INTEGER,
    PRIMARY KEY (series, step, bucket)) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
COMMIT;
"""
_ADD = """
INSERT INTO trends SELECT {0}, :step, CAST(({1}) / :step AS INTEGER), min({2}), total({3}), max({4}), count({3})
FROM journal.{table} WHERE id > :first AND id <= :last AND {5} GROUP BY 1, 3
ON CONFLICT (series, step, bucket) DO UPDATE SET total = total + excluded.total, count = count + excluded.count,
    low = coalesce(min(low, excluded.low), low, excluded.low),
    high = coalesce(max(high, excluded.high), high, excluded.high)
"""
_RECOMPUTE = """
INSERT INTO trends SELECT 'reading/' || signal, :step, :bucket, min(value), total(value), max(value), count(value)
FROM journal.readings WHERE signal = :signal AND time >= :bucket * :step AND time < (:bucket + 1) * :step
    AND id <= :last AND quality NOT IN ('bad', 'missing')
    AND time NOT IN (SELECT value FROM journal.readings WHERE signal = :mark) GROUP BY 1
"""


@dataclass(frozen=True)
class Trend:
    """The lowest, mean and highest value of each step that has any; of an estimate, its 5, 50 and 95 % quantiles.

    ``seconds`` count from the start of the period. Null stands for "unknown".
    """

    seconds: list[int]
    low: list[float | None]
    middle: list[float | None]
    high: list[float | None]


def step_for(seconds: float) -> int:
    """The time (s) between the points of a chart that covers this many seconds."""
    unit = FINE if seconds <= 3 * 86_400 else COARSE
    return unit * max(math.ceil(seconds / POINTS / unit), 1)


def _rounded(value: float | None) -> float | None:
    return float(f"{value:.5g}") if value is not None and math.isfinite(value) else None


def _leave_out_withdrawn(db: sqlite3.Connection, first: int, last: int) -> None:
    """Recompute each bucket that held a lab result which the journal's rows after ``first``, to ``last``, withdraw."""
    marks = "SELECT signal, value FROM journal.readings WHERE id > ? AND id <= ? AND signal GLOB ?"
    for mark, taken in db.execute(marks, (first, last, marked("*", "withdrawal"))).fetchall():
        for step in (FINE, COARSE):
            place = {"signal": split(mark)[0], "step": step, "bucket": int(taken // step)}
            db.execute(
                "DELETE FROM trends WHERE series = 'reading/' || :signal AND step = :step AND bucket = :bucket", place
            )
            db.execute(_RECOMPUTE, place | {"mark": mark, "last": last})


def _add_page(db: sqlite3.Connection, table: str) -> bool:
    """Aggregate the next page of one table of the journal, and return whether the page was full."""
    (first,) = db.execute("SELECT coalesce(max(id), 0) FROM cursors WHERE source = ?", (table,)).fetchone()
    page = f"SELECT id, stored FROM journal.{table} WHERE id > ? ORDER BY id LIMIT {PAGE}"
    last, stored, count = db.execute(f"SELECT max(id), stored, count(*) FROM ({page})", (first,)).fetchone()
    if not count:
        return False
    for step in (FINE, COARSE):
        db.execute(_ADD.format(*_SOURCES[table], table=table), {"step": step, "first": first, "last": last})
    db.execute("REPLACE INTO cursors VALUES (?, ?, ?)", (table, last, stored))
    if table == "readings":
        _leave_out_withdrawn(db, first, last)
    return bool(count == PAGE)


class Trends:
    """The aggregates of one journal. Thread-safe."""

    def __init__(self, journal: Path) -> None:
        self._journal = journal
        self._path = journal.with_name("trends.sqlite")
        self._lock = threading.Lock()
        self._checked = False  # that the cache belongs to this journal
        self._damaged = False

    @contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self._path.resolve().as_uri(), uri=True, timeout=30)) as db:
                db.execute("PRAGMA synchronous = NORMAL")
                if not db.execute("PRAGMA user_version").fetchone()[0]:
                    db.execute("PRAGMA journal_mode = WAL")
                    db.executescript(_SCHEMA)
                db.execute("ATTACH ? AS journal", (read_only_uri(self._journal),))
                yield db
        except sqlite3.DatabaseError as error:
            self._damaged |= type(error) is sqlite3.DatabaseError  # a lock or a full disk is a subclass
            raise

    def _matches_journal(self) -> bool:
        """False if it is damaged, of another version, or made from a journal that has since been replaced."""
        try:
            with self._connected() as db:
                if db.execute("PRAGMA user_version").fetchone()[0] != VERSION:
                    return False
                for table, cursor, stored in db.execute("SELECT * FROM cursors").fetchall():
                    row = db.execute(f"SELECT stored FROM journal.{table} WHERE id = ?", (cursor,)).fetchone()
                    if row != (stored,):
                        return False
        except sqlite3.DatabaseError:
            return False
        return True

    def update(self) -> bool:
        """Aggregate the next page of each table, and return whether more rows are waiting."""
        with self._lock:
            if self._damaged or not (self._checked or self._matches_journal()):
                for suffix in ("", "-wal", "-shm"):
                    Path(f"{self._path}{suffix}").unlink(missing_ok=True)
            self._checked = True
            self._damaged = False
            with self._connected() as db, db:
                full_pages = [_add_page(db, table) for table in _SOURCES]
            return any(full_pages)

    def forget(self, now: float, retention: float) -> None:
        with self._lock, self._connected() as db, db:
            for step, kept in ((FINE, min(FINE_KEPT, retention)), (COARSE, retention)):
                db.execute("DELETE FROM trends WHERE step = ? AND bucket < ?", (step, (now - kept) // step))

    def read(self, names: list[str], start: int, step: int) -> dict[str, Trend]:
        """The named series from ``start`` on. ``start`` must be a multiple of ``step``, and ``step`` of 60 s."""
        stored = FINE if step % COARSE else COARSE
        query = """SELECT (bucket * :stored - :start) / :step * :step, min(low), total(total) / sum(count), max(high)
            FROM trends WHERE series = :name AND step = :stored AND bucket >= :start / :stored GROUP BY 1"""
        found = {}
        with self._connected() as db:
            for name in names:
                rows = db.execute(query, {"name": name, "stored": stored, "start": start, "step": step}).fetchall()
                low, middle, high = ([_rounded(row[column]) for row in rows] for column in (1, 2, 3))
                found[name] = Trend([row[0] for row in rows], low, middle, high)
        return found
