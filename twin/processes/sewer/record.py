"""A sewer's record: half a year of rain (mm), rain forecasts (mm) and flow (m3/h), in slots of a quarter of an hour."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from connectors.records import Reading
from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, Slots
from twin.plant.distributions import Measure
from twin.plant.schema import Plant
from twin.processes.inputs import History, Input, Role
from twin.processes.logbook import Logbook
from twin.processes.sewer.rainfall import ForecastFeed, ForecastMemory, GaugeMemory, RainGauge, Shower
from twin.processes.sewer.section import GAUGE_UNITS, Sewer

# The logbook's columns. Their names are part of the checkpoint format.
GAUGED = "gauged"  # the measured rain
FORECAST_RAIN = "foretold"  # the rain that was last forecast for the slot
FLOW = "flow"  # the mean flow
LAST_FLOW = "last flow"  # the slot's last flow reading

BLOCK = 3 * SLOTS_PER_HOUR  # past rain forecasts are stored as the depths in blocks of this many slots
BLOCKS = SLOTS_PER_DAY // BLOCK

# The values below are assumptions.
RECORD_LENGTH = 180 * SLOTS_PER_DAY  # storms are rare, so the record is far longer than that of a sludge line
REVISED = 2 * SLOTS_PER_HOUR  # slots that are written again, since a slow flow signal's next reading changes them
BLOCKED_AFTER = 10 * SLOTS_PER_DAY  # without any rain, after which the gauge may be blocked
STORM_DAYS = 3  # days with storm flow in that time which show that it is
STORM_FLOW = 2.5  # times the median flow, for at least two hours of a day
HIGHEST_READING = {"depth": 200.0, "rate": 2_000.0, "total": np.inf}  # of a gauge, in mm or mm/h


def lead_column(block: int) -> str:
    """The column that holds, for each slot, the depth that was then forecast for this block of the following day."""
    return f"ahead {block}"


@dataclass
class RecordMemory:
    logbook: Logbook = field(default_factory=lambda: Logbook(kept=RECORD_LENGTH))
    histories: dict[str, History] = field(default_factory=dict)
    gauge: GaugeMemory = field(default_factory=GaugeMemory)
    forecast: ForecastMemory = field(default_factory=ForecastMemory)
    showers: list[Shower] = field(default_factory=list)  # measured rain that is not yet in the logbook
    coming: list[float | None] = field(default_factory=list)  # the rain forecast for the day after the last slot
    news: bool = False  # rain, a rain forecast or a confirmation has arrived since the last flow forecast


def _roles(sewer: Sewer) -> dict[str, Role]:
    """The settings with which each continuous signal is validated."""
    dry = sewer.dry_flow.centre
    roles = {}
    if sewer.flow:
        roles[sewer.flow] = Role(Measure("m3/h", -0.2 * dry, 100 * dry), dry / 5, "noisy", stops=True, watched=True)
    if gauge := sewer.rain:
        possible = Measure(GAUGE_UNITS[gauge.reads], 0, HIGHEST_READING[gauge.reads])
        roles[gauge.signal] = Role(possible, 0.1, "set", stops=True, clips=False)
    if sewer.tank and sewer.tank.filling:
        roles[sewer.tank.filling] = Role(Measure("%", -10, 130), 5.0, "set", stops=True, clips=False)
    return roles


class Record:
    def __init__(self, sewer: Sewer, plant: Plant, memory: RecordMemory) -> None:
        self._sewer = sewer
        self._memory = memory
        self.logbook = memory.logbook
        self.inputs = {
            signal: Input(signal, plant.signals[signal], role, memory.histories.setdefault(signal, History()))
            for signal, role in _roles(sewer).items()
        }
        self._gauge = sewer.rain and RainGauge(sewer.rain, plant, memory.gauge)
        self.forecast = ForecastFeed(sewer.rain_forecast, plant, memory.forecast)

    def observe(self, reading: Reading) -> None:
        if signal := self.inputs.get(reading.signal):
            signal.observe(reading)
        if self._gauge and self._sewer.rain and reading.signal == self._sewer.rain.signal:
            shower = self._gauge.shower(reading)
            if shower:
                self._memory.showers.append(shower)
        self._memory.news |= self.forecast.observe(reading)

    def close(self, last: int) -> None:
        """Write the slots up to ``last``, and any rain that has since been reported for earlier ones."""
        logbook = self.logbook
        if last > logbook.last:
            first = max(logbook.last + 1, last - SLOTS_PER_DAY) if logbook.last else last
            self._append_slots(first, last)
            self._write_flow(np.arange(first - REVISED, last + 1))
        self._write_showers()

    def _append_slots(self, first: int, last: int) -> None:
        """Add slots with their rain forecasts. The measured rain and flow are filled in afterwards."""
        previous_forecast = dict(enumerate(self._memory.coming, self.logbook.last + 1))
        forecast = self.forecast.depths(last + 1 + np.arange(SLOTS_PER_DAY), last * SLOT)
        block_depths = forecast.reshape(BLOCKS, -1).sum(axis=1).tolist()
        for slot in range(first, last + 1):
            entry = {GAUGED: 0.0 if self._gauge_covers(slot) else np.nan}
            if self._sewer.rain_forecast:
                expected = previous_forecast.get(slot)
                entry[FORECAST_RAIN] = np.nan if expected is None else expected
                if slot == last:
                    entry |= {lead_column(block): depth for block, depth in enumerate(block_depths)}
            self.logbook.write(slot, entry | {FLOW: np.nan, LAST_FLOW: np.nan})
        self._memory.coming = [None if np.isnan(depth) else depth for depth in forecast.tolist()]

    def _gauge_covers(self, slot: int) -> bool:
        """Whether the gauge was working in this slot, so that no reported rain means that none fell."""
        gauge = self.inputs[self._sewer.rain.signal] if self._sewer.rain else None
        if not gauge or gauge.problem:
            return False
        return gauge.latest.time <= slot * SLOT or gauge.before(slot * SLOT + 1e-3) is not None

    def _write_showers(self) -> None:
        memory = self._memory
        last = self.logbook.last
        for shower in (shower for shower in memory.showers if shower.start < last * SLOT):
            slots = np.arange(int(shower.start // SLOT) + 1, min(int(np.ceil(shower.end / SLOT)), last) + 1)
            self.logbook.revise(GAUGED, slots, np.nan_to_num(self.logbook.at(GAUGED, slots)) + shower.within(slots))
            memory.news = True
        memory.showers = [shower.after(last * SLOT) for shower in memory.showers if shower.end > last * SLOT]

    def _write_flow(self, slots: Slots) -> None:
        """Write each slot's mean and last reading. A slot without one is interpolated, unless the signal was stale."""
        flow = self.inputs.get(self._sewer.flow or "")
        if not flow or not flow.history.times:
            return
        ends = slots * SLOT
        longest_gap = max(flow.stale_after, SLOT)
        times, values = map(np.array, flow.after(ends[0] - longest_gap, ends[-1]))
        if not len(times):
            return
        first, stop = np.searchsorted(times, [ends - SLOT, ends], side="right")  # a slot has values[first:stop]
        has_reading = stop > first
        has_later_reading = stop < len(times)
        fresh = (stop > 0) & (ends - times[stop - 1] <= longest_gap)
        known = fresh & (has_reading | has_later_reading | (not flow.problem))

        sums = np.append(0, values.cumsum())
        interpolated = np.interp(ends, times, values)
        means = np.where(has_reading, (sums[stop] - sums[first]) / np.maximum(stop - first, 1), interpolated)
        last_readings = np.where(has_reading, values[stop - 1], interpolated)
        self.logbook.revise(FLOW, slots[known], means[known].clip(0))
        self.logbook.revise(LAST_FLOW, slots[known], last_readings[known].clip(0))

    @property
    def slots(self) -> Slots:
        return np.arange(self.logbook.last + 1 - len(self.logbook.columns[GAUGED]), self.logbook.last + 1)

    def rain(self, slots: Slots) -> Floats:
        """The measured rain, or else the rain that was last forecast, or else NaN."""
        gauged = self.logbook.at(GAUGED, slots)
        return np.where(np.isfinite(gauged), gauged, self.logbook.at(FORECAST_RAIN, slots))

    def rain_missed(self, within: int) -> int:
        """How many of the last ``within`` slots have neither a reading nor a forecast. It is 0 without a gauge."""
        return int(np.isnan(self.rain(self.slots[-within:])).sum()) if self._sewer.rain else 0


def blocked_gauge(logbook: Logbook, gauge: str) -> str:
    """A message if the gauge has shown no rain at all while the flow showed several storms, or else ""."""
    slots = logbook.last - np.arange(BLOCKED_AFTER)[::-1]
    gauged = logbook.at(GAUGED, slots)
    flow = logbook.at(FLOW, slots)
    if np.isfinite(gauged + flow).mean() <= 0.9 or np.nansum(gauged) > 0:
        return ""
    storm_flow = flow.reshape(-1, SLOTS_PER_DAY) > STORM_FLOW * np.nanmedian(flow)
    stormy = storm_flow.sum(axis=1) >= 2 * SLOTS_PER_HOUR
    if not STORM_DAYS <= stormy.sum() < len(stormy) - 2:  # a peak on almost every day is a daily pattern, not rain
        return ""
    days = f"{stormy.sum()} of the last {len(stormy)} days"
    return f"{gauge} has shown no rain, though the flow rose as in a storm on {days}. Its funnel may be blocked."
