"""A queue of notifications in the journal. Each route delivers its notices in order, and at least once."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Collection
from typing import Any

from connectors.journal.store import Journal
from connectors.notifications.sender import Channel
from connectors.records import Notice

log = logging.getLogger(__name__)

# These limits and waiting times are assumptions.
CAPACITY = 1_000  # notices queued for each route; beyond that the oldest are dropped
LIFETIME = 3 * 86_400.0  # seconds after which a notice that still fails is dropped
FAILURES_BEFORE_SKIPPING = 3  # failures of the oldest notice before a later one is tried
IDLE_WAIT = 0.25  # seconds between looks at an empty queue
FIRST_WAIT = 1.0  # seconds before the first retry; the wait doubles with each failure
LONGEST_WAIT = 120.0  # seconds between retries, at most


def discard_removed_routes(journal: Journal, routes: Collection[str]) -> None:
    """Delete the queued notices of every route that is not among ``routes``."""
    with journal.transaction() as db:
        for (route,) in db.execute("SELECT DISTINCT route FROM outbox").fetchall():
            if route not in routes:
                count = db.execute("DELETE FROM outbox WHERE route = ?", (route,)).rowcount
                log.warning("The plant file no longer has the route %s. Its %d notices are dropped.", route, count)


class Outbox:
    """One route's queue. Each runs in its own thread, so that a failing route does not delay the others."""

    def __init__(self, journal: Journal, route: str, channel: Channel) -> None:
        self.fault: str | None = None
        self.sent = 0
        self.dropped = 0
        self._failures = 0  # of the oldest notice, in a row
        self._journal = journal
        self._route = route
        self._channel = channel

    def add(self, notice: Notice) -> None:
        surplus = "SELECT id FROM outbox WHERE route = ? ORDER BY id DESC LIMIT -1 OFFSET ?"
        with self._journal.transaction() as db:
            row = time.time(), self._route, notice.subject, notice.body, notice.tone
            db.execute("INSERT INTO outbox (stored, route, subject, body, tone) VALUES (?, ?, ?, ?, ?)", row)
            deleted = db.execute(f"DELETE FROM outbox WHERE id IN ({surplus})", (self._route, CAPACITY))
            self._count_dropped(deleted.rowcount)

    def backlog(self) -> int:
        with self._journal.transaction() as db:
            return int(db.execute("SELECT count(*) FROM outbox WHERE route = ?", (self._route,)).fetchone()[0])

    def run(self, stopping: threading.Event) -> None:
        wait = FIRST_WAIT
        while not stopping.is_set():
            if self.deliver():
                wait = FIRST_WAIT
            elif self.fault:
                stopping.wait(wait)
                wait = min(2 * wait, LONGEST_WAIT)
            else:
                stopping.wait(IDLE_WAIT)

    def deliver(self) -> bool:
        """Try to send the oldest notice, and return whether that succeeded.

        If it keeps failing while the server accepts a later one, the notice itself is the problem, and it is dropped.
        """
        waiting = "SELECT id, stored, subject, body, tone FROM outbox WHERE route = ? ORDER BY id"
        with self._journal.transaction() as db:
            rows = db.execute(waiting, (self._route,)).fetchall()
        if not rows:
            return False
        oldest, *later = rows
        oldest_id, stored_at = oldest[:2]
        fault = self._send(oldest)
        drop_on_failure = time.time() - stored_at > LIFETIME
        self._failures = self._failures + 1 if fault else 0
        if self._failures >= FAILURES_BEFORE_SKIPPING and later:
            later_fault = self._send(later[self._failures % len(later)])
            if not later_fault:
                fault = self._send(oldest)
                drop_on_failure = True
        if fault and drop_on_failure:
            self._remove(oldest_id)
            self._count_dropped(1)
            self._failures = 0
        self._report(fault and f"Notifications on the route {self._route} do not get through: {fault}.")
        return not fault

    def _send(self, row: tuple[int, float, str, str, Any]) -> str | None:
        """Send a notice and remove it from the queue. If that fails, return the reason."""
        fault = self._channel.send(Notice(*row[2:]))
        if not fault:
            self._remove(row[0])
            self.sent += 1
        return fault

    def _remove(self, row_id: int) -> None:
        with self._journal.transaction() as db:
            db.execute("DELETE FROM outbox WHERE id = ?", (row_id,))

    def _count_dropped(self, count: int) -> None:
        if count:
            self.dropped += count
            log.warning("The oldest notice for the route %s was dropped unsent.", self._route)

    def _report(self, fault: str | None) -> None:
        if fault != self.fault:
            log.log(logging.WARNING if fault else logging.INFO, "%s", fault or f"The route {self._route} works again.")
        self.fault = fault
