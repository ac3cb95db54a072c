"""Several archives as one stream of readings in order of time."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter

import numpy as np

from connectors.archive.reading import Archive
from connectors.archive.sorting import Repeats, in_order
from connectors.records import Reading
from connectors.tables.cell_codes import QUALITIES, WORD

_AT_ONCE = 8_192


@dataclass(frozen=True)
class Hold:
    every: float  # seconds between held readings, at least
    until: float  # the last time in the tables that have the signal


class Stream:
    """May be iterated more than once. The archives must have been read with the same layout."""

    def __init__(self, archives: Sequence[Archive]) -> None:
        self.first = min(archive.first for archive in archives)
        self.last = max(archive.last for archive in archives)
        self._columns, self._names = archives[0].layout.signals, archives[0].layout.names
        self._runs = [run for archive in archives for run in archive.runs]
        self._within = [archive.repeats_in_runs for archive in archives]
        self.holds = {
            name: Hold(column.hold, max(ends))
            for name, column in self._columns.items()
            if column.hold and (ends := [a.tally.foreign[name] for a in archives if name in a.tally.foreign])
        }

    def repeats(self) -> Repeats:
        total = Repeats(sum(part.same for part in self._within), sum(part.conflicting for part in self._within))
        for _ in in_order(self._runs, total):
            pass
        return total

    def __iter__(self) -> Iterator[Reading]:
        witnesses = {name for name, column in self._columns.items() if not column.occasional}
        return held(self.recorded(), self.holds, witnesses) if self.holds else self.recorded()

    def recorded(self) -> Iterator[Reading]:
        """Without the held readings that the stream adds."""
        names, qualities = np.array(self._names, object), np.array([*QUALITIES, "missing"], object)
        holds = np.array([name in self.holds for name in names])
        for piece in in_order(self._runs, Repeats()):
            kept = piece[(piece["quality"] != WORD) | holds[piece["signal"]]]
            for start in range(0, len(kept), _AT_ONCE):
                part = kept[start : start + _AT_ONCE]
                times, values = part["time"].tolist(), part["value"].tolist()
                yield from map(Reading, times, names[part["signal"]], values, qualities[part["quality"]])


def held(readings: Iterable[Reading], holds: Mapping[str, Hold], witnesses: Collection[str]) -> Iterator[Reading]:
    """Repeat each signal's last good value, while its export lasts, at moments when a witness reports."""
    last: dict[str, Reading] = {}
    for time, group in groupby(readings, attrgetter("time")):
        alive = False
        for reading in group:
            yield reading
            alive = alive or (reading.signal in witnesses and reading.quality in ("good", "uncertain"))
            if reading.signal in holds and reading.quality in ("good", "held"):
                last[reading.signal] = reading
            else:
                last.pop(reading.signal, None)
        for signal, before in last.items() if alive else ():
            if time - before.time >= holds[signal].every and time <= holds[signal].until:
                last[signal] = Reading(time, signal, before.value, "held")
                yield last[signal]
