"""The HTML report on a replay or on live operation: one self-contained page, filled in from ``replay/templates``.

``verdict`` writes its opening findings, ``figures`` decides what each chart shows, and ``charts`` draws them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from connectors.records import AlarmEvent, Health
from replay import alarm_load
from replay.recording import Recording
from replay.report import charts, figures, words
from replay.report.verdict import verdict
from replay.summary import BASELINE_ALARM_FRACTION, Summary
from twin.inference import forecast_scores
from twin.presentation import numbers
from twin.processes.registry import processes

MOST_ROWS = 40  # in a table of alarms or exceedances


@dataclass(frozen=True)
class AlarmRow:
    latest: AlarmEvent
    raised: int
    seconds: float  # for which its condition was active


def _alarm_rows(recording: Recording, summary: Summary) -> list[AlarmRow]:
    latest = {event.alarm: event for event in recording.alarms if event.event in ("raised", "suppressed")}
    counts = Counter(summary.alarms_raised)
    rows = [
        AlarmRow(latest[alarm], counts[alarm], alarm_load.duration_after(periods, recording.start))
        for alarm, periods in alarm_load.spans(recording.alarms, recording.end).items()
    ]
    return sorted((row for row in rows if row.raised or row.seconds), key=lambda row: (-row.raised, -row.seconds))


def _faults(recording: Recording) -> list[tuple[Health, float, float]]:
    """Each sensor fault with its start and end, the longest first. Jumps, spikes and steps are left out."""
    faults = [
        (health, start, end)
        for signal in recording.health
        for health, start, end in recording.statuses(signal)
        if health.status != "normal" and health.check not in ("jump", "spike", "step")
    ]
    return sorted(faults, key=lambda fault: fault[2] - fault[1], reverse=True)


def _by_signal(summary: Summary) -> Iterator[tuple[str, list[forecast_scores.ForecastScore]]]:
    for signal in (each.signal for each in summary.signals):
        if scores := [score for score in summary.forecasts if score.signal == signal and score.cases]:
            yield signal, scores


def _ranks(scores: Sequence[forecast_scores.ForecastScore]) -> list[float]:
    """The rank histogram of one signal's forecasts, pooled over all horizons."""
    return np.average([score.ranks or () for score in scores], axis=0, weights=[s.cases for s in scores]).tolist()


def render_report(recording: Recording, summary: Summary, live: bool) -> str:
    """The page as HTML. ``live`` says that the recording comes from the journal and not from a replay."""
    plant = recording.plant
    by_name = processes(plant)
    pages = Environment(
        loader=PackageLoader("replay"), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    formats = (numbers.figure, numbers.percent, numbers.chance, numbers.count, words.duration, words.unit)
    pages.filters.update({each.__name__: each for each in formats}, local=partial(words.local, zone=plant.timezone))
    pages.globals.update(box=(charts.WIDTH, charts.HEIGHT), listed=MOST_ROWS, checks=words.CHECKS)
    page = pages.get_template("report.html").render(
        plant=plant,
        recording=recording,
        summary=summary,
        live=live,
        release=version("plant-twin"),
        verdict=verdict(recording, summary),
        draw=figures.Figures(recording),
        coverage=figures.coverage,
        reliability=figures.reliability,
        scores=dict(_by_signal(summary)),
        ranks=_ranks,
        scoring=forecast_scores,
        threshold=BASELINE_ALARM_FRACTION,
        isa=alarm_load,
        alarms=_alarm_rows(recording, summary),
        faults=_faults(recording),
        processes=by_name,
        requirements={(name, each.key): each for name, process in by_name.items() for each in process.requirements()},
    )
    return page.replace(" %", "\N{NO-BREAK SPACE}%")
