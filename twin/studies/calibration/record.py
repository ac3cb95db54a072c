"""An archive as one line's validated signals in quarter hours, in the model's units."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from connectors.errors import InputError
from connectors.records import Reading, iso
from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR, Slots, local_clock, slot_of
from twin.plant.schema import Plant
from twin.plant.units import conversion
from twin.processes.inputs import Input
from twin.processes.logbook import Logbook
from twin.processes.sludge.checks import nitrate_balance
from twin.processes.sludge.estimation.intake import STRONGEST, Intake, IntakeMemory
from twin.processes.sludge.model.dynamics import Dynamics
from twin.processes.sludge.model.line_model import Measured
from twin.processes.sludge.section.line import EFFLUENT, Line
from twin.quality.inspection import Inspection, InspectionMemory

BRIDGED = 2 * SLOTS_PER_HOUR  # slots; a longer gap gets the usual value for its time of day
LONGEST_SILENCE = 60 * SLOTS_PER_DAY


@dataclass(frozen=True, eq=False)
class Record:
    """Arrays have an entry for each of the consecutive ``slots``."""

    slots: Slots
    drivers: dict[str, Floats]  # by signal, without gaps
    dry_flow: Floats  # the most that the flow signal reads without rain
    probes: dict[str, Floats]  # NaN where no reading was believed
    clipped: dict[str, NDArray[np.bool_]]  # where a probe's value is only a lower bound
    samples: dict[str, list[Reading]]  # of all occasional signals; laboratory results are in mg/L
    filled: dict[str, int]  # how many slots of each driver are made up
    refused: dict[str, dict[str, int]]  # by signal and check, how many readings were left out

    def measured(self, span: slice) -> Measured:
        return {signal: values[span, None] for signal, values in self.drivers.items()}


@dataclass
class _Witnessed:
    """What validation made of one continuous signal. Values are in the signal's own unit."""

    sums: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))
    counts: Counter[int] = field(default_factory=Counter)
    clipped: list[int] = field(default_factory=list)
    refused: Counter[str] = field(default_factory=Counter)

    def add(self, reading: Reading, sign: int) -> None:
        slot = _slot(reading)
        self.sums[slot] += sign * reading.value
        self.counts[slot] += sign

    def revoke(self, first: int, last: int, check: str) -> None:
        for slot in range(first, last + 1):
            self.sums.pop(slot, None)
            self.refused[check] += self.counts.pop(slot, 0)

    def means(self, slots: Slots, signal: Input) -> Floats:
        means = [self.sums[slot] / count if (count := self.counts[slot]) > 0 else np.nan for slot in slots.tolist()]
        return np.maximum(np.array(means) * signal.convert.scale + signal.convert(0.0), 0)


def _slot(reading: Reading) -> int:
    return slot_of(reading.time)


def read_record(plant: Plant, name: str, readings: Iterable[Reading]) -> Record:
    """``readings`` are in order of time."""
    line = plant.processes_of(Line)[name]
    inputs = Intake(line, plant, IntakeMemory()).inputs
    witnessed, samples = _validate(plant, inputs, readings)
    heard = [slot for each in witnessed.values() for slot, count in each.counts.items() if count > 0]
    for sample in line.samples:
        convert = conversion(plant.signals[sample.signal].unit, "mg/L")
        results = (Reading(r.time, r.signal, convert(r.value)) for r in samples.get(sample.signal, ()))
        samples[sample.signal] = [result for result in results if 0 <= result.value < STRONGEST]
    if not (heard := heard or [_slot(result) for each in line.samples for result in samples[each.signal]]):
        raise InputError(f"The archive has no usable reading of the line {name}. See how it is read with twin check.")
    slots, zone = np.arange(min(heard), max(heard) + 1), ZoneInfo(plant.timezone)
    means = {signal: each.means(slots, inputs[signal]) for signal, each in witnessed.items()}
    time_of_day, drivers, filled = local_clock(slots, zone) // SLOT % SLOTS_PER_DAY, {}, {}
    for place, driver in line.drivers.items():
        if signal := driver.signal:
            held = _held(means[signal], int(inputs[signal].stale_after // SLOT))
            filled[signal] = int(np.isnan(held).sum())
            drivers[signal] = _filled(held, None if place == ("temperature",) else time_of_day, driver.typical)
    probes = {sensor.signal: means[sensor.signal] for sensor in line.sensors}
    for signal, impossible in _unbalanced(line, probes).items():
        for slot in slots[impossible].tolist():
            witnessed[signal].revoke(slot, slot, "balance")
        probes[signal][impossible] = np.nan
    return Record(
        slots,
        drivers,
        Dynamics(line, zone).dry_flow(Logbook(int(slots[-1]), drivers), slots)[:, 0],
        probes,
        {signal: _at_the_top(values, np.isin(slots, witnessed[signal].clipped)) for signal, values in probes.items()},
        samples,
        filled,
        {signal: dict(+each.refused) for signal, each in witnessed.items() if +each.refused},
    )


def _validate(
    plant: Plant, inputs: Mapping[str, Input], readings: Iterable[Reading]
) -> tuple[dict[str, _Witnessed], dict[str, list[Reading]]]:
    """The live twin's checks, with hindsight: a probe found stuck is left out from where it began to stick."""
    memory, roles = InspectionMemory(), {name: each.role for name, each in inputs.items()}
    inspection = Inspection(plant, roles, plant.occasional_signals, memory)
    witnessed = {name: _Witnessed() for name in inputs}
    samples: dict[str, list[Reading]] = {name: [] for name in sorted(plant.occasional_signals)}
    stuck_since: dict[str, float] = {}
    before = None
    for slot, group in groupby((reading for reading in readings if math.isfinite(reading.value)), _slot):
        if before is not None and slot - before > LONGEST_SILENCE:
            silence = f"The archive is silent from {iso(before * SLOT)} to {iso(slot * SLOT)}"
            raise InputError(f"{silence}, too long to fill. Choose one side with --since or --until.")
        before, sorting = slot, inspection.sort(list(group))
        for sign, judged in ((1, sorting.believed), (-1, sorting.retracted)):
            for reading in judged:
                if reading.signal in witnessed:
                    witnessed[reading.signal].add(reading, sign)
                elif reading.signal in samples and sign > 0:
                    samples[reading.signal].append(reading)
        for reading, check in sorting.dismissed:
            if reading.signal in witnessed:
                witnessed[reading.signal].refused[check] += 1
        trust = inspection.trust(slot * SLOT)
        if any(each.doubt for each in trust.values()):
            inspection.conclude(slot * SLOT, ())
        for name, each in witnessed.items():
            if (flat := memory.watches[name].stuck) and stuck_since.get(name) != flat.since:
                stuck_since[name] = flat.since
                each.revoke(math.ceil(flat.since / SLOT), slot, "stuck")
            if trust[name].doubt and memory.health[name].check == "disagreement":
                each.revoke(slot, slot, "disagreement")
            if trust[name].clipped:
                each.clipped.append(slot)
    return witnessed, samples


def _at_the_top(values: Floats, flagged: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """A ceiling that validation found late held before, too."""
    tops = values[flagged & np.isfinite(values)]
    return flagged | ((values >= np.median(tops) * 0.995) & (values <= tops.max())) if len(tops) else flagged


def _unbalanced(line: Line, probes: Mapping[str, Floats]) -> dict[str, NDArray[np.bool_]]:
    """Where a tank without air reads more nitrate than any aerated tank or the effluent did within half a day."""
    sources = [*(tank.name for tank in line.tanks if tank.aeration), EFFLUENT]
    witnesses = [probes[s.signal] for s in line.sensors if s.measures == "no3" and s.at in sources]
    if not witnesses:
        return {}
    richest = np.fmax.reduce(witnesses)
    bound = nitrate_balance.FACTOR * maximum_filter1d(np.nan_to_num(richest), SLOTS_PER_DAY) + nitrate_balance.MARGIN
    return {s.signal: (probes[s.signal] > bound) & np.isfinite(richest) for s in nitrate_balance.anoxic_probes(line)}


def _held(values: Floats, slots: int) -> Floats:
    """A reading stands for so many more slots, until it is stale."""
    index = np.arange(len(values))
    last = np.maximum.accumulate(np.where(np.isfinite(values), index, 0))
    return np.where(index - last <= slots, values[last], np.nan)


def _filled(values: Floats, time_of_day: Floats | None, typical: float) -> Floats:
    """Without a ``time_of_day``, long gaps too are bridged by a straight line."""
    index, known = np.arange(len(values)), np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.full(len(values), typical)
    bridged = np.interp(index, known, values[known])
    if time_of_day is not None:
        edges = np.concatenate([[-1], known, [len(values)]])
        long = np.isnan(values) & (np.diff(edges)[np.searchsorted(known, index)] - 1 > BRIDGED)
        for time in np.unique(time_of_day[long]):
            alike = values[known[time_of_day[known] == time]]
            bridged[long & (time_of_day == time)] = np.median(alike if len(alike) else values[known])
    return np.asarray(bridged)
