"""The engine's whole state, and the checkpoint that stores it as compressed JSON."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from pydantic import BaseModel, TypeAdapter

from connectors.errors import InputError
from connectors.records import Fit, Reading
from twin.alarms.panel import Panel
from twin.engine.permit_record import PermitRecord
from twin.quality.inspection import SensorValidationMemory

CHECKPOINT_VERSION = 1


@dataclass
class Memory:
    """The engine's state. The field names, here and in every class inside, are part of the checkpoint format.

    Times are in seconds since the epoch. A job is keyed "PROCESS/KIND".
    """

    version: int = CHECKPOINT_VERSION
    last_tick: float | None = None
    last_reading: float = 0.0  # time of the newest reading that a tick has processed
    skipped_to: float = 0.0  # end of the latest long gap that a replay has skipped
    waiting: list[Reading] = field(default_factory=list)  # a heap of the readings that no tick has processed yet
    inspection: SensorValidationMemory = field(default_factory=SensorValidationMemory)  # state of the sensor validation
    panel: Panel = field(default_factory=Panel)  # the active alarms and their timers
    jobs_done: dict[str, float] = field(default_factory=dict)  # when the last completed run of each job was started
    job_failures: dict[str, str] = field(default_factory=dict)  # alarm message of each job whose last run failed
    tick_failures: dict[str, int] = field(default_factory=dict)  # consecutive failed ticks, by process
    new_fits: list[Fit] = field(default_factory=list)  # to be published with the next tick
    fits: dict[str, Fit] = field(default_factory=dict)  # the latest fit of each parameter
    last_forecast: dict[str, float] = field(default_factory=dict)  # time of the last published forecast, by signal
    processes: dict[str, str] = field(default_factory=dict)  # what each process's ``save`` returned
    record: PermitRecord = field(default_factory=PermitRecord)


class _Format(BaseModel):
    version: int


_MEMORY = TypeAdapter(Memory)


def encode(memory: Memory) -> bytes:
    return zlib.compress(_MEMORY.dump_json(memory), 1)


def decode(checkpoint: bytes) -> Memory:
    """Raises ValueError if the checkpoint is damaged, and InputError if a newer release wrote it."""
    try:
        text = zlib.decompress(checkpoint)
    except zlib.error as error:
        raise ValueError(error) from None
    version = _Format.model_validate_json(text).version
    if version > CHECKPOINT_VERSION:
        raise InputError(f"The checkpoint has format {version}, from a newer release. Upgrade Plant Twin.")
    return _MEMORY.validate_json(text)


def with_alarms_of(checkpoint: bytes | None, other: bytes) -> bytes:
    """A copy of ``checkpoint`` with the active alarms of ``other``. Raises ValueError if either is damaged."""
    memory = decode(checkpoint) if checkpoint else Memory()
    return encode(replace(memory, panel=decode(other).panel))


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Turn the errors that a damaged checkpoint causes into a message for the user."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"The checkpoint is damaged ({type(error).__name__}). Restore the journal.") from None
