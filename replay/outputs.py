"""The files that a replay and a report write."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from heapq import merge
from operator import attrgetter
from pathlib import Path
from typing import get_args

from connectors.files.json_documents import write_document
from connectors.files.writing import replacing, replacing_file
from connectors.journal.export import table
from connectors.records import Reading, Result
from replay.gates import PassCriteria, judge
from replay.perfect_rain import with_perfect_rain
from replay.recording import Recording
from replay.report import render_report
from replay.summary import Summary, summarise
from twin.engine import harness
from twin.engine.core import Engine
from twin.plant.schema import Plant

SUMMARY = "summary.json"
REPORT = "report.html"


def write_replay(
    plant: Plant,
    readings: Iterable[Reading],
    out: Path,
    demands: PassCriteria,
    progress: Callable[[float], None],
    perfect_rain: bool = False,
) -> tuple[Recording, Summary]:
    """Run the engine on the readings, and write the CSV files, the summary and the report to ``out``.

    Earlier results are replaced only once the new ones are complete. ``progress`` is called with each tick's time.
    """
    recording = Recording(plant)
    rain_forecasts: Iterable[Reading] = ()
    if perfect_rain:
        plant, rain_forecasts = with_perfect_rain(plant, readings)
    inputs = merge(rain_forecasts, recording.watch(readings), key=attrgetter("time"))
    with replacing(out) as folder:
        with ExitStack() as stack:
            tables = {kind: stack.enter_context(table(folder, kind)) for kind in get_args(Result)}
            for tick in harness.run(Engine(plant), inputs):
                for result in tick.results:
                    tables[type(result)](result)
                recording.add(tick)
                progress(tick.time)
        summary = replace(summarise(recording), perfect_rain=perfect_rain)
        summary = replace(summary, gates=judge(summary, demands))
        write_document(folder / SUMMARY, summary)
        (folder / REPORT).write_text(render_report(recording, summary, live=False), encoding="utf-8")
    return recording, summary


def write_report(recording: Recording, out: Path) -> Summary:
    summary = summarise(recording)
    with replacing_file(out) as draft:
        draft.write_text(render_report(recording, summary, live=True), encoding="utf-8")
    return summary
