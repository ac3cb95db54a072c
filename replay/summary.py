"""What a replay amounts to."""

from __future__ import annotations

from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from connectors.records import AlarmEvent, Estimate, iso
from twin.engine import Tick
from twin.plant.distributions import Floats
from twin.plant.schema import Plant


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
    alarms_raised: dict[str, int]


class Recording:
    """The bands of every quantity at every tick, held compactly."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.times: list[float] = []
        self.alarms: list[AlarmEvent] = []
        self.final: list[Estimate] = []
        self._bands: dict[tuple[str, str], array[float]] = {}

    def add(self, tick: Tick) -> None:
        self.times.append(tick.time)
        self.alarms += tick.alarms
        self.final = tick.estimates
        for estimate in tick.estimates:
            band = self._bands.setdefault((estimate.process, estimate.quantity), array("d"))
            band.extend(np.nan if value is None else value for value in (estimate.q05, estimate.q50, estimate.q95))

    def band(self, process: str, quantity: str) -> Floats:
        """Rows for the 5, 50 and 95 % quantiles; NaN where unknown."""
        return np.array(self._bands[process, quantity]).reshape(-1, 3).T

    def summary(self, readings: int) -> Summary:
        quantities: dict[str, dict[str, QuantitySummary]] = {}
        for estimate in self.final:
            median = self.band(estimate.process, estimate.quantity)[1]
            known = median[np.isfinite(median)]
            mean, lowest, highest = (float(of(known)) if len(known) else None for of in (np.mean, np.min, np.max))
            entry = QuantitySummary(estimate.unit, len(known) / len(median), mean, lowest, highest)
            quantities.setdefault(estimate.process, {})[estimate.quantity] = entry
        return Summary(
            version=1,
            plant=self.plant.name,
            simulated=self.plant.simulated,
            first=iso(self.times[0]),
            last=iso(self.times[-1]),
            readings=readings,
            ticks=len(self.times),
            targets=list(self._targets()),
            quantities=quantities,
            alarms_raised=dict(Counter(alarm.alarm for alarm in self.alarms if alarm.event == "raised")),
        )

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
    yield f"Alarms raised: {sum(summary.alarms_raised.values())}."
