"""The conventional CT10 and its log credits, for the present and for the day's hour of peak flow.

CT10 is the residual times t10, the time in which the first 10 % of the water has passed. These figures are indicative.
The credit tables and their sources are in ``twin.models.ct_credit``.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np

from twin.basics.durations import HOUR
from twin.models import ct_credit
from twin.plant.distributions import Distribution
from twin.processes.contract import Report
from twin.processes.inputs import Input
from twin.processes.ozone.corroboration import SuspectPeriods
from twin.processes.ozone.section import Chamber, Contactor

ORGANISMS = {
    "cryptosporidium": ct_credit.cryptosporidium_credit,
    "giardia": ct_credit.giardia_credit,
    "virus": ct_credit.virus_credit,
}
CURRENT = {"ct10": "mg min/L"} | {f"ct10_credit_{organism}": "log" for organism in ORGANISMS}
DAILY = {f"daily_{quantity}": unit for quantity, unit in CURRENT.items()}
INDICATIVE = "Indicative; not a regulatory record."


def ct10(contactor: Contactor, residuals: Mapping[int, float], flow: float) -> float | None:
    """CT10 (mg·min/L) from uncorrected residuals (mg/L, by electrode) and the flow (m3/h).

    Each segment counts with the residual at its downstream end, and water beyond the last electrode earns nothing.
    The result is None if no electrode lies downstream of the inlet.
    """
    lowest: dict[float, float] = {}  # by position, for electrodes that share one
    for index, residual in residuals.items():
        position = contactor.position(contactor.electrodes[index])
        lowest[position] = min(residual, lowest.get(position, np.inf))
    if max(lowest, default=0) == 0:
        return None
    positions = sorted(lowest)
    to_chamber_ends = np.cumsum([0, *map(_baffled_volume, contactor.chambers)])
    to_electrodes = np.interp(positions, range(len(to_chamber_ends)), to_chamber_ends)
    segment_volumes = np.diff(to_electrodes, prepend=0)
    counted = [lowest[position] if lowest[position] >= contactor.detection_limit else 0.0 for position in positions]
    return float(60 * segment_volumes @ counted / flow)


def _baffled_volume(chamber: Chamber) -> float:
    """The volume (m3) times the baffling factor, which is t10 over the mean residence time."""
    baffling = ct_credit.baffling_factor(chamber.tanks.a) if chamber.baffling is None else chamber.baffling
    return chamber.volume.centre * baffling


def give_credit(report: Report, ct: float, temperature: float, doubt: str, prefix: str = "", note: str = "") -> None:
    report.give(f"{prefix}ct10", ct, doubt, note + INDICATIVE)
    for organism, credit in ORGANISMS.items():
        report.give(f"{prefix}ct10_credit_{organism}", credit(ct, temperature), doubt, note + INDICATIVE)


@dataclass(frozen=True)
class Hour:
    """The mean flow (m3/h), CT10 (mg·min/L) and temperature (°C) of one clock hour."""

    start: float
    flow: float
    ct: float
    temperature: float


@dataclass(frozen=True)
class PeakHour:
    """Finds the day's hour of peak flow. It searches the stored readings each time, so late readings count too."""

    contactor: Contactor
    zone: tzinfo
    flow: Input | Distribution
    temperature: Input | Distribution
    electrodes: list[Input]
    stopped_below: float
    suspect_periods: SuspectPeriods

    def report(self, report: Report, present_doubt: str) -> None:
        """Publish the CT10 of the hour of peak flow. If several hours have that flow, the lowest CT10 counts.

        The day is that of the last whole hour, so the first hour after midnight shows yesterday's final figure.
        """
        end = datetime.fromtimestamp(report.time, self.zone).replace(minute=0, second=0, microsecond=0).timestamp()
        day = datetime.fromtimestamp(end - 1, self.zone).replace(hour=0, minute=0, second=0, fold=0)
        flows = {start: self._mean(self.flow, start) for start in np.arange(day.timestamp(), end, HOUR).tolist()}
        running = {start: flow for start, flow in flows.items() if flow is not None and flow >= self.stopped_below}
        peak = max(running.values(), default=0)
        peak_hours = [self._hour(start, flow) for start, flow in running.items() if flow >= peak * (1 - 1e-9)]
        complete = [hour for hour in peak_hours if hour]
        if not complete:
            missing = "residual or temperature for the hour of peak flow" if peak_hours else "whole hour of flow"
            report.withhold(f"{day:%Y-%m-%d} has no {missing}.", *DAILY)
            return
        worst = min(complete, key=lambda hour: hour.ct)
        gaps = sum(flow is None for flow in flows.values()) + len(peak_hours) - len(complete)
        doubt = f"Readings are missing or in doubt for {gaps} h of the day." if gaps else present_doubt
        when = datetime.fromtimestamp(worst.start, self.zone)
        note = f"At {worst.flow:.0f} m3/h, in the hour from {when:%Y-%m-%d %H:%M %Z}. "
        give_credit(report, worst.ct, worst.temperature, doubt, "daily_", note)

    def _hour(self, start: float, flow: float) -> Hour | None:
        """None if the hour lacks a residual or a temperature."""
        means = [self._mean(electrode, start) for electrode in self.electrodes]
        residuals = {index: mean for index, mean in enumerate(means) if mean is not None}
        ct = ct10(self.contactor, residuals, flow)
        temperature = self._mean(self.temperature, start)
        if ct is None or temperature is None:
            return None
        return Hour(start, flow, ct, temperature)

    def _mean(self, value: Input | Distribution, hour: float) -> float | None:
        """The mean in the hour from this time. None if the signal had no reading, or was suspect at any time in it."""
        if isinstance(value, Distribution):
            return value.centre
        readings = value.between(hour, hour + HOUR)
        if not readings or self.suspect_periods.overlap(value.name, hour, hour + HOUR):
            return None
        return sum(readings) / len(readings)
