"""The engine's whole state, and its stored form: compressed JSON."""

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
from twin.quality.inspection import InspectionMemory

CHECKPOINT_VERSION = 1


@dataclass
class Memory:
    version: int = CHECKPOINT_VERSION
    last_tick: float | None = None
    last_reading: float = 0.0
    skipped_to: float = 0.0
    waiting: list[Reading] = field(default_factory=list)  # a heap of the readings that no tick has reached
    inspection: InspectionMemory = field(default_factory=InspectionMemory)
    panel: Panel = field(default_factory=Panel)
    jobs_done: dict[str, float] = field(default_factory=dict)
    job_failures: dict[str, str] = field(default_factory=dict)
    tick_failures: dict[str, int] = field(default_factory=dict)
    new_fits: list[Fit] = field(default_factory=list)
    fits: dict[str, Fit] = field(default_factory=dict)  # the latest of each parameter
    last_forecast: dict[str, float] = field(default_factory=dict)
    processes: dict[str, str] = field(default_factory=dict)
    record: PermitRecord = field(default_factory=PermitRecord)


class _Format(BaseModel):
    version: int


_MEMORY = TypeAdapter(Memory)


def packed(memory: Memory) -> bytes:
    return zlib.compress(_MEMORY.dump_json(memory), 1)


def unpacked(checkpoint: bytes) -> Memory:
    """ValueError if it is damaged."""
    try:
        text = zlib.decompress(checkpoint)
    except zlib.error as error:
        raise ValueError(error) from None
    if (version := _Format.model_validate_json(text).version) > CHECKPOINT_VERSION:
        raise InputError(f"The checkpoint has format {version}, from a newer release. Upgrade Plant Twin.")
    return _MEMORY.validate_json(text)


def with_alarms_of(checkpoint: bytes | None, other: bytes) -> bytes:
    """The checkpoint, with the alarms that stand in the other. ValueError if either cannot be read."""
    return packed(replace(unpacked(checkpoint) if checkpoint else Memory(), panel=unpacked(other).panel))


@contextmanager
def refusing_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"The checkpoint is damaged ({type(error).__name__}). Restore the journal.") from None
