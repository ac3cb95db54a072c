"""Hands a line's record and its day ahead to the watches on its permits."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.plant.schema import Plant
from twin.processes.contract import Report
from twin.processes.inputs import Input
from twin.processes.permits.section import Permit
from twin.processes.permits.watch import Footing, Outlook, PermitMemory, PermitWatch
from twin.processes.sludge.compliance.effluent_record import EffluentRecord, needs_flow
from twin.processes.sludge.forecast.day_ahead import DayAhead
from twin.processes.sludge.model.readout import Errors
from twin.processes.sludge.section.line import Line

NEAR, FAR = 0.1, 1.0  # K; assumptions
FAR_OFF = 0.1  # a probe's bias, as a share of the limit, that puts a verdict on its readings in doubt


@dataclass(frozen=True)
class Distrust:
    """The signals that are not believed at present, and those that may yet prove faulty, each with the reason."""

    refused: Mapping[str, str] = field(default_factory=dict)
    suspect: Mapping[str, str] = field(default_factory=dict)


def under_reading(errors: Errors) -> float:
    """What samples have proved a probe to miss, in mg/L. One that reads high earns nothing: it may be mended."""
    return max(-errors.offset, 0.0)


class Compliance:
    def __init__(
        self, line: Line, plant: Plant, memories: dict[str, PermitMemory], errors: Mapping[str, Errors]
    ) -> None:
        self._line, self._settings, self._errors = line, plant.alarms, errors
        self._watches = [
            PermitWatch(key, permit, ZoneInfo(plant.timezone), memories.setdefault(key, PermitMemory()))
            for key, permit in line.permits.items()
        ]
        self.units = {name: unit for watch in self._watches for name, unit in watch.units.items()}

    def follow(self, record: EffluentRecord, last: int, inherited: list[PermitMemory]) -> None:
        """Bring each permit's ledger into line with the record, up to the slot ``last``."""
        for watch in self._watches:
            watch.follow(record.past(watch.permit, last, watch.keeps_days), inherited)

    def turns_on(self, thermometer: Input) -> bool:
        """Whether it reads beyond what the water is known to have reached: by far, or where cold lifts a limit."""
        read, known = thermometer.latest.value, thermometer.plausible
        coldest = [each.min_temperature for each in self._line.permits.values() if each.min_temperature is not None]
        near_a_threshold = any(read < threshold + FAR and known > read + NEAR for threshold in coldest)
        return abs(read - known) > FAR or near_a_threshold

    def _footing(self, permit: Permit, distrust: Distrust) -> Footing:
        """A permit without a probe rests on the model, and so on every signal of the line."""
        line = self._line
        signals = {*permit.signals} or {use.signal for use in line.signal_uses()}
        signals |= {line.flow.signal or ""} if needs_flow(permit) else set()
        signals |= {line.temperature.signal or ""} if permit.min_temperature is not None else set()
        refused = " ".join(reason for signal, reason in distrust.refused.items() if signal in signals)
        suspect = " ".join(reason for signal, reason in distrust.suspect.items() if signal in signals)
        return Footing(refused, suspect)

    def withhold(self, report: Report, reason: str, distrust: Distrust) -> None:
        for watch in self._watches:
            watch.report(report, None, reason, self._settings, self._footing(watch.permit, distrust))

    def report(
        self,
        report: Report,
        day: DayAhead,
        found: Mapping[str, Floats],
        temperature: float | None,
        doubt: str,
        distrust: Distrust,
    ) -> None:
        for watch in self._watches:
            permit = watch.permit
            values = np.sum(
                [day.readings[name] for name in permit.signals] or [day.effluent[permit.of]], axis=0, dtype=float
            )
            values += sum(under_reading(self._errors[signal]) for signal in permit.signals)
            outlook = Outlook(day.slot * SLOT, values, day.flows.astype(float), temperature)
            doubts = " ".join(filter(None, [doubt, *_doubts(permit, day, found)]))
            watch.report(report, outlook, doubts, self._settings, self._footing(permit, distrust))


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
