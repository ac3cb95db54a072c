"""The last half year of a sewer in quarter hours, from its readings."""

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
from twin.processes.sewer.rainfall import ForecastMemory, Foretold, GaugeMemory, RainGauge, Shower
from twin.processes.sewer.section import GAUGE_UNITS, Sewer

KEPT = 180 * SLOTS_PER_DAY  # storms are rare, so this is far longer than a line's logbook
GAUGED, FORETOLD, FLOW, LAST_FLOW = "gauged", "foretold", "flow", "last flow"
BLOCK = 3 * SLOTS_PER_HOUR  # past forecasts are kept as the depths of such periods
BLOCKS = SLOTS_PER_DAY // BLOCK
REVISED = 2 * SLOTS_PER_HOUR  # a slow flow signal's last slots are written again once its next reading has come
BLOCKED_AFTER, STORMS = (
    10 * SLOTS_PER_DAY,
    3,
)  # a gauge that shows nothing for so long, over so many days of doubled flow
_MOST = {"depth": 200.0, "rate": 2_000.0, "total": np.inf}


def ahead(block: int) -> str:
    """The column for what the forecast of each slot's end expected in a block after it."""
    return f"ahead {block}"


@dataclass
class RecordMemory:
    logbook: Logbook = field(default_factory=lambda: Logbook(kept=KEPT))
    histories: dict[str, History] = field(default_factory=dict)
    gauge: GaugeMemory = field(default_factory=GaugeMemory)
    forecast: ForecastMemory = field(default_factory=ForecastMemory)
    showers: list[Shower] = field(default_factory=list)  # that are not yet in the logbook
    coming: list[float | None] = field(default_factory=list)  # foretold for the slots after the last
    news: bool = False  # of rain, since the last outlook


def _roles(sewer: Sewer) -> dict[str, Role]:
    dry, roles = sewer.dry_flow.centre, {}
    if sewer.flow:
        roles[sewer.flow] = Role(Measure("m3/h", -0.2 * dry, 100 * dry), dry / 5, "noisy", stops=True, watched=True)
    if gauge := sewer.rain:
        possible = Measure(GAUGE_UNITS[gauge.reads], 0, _MOST[gauge.reads])
        roles[gauge.signal] = Role(possible, 0.1, "set", stops=True, clips=False)
    if sewer.tank and sewer.tank.filling:
        roles[sewer.tank.filling] = Role(Measure("%", -10, 130), 5.0, "set", stops=True, clips=False)
    return roles


class Record:
    def __init__(self, sewer: Sewer, plant: Plant, memory: RecordMemory) -> None:
        self._sewer, self._memory, self.logbook = sewer, memory, memory.logbook
        self.inputs = {
            signal: Input(signal, plant.signals[signal], role, memory.histories.setdefault(signal, History()))
            for signal, role in _roles(sewer).items()
        }
        self._gauge = sewer.rain and RainGauge(sewer.rain, plant, memory.gauge)
        self.foretold = Foretold(sewer.rain_forecast, plant, memory.forecast)

    def observe(self, reading: Reading) -> None:
        if signal := self.inputs.get(reading.signal):
            signal.observe(reading)
        if self._gauge and self._sewer.rain and reading.signal == self._sewer.rain.signal:
            self._memory.showers += filter(None, [self._gauge.shower(reading)])
        self._memory.news |= self.foretold.observe(reading)

    def close(self, last: int) -> None:
        """Write the slots up to ``last``, and the rain that has become known in earlier ones."""
        memory, logbook = self._memory, self.logbook
        if last > logbook.last:
            slots = np.arange(max(logbook.last + 1, last - SLOTS_PER_DAY) if logbook.last else last, last + 1)
            coming = dict(enumerate(memory.coming, logbook.last + 1))
            foretold = self.foretold.depths(last + 1 + np.arange(SLOTS_PER_DAY), last * SLOT)
            blocks = {ahead(n): depth for n, depth in enumerate(foretold.reshape(BLOCKS, -1).sum(axis=1).tolist())}
            for slot in slots.tolist():
                entry = {GAUGED: 0.0 if self._gauged(slot) else np.nan}
                if self._sewer.rain_forecast:
                    expected = coming.get(slot)
                    entry |= {FORETOLD: np.nan if expected is None else expected} | (blocks if slot == last else {})
                logbook.write(slot, entry | {FLOW: np.nan, LAST_FLOW: np.nan})
            memory.coming = [None if np.isnan(depth) else depth for depth in foretold.tolist()]
            self._write_flow(np.arange(slots[0] - REVISED, last + 1))
        self._write_showers()

    def _gauged(self, slot: int) -> bool:
        gauge = self.inputs[self._sewer.rain.signal] if self._sewer.rain else None
        if not gauge or gauge.problem:
            return False
        return gauge.latest.time <= slot * SLOT or gauge.before(slot * SLOT + 1e-3) is not None

    def _write_showers(self) -> None:
        memory, last = self._memory, self.logbook.last
        for shower in (shower for shower in memory.showers if shower.start < last * SLOT):
            slots = np.arange(int(shower.start // SLOT) + 1, min(int(np.ceil(shower.end / SLOT)), last) + 1)
            self.logbook.revise(GAUGED, slots, np.nan_to_num(self.logbook.at(GAUGED, slots)) + shower.within(slots))
            memory.news = True
        memory.showers = [shower.after(last * SLOT) for shower in memory.showers if shower.end > last * SLOT]

    def _write_flow(self, slots: Slots) -> None:
        if not (flow := self.inputs.get(self._sewer.flow or "")) or not flow.history.times:
            return
        ends = slots * SLOT
        times, values = map(np.array, flow.after(ends[0] - max(flow.stale_after, SLOT), ends[-1]))
        if not len(times):
            return
        first, stop = np.searchsorted(times, [ends - SLOT, ends], side="right")
        alive = (stop > 0) & (ends - times[stop - 1] <= max(flow.stale_after, SLOT))
        alive &= (stop > first) | (stop < len(times)) | (not flow.problem)
        sums, between = np.append(0, values.cumsum()), np.interp(ends, times, values)
        means = np.where(stop > first, (sums[stop] - sums[first]) / np.maximum(stop - first, 1), between)
        self.logbook.revise(FLOW, slots[alive], means[alive].clip(0))
        self.logbook.revise(LAST_FLOW, slots[alive], np.where(stop > first, values[stop - 1], between)[alive].clip(0))

    @property
    def slots(self) -> Slots:
        return np.arange(self.logbook.last + 1 - len(self.logbook.columns[GAUGED]), self.logbook.last + 1)

    def rain(self, slots: Slots) -> Floats:
        """By the gauge, or else as it was last foretold."""
        gauged = self.logbook.at(GAUGED, slots)
        return np.where(np.isfinite(gauged), gauged, self.logbook.at(FORETOLD, slots))

    def rain_missed(self, within: int) -> int:
        """The slots among the last for which a gauge that is there said nothing, and no forecast either."""
        return int(np.isnan(self.rain(self.slots[-within:])).sum()) if self._sewer.rain else 0


def blocked_gauge(logbook: Logbook, gauge: str) -> str:
    """Why the gauge seems blocked, if it does."""
    slots = logbook.last - np.arange(BLOCKED_AFTER)[::-1]
    gauged, flow = logbook.at(GAUGED, slots), logbook.at(FLOW, slots)
    if np.isfinite(gauged + flow).mean() <= 0.9 or np.nansum(gauged) > 0:
        return ""
    stormy = (flow.reshape(-1, SLOTS_PER_DAY) > 2.5 * np.nanmedian(flow)).sum(axis=1) >= 2 * SLOTS_PER_HOUR
    if not STORMS <= stormy.sum() < len(stormy) - 2:  # a flow that doubles every day is no rain
        return ""
    days = f"{stormy.sum()} of the last {len(stormy)} days"
    return f"{gauge} has shown no rain, though the flow rose as in a storm on {days}. Its funnel may be blocked."
