"""Which charts a report has, and what each shows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from replay.alarm_load import ACCEPTABLE, MANAGEABLE, Span, annunciated, spans
from replay.compliance import Compliance
from replay.recording import HIGH, LOW, MEDIAN, TIME, Recording
from replay.report import words
from replay.report.charts import PERCENT, Axis, Chart, Layer, chart, limit, shade, time_axis
from twin.basics.arrays import Floats
from twin.basics.durations import HOUR
from twin.inference.forecast_scores import ForecastScore
from twin.plant.units import conversion
from twin.presentation.names import title
from twin.presentation.numbers import figure
from twin.processes.ozone.section import Contactor
from twin.processes.sewer.section import Sewer
from twin.processes.sludge.section.line import Line

SHOWN_HORIZON = 120  # minutes
CLOSE_UP = 4 * 86_400.0


def _titled(name: str, unit: str) -> str:
    return ", ".join(filter(None, [name, words.unit(unit)]))


class Figures:
    def __init__(self, recording: Recording) -> None:
        self._recording, self._plant = recording, recording.plant
        self._time = time_axis(recording.start, recording.end, self._plant.timezone)
        self._standing = spans(recording.alarms, recording.end)
        self._gap = 2 * self._plant.schedule.tick + recording.spacing

    def process(self, name: str) -> list[Chart]:
        plant = self._plant
        if name in plant.sewer:
            return list(filter(None, self._sewer(name, plant.sewer[name])))
        found = self._ozone(name, plant.ozone[name]) if name in plant.ozone else self._sludge(name, plant.sludge[name])
        return list(filter(None, found))

    def _sewer(self, name: str, sewer: Sewer) -> Iterator[Chart | None]:
        if tank := sewer.tank:
            layers = [self._unknown(self._estimates(name, "spill_probability"))]
            layers += [limit(tank.alarm_above, self._time, f"alarm, {100 * tank.alarm_above:g} %")]
            layers += [self._median(name, "spill_probability", "median", "probability")]
            yield chart(title("spill_probability", self._plant, name), self._time, layers, PERCENT)
            yield self._quantity(name, "tank_filling")
        yield from self._forecasts(sewer.flow) if sewer.flow else [self._quantity(name, "peak_inflow")]
        yield from (self._quantity(name, quantity) for quantity in ("rain_fallen", "base_flow"))

    def _forecasts(self, signal: str) -> Iterator[Chart]:
        yield self._forecast(signal, self._time, "")
        if (end := self._recording.end) - self._recording.start > 3 * CLOSE_UP:
            yield self._forecast(signal, time_axis(end - CLOSE_UP, end, self._plant.timezone), ": the last four days")

    def _ozone(self, name: str, contactor: Contactor) -> Iterator[Chart | None]:
        for key, target in contactor.targets.items():
            yield self._probability(name, key, target.confidence, [])
        targets = [limit(t.log, self._time, f"target, {t.log:g} log") for t in contactor.targets.values()]
        yield self._quantity(name, "log_inactivation", targets)
        needed = [self._median(name, f"required_inlet_{key}", "limit") for key in contactor.targets]
        yield self._quantity(name, "inlet_residual", needed)
        sources = {"electrodes": "second", "lab": "third", "batch": "reading"}
        yield self._quantity(name, "k_o3", [self._median(name, f"k_o3_{s}", style) for s, style in sources.items()])
        yield self._quantity(name, "ct10")

    def _sludge(self, name: str, line: Line) -> Iterator[Chart | None]:
        for key, permit in line.permits.items():
            exceeded = shade(self._standing.get(f"permit_exceeded/{name}/{key}", []), "exceeded", "permit exceeded")
            yield self._probability(name, key, permit.confidence, [exceeded])
            bound = limit(permit.limit_value, self._time, f"limit, {figure(permit.limit_value)} {permit.unit}")
            yield self._quantity(name, f"statistic_{key}", [exceeded, bound], ", as expected ahead")
        for sensor in line.forecast_sensors:
            yield from self._forecasts(sensor.signal)
        phosphorus = ("effluent_tp", "phosphorus_load") if line.influent.tp else ()
        for quantity in ("effluent_nh4", "effluent_no3", "nitrification_capacity", "nitrogen_load", *phosphorus):
            yield self._quantity(name, quantity)
        yield from (self._quantity(name, f"bias_{sensor.signal}") for sensor in line.forecast_sensors)

    def _estimates(self, process: str, quantity: str) -> Floats:
        """The last result before a gap is drawn for as long as it held, so that a lone one shows too."""
        rows = self._recording.estimates(process, quantity)
        following = np.append(rows[1:, TIME], np.inf)[: len(rows)]
        known = np.isfinite(rows[:, MEDIAN])
        last = np.flatnonzero(known & ((following - rows[:, TIME] > self._gap) | ~np.roll(known, -1)))
        held = rows[last]
        reach = np.where(
            following[last] - held[:, TIME] > self._gap, held[:, TIME] + self._plant.schedule.tick, following[last]
        )
        held[:, TIME] = np.minimum(reach, self._time.high)
        broken = held * np.append(1, np.full(held.shape[1] - 1, np.nan))
        return np.insert(rows, np.tile(last + 1, 2), np.vstack([held, broken]), axis=0)

    def _median(self, process: str, quantity: str, style: str, label: str = "") -> Layer:
        rows = self._estimates(process, quantity)[:, [TIME, MEDIAN]]
        return Layer("line", style, label or title(quantity, self._plant, process), rows, self._gap)

    def _unknown(self, rows: Floats) -> Layer:
        """The time between the known results."""
        times, known = rows[:, TIME], np.isfinite(rows[:, MEDIAN])
        following = np.append(times[1:], self._time.high)
        ends = np.where(following - times <= self._gap, following, times)
        gaps = np.column_stack([np.append(self._time.low, ends[known]), np.append(times[known], self._time.high)])
        return Layer("shade", "unknown", "unknown", gaps[gaps[:, 1] > gaps[:, 0]], sets_scale=False)

    def _probability(self, process: str, key: str, confidence: float, more: Sequence[Layer]) -> Chart:
        quantity = f"probability_{key}"
        layers = [self._unknown(self._estimates(process, quantity)), *more]
        layers += [limit(confidence, self._time, f"wanted, {100 * confidence:g} %")]
        layers += [self._median(process, quantity, "median", "probability")]
        return chart(title(quantity, self._plant, process), self._time, layers, PERCENT)

    def _quantity(self, process: str, quantity: str, more: Sequence[Layer] = (), suffix: str = "") -> Chart | None:
        rows = self._estimates(process, quantity)
        if not np.isfinite(rows[:, MEDIAN]).any():
            return None
        layers = [self._unknown(rows), *(layer for layer in more if layer.shape == "shade")]
        if (rows[:, HIGH] > rows[:, LOW]).any():
            layers.append(Layer("band", "band", "90 % band", rows[:, [TIME, LOW, HIGH]], self._gap))
        layers += [self._median(process, quantity, "median", "median"), *(x for x in more if x.shape != "shade")]
        name = title(quantity, self._plant, process) + suffix
        return chart(_titled(name, self._recording.final[process, quantity].unit), self._time, layers)

    def _forecast(self, signal: str, time: Axis, suffix: str) -> Chart:
        rows = self._recording.forecasts.get((signal, SHOWN_HORIZON), np.empty((0, 6)))
        rows[:, 0] += 60 * SHOWN_HORIZON
        rows = rows[(rows[:, 0] >= time.low) & (rows[:, 0] <= time.high)]
        failed, doubted, *readings = self._readings(signal, time)
        layers = [failed, doubted, Layer("band", "band", "90 % band", rows[:, [0, 1, 5]], 1.5 * HOUR)]
        layers += [Layer("line", "second", "median forecast", rows[:, [0, 3]], 1.5 * HOUR), *readings]
        name = f"{signal} and its forecast from {SHOWN_HORIZON // 60} h earlier{suffix}"
        return chart(_titled(name, self._plant.signals[signal].unit), time, layers)

    def _readings(self, signal: str, time: Axis) -> list[Layer]:
        recording = self._recording
        failed: list[Span] = []
        doubted: list[Span] = []
        for health, start, end in recording.statuses(signal):
            if health.status != "normal" and health.check not in ("jump", "spike"):
                (failed if health.status in ("failure", "function_check") else doubted).append((start, end))
        believed = (rows := recording.believed(signal))[rows[:, 0] >= time.low]
        gap = self._plant.signals[signal].stale_after + 2 * recording.resolution.get(signal, 0)
        sparse = signal in self._plant.occasional_signals or len(believed) < 3
        return [
            shade(failed, "failed", "sensor failed, silent or in maintenance"),
            shade(doubted, "doubted", "sensor in doubt", "strip"),
            Layer("dots" if sparse else "line", "dots" if sparse else "reading", "reading", believed, gap),
            Layer("crosses", "dismissed", "not believed", recording.dismissed(signal), sets_scale=not len(believed)),
        ]

    def sensor(self, signal: str) -> Chart:
        unit, layers = self._plant.signals[signal].unit, self._readings(signal, self._time)
        for electrode in (e for c in self._plant.ozone.values() for e in c.electrodes if e.signal == signal):
            bounds = [conversion("mg/L", unit)(b) for b in (electrode.low, electrode.high) if b is not None]
            layers += [limit(bound, self._time, "alarm limit") for bound in bounds]
        return chart(_titled(signal, unit), self._time, layers, from_zero=False)

    def fit(self, process: str, parameter: str) -> Chart:
        fits = sorted(self._recording.fits[process, parameter], key=lambda fit: fit.time)
        rows = np.array([(fit.time, fit.q05, fit.q50, fit.q95) for fit in fits])
        fitted = np.array([fit.status == "fitted" for fit in fits])
        layers = [
            Layer("whiskers", "whiskers", "90 % band", rows[fitted][:, [0, 1, 3]]),
            Layer("dots", "dots", "fitted", rows[fitted][:, [0, 2]]),
            Layer("whiskers", "prior", "not determined: its prior", rows[~fitted][:, [0, 1, 3]]),
        ]
        return chart(_titled(title(parameter, self._plant, process), fits[-1].unit), self._time, layers)

    def alarm_rate(self) -> Chart:
        times = np.array([event.time for event in annunciated(self._recording.alarms, self._recording.start)])
        hours, counts = np.unique(times // HOUR, return_counts=True)
        middles = np.clip((hours + 0.5) * HOUR, self._time.low, self._time.high)
        layers = [
            Layer("whiskers", "bars", "raised", np.column_stack([middles, np.zeros(len(hours)), counts])),
            limit(ACCEPTABLE, self._time, f"target for the mean, {ACCEPTABLE}", "third"),
            limit(MANAGEABLE, self._time, f"most that is manageable, {MANAGEABLE}"),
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
    rows, x = np.array([(s.horizon_min / 60, s.coverage_90, s.coverage_50) for s in scores], float), _horizons(scores)
    layers = [limit(0.9, x, "promised", "third"), limit(0.5, x, "promised", "third")]
    layers += [Layer("line", "median", "90 % band", rows[:, :2]), Layer("line", "second", "50 % band", rows[:, ::2])]
    return chart(f"Readings of {signal} within the bands, by horizon", x, layers, PERCENT)


def reliability(each: Compliance) -> Chart:
    rows = np.array([(part.stated, part.held) for part in each.reliability])
    layers = [Layer("line", "third", "perfect", np.array([[0.0, 0], [1, 1]])), Layer("dots", "dots", "found", rows)]
    return chart(f"How often {each.process}/{each.name} held, by stated probability", PERCENT, layers, PERCENT)
