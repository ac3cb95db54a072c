"""Signals that are lost at the same moment share a cause, such as a gateway, and get one alarm."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from twin.alarms.panel import Panel, abnormal
from twin.plant.schema import Plant
from twin.presentation.numbers import format_duration
from twin.processes.contract import Condition
from twin.quality.watch import WatchMemory

FEWEST = 3  # signals that make an outage; it lasts while two of them are lost
NAMED = 12
LATE = 1.5  # of a signal's usual interval
SLACK = 120.0  # seconds by which the last readings of fast signals may differ


@dataclass(frozen=True)
class Silence:
    since: float
    spacing: float  # seconds after ``since`` within which the signal was lost
    overdue: bool  # it may not be stale yet
    alarm: str  # that the signal would raise on its own

    def coincides(self, other: Silence) -> bool:
        return self.since <= other.since + other.spacing and other.since <= self.since + self.spacing


def _silence(name: str, watch: WatchMemory, stale_after: float, now: float) -> Silence:
    expected = min(LATE * watch.habits.interval, stale_after) or stale_after / 2
    if watch.refusal and watch.refusal.check == "source":
        return Silence(watch.refused_since, max(expected, SLACK), True, f"sensor_fault/{name}")
    since = watch.heard.time if watch.heard else watch.awaited_since or now
    return Silence(since, max(expected, SLACK), now - since > expected, f"stale_input/{name}")


def conditions(
    plant: Plant, watches: Mapping[str, WatchMemory], watched: Mapping[str, Condition], panel: Panel, now: float
) -> list[Condition]:
    """Bring ``panel.outages`` up to date, and give a condition for each."""
    silences = {name: _silence(name, watch, plant.signals[name].stale_after, now) for name, watch in watches.items()}
    silences = {name: silence for name, silence in silences.items() if silence.alarm in watched}
    own = {
        name: condition
        for name, silence in silences.items()
        for alarm in (silence.alarm, f"stale_input/{name}")
        if silence.overdue and (condition := watched.get(alarm)) and abnormal(condition)
    }
    for alarm, members in list(panel.outages.items()):
        lost = {name: since for name, since in members.items() if name in silences and silences[name].since == since}
        panel.outages[alarm] = lost
        if len(lost) < 2 and alarm not in panel.active:
            del panel.outages[alarm]
    for name, condition in own.items():
        if condition.alarm not in panel.active and not any(name in members for members in panel.outages.values()):
            _group(name, silences, panel.outages)
    return list(_conditions(panel.outages, own, now))


def _group(name: str, silences: Mapping[str, Silence], outages: dict[str, dict[str, float]]) -> None:
    together = {other: s.since for other, s in silences.items() if s.overdue and s.coincides(silences[name])}
    if known := next((members for members in outages.values() if members.keys() & together.keys()), None):
        known[name] = silences[name].since
    elif len(together) >= FEWEST:
        outages.setdefault(f"signals_lost/{min(together)}", {}).update(together)


def _conditions(
    outages: Mapping[str, Mapping[str, float]], own: Mapping[str, Condition], now: float
) -> Iterator[Condition]:
    for alarm, members in outages.items():
        if len(members) < 2:
            yield Condition.fault(alarm, "low", None)
            continue
        names, felt = sorted(members), [own[name] for name in members if name in own]
        listed = ", ".join(names[:NAMED]) + (f" and {len(names) - NAMED} more" if len(names) > NAMED else "")
        message = (
            f"{len(names)} signals were lost together and have had no value for "
            f"{format_duration(now - max(members.values()))}: "
            f"{listed}. Results that need them are wider or unknown. The probes are probably sound: check the "
            "gateway, controller or network that they share."
        )
        medium, immediate = any(each.priority != "low" for each in felt), any(each.immediate for each in felt)
        yield Condition(alarm, "medium" if medium else "low", 1.0, message, immediate=immediate)
