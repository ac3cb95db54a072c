"""Keeps the journal within its retention time and its size limit.

Rows that have no copy in InfluxDB are deleted early only after an alarm has warned of it. The record of operators'
actions is never deleted.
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
# Three fractions of max_size, which are assumptions.
DELETE_COPIED_ABOVE = 0.6  # above this, rows that have a copy are deleted early
ALARM_ABOVE = 0.7  # above this, the alarm warns that the journal is filling
SHRINK_TO = 0.95  # a full journal is shrunk to this, even if rows without a copy are lost
LOW_DISK = 500 * MEGABYTE
FILLING_ALARM = "journal_filling"
BULKY = (Reading, Estimate, Forecast, Health)  # fits and alarms are few, and are deleted only by age


class Housekeeping:
    """``readers`` names the parts of this service that read the journal. Rows that they still need are kept."""

    def __init__(self, journal: Journal, storage: Storage, readers: Collection[str]) -> None:
        self._journal = journal
        self._storage = storage
        self._readers = readers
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
        used_and_copied: dict[type, int] = {kind: min(used[kind], copied[kind]) for kind in BULKY}
        retention.shrink(journal, DELETE_COPIED_ABOVE * self._limit, used_and_copied, copied)
        if journal.size() > self._limit and any(alarm.alarm == FILLING_ALARM for alarm in alarms):
            self._dropped_at = now
            lost = retention.shrink(journal, SHRINK_TO * self._limit, used, copied)
            log.warning("The journal is full. Its %d oldest rows were deleted, and have no copy.", lost)

    def conditions(self, since: float) -> list[Condition]:
        advice = "Restore InfluxDB" if self._forwarding else "Add --influx, shorten retention"
        advice += " or raise max_size under [journal]."
        size = self._journal.size()
        free = shutil.disk_usage(self._journal.path).free
        filling = (
            f"The journal holds {size / MEGABYTE:.0f} MB of its {self._storage.max_size:g} MB."
            f" Once it is full, its oldest data are deleted although they have no copy. {advice}"
        )
        overflow = f"The journal is full, and its oldest data are being deleted although they have no copy. {advice}"
        disk = f"The journal's disk has {free / MEGABYTE:.0f} MB left. The twin stops when it is full. Make room."
        return [
            Condition(
                FILLING_ALARM, "medium", size / self._limit - ALARM_ABOVE, filling, deadband=0.05, immediate=True
            ),
            Condition.fault("journal_overflow", "high", overflow if self._dropped_at > since else None),
            Condition("disk_low", "medium", 1 - free / LOW_DISK, disk, deadband=0.2, immediate=True),
        ]

    def _copied_to(self, kind: type) -> int:
        """The last row that has been copied to InfluxDB."""
        return self._journal.cursor(forwarder.READER, kind)

    def _used_to(self, kind: type) -> int:
        """The last row that neither the engine nor the publisher still needs."""
        reader = {Reading: predictor.READER, AlarmEvent: event_outbox.READER}.get(kind)
        return self._journal.cursor(reader, kind) if reader and reader in self._readers else sys.maxsize
