"""Drives the engine from recorded readings, for replays and tests. The live service drives it from a clock."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from connectors.records import Reading
from twin.engine.core import Engine, Tick


def run(engine: Engine, readings: Iterable[Reading]) -> Iterator[Tick]:
    """Run every tick from the first reading to the last. ``readings`` must be in order of time."""
    last_time = None
    for reading in readings:
        for due in engine.ticks_before(reading.time):
            yield step(engine, due)
        engine.observe([reading])
        last_time = reading.time
    if last_time is None:
        return
    while (engine.last_tick or 0) < last_time:
        next_tick = engine.next_tick()
        if next_tick is None:
            return
        yield step(engine, next_tick)


def step(engine: Engine, time: float) -> Tick:
    """Run the jobs that are due, and then one tick. In the live service a job also normally ends by the next tick."""
    for job in engine.due_jobs():
        try:
            result = job.run()
        except Exception as error:
            engine.fail(job, f"{type(error).__name__}: {error}")
        else:
            engine.finish(job, result)
    return engine.tick(time)
