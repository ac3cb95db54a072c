"""The alarm events in the journal that the MQTT broker has not yet accepted.

The cursor named ``READER`` points just before the oldest of them. A broker may refuse one alarm's topic and accept the
others, so an alarm whose events are published beyond the shared cursor gets its own cursor, ``READER/ALARM``.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping

from connectors.journal.store import TABLES, Journal, columns
from connectors.records import AlarmEvent

READER = "mqtt"
_TABLE = TABLES[AlarmEvent]
_CURSOR = f"coalesce((SELECT id FROM cursors WHERE reader = {{}} AND source = '{_TABLE}'), 0)"
_SHARED_CURSOR = _CURSOR.format(f"'{READER}'")
_OWN_CURSOR = _CURSOR.format(f"'{READER}/' || alarm")
_WAITING = f"FROM {_TABLE} WHERE id > {_SHARED_CURSOR} AND id > {_OWN_CURSOR}"


class UnpublishedAlarms:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal

    def count(self) -> int:
        with self._journal.transaction() as db:
            return int(db.execute(f"SELECT count(*) {_WAITING}").fetchone()[0])

    def oldest(self, limit: int, excluded_alarms: Collection[str]) -> list[tuple[int, AlarmEvent]]:
        """Up to ``limit`` events with their ids, oldest first."""
        others = "alarm NOT IN (SELECT value FROM json_each(?))"
        query = f"SELECT id, {columns(AlarmEvent)} {_WAITING} AND {others} ORDER BY id LIMIT ?"
        with self._journal.transaction() as db:
            rows = db.execute(query, (json.dumps(list(excluded_alarms)), limit)).fetchall()
        return [(row[0], AlarmEvent(*row[1:])) for row in rows]

    def next_of(self, alarm: str) -> tuple[int, AlarmEvent] | None:
        query = f"SELECT id, {columns(AlarmEvent)} {_WAITING} AND alarm = ? ORDER BY id LIMIT 1"
        with self._journal.transaction() as db:
            row = db.execute(query, (alarm,)).fetchone()
        return (row[0], AlarmEvent(*row[1:])) if row else None

    def remove(self, last_ids: Mapping[str, int]) -> None:
        """Mark each alarm's events as done, up to and including the given id. The events stay in the journal."""
        if not last_ids:
            return
        with self._journal.transaction() as db:
            for alarm, last_id in last_ids.items():
                self._journal.advance(f"{READER}/{alarm}", AlarmEvent, last_id)
            first_waiting = db.execute(f"SELECT id {_WAITING} ORDER BY id LIMIT 1").fetchone()
            (newest,) = db.execute(f"SELECT coalesce(max(id), 0) FROM {_TABLE}").fetchone()
            done = first_waiting[0] - 1 if first_waiting else newest
            self._journal.advance(READER, AlarmEvent, done)
            db.execute("DELETE FROM cursors WHERE reader GLOB ? AND id <= ?", (f"{READER}/*", done))

    def give_up(self, alarm: str, stored_before: float) -> int:
        """Stop trying to publish an alarm's old events, so that retention may delete them. Return their number."""
        query = f"SELECT count(*), max(id) {_WAITING} AND alarm = ? AND stored < ?"
        with self._journal.transaction() as db:
            count, last_id = db.execute(query, (alarm, stored_before)).fetchone()
            if count:
                self.remove({alarm: last_id})
        return int(count)
