"""Laboratory results in the journal: entering, listing, correcting and withdrawing them.

A stored result is never changed. A withdrawal is a mark that names the result's time. A correction is a withdrawal and
a new result one millisecond later, because a signal has only one reading at any one time.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from connectors.errors import InputError
from connectors.journal.store import Journal
from connectors.records import Action, Quality, Reading, iso
from twin.console.clock import Time
from twin.console.outline import SampleKind
from twin.plant.marks import marked

MILLISECOND = 0.001  # seconds
SAME_TIME = 2e-6  # seconds; the API states times to the microsecond

# The names under which the actions are logged.
ENTER = "enter_sample"
CORRECT = "correct_sample"
WITHDRAW = "withdraw_sample"

State = Literal["valid", "waiting", "bad", "corrected", "withdrawn"]


@dataclass(frozen=True)
class LabResult:
    """``time`` is the end of sampling. A result is "waiting" during its lab delay, and "bad" if its source says so.

    ``entered_by`` is null for one that came over MQTT. ``withdrawn_by`` also names who corrected it.
    """

    signal: str
    label: str
    time: Time
    value: float
    unit: str
    quality: Quality
    state: State
    entered_by: str | None
    withdrawn_by: str | None


def _withdrawals(db: sqlite3.Connection, signal: str) -> dict[float, float]:
    """The time of each withdrawn result, and when its withdrawal was stored."""
    return dict(db.execute("SELECT value, stored FROM readings WHERE signal = ?", (marked(signal, "withdrawal"),)))


def _stored_at(db: sqlite3.Connection, signal: str, time: float) -> Reading | None:
    query = "SELECT time, signal, value, quality FROM readings WHERE signal = ? AND time > ? AND time < ?"
    row = db.execute(query, (signal, time - SAME_TIME, time + SAME_TIME)).fetchone()
    return Reading(*row) if row else None


def _next_millisecond(time: float) -> float:
    return round(time + MILLISECOND, 6)


def _free_time(db: sqlite3.Connection, signal: str, time: float) -> float:
    """This time, or else the first millisecond after it at which the signal has no reading."""
    while _stored_at(db, signal, time):
        time = _next_millisecond(time)
    return time


def _past_withdrawn(db: sqlite3.Connection, signal: str, time: float) -> float:
    """The timestamp that a sample's valid result has, or would have, after all its corrections."""
    withdrawn = _withdrawals(db, signal)
    while (stored := _stored_at(db, signal, time)) and stored.time in withdrawn:
        time = _next_millisecond(stored.time)
    return time


def enter(journal: Journal, action: Action, result: Reading) -> None:
    """Store a result. A sample whose result was withdrawn can be given one again."""
    with journal.transaction() as db:
        time = _past_withdrawn(db, result.signal, result.time)
        stored = _stored_at(db, result.signal, time)
        if stored and (stored.value, stored.quality) != (result.value, result.quality):
            raise InputError(
                f"{result.signal} already has the value {stored.value:g} at {iso(result.time)}, which stays."
                " Check the time of this entry, or correct that result."
            )
        journal.enter(action, [stored or replace(result, time=time)])


def current_result(journal: Journal, signal: str, time: float) -> Reading:
    """The result of that time. If it has been withdrawn, the operator saw an outdated list and gets an error."""
    with journal.transaction() as db:
        result = _stored_at(db, signal, time)
        if result is None or result.quality == "missing":
            raise InputError(f"{signal} has no result at {iso(time)}. Give the time as the list of results has it.")
        if result.time not in _withdrawals(db, signal):
            return result
        successor = _stored_at(db, signal, _past_withdrawn(db, signal, time))
    if successor:
        raise InputError(
            f"That result has been replaced by {successor.value:g}, at {iso(successor.time)}. Change that one instead."
        )
    raise InputError("That result has been withdrawn already. To give the sample a result, enter it again.")


def withdraw(journal: Journal, action: Action, result: Reading, now: float, correction: Reading | None = None) -> None:
    """Store the withdrawal of a result, and its ``correction`` if it has one, in a single transaction.

    A sender's clock may run ahead of ``now``, and a withdrawal must not take effect before its result does.
    """
    name = marked(result.signal, "withdrawal")
    with journal.transaction() as db:
        earliest = max(now, _next_millisecond(result.time))
        readings = [Reading(_free_time(db, name, earliest), name, result.time)]
        if correction:
            readings.append(replace(correction, time=_free_time(db, result.signal, result.time)))
        journal.enter(action, readings)


def valid_before(journal: Journal, signal: str, time: float, most: int) -> list[float]:
    """The values of the last results before that time, without the withdrawn and the bad ones."""
    query = """SELECT value FROM readings WHERE signal = ? AND time < ? AND quality IN ('good', 'uncertain')
        AND time NOT IN (SELECT value FROM readings WHERE signal = ?) ORDER BY time DESC LIMIT ?"""
    with journal.transaction() as db:
        return [value for (value,) in db.execute(query, (signal, time, marked(signal, "withdrawal"), most))]


def recent(journal: Journal, kinds: Sequence[SampleKind], now: float, limit: int) -> list[LabResult]:
    """The results that were stored last, oldest first."""
    by_signal = {kind.signal: kind for kind in kinds}
    # The plus sign makes SQLite look the few samples up by signal, instead of going back through all readings.
    query = f"""SELECT stored, time, signal, value, quality FROM readings
        WHERE signal IN ({", ".join("?" * len(by_signal))}) AND quality != 'missing' ORDER BY +id DESC LIMIT ?"""
    with journal.transaction() as db:
        rows = db.execute(query, (*by_signal, limit)).fetchall()
        withdrawals = {signal: _withdrawals(db, signal) for signal in by_signal}
        actions = _actions(db, since=min((stored for stored, *_ in rows), default=now))
    results = []
    for stored, time, signal, value, quality in reversed(rows):
        kind = by_signal[signal]
        entry = actions.get((signal, stored))
        state: State = "valid"
        if quality == "bad":
            state = "bad"
        elif kind.delay > max(now - time, 0):
            state = "waiting"
        withdrawal = None
        if time in withdrawals[signal]:
            withdrawal = actions.get((signal, withdrawals[signal][time]))
            state = "corrected" if withdrawal and withdrawal.action == CORRECT else "withdrawn"
        entered_by = entry.by if entry else None
        withdrawn_by = withdrawal.by if withdrawal else None
        results.append(LabResult(signal, kind.label, time, value, kind.unit, quality, state, entered_by, withdrawn_by))
    return results


def _actions(db: sqlite3.Connection, since: float) -> dict[tuple[str, float], Action]:
    """What operators did with results, by signal and time. The journal stores an action's readings at its time."""
    query = 'SELECT time, "by", action, target, detail FROM actions WHERE time >= ? AND action IN (?, ?, ?)'
    actions = (Action(*row) for row in db.execute(query, (since, ENTER, CORRECT, WITHDRAW)))
    return {(action.target, action.time): action for action in actions}
