"""Exports the journal's records as CSV files, one for each kind of record."""

from __future__ import annotations

import csv
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from datetime import datetime
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any

from connectors.archive import Window
from connectors.archive.columns.shapes import OWN_HEADER
from connectors.files.writing import replacing, spreadsheet_safe
from connectors.journal.history import History
from connectors.journal.store import TABLES
from connectors.records import Reading, iso

WITHDRAWN = "withdrawn"  # written in the quality column; the archive reader treats it as "bad"


@contextmanager
def table(folder: Path, kind: type) -> Iterator[Callable[[Any], None]]:
    """Open the CSV file for this kind of record, and yield a function that writes one record.

    Numbers are written with six significant digits.
    """

    def cell(value: object) -> object:
        if isinstance(value, float):
            return f"{value:.6g}"
        return spreadsheet_safe(value) if isinstance(value, str | bytes) else value

    with (folder / f"{TABLES[kind]}.csv").open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        columns = [field.name for field in fields(kind)]
        writer.writerow(columns)
        values = attrgetter(*columns[1:])
        yield lambda record: writer.writerow([iso(record.time), *map(cell, values(record))])


def export(history: History, units: Mapping[str, str], withdrawal: str, window: Window, out: Path) -> dict[str, int]:
    """Write a file for each kind of record, and return the number of rows in each file.

    ``withdrawal`` is the suffix that marks withdrawn results. A withdrawal is stored as a reading whose name is the
    signal's name plus this suffix, and whose value is the time of the withdrawn result.
    """
    counts = dict.fromkeys(TABLES, 0)
    with replacing(out) as folder:
        for kind in counts:
            with _readings(folder, history, units, withdrawal) if kind is Reading else table(folder, kind) as write:
                for record in history.between(kind, window.since, window.until):  # type: ignore[var-annotated]
                    write(record)
                    counts[kind] += 1
    return {f"{TABLES[kind]}.csv": count for kind, count in counts.items()}


@contextmanager
def _readings(
    folder: Path, history: History, units: Mapping[str, str], withdrawal: str
) -> Iterator[Callable[[Any], None]]:
    """Like ``table``, for readings. Values keep every digit, so that replaying the file gives the same readings.

    A withdrawn result is labelled as such even if it was withdrawn outside the exported period.
    """
    stated = {signal: "" if unit == "-" else unit for signal, unit in units.items()}
    withdrawn_times = cache(lambda signal: history.values(signal + withdrawal))

    def row(reading: Reading) -> list[object]:
        value = _as_written(reading.value) if reading.signal.endswith(withdrawal) else reading.value
        cell = "" if reading.quality == "missing" else value
        quality = WITHDRAWN if reading.time in withdrawn_times(reading.signal) else reading.quality
        return [iso(reading.time), reading.signal, cell, stated.get(reading.signal), quality]

    with (folder / "readings.csv").open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(OWN_HEADER)
        yield lambda reading: writer.writerow(row(reading))


def _as_written(time: float) -> float:
    """Round a time to the microsecond, as in the time column, so that a withdrawal still matches its result."""
    return datetime.fromisoformat(iso(time)).timestamp()
