"""Brings an engine up to date after a restart.

A checkpoint takes megabytes, so most ticks are stored without one. Such a "quiet" tick stores only its inputs. The
engine is deterministic, so repeating the quiet ticks since the checkpoint restores its state.
"""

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


def unstored_results(repeated: Sequence[Tick], journal: Journal) -> list[Result]:
    """The forecasts, alarm events and status changes that the ticks produced only when they were repeated.

    There are none unless the plant file or the release has changed since.
    """
    changes = [health for tick in repeated for health in tick.sensors]
    stored = set(journal.latest(Health, len(changes)))
    others: list[Result] = [result for tick in repeated for result in tick.forecasts]
    others += [event for tick in repeated for event in tick.alarms]
    return others + [health for health in changes if health not in stored]
