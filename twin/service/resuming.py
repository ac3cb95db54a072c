"""A checkpoint is megabytes, so a quiet tick stores only what it was given. The engine can run it again from that."""

from __future__ import annotations

from collections.abc import Sequence

from pydantic import TypeAdapter, ValidationError

from connectors.errors import InputError
from connectors.journal.store import ENGINE, Journal, QuietTick
from connectors.records import Health, Reading, Result
from twin.engine.core import Engine, Tick
from twin.processes.contract import Condition

_FAULTS = TypeAdapter(Sequence[Condition])


def packed(faults: Sequence[Condition]) -> bytes:
    return _FAULTS.dump_json(faults)


def read_to(journal: Journal, ticks: Sequence[QuietTick]) -> int:
    """The id of the last reading that an engine has seen once it has repeated the ticks."""
    return ticks[-1].read_to if ticks else journal.cursor(ENGINE, Reading)


def repeat(engine: Engine, ticks: Sequence[QuietTick]) -> list[Tick]:
    """Bring an engine from its checkpoint to the last tick."""
    repeated = []
    for tick in ticks:
        try:
            faults = _FAULTS.validate_json(tick.faults)
        except ValidationError:
            raise InputError("The record of the last ticks is damaged. Restore the journal.") from None
        engine.observe(tick.readings)
        repeated.append(engine.tick(tick.time, faults))
    return repeated


def untold(repeated: Sequence[Tick], journal: Journal) -> list[Result]:
    """What the engine says only once, and did not say the first time: nothing, unless plant file or release changed."""
    changes = [health for tick in repeated for health in tick.sensors]
    told = set(journal.latest(Health, len(changes)))
    others: list[Result] = [result for tick in repeated for result in tick.forecasts]
    others += [event for tick in repeated for event in tick.alarms]
    return others + [health for health in changes if health not in told]
