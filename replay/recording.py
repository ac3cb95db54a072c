"""What a twin was told and what it said over a period, held compactly."""

from __future__ import annotations

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from connectors.records import AlarmEvent, Estimate, Fit, Forecast, Health, Reading
from twin.basics.arrays import Floats
from twin.engine.core import Tick
from twin.plant.marks import split
from twin.plant.schema import Plant
from twin.processes.registry import processes

JUDGED = ("probability_", "statistic_", "log_inactivation", "daily_")  # compliance rests on these: never thinned
MOST_READINGS, KEPT_PARTS = 40_000, 2_000  # of a signal that is only drawn
TIME, LOW, MEDIAN, HIGH, DEGRADED = range(5)
WITHDRAWN = "withdrawn"  # stands for the check that dismissed a result which an operator took back
SAME_TIME = 2e-6  # seconds; archives keep times to the microsecond
_NUMBER = re.compile(r"[\d.]+")


def extremes(rows: Floats, parts: Floats) -> Floats:
    """Of rows (time, value), the lowest and the highest in each part, in order of time."""
    if not len(rows):
        return rows
    order = np.lexsort((rows[:, 1], parts))
    changes = np.flatnonzero(np.diff(parts[order]))
    kept = rows[np.unique(order[np.concatenate([[0], changes, changes + 1, [-1]])])]
    return kept[np.argsort(kept[:, 0], kind="stable")]


def _rows(values: Iterable[float], width: int) -> Floats:
    rows = np.array(values, dtype=float).reshape(-1, width)
    return rows[np.argsort(rows[:, 0], kind="stable")]


class Recording:
    """``since`` and ``until`` fix the period, which otherwise is that of the ticks.

    Of the quantities that are only drawn, one estimate is kept in ``spacing`` seconds, and each change of status.
    """

    def __init__(
        self, plant: Plant, since: float | None = None, until: float | None = None, spacing: float = 0.0
    ) -> None:
        self.plant, self.spacing, self._since, self._until = plant, spacing, since, until
        self.times: list[float] = []
        self.alarms: list[AlarmEvent] = []  # also those before the period, for what stood at its start
        self.health: dict[str, list[Health]] = {}  # likewise
        self.fits: dict[tuple[str, str], list[Fit]] = {}
        self.final: dict[tuple[str, str], Estimate] = {}
        self.counts: Counter[str] = Counter()
        self.dismissals: Counter[tuple[str, str]] = Counter()  # by signal and check
        self.resolution: dict[str, float] = {}  # seconds to which a signal's readings have been thinned
        self._scored = set(plant.forecast_signals).union(
            *(each.signals for process in processes(plant).values() for each in process.requirements())
        )
        self._read: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._refused: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._forecasts: dict[tuple[str, int], array[float]] = defaultdict(lambda: array("d"))
        self._estimates: dict[tuple[str, str], array[float]] = defaultdict(lambda: array("d"))
        self._reasons: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        self._examples: dict[str, str] = {}
        self._withdrawn: set[tuple[str, float]] = set()  # by signal and time

    @property
    def start(self) -> float:
        return self.times[0] if self._since is None else self._since

    @property
    def end(self) -> float:
        return self.times[-1] + self.plant.schedule.tick if self._until is None else self._until

    def watch(self, readings: Iterable[Reading]) -> Iterator[Reading]:
        for reading in readings:
            self.add_reading(reading)
            signal, mark = split(reading.signal)
            if mark == "withdrawal":
                self._withdraw(signal, reading.value)
            yield reading

    def _withdraw(self, signal: str, taken: float) -> None:
        rows = self.believed(signal)
        for time, value in rows[np.abs(rows[:, 0] - taken) < SAME_TIME].tolist():
            self.dismiss(Reading(time, signal, value), WITHDRAWN)
            self._withdrawn.add((signal, time))

    def add(self, tick: Tick) -> None:
        self.times.append(tick.time)
        self.alarms += tick.alarms
        for health in tick.sensors:
            self.add_health(health)
        for reading, check in tick.dismissed:
            self.dismiss(reading, check)
        for fit in tick.fits:
            self.add_fit(fit)
        for estimate in tick.estimates:
            self.add_estimate(estimate)
        for forecast in tick.forecasts:
            self.add_forecast(forecast)

    def add_reading(self, reading: Reading) -> None:
        """One before the period is not counted, but serves the forecasts' baselines."""
        signal = reading.signal
        self.counts[signal] += self._since is None or reading.time >= self._since
        if reading.quality in ("bad", "missing"):
            return
        (values := self._read[signal]).extend((reading.time, reading.value))
        if len(values) > 2 * MOST_READINGS and signal not in self._scored:
            rows = self.believed(signal)
            self.resolution[signal] = width = max(float(np.ptp(rows[:, 0])) if len(rows) else 0, 1) / KEPT_PARTS
            self._read[signal] = array("d", extremes(rows, rows[:, 0] // width).ravel())

    def dismiss(self, reading: Reading, check: str) -> None:
        if (reading.signal, reading.time) in self._withdrawn:  # it is counted already
            return
        self.dismissals[reading.signal, check] += self._since is None or reading.time >= self._since
        if reading.quality != "missing":
            self._refused[reading.signal].extend((reading.time, reading.value))

    def add_health(self, health: Health) -> None:
        self.health.setdefault(health.signal, []).append(health)

    def add_fit(self, fit: Fit) -> None:
        self.fits.setdefault((fit.process, fit.parameter), []).append(fit)

    def add_forecast(self, f: Forecast) -> None:
        rows = self._forecasts[f.signal, f.horizon_min]
        if not rows or rows[-6] // 3_600 < f.time // 3_600:  # one an hour, so that busy hours count no more
            rows.extend((f.time, f.q05, f.q25, f.q50, f.q75, f.q95))

    def add_estimate(self, estimate: Estimate) -> None:
        key = estimate.process, estimate.quantity
        rows, before = self._estimates[key], self.final.get(key)
        self.final[key] = estimate
        if not estimate.quantity.startswith(JUDGED):
            if before and before.status == estimate.status and estimate.time - rows[-5] < self.spacing:
                return
        elif estimate.status == "unknown" and estimate.quantity.startswith("probability_"):
            self._reasons[key][kind := _NUMBER.sub("", estimate.reason)] += 1
            self._examples.setdefault(kind, estimate.reason)
        band = [np.nan if value is None else value for value in (estimate.q05, estimate.q50, estimate.q95)]
        rows.extend((estimate.time, *band, estimate.status == "degraded"))

    def readings(self, signal: str) -> Floats:
        """Rows of a time and a value, without those that their source calls bad."""
        return _rows(self._read.get(signal, ()), 2)

    def dismissed(self, signal: str) -> Floats:
        return _rows(self._refused.get(signal, ()), 2)

    def believed(self, signal: str) -> Floats:
        rows = self.readings(signal)
        return rows[~np.isin(rows[:, 0], self.dismissed(signal)[:, 0])]

    @property
    def forecasts(self) -> dict[tuple[str, int], Floats]:
        """For each signal and horizon, rows of the time of making and five quantiles."""
        return {key: _rows(rows, 6) for key, rows in self._forecasts.items()}

    def estimates(self, process: str, quantity: str) -> Floats:
        """Rows of ``TIME``, ``LOW``, ``MEDIAN``, ``HIGH`` and ``DEGRADED``. The band is NaN where it was unknown."""
        return _rows(self._estimates.get((process, quantity), ()), 5)

    def why_unknown(self, process: str, probability: str) -> str:
        """An instance of the commonest reason."""
        commonest = self._reasons[process, probability].most_common(1)
        return self._examples[commonest[0][0]] if commonest else ""

    def ends(self, times: Floats) -> Floats:
        """Until when what was said at each tick holds: the next tick, unless the twin then fell silent."""
        tick, following = self.plant.schedule.tick, np.append(times[1:], self.end)[: len(times)]
        return np.minimum(np.where(following - times <= 2 * tick, following, times + tick), self.end)

    @property
    def watched(self) -> float:
        """The seconds of the period in which the twin ran."""
        times = np.array(self.times)
        return float((self.ends(times) - times).sum())

    def statuses(self, signal: str) -> Iterator[tuple[Health, float, float]]:
        """Each status with the start and end of its part of the period."""
        changes = self.health.get(signal, [])
        for health, end in zip(changes, [*(later.time for later in changes[1:]), self.end], strict=False):
            if end > self.start:
                yield health, max(health.time, self.start), end
