"""Notes on why a signal is silent, such as that its topic carries other tags but not the configured one.

Only the live service can know this. It passes the notes to the engine among the faults of a tick, so that they are
stored with them. A note adds text to a sensor's status and alarm, but changes no number and no alarm state.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from twin.processes.contract import Condition

_NOTE = "silence_explained"


def as_conditions(notes: Mapping[str, str]) -> list[Condition]:
    """Wrap the notes, a sentence or two for each signal, so that they can be passed to ``Engine.tick``."""
    return [Condition(f"{_NOTE}/{signal}", "low", None, note, signal=signal) for signal, note in notes.items()]


def separate(faults: Sequence[Condition]) -> tuple[dict[str, str], list[Condition]]:
    """Split the faults of a tick into the notes, by signal, and the real faults."""
    notes = {fault.signal: fault.message for fault in faults if fault.alarm.startswith(f"{_NOTE}/")}
    return notes, [fault for fault in faults if not fault.alarm.startswith(f"{_NOTE}/")]


def explained(outage: Condition, signals: Iterable[str], notes: Mapping[str, str]) -> Condition:
    """The outage's condition with the first note on its signals added, because it suppresses their own alarms."""
    note = next((notes[signal] for signal in sorted(signals) if signal in notes), None)
    return replace(outage, message=f"{outage.message} {note}") if note and outage.message else outage
