"""What flows between the twin and the outside world. Times are seconds since 1970 in UTC."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Literal

Status = Literal["ok", "degraded", "unknown"]
Priority = Literal["low", "medium", "high"]


def iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat()


@dataclass(frozen=True, order=True, slots=True)
class Reading:
    """One value of one signal, in the unit that the plant file declares for it."""

    time: float
    signal: str
    value: float


@dataclass(frozen=True, slots=True)
class Rejection:
    """A message that could not be used, and why."""

    time: float
    topic: str
    payload: bytes
    reason: str


@dataclass(frozen=True, slots=True)
class Estimate:
    """The distribution of one quantity at one tick. An unknown one has a reason and no numbers."""

    time: float
    process: str
    quantity: str
    unit: str
    mean: float | None
    q05: float | None
    q50: float | None
    q95: float | None
    status: Status
    reason: str = ""

    @classmethod
    def unknown(cls, time: float, process: str, quantity: str, unit: str, reason: str) -> Estimate:
        return cls(time, process, quantity, unit, None, None, None, None, "unknown", reason)


@dataclass(frozen=True, slots=True)
class Forecast:
    """What a sensor is expected to read ``horizon_min`` after ``time``, in the signal's own unit."""

    time: float
    signal: str
    horizon_min: int
    q05: float
    q25: float
    q50: float
    q75: float
    q95: float


@dataclass(frozen=True, slots=True)
class Fit:
    """One parameter of a scheduled fit. If the data do not determine it, the quantiles are its prior's."""

    time: float
    process: str
    parameter: str
    unit: str
    q05: float
    q50: float
    q95: float
    status: Literal["fitted", "prior"]


@dataclass(frozen=True, slots=True)
class AlarmEvent:
    time: float
    alarm: str
    signal: str
    event: Literal["raised", "cleared"]
    priority: Priority
    message: str


Result = Estimate | Forecast | Fit | AlarmEvent


def as_json(record: Result) -> dict[str, object]:
    """The record's fields, with its time in ISO 8601."""
    return {**asdict(record), "time": iso(record.time)}
