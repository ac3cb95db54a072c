"""Suppression by design: which alarm only follows from which other."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from connectors.records import Health, Priority
from twin.alarms.panel import RANK, Panel, abnormal
from twin.plant.schema import Plant
from twin.processes.contract import Condition
from twin.processes.registry import processes

BROKER = "mqtt_down"


def sensor_dependencies(plant: Plant) -> dict[str, list[str]]:
    """The alarms that a faulty sensor can cause, each with the signals that can."""
    caused: dict[str, list[str]] = {}
    for process in processes(plant).values():
        caused |= process.alarms_caused_by_sensors()
    return caused


@dataclass(frozen=True)
class Causes:
    """The explanations at one tick. A cause that is waiting out its on delay can only keep an alarm from coming."""

    sensor_dependencies: Mapping[str, Sequence[str]]
    panel: Panel
    watched: Mapping[str, Condition]
    health: Mapping[str, Health]
    annunciated: Collection[str]  # before this tick

    def of(self, alarm: str) -> str:
        """The alarm at the root of this one, or nothing. No alarm hides one of a higher priority."""
        own = self._priority(alarm)
        for cause in self._candidates(alarm):
            if alarm in self.annunciated and cause not in self.panel.active:
                continue
            if own and (priority := self._priority(cause)) and RANK[priority] >= RANK[own]:
                return self.of(cause) or cause
        return ""

    def _priority(self, alarm: str) -> Priority | None:
        if standing := self.panel.active.get(alarm):
            return standing.priority
        return condition.priority if (condition := self.watched.get(alarm)) and abnormal(condition) else None

    def _candidates(self, alarm: str) -> Iterator[str]:
        kind, _, subject = alarm.partition("/")
        if kind == "permit_at_risk":
            yield f"permit_exceeded/{subject}"
        if alarm not in self.annunciated:  # what was lost before a connection failed has a cause of its own
            if kind in ("stale_input", "signals_lost"):
                yield BROKER
            if kind == "stale_input" or (kind == "sensor_fault" and self._check(subject) == "source"):
                yield from (outage for outage, members in self.panel.outages.items() if subject in members)
        for signal in self.sensor_dependencies.get(alarm, ()):
            yield f"stale_input/{signal}"
            if self._check(signal) != "clipped":
                yield f"sensor_fault/{signal}"

    def _check(self, signal: str) -> str:
        return self.health[signal].check if signal in self.health else ""
