"""Records as CSV files that are safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from functools import lru_cache
from operator import attrgetter
from pathlib import Path
from typing import Any

from connectors.archive import Window
from connectors.archive.shapes import OWN_HEADER
from connectors.errors import InputError
from connectors.history import History
from connectors.journal import TABLES
from connectors.records import Reading, iso

# A spreadsheet set to another list separator starts a new cell at a semicolon, whatever the quotes say.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[-+=@＝＋－＠])""")  # noqa: RUF001
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


@lru_cache(maxsize=4_096)
def inert(text: str | bytes) -> str:
    """Control characters and stray bytes become escapes, and an apostrophe stands before what could be a formula."""
    decoded = text.decode(errors="backslashreplace") if isinstance(text, bytes) else text
    return _FORMULA.sub(r"\1'", _CONTROL.sub(lambda match: ascii(match[0])[1:-1], decoded))


@contextmanager
def replacing(out: Path) -> Iterator[Path]:
    """A folder whose files replace those in ``out`` once all are whole."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".writing-", dir=out)
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror}). Choose another --out folder.") from None
    with scratch as name:
        yield Path(name)
        for path in list(Path(name).iterdir()):
            path.replace(out / path.name)


@contextmanager
def table(folder: Path, kind: type) -> Iterator[Callable[[Any], None]]:
    """The function that adds a record to the file of its kind. Numbers get six digits."""

    def cell(value: object) -> object:
        return f"{value:.6g}" if isinstance(value, float) else inert(value) if isinstance(value, str | bytes) else value

    with (folder / f"{TABLES[kind]}.csv").open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(columns := [field.name for field in fields(kind)])
        values = attrgetter(*columns[1:])
        yield lambda record: writer.writerow([iso(record.time), *map(cell, values(record))])


def export(history: History, units: Mapping[str, str], window: Window, out: Path) -> dict[str, int]:
    """Write a file for each kind of record, and count its rows."""
    counts = dict.fromkeys(TABLES, 0)
    with replacing(out) as folder:
        for kind in counts:
            with _readings(folder, units) if kind is Reading else table(folder, kind) as write:
                for record in history.between(kind, window.since, window.until):  # type: ignore[var-annotated]
                    write(record)
                    counts[kind] += 1
    return {f"{TABLES[kind]}.csv": count for kind, count in counts.items()}


@contextmanager
def _readings(folder: Path, units: Mapping[str, str]) -> Iterator[Callable[[Any], None]]:
    """Values keep every digit, so that the file replays to the same readings."""
    stated = {signal: "" if unit == "-" else unit for signal, unit in units.items()}
    with (folder / "readings.csv").open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(OWN_HEADER)
        yield lambda r: writer.writerow(
            [iso(r.time), r.signal, "" if r.quality == "missing" else r.value, stated.get(r.signal), r.quality]
        )
