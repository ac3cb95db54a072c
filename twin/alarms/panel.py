"""Which conditions stand, after deadband, on delay and off delay, and which of them annunciate."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import get_args

from connectors.records import AlarmEvent, Priority
from twin.plant.alarms import Alarms
from twin.processes.contract import Condition

RANK = {priority: rank for rank, priority in enumerate(get_args(Priority))}
UNCONFIRMED = "Not confirmed at present. Last finding: "


def abnormal(condition: Condition) -> bool:
    return condition.excess is not None and condition.excess > 0


def worst_of(conditions: Iterable[Condition]) -> dict[str, Condition]:
    """Of several conditions with one name, the worst counts."""
    worst: dict[str, Condition] = {}
    for condition in conditions:
        if condition.alarm not in worst or (condition.excess or 0) > (worst[condition.alarm].excess or 0):
            worst[condition.alarm] = condition
    return worst


@dataclass
class Panel:
    """``active`` has each condition that stands: when it began, what it says now, and whether it is suppressed."""

    active: dict[str, AlarmEvent] = field(default_factory=dict)
    changing_since: dict[str, float] = field(default_factory=dict)  # alarms that are waiting out a delay
    unexplained_since: dict[str, float] = field(default_factory=dict)  # suppressed ones whose cause has gone
    released: list[str] = field(default_factory=list)  # from suppression; going back to it would be chatter
    outages: dict[str, dict[str, float]] = field(default_factory=dict)  # each one's signals, and when they were lost

    def judge(
        self,
        conditions: Iterable[Condition],
        now: float,
        settings: Alarms,
        cause_of: Callable[[str], str] = lambda _: "",
    ) -> list[AlarmEvent]:
        """What changes now.

        ``cause_of`` names the alarm that explains another, if any does. It is asked once ``active`` is up to date.
        """
        worst, before = worst_of(conditions), dict(self.active)
        events = [event for condition in worst.values() if (event := self._follow(condition, now, settings))]
        causes = {name: cause_of(name) for name in self.active if name in worst}
        for name, cause in causes.items():
            events += self._annunciate(name, before.get(name), cause, now, settings)
        return events

    def _follow(self, condition: Condition, now: float, settings: Alarms) -> AlarmEvent | None:
        """Keep ``active`` up to date, and give the event if the condition ends."""
        name, excess = condition.alarm, condition.excess
        if standing := self.active.get(name):
            self.active[name] = _restated(standing, condition)
            due, delay = excess is not None and excess <= -condition.deadband, settings.off_delay
        else:
            due, delay = abnormal(condition), 0 if condition.immediate else settings.on_delay
        if not due:
            self.changing_since.pop(name, None)
            return None
        if now - self.changing_since.setdefault(name, now) < delay:
            return None
        del self.changing_since[name]
        if standing:
            return self._clear(name, now, "No longer so")
        self.active[name] = AlarmEvent(now, name, condition.signal, "raised", condition.priority, condition.message)
        return None

    def _annunciate(
        self, name: str, before: AlarmEvent | None, cause: str, now: float, settings: Alarms
    ) -> Iterator[AlarmEvent]:
        standing = self.active[name]
        if cause and name not in self.released:
            self.unexplained_since.pop(name, None)
            self.active[name] = replace(standing, event="suppressed", by=cause)
        elif standing.event == "suppressed":
            waited = now - self.unexplained_since.setdefault(name, now)
            if waited >= settings.on_delay and name not in self.changing_since:
                del self.unexplained_since[name]
                self.released.append(name)
                self.active[name] = replace(standing, event="raised", by="")
        standing = self.active[name]
        worse = before and standing.event == "raised" and standing.priority != before.priority
        if not before or standing.event != before.event or worse:
            yield replace(standing, time=now)

    def retire(self, watched: Iterable[Condition], now: float) -> list[AlarmEvent]:
        """Clear the alarms that the plant file no longer has."""
        names = {condition.alarm for condition in watched}
        self.changing_since = {name: since for name, since in self.changing_since.items() if name in names}
        return [self._clear(name, now, "No longer watched") for name in list(self.active) if name not in names]

    def _clear(self, name: str, now: float, why: str) -> AlarmEvent:
        standing = self.active.pop(name)
        self.unexplained_since.pop(name, None)
        self.released = [other for other in self.released if other != name]
        return replace(standing, time=now, event="cleared", message=f"{why}: {_finding(standing.message)}", by="")


def _finding(message: str) -> str:
    """Its first sentence. The consequences and the advice that follow end with the condition."""
    first, stop, _ = message.removeprefix(UNCONFIRMED).partition(". ")
    return first + stop.strip()


def _restated(standing: AlarmEvent, condition: Condition) -> AlarmEvent:
    """A priority only rises while its alarm stands, so that it cannot annunciate again and again."""
    if not abnormal(condition):
        return replace(standing, message=UNCONFIRMED + standing.message.removeprefix(UNCONFIRMED))
    priority = max(standing.priority, condition.priority, key=RANK.__getitem__)
    return replace(standing, message=condition.message, priority=priority)
