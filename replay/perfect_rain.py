"""A perfect rain forecast for a replay, made from what the gauges went on to measure.

It shows the most that a rain forecast could give. Nothing else in a replay knows the future.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator
from operator import attrgetter

import numpy as np

from connectors.errors import InputError
from connectors.records import Reading
from twin.basics.durations import HOUR
from twin.plant.schema import Plant, Signal
from twin.processes.sewer.rainfall import GaugeMemory, RainGauge
from twin.processes.sewer.section import Gauge, RainForecast, Sewer

HOURS = 25  # the last one keeps a full day covered between the hours


def _signal(sewer: str, hour: int) -> str:
    return f"perfect rain {hour} of {sewer}"  # no plant file can have a name with spaces


def foresee(plant: Plant, readings: Iterable[Reading]) -> tuple[Plant, Iterator[Reading]]:
    """The plant with these forecasts in place of its own, and their readings in order of time."""
    gauges = {name: sewer.rain for name, sewer in plant.processes_of(Sewer).items() if sewer.rain}
    if not gauges:
        raise InputError(f"--perfect-rain needs a [sewer.NAME] section with a rain gauge, and {plant.name} has none.")
    sewers, signals = dict(plant.processes_of(Sewer)), dict(plant.signals)
    for name in gauges:
        periods = [
            RainForecast.model_construct(signal=_signal(name, hour), start=hour * HOUR, end=(hour + 1) * HOUR)
            for hour in range(HOURS)
        ]
        sewers[name] = sewers[name].model_copy(update={"rain_forecast": periods})
        signals |= {period.signal: Signal(unit="mm") for period in periods}
    forecasts = [_forecasts(name, gauge, plant, readings) for name, gauge in gauges.items()]
    return plant.model_copy(update={"sewer": sewers, "signals": signals}), heapq.merge(
        *forecasts, key=attrgetter("time")
    )


def _forecasts(sewer: str, gauge: Gauge, plant: Plant, readings: Iterable[Reading]) -> Iterator[Reading]:
    reader, depths, heard = RainGauge(gauge, plant, GaugeMemory()), dict[int, float](), set()
    for reading in readings:
        if reading.signal != gauge.signal or reading.quality in ("bad", "missing"):
            continue
        heard.add(int(np.ceil(reading.time / HOUR)))
        if shower := reader.shower(reading):
            for hour in range(int(shower.start // HOUR), int(np.ceil(shower.end / HOUR))):
                depths[hour] = depths.get(hour, 0.0) + float(shower.within(4 * hour + np.arange(1, 5)).sum())
    if not heard:
        raise InputError(f"--perfect-rain: the archive has no reading of {gauge.signal}.")
    return (
        Reading(issued * HOUR, _signal(sewer, hour), depths.get(issued + hour, 0.0))
        for issued in sorted(heard)[:-1]
        for hour in range(HOURS)
    )
