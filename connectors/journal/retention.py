"""Deletes old rows from the journal, in small batches so that incoming readings are not held up."""

from __future__ import annotations

import math
from collections.abc import Mapping

from connectors.journal.store import TABLES, Journal

BATCH = 2_000  # rows of one table that one transaction deletes


def expire(journal: Journal, kind: type, last_id: int, stored_before: float) -> None:
    """Delete the rows that were stored before the given time, but none with an id above ``last_id``."""
    table = TABLES[kind]
    oldest = f"SELECT id FROM {table} WHERE id <= ? ORDER BY id LIMIT {BATCH}"
    while True:
        with journal.transaction() as db:
            gone = db.execute(f"DELETE FROM {table} WHERE id IN ({oldest}) AND stored < ?", (last_id, stored_before))
            if not gone.rowcount:
                return


def shrink(journal: Journal, size: float, last_ids: Mapping[type, int], copied_to: Mapping[type, int]) -> int:
    """Delete the oldest rows until at most ``size`` bytes are in use, but none with an id above ``last_ids``.

    Rows with an id above ``copied_to`` have no copy elsewhere, so deleting them loses data. Their number is returned,
    and is added to the journal's count of dropped rows.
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
            # A batch of a sparse table spans far more time than one of a dense table, so cut all at the same time.
            cutoff = min((rows[-1][1] for rows in batches.values() if len(rows) == BATCH), default=math.inf)
            for kind, rows in batches.items():
                ids = [row for row, stored in rows if stored <= cutoff]
                db.executemany(f"DELETE FROM {TABLES[kind]} WHERE id = ?", [(row,) for row in ids])
                uncopied = sum(row > copied_to[kind] for row in ids)
                db.execute("UPDATE plant SET dropped_rows = dropped_rows + ?", (uncopied,))
                lost += uncopied
    return lost
