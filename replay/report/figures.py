"""Which charts a report has, and what each shows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import cycle

import numpy as np

from replay.alarm_load import ACCEPTABLE_PER_HOUR, MANAGEABLE_PER_HOUR, Span, annunciated, spans
from replay.compliance import Compliance
from replay.recording import HIGH, LOW, MEDIAN, TIME, Recording
from replay.report import words
from replay.report.charts import PERCENT, Axis, Chart, Layer, chart, limit, shade, time_axis
from twin.basics.arrays import Floats
from twin.basics.durations import DAY, HOUR
from twin.inference.forecast_scores import ForecastScore
from twin.processes.display import EstimateChart, SignalChart
from twin.processes.registry import processes

SHOWN_HORIZON = 120  # minutes; the forecast that is drawn beside the readings
_FURTHER_STYLES = ("second", "reading", "third")  # of the lines after a chart's first; see report.css
CLOSE_UP = 4 * DAY  # a long record gets a second forecast chart of this much of its end


def _titled(name: str, unit: str) -> str:
    return ", ".join(filter(None, [name, words.unit(unit)]))


class Figures:
    """The charts of one recording. The templates call its public methods."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._plant = recording.plant
        self._processes = processes(recording.plant)
        self._time = time_axis(recording.start, recording.end, self._plant.timezone)
        self._alarm_periods = spans(recording.alarms, recording.end)
        self._gap = 2 * self._plant.schedule.tick + recording.spacing  # seconds; a line breaks at a longer gap

    def process(self, name: str) -> list[Chart]:
        """A signal without a forecast is left out here, because it has its chart among the sensors."""
        found: list[Chart] = []
        for plan in self._processes[name].charts():
            if isinstance(plan, SignalChart):
                found += self._forecasts(plan.signal) if plan.with_forecast else []
            elif plan.only_in != "console" and (drawn := self._estimate_chart(name, plan)):
                found.append(drawn)
        return found

    def _forecasts(self, signal: str) -> Iterator[Chart]:
        yield self._forecast(signal, self._time, "")
        end = self._recording.end
        if end - self._recording.start > 3 * CLOSE_UP:
            yield self._forecast(signal, time_axis(end - CLOSE_UP, end, self._plant.timezone), ": the last four days")

    def _estimates(self, process: str, quantity: str) -> Floats:
        """The rows to draw. The last result before a gap is extended while it was valid, so that a lone one shows."""
        rows = self._recording.estimates(process, quantity)
        next_time = np.append(rows[1:, TIME], np.inf)[: len(rows)]
        known = np.isfinite(rows[:, MEDIAN])
        before_downtime = next_time - rows[:, TIME] > self._gap
        before_unknown = ~np.roll(known, -1)
        last = np.flatnonzero(known & (before_downtime | before_unknown))

        extended = rows[last]
        valid_until = np.where(before_downtime[last], extended[:, TIME] + self._plant.schedule.tick, next_time[last])
        extended[:, TIME] = np.minimum(valid_until, self._time.high)
        line_breaks = np.full_like(extended, np.nan)
        line_breaks[:, TIME] = extended[:, TIME]
        return np.insert(rows, np.tile(last + 1, 2), np.vstack([extended, line_breaks]), axis=0)

    def _median(self, process: str, quantity: str, style: str, label: str = "") -> Layer:
        rows = self._estimates(process, quantity)[:, [TIME, MEDIAN]]
        return Layer("line", style, label or self._processes[process].title(quantity), rows, self._gap)

    def _unknown(self, rows: Floats) -> Layer:
        """Shading over the times without a result."""
        times = rows[:, TIME]
        known = np.isfinite(rows[:, MEDIAN])
        following = np.append(times[1:], self._time.high)
        ends = np.where(following - times <= self._gap, following, times)
        gaps = np.column_stack([np.append(self._time.low, ends[known]), np.append(times[known], self._time.high)])
        return Layer("shade", "unknown", "no result", gaps[gaps[:, 1] > gaps[:, 0]], sets_scale=False)

    def _estimate_chart(self, process: str, plan: EstimateChart) -> Chart | None:
        quantity, *others = plan.quantities
        rows = self._estimates(process, quantity)
        if not plan.is_probability and not np.isfinite(rows[:, MEDIAN]).any():
            return None
        layers = [self._unknown(rows)]
        if plan.exceedance_alarm:
            layers.append(shade(self._alarm_periods.get(plan.exceedance_alarm, []), "exceeded", "permit exceeded"))
        if (rows[:, HIGH] > rows[:, LOW]).any():
            layers.append(Layer("band", "band", "90 % band", rows[:, [TIME, LOW, HIGH]], self._gap))
        layers.append(self._median(process, quantity, "median", "probability" if plan.is_probability else "median"))
        styles = cycle(["limit"] if plan.others_are_targets else _FURTHER_STYLES)
        layers += [self._median(process, other, next(styles)) for other in others]
        layers += [limit(line.value, self._time, line.label) for line in plan.limits]
        heading = plan.heading or self._processes[process].title(quantity)
        if plan.is_probability:
            return chart(heading, self._time, layers, PERCENT)
        return chart(_titled(heading, self._recording.final[process, quantity].unit), self._time, layers)

    def _forecast(self, signal: str, time: Axis, suffix: str) -> Chart:
        """Each forecast is drawn at the time that it is for. Its row holds a time and five quantiles, 5 to 95 %."""
        rows = self._recording.forecasts.get((signal, SHOWN_HORIZON), np.empty((0, 6)))
        rows[:, 0] += 60 * SHOWN_HORIZON
        rows = rows[(rows[:, 0] >= time.low) & (rows[:, 0] <= time.high)]
        failed, suspect, *readings = self._readings(signal, time)
        layers = [failed, suspect, Layer("band", "band", "90 % band", rows[:, [0, 1, 5]], 1.5 * HOUR)]
        layers += [Layer("line", "second", "median forecast", rows[:, [0, 3]], 1.5 * HOUR), *readings]
        name = f"{signal} and its forecast from {SHOWN_HORIZON // 60} h earlier{suffix}"
        return chart(_titled(name, self._plant.signals[signal].unit), time, layers)

    def _readings(self, signal: str, time: Axis) -> list[Layer]:
        recording = self._recording
        failed: list[Span] = []
        suspect: list[Span] = []
        for health, start, end in recording.statuses(signal):
            if health.status != "normal" and health.check not in ("jump", "spike"):
                (failed if health.status in ("failure", "function_check") else suspect).append((start, end))
        accepted = recording.accepted(signal)
        accepted = accepted[accepted[:, 0] >= time.low]
        gap = self._plant.signals[signal].stale_after + 2 * recording.resolution.get(signal, 0)
        sparse = signal in self._plant.occasional_signals or len(accepted) < 3
        return [
            shade(failed, "failed", "sensor failed, offline or in maintenance"),
            shade(suspect, "doubted", "sensor suspect", "strip"),
            Layer("dots" if sparse else "line", "dots" if sparse else "reading", "reading", accepted, gap),
            Layer("crosses", "dismissed", "excluded", recording.dismissed(signal), sets_scale=not len(accepted)),
        ]

    def sensor(self, signal: str) -> Chart:
        unit = self._plant.signals[signal].unit
        layers = self._readings(signal, self._time)
        for plan in (plan for process in self._processes.values() for plan in process.charts()):
            if isinstance(plan, SignalChart) and plan.signal == signal and not plan.with_forecast:
                layers += [limit(line.value, self._time, "alarm limit") for line in plan.limits]
        return chart(_titled(signal, unit), self._time, layers, from_zero=False)

    def fit(self, process: str, parameter: str) -> Chart:
        fits = sorted(self._recording.fits[process, parameter], key=lambda fit: fit.time)
        rows = np.array([(fit.time, fit.q05, fit.q50, fit.q95) for fit in fits])
        fitted = np.array([fit.status == "fitted" for fit in fits])
        layers = [
            Layer("whiskers", "whiskers", "90 % band", rows[fitted][:, [0, 1, 3]]),
            Layer("dots", "dots", "fitted", rows[fitted][:, [0, 2]]),
            Layer("whiskers", "prior", "not identifiable (prior shown)", rows[~fitted][:, [0, 1, 3]]),
        ]
        return chart(_titled(self._processes[process].title(parameter), fits[-1].unit), self._time, layers)

    def alarm_rate(self) -> Chart:
        times = np.array([event.time for event in annunciated(self._recording.alarms, self._recording.start)])
        hours, counts = np.unique(times // HOUR, return_counts=True)
        middles = np.clip((hours + 0.5) * HOUR, self._time.low, self._time.high)
        layers = [
            Layer("whiskers", "bars", "raised", np.column_stack([middles, np.zeros(len(hours)), counts])),
            limit(ACCEPTABLE_PER_HOUR, self._time, f"target average: {ACCEPTABLE_PER_HOUR}", "third"),
            limit(MANAGEABLE_PER_HOUR, self._time, f"manageable maximum: {MANAGEABLE_PER_HOUR}"),
        ]
        return chart("Alarms in each hour", self._time, layers)

    def errors(self, signal: str, scores: Sequence[ForecastScore]) -> Chart:
        rows = np.array([(s.horizon_min / 60, s.mae, s.persistence_mae, s.yesterday_mae) for s in scores], dtype=float)
        names = {"twin": "median", "last reading": "second", "same time yesterday": "third"}
        layers = [Layer("line", style, name, rows[:, [0, i]]) for i, (name, style) in enumerate(names.items(), 1)]
        name = _titled(f"Mean error of {signal} by horizon", self._plant.signals[signal].unit)
        return chart(name, _horizons(scores), layers)


def _horizons(scores: Sequence[ForecastScore]) -> Axis:
    furthest = max(24, scores[-1].horizon_min / 60)
    return Axis(0, furthest, [(hours, f"{hours:g} h") for hours in np.linspace(0, furthest, 5).tolist()])


def coverage(signal: str, scores: Sequence[ForecastScore]) -> Chart:
    rows = np.array([(s.horizon_min / 60, s.coverage_90, s.coverage_50) for s in scores], float)
    x = _horizons(scores)
    layers = [limit(0.9, x, "nominal", "third"), limit(0.5, x, "nominal", "third")]
    layers += [Layer("line", "median", "90 % band", rows[:, :2]), Layer("line", "second", "50 % band", rows[:, ::2])]
    return chart(f"Readings of {signal} within the bands, by horizon", x, layers, PERCENT)


def reliability(each: Compliance) -> Chart:
    rows = np.array([(part.stated, part.held) for part in each.reliability])
    layers = [Layer("line", "third", "perfect", np.array([[0.0, 0], [1, 1]])), Layer("dots", "dots", "observed", rows)]
    return chart(f"How often {each.process}/{each.name} was met, by forecast probability", PERCENT, layers, PERCENT)
