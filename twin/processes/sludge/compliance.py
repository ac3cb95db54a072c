"""Hands a line's record and its day ahead to the watches on its permits."""

from __future__ import annotations

import math
from collections.abc import Mapping, Set
from zoneinfo import ZoneInfo

import numpy as np

from twin.plant.distributions import Floats
from twin.plant.durations import SLOT
from twin.plant.permits import Permit
from twin.plant.schema import Plant
from twin.plant.sludge import Line
from twin.processes.contract import Report
from twin.processes.permits.watch import Outlook, PermitMemory, PermitWatch
from twin.processes.sludge.outlook import DayAhead
from twin.processes.sludge.readout import Errors

FAR_OFF = 0.1  # a probe's bias, as a share of the limit, that puts a verdict on its readings in doubt


class Compliance:
    def __init__(
        self, line: Line, plant: Plant, memories: dict[str, PermitMemory], errors: Mapping[str, Errors]
    ) -> None:
        self._settings, self._errors = plant.alarms, errors
        self._watches = [
            PermitWatch(key, permit, ZoneInfo(plant.timezone), memories.setdefault(key, PermitMemory()))
            for key, permit in line.permits.items()
        ]
        self.units = {name: unit for watch in self._watches for name, unit in watch.units.items()}

    def record(
        self,
        slot: int,
        read: Mapping[str, float],
        clipped: Set[str],
        found: Mapping[str, Floats],
        flow: float,
        temperature: float | None,
    ) -> None:
        """What the members ``found`` stands in for a silent probe, and for a clipped one if it is more."""
        known: dict[str, Floats | float] = dict(read)
        known |= {name: np.maximum(read[name], found[f"reading {name}"]) for name in clipped if name in read}
        for watch in self._watches:
            signals = watch.permit.signals
            parts = [known.get(name, found[f"reading {name}"]) for name in signals] or [
                found[f"effluent_{watch.permit.of}"]
            ]
            total = np.asarray(sum(parts)) + self._unread(watch.permit)
            watch.record(slot * SLOT, float(total.mean()), float(total.std()), flow, temperature)

    def _unread(self, permit: Permit) -> float:
        """What samples have proved the probes to miss. One that reads high earns nothing: it may be mended."""
        return sum(max(-self._errors[signal].offset, 0.0) for signal in permit.signals)

    def record_gap(self, slot: int) -> None:
        for watch in self._watches:
            watch.record(slot * SLOT, math.nan, 0.0, math.nan, None)

    def withhold(self, report: Report, reason: str) -> None:
        for watch in self._watches:
            watch.report(report, None, reason, self._settings)

    def report(
        self, report: Report, day: DayAhead, found: Mapping[str, Floats], temperature: float | None, doubt: str
    ) -> None:
        for watch in self._watches:
            permit = watch.permit
            values = np.sum(
                [day.readings[name] for name in permit.signals] or [day.effluent[permit.of]], axis=0, dtype=float
            )
            outlook = Outlook(day.slot * SLOT, values + self._unread(permit), day.flows.astype(float), temperature)
            watch.report(report, outlook, " ".join(filter(None, [doubt, *_doubts(permit, day, found)])), self._settings)


def _doubts(permit: Permit, day: DayAhead, found: Mapping[str, Floats]) -> list[str]:
    if not permit.signals:
        return ["No probe stands for this effluent, so the figure rests on the plant model."]
    doubts = []
    if any(signal in day.untried and signal not in day.silent for signal in permit.signals):
        doubts.append("Too few forecasts have come due to calibrate the bands, so they are wide.")
    for signal in permit.signals:
        bias = found[f"bias_{signal}"]
        noticeable = FAR_OFF * permit.limit_value if permit.unit == "mg/L" else 0.0
        if abs(bias.mean()) - 1.645 * bias.std() > noticeable:
            side = "high" if bias.mean() > 0 else "low"
            doubts.append(f"{signal} seems to read {abs(bias.mean()):.2g} mg/L too {side}.")
    return doubts
