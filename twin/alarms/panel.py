"""The state of every alarm: deadband, on delay and off delay."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from connectors.records import AlarmEvent
from twin.plant.schema import Alarms
from twin.processes.contract import Condition


@dataclass
class Panel:
    active: dict[str, AlarmEvent] = field(default_factory=dict)
    changing_since: dict[str, float] = field(default_factory=dict)  # alarms that are waiting out a delay

    def judge(self, conditions: Iterable[Condition], now: float, settings: Alarms) -> list[AlarmEvent]:
        """The alarms that are raised or cleared now. Of several conditions with one name, the worst counts."""
        worst: dict[str, Condition] = {}
        for condition in conditions:
            if condition.alarm not in worst or (condition.excess or 0) > (worst[condition.alarm].excess or 0):
                worst[condition.alarm] = condition
        return [event for condition in worst.values() if (event := self._judge(condition, now, settings))]

    def _judge(self, condition: Condition, now: float, settings: Alarms) -> AlarmEvent | None:
        name, excess = condition.alarm, condition.excess
        if name in self.active:
            due, delay = excess is not None and excess <= -condition.deadband, settings.off_delay
        else:
            due, delay = excess is not None and excess > 0, 0 if condition.immediate else settings.on_delay
        if not due:
            self.changing_since.pop(name, None)
            return None
        if now - self.changing_since.setdefault(name, now) < delay:
            return None
        del self.changing_since[name]
        if name in self.active:
            return self._clear(name, now, "No longer so")
        self.active[name] = AlarmEvent(now, name, condition.signal, "raised", condition.priority, condition.message)
        return self.active[name]

    def retire(self, watched: Iterable[Condition], now: float) -> list[AlarmEvent]:
        """Clear the alarms that the plant file no longer has."""
        names = {condition.alarm for condition in watched}
        self.changing_since = {name: since for name, since in self.changing_since.items() if name in names}
        return [self._clear(name, now, "No longer watched") for name in list(self.active) if name not in names]

    def _clear(self, name: str, now: float, why: str) -> AlarmEvent:
        raised = self.active.pop(name)
        return replace(raised, time=now, event="cleared", message=f"{why}: {raised.message}")
