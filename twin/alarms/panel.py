"""Turns conditions into active alarms by the deadband, on delay and off delay of ISA-18.2, and applies suppression."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import get_args

from connectors.records import AlarmEvent, Priority
from twin.plant.alarms import Alarms
from twin.processes.contract import Condition

RANK = {priority: rank for rank, priority in enumerate(get_args(Priority))}
# Begins the message of an active alarm whose condition is unknown, within the deadband or in its off delay.
UNCONFIRMED = "Not confirmed at present. Last finding: "


def abnormal(condition: Condition) -> bool:
    return condition.excess is not None and condition.excess > 0


def worst_of(conditions: Iterable[Condition]) -> dict[str, Condition]:
    """The conditions by alarm name. Where several have the same name, the one with the largest excess is kept."""
    worst: dict[str, Condition] = {}
    for condition in conditions:
        if condition.alarm not in worst or (condition.excess or 0) > (worst[condition.alarm].excess or 0):
            worst[condition.alarm] = condition
    return worst


@dataclass
class Panel:
    """The engine's alarm state, by alarm name. It is saved in the checkpoint."""

    active: dict[str, AlarmEvent] = field(default_factory=dict)  # with its start, current message and suppression
    changing_since: dict[str, float] = field(default_factory=dict)  # when a running on or off delay began
    unexplained_since: dict[str, float] = field(default_factory=dict)  # when a suppressed alarm lost its cause
    released: list[str] = field(default_factory=list)  # were suppressed, and are not again, as they would chatter
    outages: dict[str, dict[str, float]] = field(default_factory=dict)  # the signals of each, and when they were lost

    def judge(
        self,
        conditions: Iterable[Condition],
        now: float,
        settings: Alarms,
        cause_of: Callable[[str], str] = lambda _: "",
    ) -> list[AlarmEvent]:
        """Update the alarms from the conditions of one tick, and return the events.

        ``cause_of`` gives the alarm that suppresses another, or "". It is called after ``active`` has been updated.
        """
        worst = worst_of(conditions)
        before = dict(self.active)
        events = []
        for condition in worst.values():
            if cleared := self._apply_delays(condition, now, settings):
                events.append(cleared)
        causes = {name: cause_of(name) for name in self.active if name in worst}
        for name, cause in causes.items():
            events += self._apply_suppression(name, before.get(name), cause, now, settings)
        return events

    def _apply_delays(self, condition: Condition, now: float, settings: Alarms) -> AlarmEvent | None:
        """Activate or clear the alarm once its delay has passed. Only clearing returns an event here."""
        name = condition.alarm
        alarm = self.active.get(name)
        if alarm:
            self.active[name] = _updated(alarm, condition)
            changing = condition.excess is not None and condition.excess <= -condition.deadband
            delay = settings.off_delay
        else:
            changing = abnormal(condition)
            delay = 0 if condition.immediate else settings.on_delay
        if not changing:
            self.changing_since.pop(name, None)
            return None
        if now - self.changing_since.setdefault(name, now) < delay:
            return None
        del self.changing_since[name]
        if alarm:
            return self._clear(name, now, "Cleared")
        self.active[name] = AlarmEvent(now, name, condition.signal, "raised", condition.priority, condition.message)
        return None

    def _apply_suppression(
        self, name: str, before: AlarmEvent | None, cause: str, now: float, settings: Alarms
    ) -> Iterator[AlarmEvent]:
        """Suppress or release an active alarm. Yields an event if it is new, changes state or rises in priority."""
        alarm = self.active[name]
        if cause and name not in self.released:
            self.unexplained_since.pop(name, None)
            self.active[name] = replace(alarm, event="suppressed", by=cause)
        elif alarm.event == "suppressed":
            waited = now - self.unexplained_since.setdefault(name, now)
            if waited >= settings.on_delay and name not in self.changing_since:
                del self.unexplained_since[name]
                self.released.append(name)
                self.active[name] = replace(alarm, event="raised", by="")
        alarm = self.active[name]
        priority_rose = before and alarm.event == "raised" and alarm.priority != before.priority
        if not before or alarm.event != before.event or priority_rose:
            yield replace(alarm, time=now)

    def retire(self, watched: Iterable[Condition], now: float) -> list[AlarmEvent]:
        """Clear the alarms that the plant file no longer has."""
        names = {condition.alarm for condition in watched}
        self.changing_since = {name: since for name, since in self.changing_since.items() if name in names}
        removed = [name for name in self.active if name not in names]
        return [self._clear(name, now, "Cleared, because the alarm is no longer configured") for name in removed]

    def _clear(self, name: str, now: float, headline: str) -> AlarmEvent:
        alarm = self.active.pop(name)
        self.unexplained_since.pop(name, None)
        self.released = [other for other in self.released if other != name]
        message = f"{headline}. Last finding: {_first_sentence(alarm.message)}"
        return replace(alarm, time=now, event="cleared", message=message, by="")


def _first_sentence(message: str) -> str:
    """An alarm's message without the consequences and the advice, which no longer apply once it has cleared."""
    first, stop, _ = message.removeprefix(UNCONFIRMED).partition(". ")
    return first + stop.strip()


def _updated(alarm: AlarmEvent, condition: Condition) -> AlarmEvent:
    """The alarm with its current message. Its priority never falls, so that it cannot be annunciated repeatedly."""
    if not abnormal(condition):
        return replace(alarm, message=UNCONFIRMED + alarm.message.removeprefix(UNCONFIRMED))
    priority = max(alarm.priority, condition.priority, key=RANK.__getitem__)
    return replace(alarm, message=condition.message, priority=priority)
