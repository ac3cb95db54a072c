"""``twin warm``: runs the engine on archived data and saves its state, so that a new twin need not start cold."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import closing
from itertools import takewhile
from pathlib import Path

from connectors.errors import InputError
from connectors.journal.history import History
from connectors.journal.store import Journal
from connectors.records import Reading
from twin.engine import harness
from twin.engine.core import Engine
from twin.plant.schema import Plant


def refuse_used(folder: Path) -> None:
    """Raise an error if the data folder already holds a twin's state."""
    if History.exists(folder):
        with closing(History(folder)) as history:
            if not history.is_empty():
                raise InputError(f"{folder} already holds a twin's state, which stays. Choose a new --data folder.")


def warm_up(
    plant: Plant, readings: Iterable[Reading], folder: Path, now: float, progress: Callable[[float], None]
) -> float:
    """Store the engine's state after the readings, and none of its results. Returns the time that it has reached.

    Readings later than ``now`` are ignored, because the live twin could not go back to an earlier time.
    """
    latest = now // plant.schedule.tick * plant.schedule.tick
    with closing(Journal(folder, plant.name)) as journal:
        refuse_used(folder)
        engine = Engine(plant)
        for tick in harness.run(engine, takewhile(lambda reading: reading.time <= latest, readings)):
            progress(tick.time)
        if engine.last_tick is None:
            raise InputError("No reading that the twin uses lies in the past. Check the archive with twin check.")
        engine.forget_alarms()
        journal.conclude([], engine.checkpoint(), 0, now)
    return engine.last_tick
