"""The ISA-18.2 state machine: what the engine's events, operators' commands and time do to each alarm."""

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
WORDS: dict[State, str] = {
    "NORM": "is not active",
    "UNACK": "is waiting to be acknowledged",
    "ACKED": "is already acknowledged",
    "RTNUN": "has cleared and is waiting to be acknowledged",
    "SHLVD": "is shelved",
    "DSUPR": "is suppressed, for another alarm explains it",
    "OOSRV": "is out of service",
}
COMMANDS: dict[Command, tuple[Transition, set[State]]] = {  # what each is recorded as, and where it applies
    "acknowledge": ("acknowledged", {"UNACK", "RTNUN"}),
    "shelve": ("shelved", set(get_args(State)) - {"SHLVD", "OOSRV"}),
    "unshelve": ("unshelved", {"SHLVD"}),
    "remove_from_service": ("removed_from_service", set(get_args(State)) - {"OOSRV"}),
    "return_to_service": ("returned_to_service", {"OOSRV"}),
}


@dataclass(frozen=True)
class Order:
    alarm: str
    command: Command
    by: str
    note: str = ""
    duration: float = 0.0  # of a shelf, in seconds


@dataclass(frozen=True)
class Call:
    """A route is to be told of an event: "raised", "escalated" or "cleared"."""

    route: str
    event: AlarmEvent
    since: float


@dataclass
class Entry:
    alarm: str
    signal: str
    priority: Priority
    message: str
    since: float
    active: bool = False
    acknowledged: bool = True
    annunciated: float = 0.0
    explained_by: str = ""
    held: Literal["SHLVD", "OOSRV"] | None = None
    until: float | None = None
    by: str = ""
    note: str = ""
    last: AlarmEvent | None = None
    called: list[str] = field(default_factory=list)  # routes, since it last annunciated
    awaiting: list[str] = field(default_factory=list)  # routes that are owed a notice when it clears

    @property
    def state(self) -> State:
        if self.held or self.explained_by:
            return self.held or "DSUPR"
        if self.active:
            return "ACKED" if self.acknowledged else "UNACK"
        return "NORM" if self.acknowledged else "RTNUN"

    @property
    def shown(self) -> AlarmState:
        by, note = ("", self.explained_by) if self.state == "DSUPR" else (self.by, self.note)
        identity = self.alarm, self.signal, self.priority, self.message
        return AlarmState(*identity, self.state, self.active, self.since, self.until, by, note)


@dataclass
class Changes:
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

    def follow(self, events: Iterable[AlarmEvent], standing: Iterable[AlarmEvent], changes: Changes) -> None:
        """Take a tick's events, and the present words of the conditions that stand after it."""
        for event in events:
            new = Entry(event.alarm, event.signal, event.priority, event.message, event.time)
            entry = self.entries.setdefault(event.alarm, new)
            entry.priority, entry.message = event.priority, event.message
            (_end if event.event == "cleared" else _stand)(entry, event, changes)
        for condition in standing:
            if known := self.entries.get(condition.alarm):
                known.priority, known.message, known.explained_by = condition.priority, condition.message, condition.by
        self._forget_normal()

    def act(self, order: Order, watched: Mapping[str, Condition], now: float, changes: Changes) -> None:
        """An alarm that is ``watched`` may be shelved or taken out of service before it is active."""
        entry = self.entries.get(order.alarm)
        if not entry and (condition := watched.get(order.alarm)):
            entry = Entry(order.alarm, condition.signal, condition.priority, "Not active.", now)
        if not entry:
            raise InputError(f"There is no alarm {order.alarm!r}. Choose one from the list of alarms.")
        transition, applies = COMMANDS[order.command]
        if entry.state not in applies:
            raise InputError(f"{entry.alarm} cannot be {transition.replace('_', ' ')}: it {WORDS[entry.state]}.")
        self.entries[entry.alarm] = entry
        entry.acknowledged, entry.by, entry.note = True, order.by, order.note
        changes.record(entry, transition, now, order.by)
        if order.command == "shelve":
            entry.held, entry.until = "SHLVD", now + order.duration
        elif order.command == "remove_from_service":
            entry.held, entry.until = "OOSRV", None
        elif order.command != "acknowledge":
            _release(entry, now, changes)
        self._forget_normal()

    def pass_time(self, now: float, routes: Mapping[str, Route], changes: Changes) -> None:
        """End the shelves that have expired, and call the routes whose turn has come."""
        for entry in self.entries.values():
            if entry.until is not None and entry.until <= now:
                changes.record(entry, "unshelved", now)
                _release(entry, now, changes)
            if entry.state == "UNACK":
                changes.calls += _calls(entry, routes, now, changes)
        self._forget_normal()

    def _forget_normal(self) -> None:
        self.entries = {name: entry for name, entry in self.entries.items() if entry.state != "NORM"}


def _stand(entry: Entry, event: AlarmEvent, changes: Changes) -> None:
    if not entry.active:
        entry.active, entry.since = True, event.time
    entry.explained_by = event.by
    if cause := event.by or entry.held:
        entry.acknowledged = True
        changes.record(entry, "suppressed", event.time, cause)
    else:
        _annunciate(entry, event.time, changes)


def _end(entry: Entry, event: AlarmEvent, changes: Changes) -> None:
    if entry.state in ("UNACK", "ACKED"):
        changes.calls += [Call(route, event, entry.since) for route in entry.awaiting]
    entry.active, entry.explained_by, entry.awaiting = False, "", []
    changes.record(entry, "cleared", event.time)


def _annunciate(entry: Entry, now: float, changes: Changes) -> None:
    entry.acknowledged, entry.annunciated, entry.called, entry.by, entry.note = False, now, [], "", ""
    changes.record(entry, "raised", now)


def _release(entry: Entry, now: float, changes: Changes) -> None:
    entry.held = entry.until = None
    if entry.active and not entry.explained_by:
        _annunciate(entry, now, changes)


def _calls(entry: Entry, routes: Mapping[str, Route], now: float, changes: Changes) -> Iterator[Call]:
    """A route is not told of its own failure: the news would arrive once it is over."""
    raised = AlarmEvent(now, entry.alarm, entry.signal, "raised", entry.priority, entry.message)
    for name, route in routes.items():
        wanted = entry.priority in route.priorities and entry.alarm != f"{ROUTE_FAILED}/{name}"
        if wanted and name not in entry.called and now - entry.annunciated >= route.after:
            entry.called.append(name)
            entry.awaiting = sorted({*entry.awaiting, name})
            event = changes.record(entry, "escalated", now, name) if route.after else raised
            yield Call(name, event, entry.since)
