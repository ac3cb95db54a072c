"""The ISA-18.2 alarm state machine.

The state of an alarm changes with the engine's events, with operators' commands and with time. The service saves the
board in the journal, so the field names of ``Board`` and ``Entry`` are a stored format. Times are in seconds.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

from connectors.errors import InputError
from connectors.records import AlarmEvent, Priority, Transition
from twin.alarms.states import AlarmState, Command, State
from twin.plant.alarms import Route
from twin.processes.contract import Condition

ROUTE_FAILED = "notification_failed"
STATE_DESCRIPTIONS: dict[State, str] = {
    "NORM": "is not active",
    "UNACK": "is waiting to be acknowledged",
    "ACKED": "is already acknowledged",
    "RTNUN": "has cleared and is waiting to be acknowledged",
    "SHLVD": "is shelved",
    "DSUPR": "is suppressed because another alarm explains it",
    "OOSRV": "is out of service",
}
# For each command: the event that records it, and the states in which it is allowed.
COMMANDS: dict[Command, tuple[Transition, set[State]]] = {
    "acknowledge": ("acknowledged", {"UNACK", "RTNUN"}),
    "shelve": ("shelved", set(get_args(State)) - {"SHLVD", "OOSRV"}),
    "unshelve": ("unshelved", {"SHLVD"}),
    "remove_from_service": ("removed_from_service", set(get_args(State)) - {"OOSRV"}),
    "return_to_service": ("returned_to_service", {"OOSRV"}),
}


@dataclass(frozen=True)
class Order:
    """An operator's command for one alarm."""

    alarm: str
    command: Command
    by: str  # the operator
    note: str = ""
    duration: float = 0.0  # for how many seconds to shelve it


@dataclass(frozen=True)
class Call:
    """A notification that is due on a route. Its event is "raised", "escalated" or "cleared"."""

    route: str
    event: AlarmEvent
    since: float  # when the alarm became active


@dataclass
class Entry:
    """One alarm on the board."""

    alarm: str
    signal: str
    priority: Priority
    message: str
    since: float  # when it last became active
    active: bool = False
    acknowledged: bool = True
    annunciated: float = 0.0  # when it was last annunciated
    explained_by: str = ""  # the alarm that suppresses it
    held: Literal["SHLVD", "OOSRV"] | None = None  # set while it is shelved or out of service
    until: float | None = None  # when the shelving expires
    by: str = ""  # the operator who gave the last command
    note: str = ""  # that operator's reason
    last: AlarmEvent | None = None  # its latest event
    called: list[str] = field(default_factory=list)  # routes notified since it was last annunciated
    awaiting: list[str] = field(default_factory=list)  # routes to notify when it clears

    @property
    def state(self) -> State:
        if self.held:
            return self.held
        if self.explained_by:
            return "DSUPR"
        if self.active:
            return "ACKED" if self.acknowledged else "UNACK"
        return "NORM" if self.acknowledged else "RTNUN"

    @property
    def shown(self) -> AlarmState:
        """The alarm as the console and MQTT show it."""
        suppressed = self.state == "DSUPR"
        return AlarmState(
            alarm=self.alarm,
            signal=self.signal,
            priority=self.priority,
            message=self.message,
            state=self.state,
            active=self.active,
            since=self.since,
            until=self.until,
            by="" if suppressed else self.by,
            note=self.explained_by if suppressed else self.note,
        )


@dataclass
class Changes:
    """Collects the events to record and the notifications to send."""

    events: list[AlarmEvent] = field(default_factory=list)
    calls: list[Call] = field(default_factory=list)

    def record(self, entry: Entry, transition: Transition, now: float, by: str = "") -> AlarmEvent:
        entry.last = AlarmEvent(now, entry.alarm, entry.signal, transition, entry.priority, entry.message, by)
        self.events.append(entry.last)
        return entry.last


@dataclass
class Board:
    """The alarms that are not in NORM. Each method adds what it has done to ``changes``."""

    entries: dict[str, Entry] = field(default_factory=dict)
    last_tick: float = 0.0

    def follow(self, events: Iterable[AlarmEvent], active: Iterable[AlarmEvent], changes: Changes) -> None:
        """Apply the events of a tick, and take over the current messages of the alarms that are ``active`` after it."""
        for event in events:
            new = Entry(event.alarm, event.signal, event.priority, event.message, event.time)
            entry = self.entries.setdefault(event.alarm, new)
            entry.priority = event.priority
            entry.message = event.message
            if event.event == "cleared":
                _clear(entry, event, changes)
            else:
                _activate(entry, event, changes)
        for alarm in active:
            if known := self.entries.get(alarm.alarm):
                known.priority = alarm.priority
                known.message = alarm.message
                known.explained_by = alarm.by
        self._forget_normal()

    def act(self, order: Order, watched: Mapping[str, Condition], now: float, changes: Changes) -> None:
        """Carry out a command. A ``watched`` alarm can be shelved or removed from service before it is active."""
        entry = self.entries.get(order.alarm)
        condition = watched.get(order.alarm)
        if not entry and condition:
            entry = Entry(order.alarm, condition.signal, condition.priority, "Not active.", now)
        if not entry:
            raise InputError(f"There is no alarm {order.alarm!r}. Choose one from the list of alarms.")
        transition, allowed_states = COMMANDS[order.command]
        if entry.state not in allowed_states:
            action = transition.replace("_", " ")
            raise InputError(f"{entry.alarm} cannot be {action}: it {STATE_DESCRIPTIONS[entry.state]}.")
        self.entries[entry.alarm] = entry
        entry.acknowledged = True
        entry.by = order.by
        entry.note = order.note
        changes.record(entry, transition, now, order.by)
        if order.command == "shelve":
            entry.held = "SHLVD"
            entry.until = now + order.duration
        elif order.command == "remove_from_service":
            entry.held = "OOSRV"
            entry.until = None
        elif order.command != "acknowledge":
            _return_to_operation(entry, now, changes)
        self._forget_normal()

    def pass_time(self, now: float, routes: Mapping[str, Route], changes: Changes) -> None:
        """Unshelve the alarms whose shelving has expired, and notify the routes whose delay has passed."""
        for entry in self.entries.values():
            if entry.until is not None and entry.until <= now:
                changes.record(entry, "unshelved", now)
                _return_to_operation(entry, now, changes)
            if entry.state == "UNACK":
                changes.calls += _due_notifications(entry, routes, now, changes)
        self._forget_normal()

    def _forget_normal(self) -> None:
        self.entries = {name: entry for name, entry in self.entries.items() if entry.state != "NORM"}


def _activate(entry: Entry, event: AlarmEvent, changes: Changes) -> None:
    if not entry.active:
        entry.active = True
        entry.since = event.time
    entry.explained_by = event.by
    cause = event.by or entry.held
    if cause:
        entry.acknowledged = True
        changes.record(entry, "suppressed", event.time, cause)
    else:
        _annunciate(entry, event.time, changes)


def _clear(entry: Entry, event: AlarmEvent, changes: Changes) -> None:
    if entry.state in ("UNACK", "ACKED"):
        changes.calls += [Call(route, event, entry.since) for route in entry.awaiting]
    entry.active = False
    entry.explained_by = ""
    entry.awaiting = []
    changes.record(entry, "cleared", event.time)


def _annunciate(entry: Entry, now: float, changes: Changes) -> None:
    entry.acknowledged = False
    entry.annunciated = now
    entry.called = []
    entry.by = ""
    entry.note = ""
    changes.record(entry, "raised", now)


def _return_to_operation(entry: Entry, now: float, changes: Changes) -> None:
    """End the shelving or the time out of service. An alarm that is still active is annunciated again."""
    entry.held = entry.until = None
    if entry.active and not entry.explained_by:
        _annunciate(entry, now, changes)


def _due_notifications(entry: Entry, routes: Mapping[str, Route], now: float, changes: Changes) -> Iterator[Call]:
    """A route is never notified of its own failure, because that could only arrive after it has recovered."""
    raised = AlarmEvent(now, entry.alarm, entry.signal, "raised", entry.priority, entry.message)
    for name, route in routes.items():
        subscribed = entry.priority in route.priorities and entry.alarm != f"{ROUTE_FAILED}/{name}"
        if subscribed and name not in entry.called and now - entry.annunciated >= route.after:
            entry.called.append(name)
            entry.awaiting = sorted({*entry.awaiting, name})
            event = changes.record(entry, "escalated", now, name) if route.after else raised
            yield Call(name, event, entry.since)
