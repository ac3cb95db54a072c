"""Finds sensors that make a spill look less likely than the tank's physics or the other signals allow.

- The level is compared with how fast the tank can drain, and with the inflow that the rain implies.
- The flow is compared with the inflow that the rain and the level imply.
- The rain gauge is compared with the level and the flow.

Only readings that are too low are looked for, because a reading that is too high cannot hide a spill. A sensor that
fails a check gets an alarm, and ``caution`` then publishes a conservative spill forecast.

Levels are in % of the tank's volume, flows in m3/h, and times in seconds. Every threshold is an assumption.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from twin.basics.durations import HOUR
from twin.basics.slots import SLOTS_PER_HOUR
from twin.presentation.numbers import format_duration
from twin.processes.contract import Suspicion
from twin.processes.sewer.instruments import FALL_WINDOW, LEVEL_NOISE, Instruments, low_end
from twin.processes.sewer.record import GAUGED, Record
from twin.processes.sewer.spill import TankFromRain

MODEL_AGREEMENT = 0.95  # fraction of the members that must agree before the model can contradict a sensor
LARGE_FALL = 10.0  # % in an hour, which is suspect during a storm
STUCK_BELOW_MODEL = 25.0  # % by which a constant level must lie below the modelled one to count as stuck
STUCK_FOR = 2 * HOUR  # how long it must have been constant
COLLAPSED_FLOW = 0.6  # fraction of the onflow below which a flow is suspect during a storm
COLLAPSED_FOR = 0.25 * HOUR  # how long it must have been that low
NO_RAIN = 1.0  # mm, about the initial loss; less causes no runoff
DRY_HOURS = 3  # without rain, after which a tank should no longer be filling
DRY_HOURS_WITHOUT_LEVEL = 12  # longer, because the flow also stays at the throttle's limit while the tank empties


@dataclass(frozen=True)
class Fall:
    """A fall of the level signal that is suspect."""

    time: float  # of the last reading before the fall
    filling: float  # the level at that time
    reason: str

    def least_filling(self, instruments: Instruments) -> float:
        """The lowest possible level now, if the tank has drained at its highest rate since the fall."""
        return self.filling - instruments.fastest_fall * (instruments.now - self.time) / HOUR


@dataclass
class CheckMemory:
    fall: Fall | None = None
    settled: float = 0.0  # falls before this time have been resolved, and are not reported again
    confirmed: dict[str, float] = field(default_factory=dict)  # when an operator last confirmed each signal

    def confirm(self, signal: str, time: float, is_level: bool) -> None:
        self.confirmed[signal] = time
        if is_level:
            self.fall = None
            self.settled = max(self.settled, time)


def cross_check(
    memory: CheckMemory, instruments: Instruments, model: TankFromRain, record: Record, alarm_active: bool
) -> list[Suspicion]:
    """Run all checks, and return the suspect sensors that no operator has confirmed.

    A confirmation lasts while its sensor fails a check. During a spill alarm it lasts for at least the tank's horizon.
    """
    sewer = instruments.sewer
    tank = instruments.tank
    gauge = sewer.rain.signal if sewer.rain else None
    _track_falls(memory, instruments, model)
    findings = {
        tank.filling: memory.fall.reason if memory.fall else _level_stuck(instruments, model),
        sewer.flow: _flow_collapsed(instruments, model, alarm_active),
        gauge: _gauge_misses_rain(instruments, model, record),
    }
    memory.confirmed = {
        signal: time
        for signal, time in memory.confirmed.items()
        if findings.get(signal) or (alarm_active and instruments.now - time <= tank.horizon)
    }
    return [
        Suspicion(signal, "unconfirmed", reason)
        for signal, reason in findings.items()
        if signal and reason and instruments.working(signal) and signal not in memory.confirmed
    ]


def _track_falls(memory: CheckMemory, instruments: Instruments, model: TankFromRain) -> None:
    """Detect a suspect fall of the level, and keep it until the reading recovers or has become plausible.

    It is plausible once the tank could have drained that far, and neither the flow nor the rain shows a storm.
    """
    level = instruments.level
    if not level:
        return
    if not memory.fall:
        memory.fall = _impossible_fall(instruments, memory.settled) or _fall_in_storm(instruments, model, memory)
        if not memory.fall:
            return
        memory.confirmed.pop(instruments.tank.filling or "", None)  # a confirmation does not cover a later fall
    recovered = level.filling >= memory.fall.filling - LEVEL_NOISE
    storm_over = not instruments.near_throttle and model.overloaded < 0.5
    expected = max(model.filling, memory.fall.least_filling(instruments))
    if recovered or (storm_over and level.filling >= expected - LEVEL_NOISE):
        memory.fall = None
        memory.settled = instruments.now


def _impossible_fall(instruments: Instruments, resolved_until: float) -> Fall | None:
    """Compare the fall between any two recent level readings with the highest rate at which the tank can drain."""
    name = instruments.tank.filling or ""
    times, levels = map(np.array, instruments.inputs[name].after(instruments.now - FALL_WINDOW, instruments.now))
    first = max(int(np.searchsorted(times, resolved_until, side="right")) - 1, 0)
    times = times[first:]
    levels = levels[first:].clip(0, 100)
    if len(times) < 2:
        return None
    # With the largest possible outflow added back, a true level never falls.
    undrained = levels + instruments.fastest_fall * (times - times[0]) / HOUR
    shortfall = np.maximum.accumulate(undrained) - undrained
    if shortfall.max() <= 2 * LEVEL_NOISE:
        return None
    end = int(shortfall.argmax())
    start = int(undrained[:end].argmax())
    change = f"from {levels[start]:.0f} to {levels[end]:.0f} % in {format_duration(times[end] - times[start])}"
    return Fall(float(times[start]), float(levels[start]), f"{name} fell {change}, faster than the tank can drain.")


def _should_be_filling(instruments: Instruments, model: TankFromRain, seconds: float) -> bool:
    """Whether the rain implies more inflow than the throttle passes, and a flow meter, if any, agreed for this long."""
    meter_agrees = instruments.flow is None or instruments.at_throttle_for(seconds)
    return model.overloaded >= MODEL_AGREEMENT and meter_agrees


def _fall_in_storm(instruments: Instruments, model: TankFromRain, memory: CheckMemory) -> Fall | None:
    """Compare the level with the rain and the flow: it cannot fall while the tank should be filling."""
    name = instruments.tank.filling
    levels = instruments.recent(name, HOUR).clip(0, 100)
    if not len(levels) or levels[0] - levels[-1] < LARGE_FALL:
        return None
    already_resolved = instruments.now - memory.settled < HOUR or name in memory.confirmed
    if already_resolved or not _should_be_filling(instruments, model, HOUR):
        return None
    change = f"from {levels[0]:.0f} to {levels[-1]:.0f} %"
    reason = f"{name} fell {change} while the rain brings more than the throttle passes."
    return Fall(instruments.now - HOUR, float(levels[0]), reason)


def _level_stuck(instruments: Instruments, model: TankFromRain) -> str:
    """Compare the level with the modelled one: it cannot stay constant and far lower while the tank should fill."""
    name = instruments.tank.filling
    levels = instruments.recent(name, STUCK_FOR)
    if not len(levels) or np.ptp(levels) > LEVEL_NOISE:
        return ""
    if levels[-1] > model.filling - STUCK_BELOW_MODEL or not _should_be_filling(instruments, model, STUCK_FOR):
        return ""
    return (
        f"{name} has stayed at {levels[-1]:.0f} % for {format_duration(STUCK_FOR)}"
        " while the rain brings more than the throttle passes."
    )


def _flow_collapsed(instruments: Instruments, model: TankFromRain, alarm_active: bool) -> str:
    """Compare the flow with the level and the rain: while the tank fills, at least the onflow must be flowing."""
    name = instruments.sewer.flow or ""
    flow = instruments.flow
    onflow = low_end(instruments.tank.onflow)
    if flow is None or not instruments.flow_below(COLLAPSED_FLOW * onflow, COLLAPSED_FOR):
        return ""
    reads = f"{name} reads {flow:.0f} m3/h"
    if instruments.taking_water and model.overloaded >= 0.5:
        return f"{reads} while the rain and the tank's level show more than the throttle's {onflow:.0f} m3/h."
    # Without a level signal the rain is the only evidence. The flow must then also have fallen from a higher value,
    # because the storm may simply have missed the catchment.
    has_fallen = flow < COLLAPSED_FLOW * instruments.highest(name, instruments.tank.horizon)
    if not instruments.level and model.overloaded >= MODEL_AGREEMENT and has_fallen:
        return f"{reads} and has fallen, while the rain brings more than the throttle's {onflow:.0f} m3/h."
    if alarm_active and instruments.flow_below(instruments.stopped_flow, HOUR / 2):
        return f"{reads} during a spill alarm, far less than in dry weather."
    return ""


def _gauge_misses_rain(instruments: Instruments, model: TankFromRain, record: Record) -> str:
    """Compare the gauge with the level and the flow: if all of those that work show a storm, it must have rained."""
    gauge = instruments.sewer.rain
    if not gauge or model.in_use > 1 - MODEL_AGREEMENT:
        return ""
    storm_signs = []
    if instruments.level:
        storm_signs.append(instruments.taking_water)
    if instruments.flow is not None:
        storm_signs.append(instruments.at_throttle_for(HOUR))
    hours = DRY_HOURS if instruments.level else DRY_HOURS_WITHOUT_LEVEL
    slots = record.logbook.last - np.arange(hours * SLOTS_PER_HOUR)
    depth = np.nansum(record.logbook.at(GAUGED, slots))
    if not storm_signs or not all(storm_signs) or depth >= NO_RAIN:
        return ""
    return f"{gauge.signal} shows {depth:.1f} mm in {hours} h, yet the sewer runs as in a storm."
