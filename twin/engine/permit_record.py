"""The permit record: the validated 15-minute means on which compliance is assessed.

The engine keeps it apart from the processes, so that it survives when a process fails or its description is edited.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import groupby

from connectors.errors import InputError
from connectors.records import Reading
from twin.basics.slots import SLOTS_PER_DAY, slot_at, slot_of
from twin.plant.schema import Plant
from twin.processes.inputs import Role
from twin.processes.measurements import Measurements, SignalRecord
from twin.processes.sludge.compliance.line_record import LineRecord, recorded_signals, slots_kept
from twin.processes.sludge.section.line import Line
from twin.quality.findings import ValidatedReadings
from twin.quality.inspection import SensorValidation, SensorValidationMemory

VERSION = 1


@dataclass
class PermitRecord:
    version: int = VERSION
    signals: dict[str, SignalRecord] = field(default_factory=dict)
    lines: dict[str, LineRecord] = field(default_factory=dict)  # includes lines since removed from the plant file


def _enter(measurements: Measurements, sorting: ValidatedReadings) -> None:
    measurements.add(sorting.believed)
    measurements.add(sorting.retracted, sign=-1)
    measurements.refuse(reading for reading, check in sorting.dismissed if check != "spike")
    for period in [*sorting.revoked, *sorting.clipped]:
        measurements.doubt(period.signal, slot_of(period.since), slot_of(period.until))


class Recorder:
    """Keeps a permit record up to date, and trims it to the length that the permits need."""

    def __init__(self, plant: Plant, record: PermitRecord) -> None:
        if record.version > VERSION:
            raise InputError(
                f"The permit record has format {record.version}, from a newer release. Upgrade Plant Twin."
            )
        self._plant = plant
        self._record = record
        self._retention_slots: dict[str, int] = {}
        for name, line in plant.processes_of(Line).items():
            line_record = record.lines.setdefault(name, LineRecord())
            line_record.kept = max(line_record.kept, slots_kept(line))
            for signal, slots in recorded_signals(line).items():
                self._retention_slots[signal] = max(slots, self._retention_slots.get(signal, 0))
        self.measurements = Measurements(plant.signals, self._retention_slots, record.signals)

    def line(self, name: str) -> LineRecord:
        return self._record.lines[name]

    def enter(self, sorting: ValidatedReadings, now: float) -> None:
        """Add the validated readings of one tick, and drop what has become too old."""
        slot = slot_at(now)
        _enter(self.measurements, sorting)
        self.measurements.close(slot)
        for signal in self.measurements.reinterpreted:
            for name, line in self._plant.processes_of(Line).items():
                self.line(name).drop_what_rested_on(signal, line)
        self.measurements.reinterpreted.clear()
        for line_record in self._record.lines.values():
            oldest = slot - line_record.kept
            for series in line_record.estimates.values():
                series.drop_before(oldest)
            line_record.inherited = [ledger for ledger in line_record.inherited if slot_at(ledger.end) > oldest]

    def rebuild(self, signal: str, stored: Iterable[Reading], roles: Mapping[str, Role]) -> None:
        """Fill the gaps in a signal's record from its stored readings, which are validated once more."""
        rebuilt = Measurements(self._plant.signals, {signal: self._retention_slots[signal]}, {})
        others = self._plant.signals.keys() - {signal}
        inspection = SensorValidation(self._plant, {signal: roles[signal]}, others, SensorValidationMemory())
        for _, readings in groupby(stored, lambda reading: slot_of(reading.time) // SLOTS_PER_DAY):
            _enter(rebuilt, inspection.sort(list(readings)))
        self.measurements.complete(signal, rebuilt)
