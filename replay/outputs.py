"""The files that a replay writes."""

from __future__ import annotations

import csv
import json
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, fields
from pathlib import Path

from connectors.errors import InputError
from connectors.records import AlarmEvent, Estimate, Reading, as_json
from replay import harness
from replay.report import render_report
from replay.summary import Recording, Summary
from twin.engine import Engine
from twin.plant.schema import Plant

FORECAST_COLUMNS = ["time", "signal", "horizon_min", "q05", "q25", "q50", "q75", "q95"]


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
        with (
            _table(folder / "estimates.csv", [field.name for field in fields(Estimate)]) as add_estimate,
            _table(folder / "alarms.csv", [field.name for field in fields(AlarmEvent)]) as add_alarm,
            _table(folder / "forecasts.csv", FORECAST_COLUMNS),
        ):
            for tick in harness.run(Engine(plant), readings):
                for estimate in tick.estimates:
                    add_estimate(estimate)
                for alarm in tick.alarms:
                    add_alarm(alarm)
                recording.add(tick)
                progress(tick.time)
        summary = recording.summary(len(readings))
        (folder / "summary.json").write_text(json.dumps(asdict(summary), indent=2) + "\n", encoding="utf-8")
        (folder / "report.html").write_text(render_report(recording, summary), encoding="utf-8")
        for path in list(folder.iterdir()):
            path.replace(out / path.name)
    return summary


@contextmanager
def _table(path: Path, columns: list[str]) -> Iterator[Callable[[Estimate | AlarmEvent], None]]:
    """Text cells start with a name or with the twin's own words, so no spreadsheet takes one for a formula."""
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(columns)
        yield lambda record: writer.writerow(
            f"{v:.6g}" if isinstance(v, float) else v for v in as_json(record).values()
        )
