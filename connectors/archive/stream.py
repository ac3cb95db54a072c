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

_AT_ONCE = 8_192  # records that are converted to Python objects at a time


@dataclass(frozen=True)
class Hold:
    """How the last value of a report-by-exception signal is repeated (sample and hold)."""

    every: float  # the shortest interval between repeats, in seconds
    until: float  # the end of the export that has the signal; nothing is repeated after it


class Stream:
    """The readings of several archives, merged in order of time. It may be iterated more than once.

    The archives must have been read with the same layout.
    """

    def __init__(self, archives: Sequence[Archive]) -> None:
        self.first = min(archive.first for archive in archives)
        self.last = max(archive.last for archive in archives)
        self._columns = archives[0].layout.signals
        self._names = archives[0].layout.names
        self._runs = [run for archive in archives for run in archive.runs]
        self._repeats_in_runs = [archive.repeats_in_runs for archive in archives]
        self.holds: dict[str, Hold] = {}
        for name, column in self._columns.items():
            ends = [
                archive.diagnostics.export_ends[name] for archive in archives if name in archive.diagnostics.export_ends
            ]
            if column.hold and ends:
                self.holds[name] = Hold(column.hold, max(ends))

    def repeats(self) -> Repeats:
        """Count the duplicates within and between the archives. This takes a pass over all records."""
        total = Repeats(
            sum(part.same for part in self._repeats_in_runs), sum(part.conflicting for part in self._repeats_in_runs)
        )
        for _ in in_order(self._runs, total):
            pass
        return total

    def __iter__(self) -> Iterator[Reading]:
        online_signals = {name for name, column in self._columns.items() if not column.occasional}
        return with_held_values(self.recorded(), self.holds, online_signals) if self.holds else self.recorded()

    def recorded(self) -> Iterator[Reading]:
        """The readings as the archives have them, without repeats of held values.

        A status word in place of a number is dropped, except in a held signal. There it becomes a missing reading,
        which ends the hold.
        """
        names = np.array(self._names, object)
        qualities = np.array([*QUALITIES, "missing"], object)
        holds = np.array([name in self.holds for name in names])
        for piece in in_order(self._runs, Repeats()):
            kept = piece[(piece["quality"] != WORD) | holds[piece["signal"]]]
            for start in range(0, len(kept), _AT_ONCE):
                part = kept[start : start + _AT_ONCE]
                times = part["time"].tolist()
                values = part["value"].tolist()
                yield from map(Reading, times, names[part["signal"]], values, qualities[part["quality"]])


def with_held_values(
    readings: Iterable[Reading], holds: Mapping[str, Hold], online_signals: Collection[str]
) -> Iterator[Reading]:
    """Add repeats of the last good value of each signal in ``holds``.

    A value is repeated only at times when one of ``online_signals`` has a usable reading. That shows that the logger
    was running, so an outage is not filled with old values. A reading that is neither good nor held ends the hold.
    """
    last: dict[str, Reading] = {}
    for time, group in groupby(readings, attrgetter("time")):
        logger_is_running = False
        for reading in group:
            yield reading
            if reading.signal in online_signals and reading.quality in ("good", "uncertain"):
                logger_is_running = True
            if reading.signal in holds and reading.quality in ("good", "held"):
                last[reading.signal] = reading
            else:
                last.pop(reading.signal, None)
        if not logger_is_running:
            continue
        for signal, before in last.items():
            if time - before.time >= holds[signal].every and time <= holds[signal].until:
                last[signal] = Reading(time, signal, before.value, "held")
                yield last[signal]
