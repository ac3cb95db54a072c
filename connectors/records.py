"""What flows between the twin and the outside world. Times are seconds since 1970 in UTC."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Literal

Status = Literal["ok", "degraded", "unknown"]
Priority = Literal["low", "medium", "high"]
Quality = Literal["good", "uncertain", "bad", "held", "missing"]
SensorStatus = Literal["normal", "failure", "function_check", "out_of_specification", "maintenance_required"]
Transition = Literal[
    "raised",
    "suppressed",
    "cleared",
    "acknowledged",
    "escalated",
    "shelved",
    "unshelved",
    "removed_from_service",
    "returned_to_service",
]


def iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat()


@dataclass(frozen=True, order=True, slots=True)
class Reading:
    """One value of one signal, in the unit that the plant file declares for it.

    ``quality`` is its source's word. "held" repeats the last value of a living source that reports only changes.
    "missing" says that the source has no value from now on; ``value`` is then 0 and means nothing.
    """

    time: float
    signal: str
    value: float
    quality: Quality = "good"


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
    """Only "raised" annunciates. A condition stands from "raised" or "suppressed" until "cleared".

    ``by`` is the operator; for "escalated" the route; for "suppressed" the alarm that explains it, SHLVD or OOSRV.
    """

    time: float
    alarm: str
    signal: str
    event: Transition
    priority: Priority
    message: str
    by: str = ""


@dataclass(frozen=True, slots=True)
class Action:
    """What an operator did, by the wall clock."""

    time: float
    by: str
    action: str
    target: str
    detail: str


@dataclass(frozen=True, slots=True)
class Notice:
    """A notification, in plain text. Services that can, colour it by its ``tone``."""

    subject: str
    body: str
    tone: str  # "info", "success", "warning" or "failure"


@dataclass(frozen=True, slots=True)
class Health:
    """A signal's NAMUR NE 107 status from ``time`` on, and the check that set it."""

    time: float
    signal: str
    status: SensorStatus
    check: str = ""
    reason: str = ""


Result = Estimate | Forecast | Fit | Health | AlarmEvent


def as_json(record: Result) -> dict[str, object]:
    """The record's fields, with its time in ISO 8601."""
    return {**asdict(record), "time": iso(record.time)}
