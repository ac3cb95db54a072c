"""Notices wait in the journal until their route takes them: in order, and at least once."""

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

CAPACITY = 1_000  # notices for each route
LIFETIME = 3 * 86_400.0  # seconds
PATIENCE = 3  # failures of the oldest notice before a later one is tried
IDLE_WAIT, FIRST_WAIT, LONGEST_WAIT = 0.25, 1.0, 120.0


def discard_others(journal: Journal, routes: Collection[str]) -> None:
    with journal.transaction() as db:
        for (route,) in db.execute("SELECT DISTINCT route FROM outbox").fetchall():
            if route not in routes:
                count = db.execute("DELETE FROM outbox WHERE route = ?", (route,)).rowcount
                log.warning("The plant file no longer has the route %s. Its %d notices are dropped.", route, count)


class Outbox:
    """One route's queue. Each runs in a thread of its own, so that a dead route delays no other."""

    def __init__(self, journal: Journal, route: str, channel: Channel) -> None:
        self.fault: str | None = None
        self.sent = self.dropped = self._failures = 0
        self._journal, self._route, self._channel = journal, route, channel

    def add(self, notice: Notice) -> None:
        surplus = "SELECT id FROM outbox WHERE route = ? ORDER BY id DESC LIMIT -1 OFFSET ?"
        with self._journal.transaction() as db:
            row = time.time(), self._route, notice.subject, notice.body, notice.tone
            db.execute("INSERT INTO outbox (stored, route, subject, body, tone) VALUES (?, ?, ?, ?, ?)", row)
            self._lose(db.execute(f"DELETE FROM outbox WHERE id IN ({surplus})", (self._route, CAPACITY)).rowcount)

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
        """Try the oldest notice, and say whether one went out.

        If it keeps failing while the server takes a later one, the fault is its own, and it is dropped.
        """
        waiting = "SELECT id, stored, subject, body, tone FROM outbox WHERE route = ? ORDER BY id"
        with self._journal.transaction() as db:
            rows = db.execute(waiting, (self._route,)).fetchall()
        if not rows:
            return False
        oldest, *later = rows
        fault, hopeless = self._send(oldest), time.time() - oldest[1] > LIFETIME
        self._failures = self._failures + 1 if fault else 0
        if self._failures >= PATIENCE and later and not self._send(later[self._failures % len(later)]):
            fault, hopeless = self._send(oldest), True
        if fault and hopeless:
            self._remove(oldest[0])
            self._lose(1)
            self._failures = 0
        self._report(fault and f"Notifications on the route {self._route} do not get through: {fault}.")
        return not fault

    def _send(self, row: tuple[int, float, str, str, Any]) -> str | None:
        if not (fault := self._channel.send(Notice(*row[2:]))):
            self._remove(row[0])
            self.sent += 1
        return fault

    def _remove(self, number: int) -> None:
        with self._journal.transaction() as db:
            db.execute("DELETE FROM outbox WHERE id = ?", (number,))

    def _lose(self, count: int) -> None:
        if count:
            self.dropped += count
            log.warning("The oldest notice for the route %s was dropped unsent.", self._route)

    def _report(self, fault: str | None) -> None:
        if fault != self.fault:
            log.log(logging.WARNING if fault else logging.INFO, "%s", fault or f"The route {self._route} works again.")
        self.fault = fault
