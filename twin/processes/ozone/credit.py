"""The indicative CT10 credit: now, and for the day's hour of peak flow."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np

from twin.models import ct_credit
from twin.plant.distributions import Distribution
from twin.processes.contract import Report
from twin.processes.inputs import Input
from twin.processes.ozone.corroboration import DoubtedSpells
from twin.processes.ozone.section import Contactor

ORGANISMS = {
    "cryptosporidium": ct_credit.cryptosporidium_credit,
    "giardia": ct_credit.giardia_credit,
    "virus": ct_credit.virus_credit,
}
CURRENT = {"ct10": "mg min/L"} | {f"ct10_credit_{organism}": "log" for organism in ORGANISMS}
DAILY = {f"daily_{quantity}": unit for quantity, unit in CURRENT.items()}
INDICATIVE = "Indicative; not a regulatory record."


def ct10(contactor: Contactor, residuals: Mapping[int, float], flow: float) -> float | None:
    """CT10 (mg·min/L): each stretch counts with what the next electrode downstream reads, uncorrected.

    Water beyond the last electrode earns nothing. None if no electrode lies downstream of the inlet.
    """
    lowest: dict[float, float] = {}
    for index, residual in residuals.items():
        position = contactor.position(contactor.electrodes[index])
        lowest[position] = min(residual, lowest.get(position, np.inf))
    if max(lowest, default=0) == 0:
        return None
    baffled = [
        chamber.volume.centre
        * (ct_credit.baffling_factor(chamber.tanks.a) if chamber.baffling is None else chamber.baffling)
        for chamber in contactor.chambers
    ]
    positions = sorted(lowest)
    volumes = np.diff(np.interp(positions, range(len(baffled) + 1), np.cumsum([0, *baffled])), prepend=0)
    counted = [lowest[position] * (lowest[position] >= contactor.detection_limit) for position in positions]
    return float(60 * volumes @ counted / flow)


def give_credit(report: Report, ct: float, temperature: float, doubt: str, prefix: str = "", note: str = "") -> None:
    report.give(f"{prefix}ct10", ct, doubt, note + INDICATIVE)
    for organism, credit in ORGANISMS.items():
        report.give(f"{prefix}ct10_credit_{organism}", credit(ct, temperature), doubt, note + INDICATIVE)


@dataclass(frozen=True)
class Hour:
    start: float
    flow: float
    ct: float | None
    temperature: float | None


@dataclass(frozen=True)
class PeakHour:
    """Finds the day's figure in the inputs' histories, so that readings which arrive late count too."""

    contactor: Contactor
    zone: tzinfo
    flow: Input | Distribution
    temperature: Input | Distribution
    electrodes: list[Input]
    stopped_below: float
    doubted: DoubtedSpells

    def report(self, report: Report, present_doubt: str) -> None:
        """The day is that of the last whole hour, so the first hour after midnight shows yesterday's final figure."""
        end = datetime.fromtimestamp(report.time, self.zone).replace(minute=0, second=0, microsecond=0).timestamp()
        day = datetime.fromtimestamp(end - 1, self.zone).replace(hour=0, minute=0, second=0, fold=0)
        flows = {start: self._mean(self.flow, start) for start in np.arange(day.timestamp(), end, 3600).tolist()}
        running = {start: flow for start, flow in flows.items() if flow is not None and flow >= self.stopped_below}
        peak = max(running.values(), default=0)
        hours = [self._hour(start, flow) for start, flow in running.items() if flow >= peak * (1 - 1e-9)]
        known = [(h.ct, h.temperature, h) for h in hours if h.ct is not None and h.temperature is not None]
        if not known:
            what = "residual or temperature for the hour of peak flow" if hours else "whole hour of flow"
            return report.withhold(f"{day:%Y-%m-%d} has no {what}.", *DAILY)
        ct, temperature, hour = min(known, key=lambda entry: entry[0])
        gaps = sum(flow is None for flow in flows.values()) + len(hours) - len(known)
        doubt = f"Readings are missing or in doubt for {gaps} h of the day." if gaps else present_doubt
        when = datetime.fromtimestamp(hour.start, self.zone)
        note = f"At {hour.flow:.0f} m3/h, in the hour from {when:%Y-%m-%d %H:%M %Z}. "
        return give_credit(report, ct, temperature, doubt, "daily_", note)

    def _hour(self, start: float, flow: float) -> Hour:
        means = {
            index: mean
            for index, signal in enumerate(self.electrodes)
            if (mean := self._mean(signal, start)) is not None
        }
        return Hour(start, flow, ct10(self.contactor, means, flow), self._mean(self.temperature, start))

    def _mean(self, value: Input | Distribution, hour: float) -> float | None:
        if isinstance(value, Distribution):
            return value.centre
        readings = value.between(hour, hour + 3600)
        if not readings or self.doubted.overlap(value.name, hour, hour + 3600):
            return None
        return sum(readings) / len(readings)
