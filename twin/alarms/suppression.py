"""Suppression by design (ISA-18.2): an alarm that is only the consequence of another is not annunciated."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from connectors.records import Health, Priority
from twin.alarms.panel import RANK, Panel, abnormal
from twin.plant.schema import Plant
from twin.processes.contract import Condition
from twin.processes.registry import processes

BROKER_DOWN = "mqtt_down"


def sensor_dependencies(plant: Plant) -> dict[str, list[str]]:
    """The alarms that a faulty sensor can cause, each with the signals whose faults can cause it."""
    caused: dict[str, list[str]] = {}
    for process in processes(plant).values():
        caused |= process.alarms_caused_by_sensors()
    return caused


@dataclass(frozen=True)
class Causes:
    """Finds the root cause of each alarm at one tick.

    A cause that is still in its on delay suppresses a new alarm, but not one that has already been annunciated.
    """

    sensor_dependencies: Mapping[str, Sequence[str]]
    panel: Panel
    watched: Mapping[str, Condition]
    health: Mapping[str, Health]
    annunciated: Collection[str]  # before this tick

    def of(self, alarm: str) -> str:
        """The root cause of this alarm, or "". No alarm suppresses one of a higher priority."""
        priority = self._priority(alarm)
        for cause in self._candidates(alarm):
            if alarm in self.annunciated and cause not in self.panel.active:
                continue
            cause_priority = self._priority(cause)
            if priority and cause_priority and RANK[cause_priority] >= RANK[priority]:
                return self.of(cause) or cause
        return ""

    def _priority(self, alarm: str) -> Priority | None:
        """None unless the alarm is active or in its on delay."""
        if alarm in self.panel.active:
            return self.panel.active[alarm].priority
        condition = self.watched.get(alarm)
        return condition.priority if condition and abnormal(condition) else None

    def _candidates(self, alarm: str) -> Iterator[str]:
        """The alarms that could have caused this one."""
        kind, _, subject = alarm.partition("/")
        if kind == "permit_at_risk":
            yield f"permit_exceeded/{subject}"
        if alarm not in self.annunciated:  # a signal that was lost before the connection failed has another cause
            if kind in ("stale_input", "signals_lost"):
                yield BROKER_DOWN
            if kind == "stale_input" or (kind == "sensor_fault" and self._failed_check(subject) == "source"):
                yield from (outage for outage, members in self.panel.outages.items() if subject in members)
        for signal in self.sensor_dependencies.get(alarm, ()):
            yield f"stale_input/{signal}"
            if self._failed_check(signal) != "clipped":
                yield f"sensor_fault/{signal}"

    def _failed_check(self, signal: str) -> str:
        return self.health[signal].check if signal in self.health else ""
