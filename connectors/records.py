"""The records that the twin receives, stores and publishes.

Times are seconds since 1970 in UTC. Fields named ``q05``, ``q50`` and so on are the 5 %, 50 % and other quantiles of a
distribution. The field names are also the journal's columns and the keys of the published JSON.
"""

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
    """A time in ISO 8601, in UTC."""
    return datetime.fromtimestamp(time, UTC).isoformat()


@dataclass(frozen=True, order=True, slots=True)
class Reading:
    """One value of one signal, in the unit that the plant file declares for it.

    The qualities "good", "uncertain" and "bad" are reported by the source. "held" marks a repeat of the last value of a
    source that reports by exception and is known to be online. "missing" means that the source has no value from this
    time on; ``value`` is then 0 and must be ignored.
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
    """The estimated distribution of one quantity at one tick (time step) of the engine.

    If the status is "unknown", the numbers are None and ``reason`` says why.
    """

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
    """One parameter from a scheduled model fit.

    If the data do not identify the parameter, the status is "prior" and the quantiles are those of the prior.
    """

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
    """A change in the state of an alarm.

    The alarm condition is active from "raised" or "suppressed" until "cleared". Only "raised" is annunciated.

    ``by`` names the operator who acted. For "escalated" it names the notification route instead. For "suppressed" it
    names the alarm that caused the suppression, or is SHLVD (shelved) or OOSRV (out of service).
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
    """An operator's action, for the audit trail. ``time`` is wall-clock time, and ``by`` is the operator."""

    time: float
    by: str
    action: str
    target: str
    detail: str


@dataclass(frozen=True, slots=True)
class Notice:
    """A notification in plain text. Services that support colours choose one from ``tone``."""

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
