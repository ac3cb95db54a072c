"""The permit record: the part of the engine's state that no failure or edit of a process may touch."""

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
from twin.quality.findings import Sorting
from twin.quality.inspection import Inspection, InspectionMemory

VERSION = 1


@dataclass
class PermitRecord:
    version: int = VERSION
    signals: dict[str, SignalRecord] = field(default_factory=dict)
    lines: dict[str, LineRecord] = field(default_factory=dict)  # those that the plant file has dropped too


def _enter(measurements: Measurements, sorting: Sorting) -> None:
    measurements.add(sorting.believed)
    measurements.add(sorting.retracted, sign=-1)
    measurements.refuse(reading for reading, check in sorting.dismissed if check != "spike")
    for spell in [*sorting.revoked, *sorting.clipped]:
        measurements.doubt(spell.signal, slot_of(spell.since), slot_of(spell.until))


class Recorder:
    def __init__(self, plant: Plant, record: PermitRecord) -> None:
        if record.version > VERSION:
            raise InputError(
                f"The permit record has format {record.version}, from a newer release. Upgrade Plant Twin."
            )
        self._plant, self._record = plant, record
        self._wanted: dict[str, int] = {}
        for name, line in plant.processes_of(Line).items():
            kept = record.lines.setdefault(name, LineRecord())
            kept.kept = max(kept.kept, slots_kept(line))
            for signal, slots in recorded_signals(line).items():
                self._wanted[signal] = max(slots, self._wanted.get(signal, 0))
        self.measurements = Measurements(plant.signals, self._wanted, record.signals)

    def line(self, name: str) -> LineRecord:
        return self._record.lines[name]

    def enter(self, sorting: Sorting, now: float) -> None:
        """Record what the validation has made of a tick's readings."""
        _enter(self.measurements, sorting)
        self.measurements.close(slot := slot_at(now))
        for signal in self.measurements.reinterpreted:
            for name, line in self._plant.processes_of(Line).items():
                self.line(name).drop_what_rested_on(signal, line)
        self.measurements.reinterpreted.clear()
        for kept in self._record.lines.values():
            for series in kept.estimates.values():
                series.drop_before(slot - kept.kept)
            kept.inherited = [ledger for ledger in kept.inherited if slot_at(ledger.end) > slot - kept.kept]

    def rebuild(self, signal: str, stored: Iterable[Reading], roles: Mapping[str, Role]) -> None:
        """Fill the gaps in a signal's record from its stored readings, which are validated once more."""
        rebuilt = Measurements(self._plant.signals, {signal: self._wanted[signal]}, {})
        others = self._plant.signals.keys() - {signal}
        inspection = Inspection(self._plant, {signal: roles[signal]}, others, InspectionMemory())
        for _, readings in groupby(stored, lambda reading: slot_of(reading.time) // SLOTS_PER_DAY):
            _enter(rebuilt, inspection.sort(list(readings)))
        self.measurements.complete(signal, rebuilt)
