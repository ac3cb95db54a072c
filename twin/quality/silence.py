"""What the service knows of why a signal is silent, such as the other tags on its topic.

The engine does no I/O, so these notes reach it among a tick's faults and are stored with them. They add words to a
sensor's reason and to an alarm, and change no number and no alarm's state.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from twin.processes.contract import Condition

_NOTE = "silence_explained"


def as_conditions(notes: Mapping[str, str]) -> list[Condition]:
    """``notes`` has a sentence or two for each signal."""
    return [Condition(f"{_NOTE}/{signal}", "low", None, note, signal=signal) for signal, note in notes.items()]


def separate(faults: Sequence[Condition]) -> tuple[dict[str, str], list[Condition]]:
    """The notes by signal, and the true faults."""
    notes = {fault.signal: fault.message for fault in faults if fault.alarm.startswith(f"{_NOTE}/")}
    return notes, [fault for fault in faults if not fault.alarm.startswith(f"{_NOTE}/")]


def explained(outage: Condition, signals: Iterable[str], notes: Mapping[str, str]) -> Condition:
    """The one alarm for signals that were lost together hides their own, so it carries the note of the first."""
    note = next((notes[signal] for signal in sorted(signals) if signal in notes), None)
    return replace(outage, message=f"{outage.message} {note}") if note and outage.message else outage
