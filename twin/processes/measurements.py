"""The quarter-hour means of the believed readings, on which permits are judged.

They belong to the signals and to no model, so no failure or edit of a process touches them. A reading counts in its own
quarter hour, however late it arrives. Values are kept as they were read, in the signal's own unit.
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

# What is noted of a slot. No earlier reading is held through one with a refused reading, and one in doubt is not
# counted as measured.
REFUSED, DOUBTED = 1.0, 2.0
DECIMALS = 5  # the means are stored with 24 bits, and a reading at a limit must not be rounded to above it


@dataclass
class SignalRecord:
    unit: str
    kept: int  # slots; it never shrinks, so that an edit of the plant file can be undone
    means: SlotSeries = field(default_factory=SlotSeries)
    counts: SlotSeries = field(default_factory=SlotSeries)
    notes: SlotSeries = field(default_factory=SlotSeries)
    unit_since: int = 0  # the stored readings before this slot are in another unit
    complete: bool = False  # whether the stored readings have been searched for what it lacks

    def add(self, readings: list[Reading], sign: int) -> None:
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
    """A signal in some slots. ``read`` is NaN where there was no reading, and ``measured`` is false there too."""

    read: Floats
    measured: Flags

    @property
    def believed(self) -> Floats:
        return np.where(self.measured, self.read, np.nan)


class Measurements:
    """``wanted`` gives the signals to record, each with the number of slots to keep."""

    def __init__(
        self, signals: Mapping[str, Signal], wanted: Mapping[str, int], records: dict[str, SignalRecord]
    ) -> None:
        self._signals, self._records = signals, records
        self.revision = 0  # counts the changes to slots that had already ended
        self.reinterpreted: set[str] = set()  # signals whose whole past has turned out to be in another unit
        self.backfilled: dict[str, tuple[int, int]] = {}  # the first and last slot that came behind newer ones
        self._closed = 0
        for name, kept in wanted.items():
            record = records.setdefault(name, SignalRecord(signals[name].unit, kept))
            record.complete &= kept <= record.kept
            record.kept = max(record.kept, kept)
        self._wanted = {name: records[name] for name in wanted}

    def add(self, readings: Iterable[Reading], sign: int = 1) -> None:
        """Believed readings, or with a ``sign`` of -1 those that have turned out to be spikes."""
        for name, some in self._by_signal(readings).items():
            if self._unit_is_settled(name, some):
                self._note_backfill(name, [slot_of(reading.time) for reading in some])
                self._wanted[name].add(some, sign)

    def _note_backfill(self, name: str, slots: list[int]) -> None:
        newest = self.latest_slot(name) or 0
        if behind := [*self.backfilled.get(name, ()), *(slot for slot in slots if slot < newest - SLOTS_PER_HOUR)]:
            self.backfilled[name] = min(behind), max(behind)

    def refuse(self, readings: Iterable[Reading]) -> None:
        for name, some in self._by_signal(readings).items():
            self._wanted[name].note(np.unique([slot_of(reading.time) for reading in some]), REFUSED)

    def doubt(self, signal: str, first: int, last: int) -> None:
        """These slots will never count as measured, whatever arrives for them."""
        if record := self._wanted.get(signal):
            record.note(np.arange(max(first, last - record.kept), last + 1), DOUBTED)
            self.revision += first <= self._closed

    def _by_signal(self, readings: Iterable[Reading]) -> dict[str, list[Reading]]:
        grouped = defaultdict(list)
        for reading in readings:
            if (record := self._wanted.get(reading.signal)) and slot_of(reading.time) > self._closed - record.kept:
                grouped[reading.signal].append(reading)
                self.revision += slot_of(reading.time) <= self._closed
        return grouped

    def _unit_is_settled(self, name: str, readings: list[Reading]) -> bool:
        """After the plant file has changed a signal's unit, the first readings show what the earlier ones meant."""
        record, unit = self._wanted[name], self._signals[name].unit
        if record.unit == unit:
            return True
        if not (first := next((reading for reading in readings if reading.value), None)):
            return False
        slots = record.means.slots
        try:
            convert = conversion(record.unit, unit)
            old_until, new_from = unit_change.split_by_unit(record.means.at(slots), convert, first.value)
            record.means.put(slots[:old_until], record.means.at(slots[:old_until]) * convert.scale + convert.shift)
        except InputError:  # the name now stands for another kind of quantity
            old_until, new_from = 0, len(slots)
        for series in (record.means, record.counts):
            series.put(slots[old_until:new_from], np.nan)
        if new_from:
            record.unit_since = int(slots[new_from - 1]) + 1
        if new_from < len(slots) or not len(slots):  # the checks judged those readings by the wrong unit
            record.notes.put(record.notes.slots[record.notes.slots >= record.unit_since], np.nan)
            record.complete = False
        if not old_until:
            self.reinterpreted.add(name)
        log.warning(
            "Of the record of %s, %d h are taken to be in %s.", name, (len(slots) - new_from) // SLOTS_PER_HOUR, unit
        )
        record.unit = unit
        self.revision += 1
        return True

    def close(self, slot: int) -> None:
        """This slot has ended. Drop what has grown too old, also of signals that no line uses any longer."""
        self._closed = slot
        for name, record in list(self._records.items()):
            for series in (record.means, record.counts, record.notes):
                series.drop_before(slot - record.kept)
            if name not in self._wanted:
                record.complete = False
                if not len(record.means.values):
                    del self._records[name]

    def first_slot(self, name: str) -> int | None:
        means = self._wanted[name].means
        return means.first if len(means.values) else None

    def latest_slot(self, name: str) -> int | None:
        means = self._wanted[name].means
        return means.first + len(means.values) - 1 if len(means.values) else None

    def course(self, name: str, first: int, last: int, unit: str) -> Course:
        """In ``unit``. A slot without a reading holds the last one until that is stale or a reading is refused."""
        record, signal = self._wanted[name], self._signals[name]
        held = max(math.ceil(signal.stale_after / SLOT) - 1, 0)
        slots = np.arange(first - held, last + 1)
        means = record.means.at(slots) if record.unit == signal.unit else np.full(len(slots), np.nan)
        notes, positions = record.notes.at(slots), np.arange(len(slots))
        source = np.maximum.accumulate(np.where(np.isfinite(means) | np.isfinite(notes), positions, 0))
        convert = conversion(signal.unit, unit)
        read = np.where(positions - source <= held, means[source] * convert.scale + convert.shift, np.nan)
        measured = np.isfinite(read) & (notes[source] != DOUBTED)
        return Course(read[held:].round(DECIMALS), measured[held:])

    def incomplete(self) -> dict[str, float]:
        """The signals whose past should be looked for among the stored readings, and how many seconds of it."""
        settled = {name: record for name, record in self._wanted.items() if record.unit == self._signals[name].unit}
        return {name: record.kept * SLOT for name, record in settled.items() if not record.complete}

    def complete(self, name: str, rebuilt: Measurements) -> None:
        """Fill the slots of which nothing is known from a record that was made anew from the stored readings."""
        record, source = self._wanted[name], rebuilt._wanted[name]
        slots = source.means.slots[source.means.slots >= record.unit_since]
        slots = slots[np.isnan(record.means.at(slots)) & np.isnan(record.notes.at(slots))]
        self._note_backfill(name, slots[np.isfinite(source.means.at(slots))].tolist())
        for ours, theirs in (
            (record.means, source.means),
            (record.counts, source.counts),
            (record.notes, source.notes),
        ):
            ours.put(slots, theirs.at(slots))
        record.complete = True
        self.revision += 1
