"""The engine, driven by recorded readings instead of a clock."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from connectors.records import Reading
from twin.engine.core import Engine, Tick


def run(engine: Engine, readings: Iterable[Reading]) -> Iterator[Tick]:
    """Every tick from the first reading to the last. ``readings`` are in order of time."""
    last = None
    for reading in readings:
        for due in engine.ticks_before(reading.time):
            yield step(engine, due)
        engine.observe([reading])
        last = reading.time
    while last is not None and (engine.last_tick or 0) < last and (final := engine.next_tick()) is not None:
        yield step(engine, final)


def step(engine: Engine, time: float) -> Tick:
    """One tick. Jobs that the tick before it started have finished by then, as they normally have live."""
    for job in engine.due_jobs():
        try:
            result = job.run()
        except Exception as error:
            engine.fail(job, f"{type(error).__name__}: {error}")
        else:
            engine.finish(job, result)
    return engine.tick(time)
