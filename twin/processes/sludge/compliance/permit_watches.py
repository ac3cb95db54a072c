"""Connects a line to ``twin.processes.permits``: it gives each permit its past effluent and its forecast."""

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
from twin.processes.permits.watch import EffluentForecast, PermitMemory, PermitMonitor, SensorDoubts
from twin.processes.sludge.compliance.effluent_record import EffluentRecord, needs_flow
from twin.processes.sludge.forecast.day_ahead import DayAhead
from twin.processes.sludge.model.readout import ProbeErrors
from twin.processes.sludge.section.line import Line

# Differences (K) between a thermometer's reading and the temperature that the water can have reached. Assumptions.
TEMPERATURE_TOLERANCE = 1.0
TOLERANCE_NEAR_THRESHOLD = 0.1  # applies near the temperature below which a permit's limit is lifted
# A probe's bias, as a fraction of the limit, above which a permit's result is degraded. An assumption.
RELEVANT_BIAS = 0.1


@dataclass(frozen=True)
class Distrust:
    """The signals that are rejected now, and those that are suspect but still used, each with the reason."""

    refused: Mapping[str, str] = field(default_factory=dict)
    suspect: Mapping[str, str] = field(default_factory=dict)


def under_reading(errors: ProbeErrors) -> float:
    """By how much (mg/L) lab results have shown a probe to read low.

    A probe that reads high gets no correction in the permit's favour, because it may be fixed at any time.
    """
    return max(-errors.offset, 0.0)


class Compliance:
    def __init__(
        self, line: Line, plant: Plant, memories: dict[str, PermitMemory], errors: Mapping[str, ProbeErrors]
    ) -> None:
        self._line = line
        self._settings = plant.alarms
        self._errors = errors
        self._watches = [
            PermitMonitor(key, permit, ZoneInfo(plant.timezone), memories.setdefault(key, PermitMemory()))
            for key, permit in line.permits.items()
        ]
        self.units = {name: unit for watch in self._watches for name, unit in watch.units.items()}

    def follow(self, record: EffluentRecord, last: int, inherited: list[PermitMemory]) -> None:
        """Bring each permit's ledger into line with the record, up to the slot ``last``."""
        for watch in self._watches:
            watch.follow(record.past(watch.permit, last, watch.keeps_days), inherited)

    def doubts_temperature(self, thermometer: Input) -> bool:
        """Whether the reading has moved faster than the water can: by much, or enough to lift a permit's limit."""
        read = thermometer.latest.value
        plausible = thermometer.plausible
        thresholds = [each.min_temperature for each in self._line.permits.values() if each.min_temperature is not None]
        near_a_threshold = any(read < threshold + TEMPERATURE_TOLERANCE for threshold in thresholds)
        reads_cold = plausible > read + TOLERANCE_NEAR_THRESHOLD
        return abs(read - plausible) > TEMPERATURE_TOLERANCE or (near_a_threshold and reads_cold)

    def _footing(self, permit: Permit, distrust: Distrust) -> SensorDoubts:
        """What is wrong with the signals that a permit uses. One without a probe uses the model, and so all signals."""
        line = self._line
        signals = {*permit.signals} or {use.signal for use in line.signal_uses()}
        signals |= {line.flow.signal or ""} if needs_flow(permit) else set()
        signals |= {line.temperature.signal or ""} if permit.min_temperature is not None else set()
        refused = " ".join(reason for signal, reason in distrust.refused.items() if signal in signals)
        suspect = " ".join(reason for signal, reason in distrust.suspect.items() if signal in signals)
        return SensorDoubts(refused, suspect)

    def withhold(self, report: Report, reason: str, distrust: Distrust) -> None:
        for watch in self._watches:
            watch.report(report, None, reason, self._settings, self._footing(watch.permit, distrust))

    def report(
        self,
        report: Report,
        day: DayAhead,
        posterior: Mapping[str, Floats],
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
            forecast = EffluentForecast(day.slot * SLOT, values, day.flows.astype(float), temperature)
            doubts = " ".join(filter(None, [doubt, *_doubts(permit, day, posterior)]))
            watch.report(report, forecast, doubts, self._settings, self._footing(permit, distrust))


def _doubts(permit: Permit, day: DayAhead, posterior: Mapping[str, Floats]) -> list[str]:
    if not permit.signals:
        return ["This is a model estimate, because no analyser measures this effluent."]
    doubts = []
    if any(signal in day.untried and signal not in day.silent for signal in permit.signals):
        doubts.append("The twin is still learning, so the forecast range is wide.")
    for signal in permit.signals:
        bias = posterior[f"bias_{signal}"]
        noticeable = RELEVANT_BIAS * permit.limit_value if permit.unit == "mg/L" else 0.0
        if abs(bias.mean()) - 1.645 * bias.std() > noticeable:
            side = "high" if bias.mean() > 0 else "low"
            doubts.append(f"{signal} seems to read {abs(bias.mean()):.2g} mg/L too {side}.")
    return doubts
