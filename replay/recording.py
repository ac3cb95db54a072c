"""The twin's readings and results over a period, held in compact arrays for the summary and the report."""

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

# Compliance is assessed on the quantities with these prefixes, so they are never thinned.
ASSESSED = ("probability_", "statistic_", "log_inactivation", "daily_")
MOST_READINGS = 40_000  # beyond this, a signal that is only charted is thinned
THINNED_INTERVALS = 2_000  # thinning keeps the lowest and highest reading in each of this many intervals
TIME, LOW, MEDIAN, HIGH, DEGRADED = range(5)  # the columns of ``Recording.estimates``
WITHDRAWN = "withdrawn"  # used in place of a check's name for a lab result that an operator withdrew
SAME_TIME = 2e-6  # seconds; archives keep times to the microsecond
_NUMBER = re.compile(r"[\d.]+")


def extremes(rows: Floats, parts: Floats) -> Floats:
    """Thin rows of (time, value) to the lowest and highest of each group, in time order. ``parts`` labels the rows."""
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
    """Collects readings and results. The period is that of the ticks, unless ``since`` and ``until`` set it.

    Quantities that are only charted keep one estimate every ``spacing`` seconds, and every change of status.
    """

    def __init__(
        self, plant: Plant, since: float | None = None, until: float | None = None, spacing: float = 0.0
    ) -> None:
        self.plant = plant
        self.spacing = spacing
        self._since = since
        self._until = until
        self.times: list[float] = []
        self.alarms: list[AlarmEvent] = []  # also those before the period, to know which were active at its start
        self.health: dict[str, list[Health]] = {}  # likewise
        self.fits: dict[tuple[str, str], list[Fit]] = {}
        self.final: dict[tuple[str, str], Estimate] = {}  # the latest, by process and quantity
        self.counts: Counter[str] = Counter()  # of readings, by signal
        self.dismissals: Counter[tuple[str, str]] = Counter()  # of excluded readings, by signal and check
        self.resolution: dict[str, float] = {}  # seconds to which a signal's readings have been thinned
        self._scored = set(plant.forecast_signals).union(
            *(each.signals for process in processes(plant).values() for each in process.requirements())
        )
        self._readings: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._dismissed: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._forecasts: dict[tuple[str, int], array[float]] = defaultdict(lambda: array("d"))
        self._estimates: dict[tuple[str, str], array[float]] = defaultdict(lambda: array("d"))
        self._reasons: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        self._examples: dict[str, str] = {}  # for each reason without its numbers, one full text
        self._withdrawn: set[tuple[str, float]] = set()  # by signal and time

    @property
    def start(self) -> float:
        return self.times[0] if self._since is None else self._since

    @property
    def end(self) -> float:
        return self.times[-1] + self.plant.schedule.tick if self._until is None else self._until

    def watch(self, readings: Iterable[Reading]) -> Iterator[Reading]:
        """Record the readings while passing them on."""
        for reading in readings:
            self.add_reading(reading)
            signal, mark = split(reading.signal)
            if mark == "withdrawal":
                self._withdraw(signal, reading.value)
            yield reading

    def _withdraw(self, signal: str, taken: float) -> None:
        rows = self.accepted(signal)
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
        """A reading from before the period is not counted, but is kept for the baseline forecasts."""
        signal = reading.signal
        self.counts[signal] += self._since is None or reading.time >= self._since
        if reading.quality in ("bad", "missing"):
            return
        values = self._readings[signal]
        values.extend((reading.time, reading.value))
        if len(values) > 2 * MOST_READINGS and signal not in self._scored:
            rows = self.accepted(signal)
            length = float(np.ptp(rows[:, 0])) if len(rows) else 0
            width = max(length, 1) / THINNED_INTERVALS
            self.resolution[signal] = width
            self._readings[signal] = array("d", extremes(rows, rows[:, 0] // width).ravel())

    def dismiss(self, reading: Reading, check: str) -> None:
        """Note that the check excluded this reading."""
        if (reading.signal, reading.time) in self._withdrawn:  # it is counted already
            return
        self.dismissals[reading.signal, check] += self._since is None or reading.time >= self._since
        if reading.quality != "missing":
            self._dismissed[reading.signal].extend((reading.time, reading.value))

    def add_health(self, health: Health) -> None:
        self.health.setdefault(health.signal, []).append(health)

    def add_fit(self, fit: Fit) -> None:
        self.fits.setdefault((fit.process, fit.parameter), []).append(fit)

    def add_forecast(self, forecast: Forecast) -> None:
        """Only the first forecast of each hour is kept, so that hours with more ticks weigh no more in the scores."""
        rows = self._forecasts[forecast.signal, forecast.horizon_min]
        if not rows or rows[-6] // 3_600 < forecast.time // 3_600:  # rows[-6] is the time of the last row
            rows.extend((forecast.time, forecast.q05, forecast.q25, forecast.q50, forecast.q75, forecast.q95))

    def add_estimate(self, estimate: Estimate) -> None:
        key = estimate.process, estimate.quantity
        rows = self._estimates[key]
        before = self.final.get(key)
        self.final[key] = estimate
        if not estimate.quantity.startswith(ASSESSED):
            if before and before.status == estimate.status and estimate.time - rows[-5] < self.spacing:
                return
        elif estimate.status == "unknown" and estimate.quantity.startswith("probability_"):
            kind = _NUMBER.sub("", estimate.reason)
            self._reasons[key][kind] += 1
            self._examples.setdefault(kind, estimate.reason)
        band = [np.nan if value is None else value for value in (estimate.q05, estimate.q50, estimate.q95)]
        rows.extend((estimate.time, *band, estimate.status == "degraded"))

    def readings(self, signal: str) -> Floats:
        """Rows of a time and a value, without those that their source calls bad."""
        return _rows(self._readings.get(signal, ()), 2)

    def dismissed(self, signal: str) -> Floats:
        return _rows(self._dismissed.get(signal, ()), 2)

    def accepted(self, signal: str) -> Floats:
        """The readings that no check excluded."""
        rows = self.readings(signal)
        return rows[~np.isin(rows[:, 0], self.dismissed(signal)[:, 0])]

    @property
    def forecasts(self) -> dict[tuple[str, int], Floats]:
        """For each signal and horizon, rows of the time of issue and the 5, 25, 50, 75 and 95 % quantiles."""
        return {key: _rows(rows, 6) for key, rows in self._forecasts.items()}

    def estimates(self, process: str, quantity: str) -> Floats:
        """Rows of ``TIME``, ``LOW``, ``MEDIAN``, ``HIGH`` and ``DEGRADED``. The band is NaN where it was unknown."""
        return _rows(self._estimates.get((process, quantity), ()), 5)

    def why_unknown(self, process: str, probability: str) -> str:
        """The commonest reason why this probability was unknown, as it was first worded."""
        commonest = self._reasons[process, probability].most_common(1)
        return self._examples[commonest[0][0]] if commonest else ""

    def ends(self, times: Floats) -> Floats:
        """Until when each tick's result is valid: the next tick, or for one interval if the twin then stopped."""
        tick = self.plant.schedule.tick
        following = np.append(times[1:], self.end)[: len(times)]
        return np.minimum(np.where(following - times <= 2 * tick, following, times + tick), self.end)

    @property
    def running_time(self) -> float:
        """The seconds of the period in which the twin ran."""
        times = np.array(self.times)
        return float((self.ends(times) - times).sum())

    def statuses(self, signal: str) -> Iterator[tuple[Health, float, float]]:
        """Each status with the start and end of its part of the period."""
        changes = self.health.get(signal, [])
        for health, end in zip(changes, [*(later.time for later in changes[1:]), self.end], strict=False):
            if end > self.start:
                yield health, max(health.time, self.start), end
