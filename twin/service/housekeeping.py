"""Keeps the journal within its age and size. An only copy is deleted early only after an alarm has said so.

The record of operators' actions is never deleted.
"""

from __future__ import annotations

import logging
import math
import shutil
import sys
from collections.abc import Collection, Sequence

from connectors.influx import forwarder
from connectors.journal import event_outbox, retention
from connectors.journal.store import Journal
from connectors.records import AlarmEvent, Estimate, Fit, Forecast, Health, Reading
from twin.plant.storage import Storage
from twin.processes.contract import Condition
from twin.service import predictor

log = logging.getLogger(__name__)

MEGABYTE = 1e6
TIDY, FILLING, AFTER_DROP = 0.6, 0.7, 0.95  # shares of max_size
LOW_DISK = 500 * MEGABYTE
WARNING = "journal_filling"
BULKY = (Reading, Estimate, Forecast, Health)  # fits and alarms are few, and go by age alone


class Housekeeping:
    """``readers`` are those of the journal's readers that this run has."""

    def __init__(self, journal: Journal, storage: Storage, readers: Collection[str]) -> None:
        self._journal, self._storage, self._readers = journal, storage, readers
        self._limit = storage.max_size * MEGABYTE
        self._forwarding = forwarder.READER in readers
        self._dropped_at = -math.inf

    def tidy(self, now: float, alarms: Sequence[AlarmEvent]) -> None:
        journal = self._journal
        for kind in (*BULKY, Fit, AlarmEvent):
            done = min(self._used_to(kind), self._copied_to(kind)) if self._forwarding else self._used_to(kind)
            retention.expire(journal, kind, done, now - self._storage.retention)
        used: dict[type, int] = {kind: self._used_to(kind) for kind in BULKY}
        copied: dict[type, int] = {kind: self._copied_to(kind) for kind in BULKY}
        retention.shrink(journal, TIDY * self._limit, {kind: min(used[kind], copied[kind]) for kind in BULKY}, copied)
        if journal.size() > self._limit and any(alarm.alarm == WARNING for alarm in alarms):
            self._dropped_at = now
            lost = retention.shrink(journal, AFTER_DROP * self._limit, used, copied)
            log.warning("The journal is full. Its %d oldest rows were deleted, and have no copy.", lost)

    def conditions(self, since: float) -> list[Condition]:
        mend = "Restore InfluxDB" if self._forwarding else "Add --influx, shorten retention"
        mend += " or raise max_size under [journal]."
        size, free = self._journal.size(), shutil.disk_usage(self._journal.path).free
        filling = (
            f"The journal holds {size / MEGABYTE:.0f} MB of its {self._storage.max_size:g} MB."
            f" Once it is full, its oldest data are deleted although they have no copy. {mend}"
        )
        overflow = f"The journal is full, and its oldest data are being deleted although they have no copy. {mend}"
        disk = f"The journal's disk has {free / MEGABYTE:.0f} MB left. The twin stops when it is full. Make room."
        return [
            Condition(WARNING, "medium", size / self._limit - FILLING, filling, deadband=0.05, immediate=True),
            Condition.fault("journal_overflow", "high", overflow if self._dropped_at > since else None),
            Condition("disk_low", "medium", 1 - free / LOW_DISK, disk, deadband=0.2, immediate=True),
        ]

    def _copied_to(self, kind: type) -> int:
        return self._journal.cursor(forwarder.READER, kind)

    def _used_to(self, kind: type) -> int:
        """The last row that neither the engine nor the publisher still needs."""
        reader = {Reading: predictor.READER, AlarmEvent: event_outbox.READER}.get(kind)
        return self._journal.cursor(reader, kind) if reader and reader in self._readers else sys.maxsize
