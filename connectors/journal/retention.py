"""Deletes from the journal, oldest first, and a batch at a time so that ingest gets its turn."""

from __future__ import annotations

import math
from collections.abc import Mapping

from connectors.journal.store import TABLES, Journal

BATCH = 2_000


def expire(journal: Journal, kind: type, last_id: int, stored_before: float) -> None:
    """Delete the old rows up to ``last_id``."""
    table = TABLES[kind]
    oldest = f"SELECT id FROM {table} WHERE id <= ? ORDER BY id LIMIT {BATCH}"
    while True:
        with journal.transaction() as db:
            gone = db.execute(f"DELETE FROM {table} WHERE id IN ({oldest}) AND stored < ?", (last_id, stored_before))
            if not gone.rowcount:
                return


def shrink(journal: Journal, size: float, last_ids: Mapping[type, int], copied_to: Mapping[type, int]) -> int:
    """Delete rows up to ``last_ids`` until ``size`` bytes are in use.

    Rows beyond ``copied_to`` exist nowhere else. Their number is returned, and added to the journal's own count.
    """
    lost = 0
    while journal.size() > size:
        with journal.transaction() as db:
            batches = {
                kind: db.execute(
                    f"SELECT id, stored FROM {TABLES[kind]} WHERE id <= ? ORDER BY id LIMIT {BATCH}", (last_id,)
                ).fetchall()
                for kind, last_id in last_ids.items()
            }
            if not any(batches.values()):
                break
            # A sparse table's batch spans far more time than a dense one's: cut all at the same moment.
            horizon = min((rows[-1][1] for rows in batches.values() if len(rows) == BATCH), default=math.inf)
            for kind, rows in batches.items():
                ids = [row for row, stored in rows if stored <= horizon]
                db.executemany(f"DELETE FROM {TABLES[kind]} WHERE id = ?", [(row,) for row in ids])
                uncopied = sum(row > copied_to[kind] for row in ids)
                db.execute("UPDATE plant SET dropped_rows = dropped_rows + ?", (uncopied,))
                lost += uncopied
    return lost
