"""Marks: what an operator records about a sensor.

A mark is stored as a reading named ``SIGNAL/KIND``, so it is journalled and replayed like any reading. No signal can
have such a name. The reading's value depends on the kind:

- maintenance: its duration in seconds. Zero ends it.
- recalibration: the new reading minus the old one, in the signal's unit.
- confirmation, which says that the sensor's present reading is right: the value has no meaning.
- withdrawal, which takes back a laboratory result: the time of that result.
"""

from __future__ import annotations

from typing import Literal

from connectors.records import Reading

Mark = Literal["maintenance", "recalibration", "confirmation", "withdrawal"]


def marked(signal: str, mark: Mark) -> str:
    return f"{signal}/{mark}"


def split(name: str) -> tuple[str, str]:
    """The signal and the mark, which is empty for a plain reading."""
    signal, _, mark = name.partition("/")
    return signal, mark


def withdraws(withdrawn: Reading, result: Reading) -> bool:
    """Whether the withdrawal is of this result.

    The times may differ by 0.1 ms. That allows for a database that rounds to microseconds, and still leaves out a
    correction, which is stored a millisecond after the result that it replaces.
    """
    return withdrawn.signal == result.signal and abs(withdrawn.time - result.time) < 1e-4
