"""Plant Twin's Python interface. The packages ``twin``, ``connectors`` and ``replay`` are internal."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from os import PathLike, fspath
from pathlib import Path

from plant_twin import _own_packages  # noqa: F401

# isort: split
from connectors.archive import Stream
from connectors.errors import InputError
from connectors.records import AlarmEvent, Estimate, Fit, Forecast, Health, Reading
from twin.cli import archives
from twin.engine import harness
from twin.engine.core import Engine, Tick
from twin.plant.marks import split
from twin.plant.schema import Plant
from twin.processes import plant_file

__all__ = [
    "AlarmEvent",
    "Estimate",
    "Fit",
    "Forecast",
    "Health",
    "InputError",
    "Plant",
    "Reading",
    "Tick",
    "load_plant",
    "read_archives",
    "replay",
]


def load_plant(path: str | PathLike[str]) -> Plant:
    """Read and validate a plant file."""
    return plant_file.load_plant(Path(path))


def read_archives(plant: Plant, *sources: str | PathLike[str]) -> Iterable[Reading]:
    """The plant's readings in files, folders or InfluxDB URLs, in order of time. It may be iterated repeatedly."""
    if not sources:
        raise InputError("Name at least one archive.")
    return Stream(archives.read(plant, [fspath(source) for source in sources], None, None))


def replay(plant: Plant, readings: Iterable[Reading]) -> Iterator[Tick]:
    """What a new twin says at each tick. ``readings`` are in order of time, and in their signals' units."""
    return harness.run(Engine(plant), _checked(plant, readings))


def _checked(plant: Plant, readings: Iterable[Reading]) -> Iterator[Reading]:
    latest = 0.0
    for reading in readings:
        if split(reading.signal)[0] not in plant.signals:
            raise InputError(f"{plant.name} has no signal {reading.signal!r}.")
        if not latest <= reading.time < 1e10:
            raise InputError(f"{reading} is out of order, or its time is not in seconds since 1970.")
        latest = reading.time
        yield reading
