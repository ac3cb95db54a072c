"""The ISA-18.2 states of an alarm, and what operators may do to it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from connectors.records import Priority

# Normal; unacknowledged; acknowledged; returned to normal, unacknowledged; shelved; suppressed by design;
# out of service.
State = Literal["NORM", "UNACK", "ACKED", "RTNUN", "SHLVD", "DSUPR", "OOSRV"]
Command = Literal["acknowledge", "shelve", "unshelve", "remove_from_service", "return_to_service"]


@dataclass(frozen=True)
class AlarmState:
    alarm: str
    signal: str
    priority: Priority
    message: str
    state: State
    active: bool
    since: float  # when the condition last began, in the plant's time
    until: float | None  # when the shelving expires
    by: str  # the operator who gave the last command
    note: str  # the operator's reason or, for DSUPR, the alarm that explains this one
