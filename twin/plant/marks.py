"""What an operator notes about a sensor travels as a reading of ``SIGNAL/KIND``, which no signal can be called.

The value of a maintenance mark is its duration in seconds, and zero ends it. That of a recalibration is the new
reading less the old one, in the signal's unit. A confirmation says that the sensor's present reading is right, and its
value means nothing. A withdrawal takes back a laboratory result, and its value is that result's time.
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
    """A correction follows its result by a millisecond, and a database may round a time to the microsecond."""
    return withdrawn.signal == result.signal and abs(withdrawn.time - result.time) < 1e-4
