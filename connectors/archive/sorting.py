"""An external merge sort, which sorts any number of records in bounded memory.

``Sorter`` collects records, sorts them in parts called runs, and writes each run to a temporary file. ``in_order``
merges the runs one period at a time, and uses each run's index to read only the part that it needs.
"""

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

# The time is in seconds since 1970, the signal is an index into ``Layout.names``, and the quality is one of the codes
# in ``cell_codes``.
RECORD = np.dtype([("time", "f8"), ("value", "f8"), ("signal", "u2"), ("quality", "u1")])
_RECORD_BYTES = np.dtype((np.void, RECORD.itemsize))  # numpy copies these faster than it copies field by field

RUN = 131_072  # records that are sorted in memory at once, about 2.5 MB
BLOCK = 512  # records for each entry in a run's index


def records(times: Floats, signal: int, values: Floats, qualities: Codes) -> Records:
    """The records of one signal."""
    result = np.empty(len(times), RECORD)
    result["time"] = times
    result["signal"] = signal
    result["value"] = values
    result["quality"] = qualities
    return result


@dataclass
class Repeats:
    """Counts of duplicates: readings that were dropped because their signal already has one at that time."""

    same: int = 0  # with the same value and quality as the reading that was kept
    conflicting: int = 0


class RunFile:
    """The temporary file that holds sorted runs. It has no name, so nothing is left behind if the process is killed."""

    def __init__(self, content: bytes = b"") -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        np.frombuffer(content, np.uint8).tofile(self._file)

    def __reduce__(self) -> tuple[type[RunFile], tuple[bytes]]:
        """Pickle the file's content, so that another process, perhaps on another machine, gets a copy."""
        self._file.seek(0)
        return RunFile, (self._file.read(),)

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
    """A sorted sequence of records in a ``RunFile``."""

    run_file: RunFile
    start: int  # bytes from the start of the file
    length: int  # records
    index: Floats  # the time of each block's first record
    last: float  # the time of the last record

    def between(self, since: float, until: float) -> Records:
        """The records from ``since`` up to but excluding ``until``."""
        first = max(int(np.searchsorted(self.index, since)) - 1, 0) * BLOCK
        end = min(int(np.searchsorted(self.index, until)) * BLOCK, self.length)
        blocks = self.run_file.read(self.start + first * RECORD.itemsize, end - first)
        return blocks[slice(*np.searchsorted(blocks["time"], [since, until]))]


class Sorter:
    """Collects records in any order, and writes them as sorted runs."""

    def __init__(self, run_file: RunFile) -> None:
        self.repeats = Repeats()
        self._run_file = run_file
        self._runs: list[Run] = []
        self._waiting: list[Records] = []
        self._count = 0

    def add(self, new: Records) -> None:
        """Add records. A run is ended early where the times advance, because runs that do not overlap merge faster."""
        if not len(new):
            return
        can_end_early = self._count >= RUN // 4 and new["time"][0] > self._waiting[-1]["time"][-1]
        if self._count >= RUN or can_end_early:
            self.runs()
        self._waiting.append(new)
        self._count += len(new)

    def runs(self) -> list[Run]:
        """Write the waiting records as a run, and return all runs so far."""
        if self._count:
            self._runs.append(self._run_file.write(_ordered(self._waiting, self.repeats)))
        self._waiting = []
        self._count = 0
        return self._runs


def in_order(runs: Sequence[Run], repeats: Repeats) -> Iterator[Records]:
    """Merge the runs into pieces sorted by time and signal. All records of one time are in the same piece.

    Duplicates are dropped, and counted in ``repeats``.
    """
    if not runs:
        return
    block_starts = np.sort(np.concatenate([run.index for run in runs]))
    cuts = np.unique(block_starts[:: RUN // BLOCK])  # about RUN records lie between two cuts
    firsts, lasts = np.array([(run.index[0], run.last) for run in runs]).T
    for since, until in pairwise([*cuts, np.inf]):
        overlapping = np.flatnonzero((firsts < until) & (lasts >= since)).tolist()
        yield _ordered([runs[number].between(since, until) for number in overlapping], repeats)


def _advances(joined: Records) -> NDArray[np.bool_]:
    """For each record but the first, whether it comes after the one before it in the order of time and signal."""
    times = joined["time"].copy()
    signals = joined["signal"].copy()
    return (times[1:] > times[:-1]) | ((times[1:] == times[:-1]) & (signals[1:] > signals[:-1]))


def _ordered(parts: Sequence[Records], repeats: Repeats) -> Records:
    """Join and sort the parts. Of several records for one signal and time, the first with a number is kept.

    Most exports are already in order, so the cheaper cases are tried before the full sort.
    """
    joined = np.concatenate([part.view(_RECORD_BYTES) for part in parts]).view(RECORD)
    if _advances(joined).all():
        return joined
    joined = np.take(joined, np.argsort(joined["time"], kind="stable"))
    if _advances(joined).all():
        return joined
    joined = joined.take(np.lexsort((joined["quality"] == WORD, joined["signal"], joined["time"])))
    is_first = np.append(True, _advances(joined))
    if is_first.all():
        return joined
    kept = joined[is_first]
    dropped = ~is_first & (joined["quality"] != WORD)
    kept_instead = kept[np.cumsum(is_first)[dropped] - 1]
    same = int((joined[dropped] == kept_instead).sum())
    repeats.same += same
    repeats.conflicting += int(dropped.sum()) - same
    return kept
