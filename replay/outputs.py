"""The files that a replay writes."""

from __future__ import annotations

import csv
import json
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, fields
from operator import attrgetter
from pathlib import Path
from typing import get_args

from connectors.errors import InputError
from connectors.journal import TABLES
from connectors.records import Reading, Result, iso
from replay import harness
from replay.report import render_report
from replay.summary import Recording, Summary
from twin.engine import Engine
from twin.plant.schema import Plant


def write_replay(plant: Plant, readings: Sequence[Reading], out: Path, progress: Callable[[float], None]) -> Summary:
    """Earlier results in ``out`` are replaced only once the new ones are whole."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".replay-", dir=out)
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror}). Choose another --out folder.") from None
    recording = Recording(plant)
    with scratch:
        folder = Path(scratch.name)
        with ExitStack() as stack:
            tables = {
                kind: stack.enter_context(_table(folder / f"{TABLES[kind]}.csv", kind)) for kind in get_args(Result)
            }
            for tick in harness.run(Engine(plant), recording.watch(readings)):
                for result in tick.results:
                    tables[type(result)](result)
                recording.add(tick)
                progress(tick.time)
        summary = recording.summary()
        (folder / "summary.json").write_text(json.dumps(asdict(summary), indent=2) + "\n", encoding="utf-8")
        (folder / "report.html").write_text(render_report(recording, summary), encoding="utf-8")
        for path in list(folder.iterdir()):
            path.replace(out / path.name)
    return summary


@contextmanager
def _table(path: Path, kind: type) -> Iterator[Callable[[Result], None]]:
    """Text cells start with a name or with the twin's own words, so no spreadsheet takes one for a formula."""
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(columns := [field.name for field in fields(kind)])
        cells = attrgetter(*columns[1:])
        yield lambda record: writer.writerow(
            [iso(record.time), *(f"{v:.6g}" if isinstance(v, float) else v for v in cells(record))]
        )
