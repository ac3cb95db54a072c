"""Fills the permit record from the journal: after an upgrade, and for a new probe, a longer window or a new unit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import get_args

from connectors.journal.store import Journal
from connectors.records import Reading
from twin.basics.durations import DAY
from twin.engine.core import Engine
from twin.plant.marks import Mark, marked

# The first reading of each minute is enough for a quarter hour's mean, and bounds the work for a fast signal.
_READINGS = """SELECT min(time), signal, value, quality FROM readings
    WHERE signal = ? AND time > ? AND time <= ? AND id <= ? GROUP BY CAST(time / 60 AS INTEGER)"""
_MARKS = "SELECT time, signal, value, quality FROM readings WHERE signal = ? AND time > ? AND time <= ? AND id <= ?"


def rebuild_records(engine: Engine, journal: Journal, read_to: int) -> bool:
    """Fill the records that need it, and return whether there were any.

    Readings after the row ``read_to`` are left out, because the engine will still receive them in the normal way.
    """
    due = engine.records_to_rebuild()
    for signal, since in due.items():
        engine.rebuild_record(signal, _stored(engine, journal, signal, since, read_to))
    return bool(due)


def _stored(engine: Engine, journal: Journal, signal: str, since: float, read_to: int) -> Iterator[Reading]:
    """The signal's readings, marks and maintenance flag. They are read a day at a time, so as not to block ingest."""
    until = engine.last_tick or 0.0
    marks = [marked(signal, mark) for mark in get_args(Mark)]
    if flag := engine.plant.signals[signal].maintenance:
        marks.append(flag)
    while since < until:
        period = since, min(since + DAY, until), read_to
        with journal.transaction() as db:
            rows = db.execute(_READINGS, (signal, *period)).fetchall()
            for mark in marks:
                rows += db.execute(_MARKS, (mark, *period)).fetchall()
        yield from sorted(Reading(*row) for row in rows)
        since += DAY
