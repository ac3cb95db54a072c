"""Sorting any number of readings in bounded memory: sorted runs in a temporary file, merged a span at a time."""

from __future__ import annotations

import tempfile
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from connectors.errors import ServiceError
from connectors.tables.cell_codes import WORD, Codes, Floats

Records = NDArray[Any]

RECORD = np.dtype([("time", "f8"), ("value", "f8"), ("signal", "u2"), ("quality", "u1")])
_RECORD_BYTES = np.dtype((np.void, RECORD.itemsize))  # numpy copies these faster than it copies field by field

RUN = 131_072  # records sorted at once
BLOCK = 512  # records for each entry in a run's index


def records(times: Floats, signal: int, values: Floats, qualities: Codes) -> Records:
    made = np.empty(len(times), RECORD)
    made["time"], made["signal"], made["value"], made["quality"] = times, signal, values, qualities
    return made


@dataclass
class Repeats:
    """Readings left out because their signal already has one at that time."""

    same: int = 0
    conflicting: int = 0


class Spool:
    """A file without a name, so that nothing is left behind however the process ends."""

    def __init__(self, content: bytes = b"") -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        np.frombuffer(content, np.uint8).tofile(self._file)

    def __reduce__(self) -> tuple[type[Spool], tuple[bytes]]:
        """Another process, perhaps on another machine, gets a copy."""
        self._file.seek(0)
        return Spool, (self._file.read(),)

    def write(self, ordered: Records) -> Run:
        start = self._file.seek(0, 2)
        try:
            ordered.view(np.uint8).tofile(self._file)
        except OSError:
            folder = tempfile.gettempdir()
            raise ServiceError(f"{folder} has no room to sort the archive. Set TMPDIR to a larger disk.") from None
        return Run(self, start, len(ordered), ordered["time"][::BLOCK].copy(), float(ordered["time"][-1]))

    def read(self, start: int, count: int) -> Records:
        self._file.seek(start)
        return np.fromfile(self._file, RECORD, count)


@dataclass(frozen=True)
class Run:
    spool: Spool
    start: int
    length: int
    index: Floats  # the time of each block's first record
    last: float

    def between(self, since: float, until: float) -> Records:
        first = max(int(np.searchsorted(self.index, since)) - 1, 0) * BLOCK
        end = min(int(np.searchsorted(self.index, until)) * BLOCK, self.length)
        near = self.spool.read(self.start + first * RECORD.itemsize, end - first)
        return near[slice(*np.searchsorted(near["time"], [since, until]))]


class Sorter:
    def __init__(self, spool: Spool) -> None:
        self.repeats = Repeats()
        self._spool = spool
        self._runs: list[Run] = []
        self._waiting: list[Records] = []
        self._count = 0

    def add(self, new: Records) -> None:
        """A run ends, if it can, where the times move on. Runs that do not overlap need no sorting when merged."""
        if not len(new):
            return
        if self._count >= RUN or (self._count >= RUN // 4 and new["time"][0] > self._waiting[-1]["time"][-1]):
            self.runs()
        self._waiting.append(new)
        self._count += len(new)

    def runs(self) -> list[Run]:
        if self._count:
            self._runs.append(self._spool.write(_ordered(self._waiting, self.repeats)))
        self._waiting, self._count = [], 0
        return self._runs


def in_order(runs: Sequence[Run], repeats: Repeats) -> Iterator[Records]:
    """Pieces in order of time and signal. All records of one time are in the same piece."""
    if not runs:
        return
    cuts = np.unique(np.sort(np.concatenate([run.index for run in runs]))[:: RUN // BLOCK])
    firsts, lasts = np.array([(run.index[0], run.last) for run in runs]).T
    for since, until in pairwise([*cuts, np.inf]):
        overlapping = np.flatnonzero((firsts < until) & (lasts >= since)).tolist()
        yield _ordered([runs[number].between(since, until) for number in overlapping], repeats)


def _advances(found: Records) -> NDArray[np.bool_]:
    """For each record but the first, whether it comes after the one before it in the order of time and signal."""
    times, signals = found["time"].copy(), found["signal"].copy()
    return (times[1:] > times[:-1]) | ((times[1:] == times[:-1]) & (signals[1:] > signals[:-1]))


def _ordered(parts: Sequence[Records], repeats: Repeats) -> Records:
    """Of several records for one signal and time, the first with a number stays."""
    joined = np.concatenate([part.view(_RECORD_BYTES) for part in parts]).view(RECORD)
    if _advances(joined).all():
        return joined
    joined = np.take(joined, np.argsort(joined["time"], kind="stable"))
    if _advances(joined).all():
        return joined
    joined = joined.take(np.lexsort((joined["quality"] == WORD, joined["signal"], joined["time"])))
    new = np.append(True, _advances(joined))
    if new.all():
        return joined
    kept = joined[new]
    dropped = ~new & (joined["quality"] != WORD)
    same = int((joined[dropped] == kept[np.cumsum(new)[dropped] - 1]).sum())
    repeats.same += same
    repeats.conflicting += int(dropped.sum()) - same
    return kept
