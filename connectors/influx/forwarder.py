"""Copies the journal's records to InfluxDB. During an outage they wait in the journal, and are sent afterwards."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Sequence

from connectors.influx.client import SERIES, BadLinesError, Influx, UnavailableError, line
from connectors.journal.store import REFUSED_POINT, Journal
from connectors.records import Rejection

log = logging.getLogger(__name__)

READER = "influx"  # the name of the forwarder's cursors in the journal
BATCH = 5_000  # rows in one request
CHECK_PERIOD = 600.0  # seconds for which the test point stays the same, as a server may take a while to show it
IDLE_WAIT = 0.5  # seconds between looks for new rows
LONGEST_WAIT = 60.0  # seconds between retries, at most, unless the server asks for longer


class Forwarder:
    def __init__(self, journal: Journal, influx: Influx, plant: str) -> None:
        self.fault: str | None = None
        self.refused = 0  # points that InfluxDB will never take
        self.last_refusal: Rejection | None = None
        self._journal = journal
        self._influx = influx
        self._plant = plant
        self._checked = False

    def backlog(self) -> int:
        return sum(self._journal.backlog(READER, kind) for kind in SERIES)

    def run(self, stopping: threading.Event) -> None:
        wait = IDLE_WAIT
        while not stopping.is_set():
            try:
                busy = self.forward()
            except UnavailableError as error:
                self._report(f"InfluxDB at {self._influx.address} takes no data: {error}. The journal keeps it.")
                wait = max(min(2 * wait, LONGEST_WAIT), min(error.retry_after, 3_600))
                stopping.wait(wait)
                continue
            self._report(None)
            wait = IDLE_WAIT
            stopping.wait(0 if busy else IDLE_WAIT)
        try:
            if not self.fault:
                self.forward()
        except UnavailableError:
            log.warning("InfluxDB did not take the last results. The next run sends them.")
        self._influx.close()

    def forward(self) -> bool:
        """Send one batch of each table, and say whether more is waiting."""
        busy = False
        for kind in SERIES:
            rows = self._journal.after(kind, self._journal.cursor(READER, kind), BATCH)
            if not rows:
                continue
            if not self._checked:  # test first, because the journal may delete whatever the server has accepted
                self._influx.check_round_trip(self._plant, time.time() // CHECK_PERIOD * CHECK_PERIOD)
                self._checked = True
            if refused := self._write([line(self._plant, record) for _, record in rows]):
                self._journal.receive((), refused, time.time())
                self.refused += len(refused)
                self.last_refusal = refused[-1]
                log.warning("InfluxDB refused %d points: %s", len(refused), refused[0].reason)
            self._journal.advance(READER, kind, rows[-1][0])
            busy |= len(rows) == BATCH
        return busy

    def _write(self, lines: Sequence[str]) -> list[Rejection]:
        """Write the lines, and return a rejection for each that InfluxDB refuses.

        A refused batch is bisected to find the bad lines. Writing a good line twice is harmless.
        """
        try:
            self._influx.write(lines)
        except BadLinesError as error:
            if len(lines) == 1:
                return [Rejection(time.time(), REFUSED_POINT, lines[0].encode(), str(error))]
            half = len(lines) // 2
            return self._write(lines[:half]) + self._write(lines[half:])
        return []

    def _report(self, fault: str | None) -> None:
        if fault != self.fault:
            log.log(logging.WARNING if fault else logging.INFO, "%s", fault or "InfluxDB takes data again.")
        self.fault = fault
