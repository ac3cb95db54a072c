"""The 15-minute means of the valid readings, on which permits are assessed.

They are kept by signal, apart from any model, so that they survive when a process fails or is edited. A reading counts
in the slot in which it was taken, however late it arrives. Values are stored in the signal's own unit.
"""

from __future__ import annotations

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from connectors.errors import InputError
from connectors.records import Reading
from twin.basics.arrays import Flags, Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_HOUR, Slots, slot_of
from twin.plant.schema import Signal
from twin.plant.units import conversion
from twin.processes import unit_change
from twin.processes.series import SlotSeries

log = logging.getLogger(__name__)

# The flags of a slot, of which the higher wins.
REJECTED = 1.0  # a reading was rejected, so no earlier value is carried forward through this slot
DOUBTED = 2.0  # the sensor was faulty or clipped, so the slot does not count as measured
# The means are stored as 32-bit floats. They are rounded when read, so that a value at a limit does not exceed it.
DECIMALS = 5


@dataclass
class SignalRecord:
    """The saved record of one signal."""

    unit: str
    kept: int  # the slots to keep; it never shrinks, so that an edit of the plant file can be undone
    means: SlotSeries = field(default_factory=SlotSeries)
    counts: SlotSeries = field(default_factory=SlotSeries)  # the readings in each mean
    notes: SlotSeries = field(default_factory=SlotSeries)  # REJECTED, DOUBTED or NaN
    unit_since: int = 0  # the journal's readings before this slot are in another unit
    complete: bool = False  # whether its gaps have been filled from the journal

    def add(self, readings: list[Reading], sign: int) -> None:
        """Add readings to the means of their slots, or remove them if ``sign`` is -1."""
        slots, positions = np.unique([slot_of(reading.time) for reading in readings], return_inverse=True)
        counts = np.nan_to_num(self.counts.at(slots))
        sums = np.nan_to_num(self.means.at(slots)) * counts
        sums += sign * np.bincount(positions, [reading.value for reading in readings])
        counts = np.maximum(counts + sign * np.bincount(positions), 0)
        self.means.put(slots, np.where(counts > 0, sums / np.maximum(counts, 1), np.nan))
        self.counts.put(slots, counts)

    def note(self, slots: Slots, note: float) -> None:
        self.notes.put(slots, np.fmax(self.notes.at(slots), note))


@dataclass(frozen=True)
class Course:
    """A signal over a range of slots. Without a reading, ``read`` is NaN and ``measured`` is false."""

    read: Floats
    measured: Flags

    @property
    def believed(self) -> Floats:
        """The measured values, with NaN elsewhere."""
        return np.where(self.measured, self.read, np.nan)


class Measurements:
    """The records of all signals. ``retention`` names those to record, each with the number of slots to keep."""

    def __init__(
        self, signals: Mapping[str, Signal], retention: Mapping[str, int], records: dict[str, SignalRecord]
    ) -> None:
        self._signals = signals
        self._records = records
        self.revision = 0  # rises whenever a slot that had already ended is changed
        self.reinterpreted: set[str] = set()  # signals whose whole past has turned out to be in another unit
        self.backfilled: dict[str, tuple[int, int]] = {}  # the first and last slot that arrived over 1 h late
        self._closed = 0  # the last slot that has ended
        for name, kept in retention.items():
            record = records.setdefault(name, SignalRecord(signals[name].unit, kept))
            record.complete &= kept <= record.kept
            record.kept = max(record.kept, kept)
        self._recorded = {name: records[name] for name in retention}

    def add(self, readings: Iterable[Reading], sign: int = 1) -> None:
        """Add valid readings. With a ``sign`` of -1, remove readings that have turned out to be spikes."""
        for name, of_signal in self._by_signal(readings).items():
            if self._settle_unit(name, of_signal):
                self._note_backfill(name, [slot_of(reading.time) for reading in of_signal])
                self._recorded[name].add(of_signal, sign)

    def _note_backfill(self, name: str, slots: list[int]) -> None:
        newest = self.latest_slot(name) or 0
        late = [slot for slot in slots if slot < newest - SLOTS_PER_HOUR]
        late += self.backfilled.get(name, ())
        if late:
            self.backfilled[name] = (min(late), max(late))

    def refuse(self, readings: Iterable[Reading]) -> None:
        """Flag the slots of rejected readings."""
        for name, of_signal in self._by_signal(readings).items():
            self._recorded[name].note(np.unique([slot_of(reading.time) for reading in of_signal]), REJECTED)

    def doubt(self, signal: str, first: int, last: int) -> None:
        """These slots will never count as measured, whatever arrives for them."""
        if record := self._recorded.get(signal):
            record.note(np.arange(max(first, last - record.kept), last + 1), DOUBTED)
            if first <= self._closed:
                self.revision += 1

    def _by_signal(self, readings: Iterable[Reading]) -> dict[str, list[Reading]]:
        """Group the readings that belong in a record, and count those for slots that have ended as revisions."""
        grouped = defaultdict(list)
        for reading in readings:
            record = self._recorded.get(reading.signal)
            slot = slot_of(reading.time)
            if record and slot > self._closed - record.kept:
                grouped[reading.signal].append(reading)
                if slot <= self._closed:
                    self.revision += 1
        return grouped

    def _settle_unit(self, name: str, readings: list[Reading]) -> bool:
        """Bring the record into the plant file's unit, and return whether it is. That needs a non-zero reading."""
        if self._recorded[name].unit == self._signals[name].unit:
            return True
        first_value = next((reading.value for reading in readings if reading.value), None)
        if first_value is None:
            return False
        self._change_unit(name, first_value)
        return True

    def _change_unit(self, name: str, first_value: float) -> None:
        """Convert the part of the record that is in the old unit, and drop the part whose unit is unclear."""
        record = self._recorded[name]
        unit = self._signals[name].unit
        slots = record.means.slots
        try:
            convert = conversion(record.unit, unit)
            old_until, new_from = unit_change.split_by_unit(record.means.at(slots), convert, first_value)
            record.means.put(slots[:old_until], record.means.at(slots[:old_until]) * convert.scale + convert.shift)
        except InputError:  # the signal now measures another kind of quantity
            old_until = 0
            new_from = len(slots)
        for series in (record.means, record.counts):
            series.put(slots[old_until:new_from], np.nan)
        if new_from:
            record.unit_since = int(slots[new_from - 1]) + 1
        if new_from < len(slots) or not len(slots):  # those readings were validated in the wrong unit
            record.notes.put(record.notes.slots[record.notes.slots >= record.unit_since], np.nan)
            record.complete = False
        if not old_until:
            self.reinterpreted.add(name)
        hours = (len(slots) - new_from) // SLOTS_PER_HOUR
        log.warning("Of the record of %s, %d h are taken to be in %s.", name, hours, unit)
        record.unit = unit
        self.revision += 1

    def close(self, slot: int) -> None:
        """This slot has ended. Drop what has grown too old, also of signals that no line uses any longer."""
        self._closed = slot
        for name, record in list(self._records.items()):
            for series in (record.means, record.counts, record.notes):
                series.drop_before(slot - record.kept)
            if name not in self._recorded:
                record.complete = False
                if not len(record.means.values):
                    del self._records[name]

    def first_slot(self, name: str) -> int | None:
        means = self._recorded[name].means
        return means.first if len(means.values) else None

    def latest_slot(self, name: str) -> int | None:
        means = self._recorded[name].means
        return means.first + len(means.values) - 1 if len(means.values) else None

    def course(self, name: str, first: int, last: int, unit: str) -> Course:
        """The signal from slot ``first`` to ``last``, in ``unit``.

        A slot without a reading takes the previous value, until that is stale or a reading is rejected.
        """
        record = self._recorded[name]
        signal = self._signals[name]
        held = max(math.ceil(signal.stale_after / SLOT) - 1, 0)  # slots for which a value is carried forward
        slots = np.arange(first - held, last + 1)
        means = record.means.at(slots) if record.unit == signal.unit else np.full(len(slots), np.nan)
        notes = record.notes.at(slots)
        positions = np.arange(len(slots))
        # For each slot, the position of the latest one that has a value or a flag.
        source = np.maximum.accumulate(np.where(np.isfinite(means) | np.isfinite(notes), positions, 0))
        convert = conversion(signal.unit, unit)
        read = np.where(positions - source <= held, means[source] * convert.scale + convert.shift, np.nan)
        measured = np.isfinite(read) & (notes[source] != DOUBTED)
        return Course(read[held:].round(DECIMALS), measured[held:])

    def incomplete(self) -> dict[str, float]:
        """The signals whose past should be looked for among the stored readings, and how many seconds of it."""
        settled = {name: record for name, record in self._recorded.items() if record.unit == self._signals[name].unit}
        return {name: record.kept * SLOT for name, record in settled.items() if not record.complete}

    def complete(self, name: str, rebuilt: Measurements) -> None:
        """Fill the slots that have neither a value nor a flag from ``rebuilt``, which was made from the journal."""
        record = self._recorded[name]
        source = rebuilt._recorded[name]
        slots = source.means.slots[source.means.slots >= record.unit_since]
        slots = slots[np.isnan(record.means.at(slots)) & np.isnan(record.notes.at(slots))]
        self._note_backfill(name, slots[np.isfinite(source.means.at(slots))].tolist())
        record.means.put(slots, source.means.at(slots))
        record.counts.put(slots, source.counts.at(slots))
        record.notes.put(slots, source.notes.at(slots))
        record.complete = True
        self.revision += 1
