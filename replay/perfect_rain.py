"""A perfect rain forecast for a replay, made from what the gauges went on to measure.

It gives an upper bound on the benefit of a rain forecast. Nothing else in a replay knows the future.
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

HOURS = 25  # forecasts are issued hourly, so a 25th hour keeps the next 24 h covered until the next one


def _signal(sewer: str, hour: int) -> str:
    return f"perfect rain {hour} of {sewer}"  # no plant file can have a name with spaces


def with_perfect_rain(plant: Plant, readings: Iterable[Reading]) -> tuple[Plant, Iterator[Reading]]:
    """The plant with these forecasts in place of its own, and their readings in order of time."""
    gauges = {name: sewer.rain for name, sewer in plant.processes_of(Sewer).items() if sewer.rain}
    if not gauges:
        raise InputError(f"--perfect-rain needs a [sewer.NAME] section with a rain gauge, and {plant.name} has none.")
    sewers = dict(plant.processes_of(Sewer))
    signals = dict(plant.signals)
    for name in gauges:
        periods = [
            RainForecast.model_construct(signal=_signal(name, hour), start=hour * HOUR, end=(hour + 1) * HOUR)
            for hour in range(HOURS)
        ]
        sewers[name] = sewers[name].model_copy(update={"rain_forecast": periods})
        signals |= {period.signal: Signal(unit="mm") for period in periods}
    forecasts = [_forecasts(name, gauge, plant, readings) for name, gauge in gauges.items()]
    with_forecasts = plant.model_copy(update={"sewer": sewers, "signals": signals})
    return with_forecasts, heapq.merge(*forecasts, key=attrgetter("time"))


def _forecasts(sewer: str, gauge: Gauge, plant: Plant, readings: Iterable[Reading]) -> Iterator[Reading]:
    """At each hour with gauge readings, the rain (mm) that went on to fall in each of the following ``HOURS``."""
    reader = RainGauge(gauge, plant, GaugeMemory())
    depths: dict[int, float] = {}  # mm, by the hour since 1970
    hours_with_readings = set()
    for reading in readings:
        if reading.signal != gauge.signal or reading.quality in ("bad", "missing"):
            continue
        hours_with_readings.add(int(np.ceil(reading.time / HOUR)))
        if shower := reader.shower(reading):
            for hour in range(int(shower.start // HOUR), int(np.ceil(shower.end / HOUR))):
                quarter_hours = 4 * hour + np.arange(1, 5)
                depths[hour] = depths.get(hour, 0.0) + float(shower.within(quarter_hours).sum())
    if not hours_with_readings:
        raise InputError(f"--perfect-rain: the archive has no reading of {gauge.signal}.")
    return (
        Reading(issued * HOUR, _signal(sewer, hour), depths.get(issued + hour, 0.0))
        for issued in sorted(hours_with_readings)[:-1]
        for hour in range(HOURS)
    )
