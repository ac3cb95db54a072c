"""What a replay amounts to."""

from __future__ import annotations

from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from connectors.records import AlarmEvent, Estimate, Fit, Health, Reading, iso
from replay.scoring import AlarmScore, Flags, ForecastScore, score_alarms, score_forecasts, score_lines
from twin.engine import Tick
from twin.plant.distributions import Floats
from twin.plant.permits import Permit
from twin.plant.schema import Plant
from twin.plant.units import conversion

WARM_UP = 14 * 86_400.0  # or a third of a shorter record
HEADLINE_HORIZONS = (60, 120, 360, 1_440)
THRESHOLD = 0.8  # of a permit's limit: where the plain alarm on its sensors is set


@dataclass(frozen=True)
class QuantitySummary:
    """The mean and range of the median over the ticks at which it was known."""

    unit: str
    known_share: float
    mean: float | None
    lowest: float | None
    highest: float | None


@dataclass(frozen=True)
class TargetSummary:
    """Shares of all ticks. What is neither met nor unknown was missed."""

    process: str
    target: str
    log: float
    confidence: float
    met_share: float
    unknown_share: float


@dataclass(frozen=True)
class SensorSummary:
    readings: int
    dismissed: dict[str, int]  # by check
    hours: dict[str, float]  # for which each check set the status


@dataclass(frozen=True)
class Summary:
    version: int
    plant: str
    simulated: bool
    first: str
    last: str
    readings: int
    ticks: int
    targets: list[TargetSummary]
    quantities: dict[str, dict[str, QuantitySummary]]
    sensors: dict[str, SensorSummary]
    alarms_raised: dict[str, int]
    scored_from: str
    forecasts: list[ForecastScore]
    permits: list[AlarmScore]


class Recording:
    """The bands of every quantity at every tick, and hourly forecasts, held compactly."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self._counts: Counter[str] = Counter()
        self._dismissed: Counter[tuple[str, str]] = Counter()
        self._refused: dict[str, array[float]] = {signal: array("d") for signal in plant.forecast_signals}
        self.health: dict[str, list[Health]] = {}
        self._read: dict[str, array[float]] = {signal: array("d") for signal in plant.forecast_signals}
        self._forecasts: dict[tuple[str, int], array[float]] = {}
        self.times: list[float] = []
        self.alarms: list[AlarmEvent] = []
        self.fits: dict[tuple[str, str], Fit] = {}  # the latest
        self.final: list[Estimate] = []
        self._bands: dict[tuple[str, str], array[float]] = {}

    def watch(self, readings: Iterable[Reading]) -> Iterator[Reading]:
        """Pass the readings on, and note those that forecasts are scored on."""
        for reading in readings:
            self._counts[reading.signal] += 1
            if reading.signal in self._read and reading.quality not in ("bad", "missing"):
                self._read[reading.signal].extend((reading.time, reading.value))
            yield reading

    @property
    def readings(self) -> dict[str, Floats]:
        """For each forecast signal, rows of a time and a value."""
        return {signal: np.array(rows).reshape(-1, 2) for signal, rows in self._read.items()}

    @property
    def believed(self) -> dict[str, Floats]:
        return {name: rows[~np.isin(rows[:, 0], self._refused[name])] for name, rows in self.readings.items()}

    def add(self, tick: Tick) -> None:
        self.times.append(tick.time)
        self.alarms += tick.alarms
        self.final = tick.estimates
        for health in tick.sensors:
            self.health.setdefault(health.signal, []).append(health)
        for reading, check in tick.dismissed:
            self._dismissed[reading.signal, check] += 1
            if reading.signal in self._refused:
                self._refused[reading.signal].append(reading.time)
        self.fits |= {(fit.process, fit.parameter): fit for fit in tick.fits}
        for estimate in tick.estimates:
            band = self._bands.setdefault((estimate.process, estimate.quantity), array("d"))
            band.extend(np.nan if value is None else value for value in (estimate.q05, estimate.q50, estimate.q95))
        for f in tick.forecasts:
            rows = self._forecasts.setdefault((f.signal, f.horizon_min), array("d"))
            if not rows or rows[-6] // 3_600 < f.time // 3_600:  # one an hour, so that busy hours count no more
                rows.extend((f.time, f.q05, f.q25, f.q50, f.q75, f.q95))

    def forecasts(self, signal: str, horizon_min: int) -> Floats:
        """A row for each forecast: when it was made, and its five quantiles."""
        return np.array(self._forecasts.get((signal, horizon_min), ())).reshape(-1, 6)

    def band(self, process: str, quantity: str) -> Floats:
        """Rows for the 5, 50 and 95 % quantiles; NaN where unknown."""
        return np.array(self._bands[process, quantity]).reshape(-1, 3).T

    def summary(self) -> Summary:
        quantities: dict[str, dict[str, QuantitySummary]] = {}
        for estimate in self.final:
            median = self.band(estimate.process, estimate.quantity)[1]
            known = median[np.isfinite(median)]
            mean, lowest, highest = (float(of(known)) if len(known) else None for of in (np.mean, np.min, np.max))
            entry = QuantitySummary(estimate.unit, len(known) / len(median), mean, lowest, highest)
            quantities.setdefault(estimate.process, {})[estimate.quantity] = entry
        since = self.times[0] + min(WARM_UP, (self.times[-1] - self.times[0]) / 3)
        return Summary(
            version=1,
            plant=self.plant.name,
            simulated=self.plant.simulated,
            first=iso(self.times[0]),
            last=iso(self.times[-1]),
            readings=self._counts.total(),
            ticks=len(self.times),
            targets=list(self._targets()),
            quantities=quantities,
            sensors={signal: self._sensor(signal) for signal in self.health},
            alarms_raised=dict(Counter(alarm.alarm for alarm in self.alarms if alarm.event == "raised")),
            scored_from=iso(since),
            forecasts=score_forecasts({key: self.forecasts(*key) for key in self._forecasts}, self.believed, since),
            permits=list(self._permits(since)),
        )

    def _sensor(self, signal: str) -> SensorSummary:
        changes, hours = self.health[signal], dict[str, float]()
        for health, end in zip(changes, [*(later.time for later in changes[1:]), self.times[-1]], strict=True):
            if health.check:
                hours[health.check] = hours.get(health.check, 0) + (end - health.time) / 3_600
        dismissed = {check: count for (name, check), count in self._dismissed.items() if name == signal}
        return SensorSummary(self._counts[signal], dismissed, hours)

    def _permits(self, since: float) -> Iterator[AlarmScore]:
        times = np.array([time for time in self.times if time >= since])
        for process, line in self.plant.sludge.items():
            for key, permit in line.permits.items():
                name = f"{process}/{key}"
                exceeded, at_risk = (self._active(f"permit_{kind}/{name}", times) for kind in ("exceeded", "at_risk"))
                yield score_alarms(name, times, exceeded, at_risk, self._over_threshold(permit, times))

    def _active(self, alarm: str, times: Floats) -> Flags:
        changes = [event.time for event in self.alarms if event.alarm == alarm]
        return np.asarray(np.searchsorted(changes, times, side="right") % 2 == 1)

    def _over_threshold(self, permit: Permit, times: Floats) -> Flags | None:
        if not permit.signals or permit.unit != "mg/L":
            return None
        total = np.zeros(len(times))
        for signal in permit.signals:
            stamps, values = self.readings[signal].T
            latest = np.append(0, values)[np.searchsorted(stamps, times, side="right")]
            total += latest * conversion(self.plant.signals[signal].unit, "mg/L").scale
        return total > THRESHOLD * permit.limit_value

    def _targets(self) -> Iterator[TargetSummary]:
        for process, contactor in self.plant.ozone.items():
            for name, target in contactor.targets.items():
                probability = self.band(process, f"probability_{name}")[1]
                met, unknown = float(np.mean(probability >= target.confidence)), float(np.mean(np.isnan(probability)))
                yield TargetSummary(process, name, target.log, target.confidence, met, unknown)


def verdicts(summary: Summary) -> Iterator[str]:
    for target in summary.targets:
        yield (
            f"{target.process}: {target.log:g} log was met with {100 * target.confidence:g} % confidence at "
            f"{100 * target.met_share:.1f} % of the ticks, and was unknown at {100 * target.unknown_share:.1f} %."
        )
    for name, sensor in summary.sensors.items():
        if (dismissed := sum(sensor.dismissed.values())) > sensor.readings / 200:
            checks = ", ".join(f"{count} {check}" for check, count in Counter(sensor.dismissed).most_common())
            yield f"{name}: {100 * dismissed / sensor.readings:.1f} % of the readings were not believed ({checks})."
    yield f"Alarms raised: {sum(summary.alarms_raised.values())}."


def score_tables(summary: Summary) -> list[str]:
    forecasts = [score for score in summary.forecasts if score.horizon_min in HEADLINE_HORIZONS]
    lines = score_lines(forecasts, summary.permits)
    title = f"Scored from {summary.scored_from}. Persistence and Yesterday are the MAE of those plain forecasts."
    return [title, *lines] if lines else []
