"""Readings that make a spill look less likely, and that the tank or the other signals contradict.

Fillings are in % of the tank's volume, and times in seconds. Every threshold is an assumption.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from twin.basics.slots import SLOTS_PER_HOUR
from twin.presentation.numbers import format_duration
from twin.processes.contract import Suspicion
from twin.processes.sewer.instruments import AN_HOUR, FALL_WINDOW, LEVEL_NOISE, Instruments, low_end
from twin.processes.sewer.record import GAUGED, Record
from twin.processes.sewer.spill import ByRain

SURE = 0.95  # share of the model's members that must agree before the rain speaks against a sensor
LARGE_FALL = 10.0  # % in an hour
FAR_BELOW = 25.0  # % by which a filling that stands still lies below the model's
STILL_FOR = 2 * AN_HOUR
COLLAPSED = 0.6  # share of the onflow
COLLAPSED_FOR = 0.25 * AN_HOUR
NO_RAIN = 1.0  # mm, about what wets the surfaces
# Hours of no rain that cannot explain a tank in use. A flow meter alone also shows the tank emptying, which takes long.
DRY_HOURS, DRY_HOURS_BY_METER = 3, 12


@dataclass(frozen=True)
class Fall:
    """A fall of the filling signal that is not believed."""

    time: float  # of the last reading before it
    filling: float  # then
    reason: str

    def least_filling(self, seen: Instruments) -> float:
        """What the tank must still hold."""
        return self.filling - seen.fastest_fall * (seen.now - self.time) / AN_HOUR


@dataclass
class CheckMemory:
    fall: Fall | None = None
    settled: float = 0.0  # the time up to which falls have been explained
    confirmed: dict[str, float] = field(default_factory=dict)  # when an operator last vouched for each signal

    def confirm(self, signal: str, time: float, is_level: bool) -> None:
        self.confirmed[signal] = time
        if is_level:
            self.fall = None
            self.settled = max(self.settled, time)


def cross_check(memory: CheckMemory, seen: Instruments, model: ByRain, record: Record, alert: bool) -> list[Suspicion]:
    """``alert`` says that the spill alarm stands. A confirmation lasts as long as the finding that it answers."""
    sewer, tank = seen.sewer, seen.tank
    _follow_falls(memory, seen, model)
    findings = {
        tank.filling: memory.fall.reason if memory.fall else _level_stands_still(seen, model),
        sewer.flow: _flow_collapsed(seen, model, alert),
        sewer.rain.signal if sewer.rain else None: _gauge_misses_rain(seen, model, record),
    }
    memory.confirmed = {
        signal: time
        for signal, time in memory.confirmed.items()
        if findings.get(signal) or (alert and seen.now - time <= tank.horizon)
    }
    return [
        Suspicion(signal, "unconfirmed", reason)
        for signal, reason in findings.items()
        if signal and reason and seen.working(signal) and signal not in memory.confirmed
    ]


def _follow_falls(memory: CheckMemory, seen: Instruments, model: ByRain) -> None:
    """A fall stays in doubt until the reading is back, or nothing says any longer that the tank holds more."""
    if not seen.level:
        return
    if not memory.fall and (fall := _impossible_fall(seen, memory.settled) or _fall_in_storm(seen, model, memory)):
        memory.fall = fall
        memory.confirmed.pop(seen.tank.filling or "", None)
    if not memory.fall:
        return
    is_back = seen.level.filling >= memory.fall.filling - LEVEL_NOISE
    expected = max(model.filling, memory.fall.least_filling(seen))
    borne_out = not seen.near_throttle and model.overloaded < 0.5 and seen.level.filling >= expected - LEVEL_NOISE
    if is_back or borne_out:
        memory.fall = None
        memory.settled = seen.now


def _impossible_fall(seen: Instruments, settled: float) -> Fall | None:
    """Between any two readings of the last hours, from the last one that is ``settled`` on."""
    name = seen.tank.filling or ""
    signal = seen.inputs[name]
    times, fillings = map(np.array, signal.after(seen.now - FALL_WINDOW, seen.now))
    first = max(int(np.searchsorted(times, settled, side="right")) - 1, 0)
    times, fillings = times[first:], fillings[first:]
    if len(times) < 2:
        return None
    fillings = fillings.clip(0, 100)
    # With all that may have drained added back, a true filling never falls.
    undrained = fillings + seen.fastest_fall * (times - times[0]) / AN_HOUR
    shortfall = np.maximum.accumulate(undrained) - undrained
    if shortfall.max() <= 2 * LEVEL_NOISE:
        return None
    end = int(shortfall.argmax())
    start = int(undrained[:end].argmax())
    change = f"from {fillings[start]:.0f} to {fillings[end]:.0f} % in {format_duration(times[end] - times[start])}"
    return Fall(float(times[start]), float(fillings[start]), f"{name} fell {change}, faster than the tank can drain.")


def _fall_in_storm(seen: Instruments, model: ByRain, memory: CheckMemory) -> Fall | None:
    fillings = seen.recent(seen.tank.filling, AN_HOUR).clip(0, 100)
    if not len(fillings) or fillings[0] - fillings[-1] < LARGE_FALL or seen.now - memory.settled < AN_HOUR:
        return None
    if seen.tank.filling in memory.confirmed or model.overloaded < SURE:
        return None
    if seen.flow is not None and not seen.at_throttle_for(AN_HOUR):
        return None
    change = f"from {fillings[0]:.0f} to {fillings[-1]:.0f} %"
    reason = f"{seen.tank.filling} fell {change} while the rain brings more than the throttle passes."
    return Fall(seen.now - AN_HOUR, float(fillings[0]), reason)


def _level_stands_still(seen: Instruments, model: ByRain) -> str:
    fillings = seen.recent(seen.tank.filling, STILL_FOR)
    if not len(fillings) or np.ptp(fillings) > LEVEL_NOISE or fillings[-1] > model.filling - FAR_BELOW:
        return ""
    if model.overloaded < SURE or (seen.flow is not None and not seen.at_throttle_for(STILL_FOR)):
        return ""
    return (
        f"{seen.tank.filling} has stayed at {fillings[-1]:.0f} % for {format_duration(STILL_FOR)}"
        " while the rain brings more than the throttle passes."
    )


def _flow_collapsed(seen: Instruments, model: ByRain, alert: bool) -> str:
    name, onflow = seen.sewer.flow, low_end(seen.tank.onflow)
    if seen.flow is None or not seen.flow_below(COLLAPSED * onflow, COLLAPSED_FOR):
        return ""
    reads = f"{name} reads {seen.flow:.0f} m3/h"
    if seen.taking_water and model.overloaded >= 0.5:
        return f"{reads} while the rain and the tank's filling show more than the throttle's {onflow:.0f} m3/h."
    highest = max(seen.inputs[name or ""].after(seen.now - seen.tank.horizon, seen.now)[1], default=0.0)
    if not seen.level and model.overloaded >= SURE and COLLAPSED * highest > seen.flow:
        return f"{reads} and has fallen, while the rain brings more than the throttle's {onflow:.0f} m3/h."
    if alert and seen.flow_below(seen.stopped_flow, AN_HOUR / 2):
        return f"{reads} during a spill alarm, far less than in dry weather."
    return ""


def _gauge_misses_rain(seen: Instruments, model: ByRain, record: Record) -> str:
    if not seen.sewer.rain or model.in_use > 1 - SURE:
        return ""
    signs = [seen.taking_water] if seen.level else []
    if seen.flow is not None:
        signs.append(seen.at_throttle_for(AN_HOUR))
    hours = DRY_HOURS if seen.level else DRY_HOURS_BY_METER
    depth = np.nansum(record.logbook.at(GAUGED, record.logbook.last - np.arange(hours * SLOTS_PER_HOUR)))
    if not signs or not all(signs) or depth >= NO_RAIN:
        return ""
    return f"{seen.sewer.rain.signal} shows {depth:.1f} mm in {hours} h, yet the sewer runs as in a storm."
