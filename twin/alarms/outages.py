"""Common-cause outages. Signals that are lost at the same moment probably share a gateway, and get one alarm."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from twin.alarms.panel import Panel, abnormal
from twin.plant.schema import Plant
from twin.presentation.numbers import format_duration
from twin.processes.contract import Condition
from twin.quality.watch import SignalValidatorMemory

# All these values are assumptions.
# An outage begins when this many signals are lost together,
MIN_SIGNALS_TO_RAISE = 3
# and lasts while this many of them are still lost.
MIN_SIGNALS_TO_STAY = 2
# The most signals that the message names.
MAX_NAMES = 12
# A signal is overdue after this many of its usual sampling intervals.
OVERDUE_INTERVALS = 1.5
# Signals count as lost together if their last readings are this many seconds apart, however fast they are sampled.
MIN_TIME_TOLERANCE = 120.0


@dataclass(frozen=True)
class Silence:
    """Since when a signal has had no value."""

    since: float
    tolerance: float  # the signal was lost within this many seconds after ``since``
    overdue: bool  # it has missed a reading, though it may not be stale yet
    alarm: str  # the alarm that the signal would raise on its own

    def coincides(self, other: Silence) -> bool:
        return self.since <= other.since + other.tolerance and other.since <= self.since + self.tolerance


def _silence(name: str, watch: SignalValidatorMemory, stale_after: float, now: float) -> Silence:
    overdue_after = min(OVERDUE_INTERVALS * watch.habits.interval, stale_after) or stale_after / 2
    tolerance = max(overdue_after, MIN_TIME_TOLERANCE)
    if watch.refusal and watch.refusal.check == "source":
        return Silence(watch.refused_since, tolerance, overdue=True, alarm=f"sensor_fault/{name}")
    since = watch.heard.time if watch.heard else watch.awaited_since or now
    return Silence(since, tolerance, overdue=now - since > overdue_after, alarm=f"stale_input/{name}")


def conditions(
    plant: Plant,
    watches: Mapping[str, SignalValidatorMemory],
    watched: Mapping[str, Condition],
    panel: Panel,
    now: float,
) -> list[Condition]:
    """Update ``panel.outages``, and return the alarm condition of each outage."""
    silences = {name: _silence(name, watch, plant.signals[name].stale_after, now) for name, watch in watches.items()}
    silences = {name: silence for name, silence in silences.items() if silence.alarm in watched}
    individual = _individual_conditions(silences, watched)
    _remove_recovered(panel, silences)
    for name, condition in individual.items():
        in_an_outage = any(name in members for members in panel.outages.values())
        if condition.alarm not in panel.active and not in_an_outage:
            _add_to_outage(name, silences, panel.outages)
    return [_outage_condition(alarm, members, individual, now) for alarm, members in panel.outages.items()]


def _individual_conditions(silences: Mapping[str, Silence], watched: Mapping[str, Condition]) -> dict[str, Condition]:
    """The abnormal condition with which each lost signal would raise its own alarm."""
    individual = {}
    for name, silence in silences.items():
        for alarm in (silence.alarm, f"stale_input/{name}"):
            if silence.overdue and alarm in watched and abnormal(watched[alarm]):
                individual[name] = watched[alarm]
    return individual


def _remove_recovered(panel: Panel, silences: Mapping[str, Silence]) -> None:
    for alarm, members in list(panel.outages.items()):
        lost = {name: since for name, since in members.items() if name in silences and silences[name].since == since}
        panel.outages[alarm] = lost
        if len(lost) < MIN_SIGNALS_TO_STAY and alarm not in panel.active:
            del panel.outages[alarm]


def _add_to_outage(name: str, silences: Mapping[str, Silence], outages: dict[str, dict[str, float]]) -> None:
    """Add the signal to the outage of those that were lost with it, or start one if there are enough of them."""
    lost_together = {
        other: silence.since
        for other, silence in silences.items()
        if silence.overdue and silence.coincides(silences[name])
    }
    for members in outages.values():
        if members.keys() & lost_together.keys():
            members[name] = silences[name].since
            return
    if len(lost_together) >= MIN_SIGNALS_TO_RAISE:
        outages.setdefault(f"signals_lost/{min(lost_together)}", {}).update(lost_together)


def _outage_condition(
    alarm: str, members: Mapping[str, float], individual: Mapping[str, Condition], now: float
) -> Condition:
    """The outage takes its priority and its on delay from the alarms that it replaces."""
    if len(members) < MIN_SIGNALS_TO_STAY:
        return Condition.fault(alarm, "low", None)
    names = sorted(members)
    listed = ", ".join(names[:MAX_NAMES])
    if len(names) > MAX_NAMES:
        listed += f" and {len(names) - MAX_NAMES} more"
    duration = format_duration(now - max(members.values()))
    message = (
        f"{len(names)} signals were lost at the same time and have had no value for {duration}: {listed}. "
        "Results that depend on them are less certain or unavailable. The sensors themselves are probably working: "
        "check the gateway, controller or network that they share."
    )
    replaced = [individual[name] for name in names if name in individual]
    is_medium = any(condition.priority != "low" for condition in replaced)
    immediate = any(condition.immediate for condition in replaced)
    return Condition(alarm, "medium" if is_medium else "low", 1.0, message, immediate=immediate)
