"""Turns an archive into one line's validated signals, as quarter-hour means in the model's units.

Drivers are the signals that the model takes as inputs, such as flows and temperature, and their gaps are filled.
Probes and laboratory samples are the observations, and their gaps are left open.
"""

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
from twin.processes.sludge.estimation.intake import MAX_LAB_RESULT, Intake, IntakeMemory
from twin.processes.sludge.model.dynamics import Dynamics
from twin.processes.sludge.model.line_model import Measured
from twin.processes.sludge.section.line import EFFLUENT, Line
from twin.quality.inspection import SensorValidation, SensorValidationMemory

# Gaps of up to this many slots are interpolated. Longer ones get the median for their time of day. An assumption.
MAX_INTERPOLATED_GAP = 2 * SLOTS_PER_HOUR
# An archive with no reading at all for more than this many slots is refused. An assumption.
MAX_ARCHIVE_GAP = 60 * SLOTS_PER_DAY


@dataclass(frozen=True, eq=False)
class Record:
    """Arrays have an entry for each of the consecutive ``slots``."""

    slots: Slots
    drivers: dict[str, Floats]  # by signal, without gaps
    dry_flow: Floats  # the most that the flow signal reads without rain
    probes: dict[str, Floats]  # NaN where no reading passed validation
    clipped: dict[str, NDArray[np.bool_]]  # where a probe's value is only a lower bound
    samples: dict[str, list[Reading]]  # of all occasional signals; laboratory results are in mg/L
    filled: dict[str, int]  # how many slots of each driver were filled in
    refused: dict[str, dict[str, int]]  # by signal and check, how many readings were left out

    def measured(self, span: slice) -> Measured:
        return {signal: values[span, None] for signal, values in self.drivers.items()}


@dataclass
class _ValidatedSignal:
    """The accepted and rejected readings of one continuous signal, by slot and in the signal's own unit."""

    sums: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))
    counts: Counter[int] = field(default_factory=Counter)
    clipped: list[int] = field(default_factory=list)
    refused: Counter[str] = field(default_factory=Counter)

    def add(self, reading: Reading, sign: int) -> None:
        """A ``sign`` of 1 adds a reading, and -1 takes back one that was added earlier."""
        slot = _slot(reading)
        self.sums[slot] += sign * reading.value
        self.counts[slot] += sign

    def revoke(self, first: int, last: int, check: str) -> None:
        """Rejects the readings of the slots ``first`` to ``last`` inclusive, because they failed ``check``."""
        for slot in range(first, last + 1):
            self.sums.pop(slot, None)
            self.refused[check] += self.counts.pop(slot, 0)

    def means(self, slots: Slots, signal: Input) -> Floats:
        """The mean of each slot in the model's unit, and NaN where it has no readings."""
        means = [self.sums[slot] / self.counts[slot] if self.counts[slot] > 0 else np.nan for slot in slots.tolist()]
        return np.maximum(np.array(means) * signal.convert.scale + signal.convert(0.0), 0)


def _slot(reading: Reading) -> int:
    return slot_of(reading.time)


def read_record(plant: Plant, name: str, readings: Iterable[Reading]) -> Record:
    """The record of the line ``name``. The ``readings`` must be in order of time."""
    line = plant.processes_of(Line)[name]
    inputs = Intake(line, plant, IntakeMemory()).inputs
    validated, samples = _validate(plant, inputs, readings)
    for sample in line.samples:
        convert = conversion(plant.signals[sample.signal].unit, "mg/L")
        results = (Reading(r.time, r.signal, convert(r.value)) for r in samples.get(sample.signal, ()))
        samples[sample.signal] = [result for result in results if 0 <= result.value < MAX_LAB_RESULT]
    with_data = [slot for each in validated.values() for slot, count in each.counts.items() if count > 0]
    if not with_data:
        with_data = [_slot(result) for each in line.samples for result in samples[each.signal]]
    if not with_data:
        raise InputError(f"The archive has no usable reading of the line {name}. See how it is read with twin check.")
    slots = np.arange(min(with_data), max(with_data) + 1)
    zone = ZoneInfo(plant.timezone)
    means = {signal: each.means(slots, inputs[signal]) for signal, each in validated.items()}
    drivers, filled = _drivers(line, inputs, means, local_clock(slots, zone) // SLOT % SLOTS_PER_DAY)
    probes = {sensor.signal: means[sensor.signal] for sensor in line.sensors}
    for signal, impossible in _impossible_nitrate(line, probes).items():
        for slot in slots[impossible].tolist():
            validated[signal].revoke(slot, slot, "balance")
        probes[signal][impossible] = np.nan
    dry_flow = Dynamics(line, zone).dry_flow(Logbook(int(slots[-1]), drivers), slots)[:, 0]
    clipped = {
        signal: _saturated(values, np.isin(slots, validated[signal].clipped)) for signal, values in probes.items()
    }
    # The unary plus drops a Counter's zero counts.
    refused = {signal: dict(+each.refused) for signal, each in validated.items() if +each.refused}
    return Record(slots, drivers, dry_flow, probes, clipped, samples, filled, refused)


def _drivers(
    line: Line, inputs: Mapping[str, Input], means: Mapping[str, Floats], time_of_day: Floats
) -> tuple[dict[str, Floats], dict[str, int]]:
    """Each driver's series without gaps, and the number of its slots that were filled in."""
    drivers = {}
    filled = {}
    for place, driver in line.drivers.items():
        if signal := driver.signal:
            held = _held(means[signal], int(inputs[signal].stale_after // SLOT))
            filled[signal] = int(np.isnan(held).sum())
            drivers[signal] = _filled(held, None if place == ("temperature",) else time_of_day, driver.typical)
    return drivers, filled


def _validate(
    plant: Plant, inputs: Mapping[str, Input], readings: Iterable[Reading]
) -> tuple[dict[str, _ValidatedSignal], dict[str, list[Reading]]]:
    """Runs the live twin's sensor validation, and gives the continuous signals and the occasional samples.

    Unlike the live twin it works retrospectively: a stuck probe is rejected from the time when it began to stick.
    """
    memory = SensorValidationMemory()
    roles = {name: each.role for name, each in inputs.items()}
    inspection = SensorValidation(plant, roles, plant.occasional_signals, memory)
    validated = {name: _ValidatedSignal() for name in inputs}
    samples: dict[str, list[Reading]] = {name: [] for name in sorted(plant.occasional_signals)}
    stuck_since: dict[str, float] = {}
    before = None
    for slot, group in groupby((reading for reading in readings if math.isfinite(reading.value)), _slot):
        if before is not None and slot - before > MAX_ARCHIVE_GAP:
            raise InputError(
                f"The archive has no readings from {iso(before * SLOT)} to {iso(slot * SLOT)}, which is too long a gap "
                "to fill. Choose the time before or after it with --until or --since."
            )
        before = slot
        sorting = inspection.sort(list(group))
        for sign, judged in ((1, sorting.believed), (-1, sorting.retracted)):
            for reading in judged:
                if reading.signal in validated:
                    validated[reading.signal].add(reading, sign)
                elif reading.signal in samples and sign > 0:
                    samples[reading.signal].append(reading)
        for reading, check in sorting.dismissed:
            if reading.signal in validated:
                validated[reading.signal].refused[check] += 1
        trust = inspection.trust(slot * SLOT)
        if any(each.doubt for each in trust.values()):
            inspection.conclude(slot * SLOT, ())
        for name, each in validated.items():
            flat = memory.watches[name].stuck
            if flat and stuck_since.get(name) != flat.since:
                stuck_since[name] = flat.since
                each.revoke(math.ceil(flat.since / SLOT), slot, "stuck")
            if trust[name].doubt and memory.health[name].check == "disagreement":
                each.revoke(slot, slot, "disagreement")
            if trust[name].clipped:
                each.clipped.append(slot)
    return validated, samples


def _saturated(values: Floats, flagged: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Where a probe is at the top of its range, including the slots before validation recognised that limit."""
    tops = values[flagged & np.isfinite(values)]
    if not len(tops):
        return flagged
    return flagged | ((values >= np.median(tops) * 0.995) & (values <= tops.max()))


def _impossible_nitrate(line: Line, probes: Mapping[str, Floats]) -> dict[str, NDArray[np.bool_]]:
    """Where an anoxic tank reads more nitrate than any aerated tank or the effluent did within half a day."""
    sources = [*(tank.name for tank in line.tanks if tank.aeration), EFFLUENT]
    aerated = [probes[s.signal] for s in line.sensors if s.measures == "no3" and s.at in sources]
    if not aerated:
        return {}
    highest = np.fmax.reduce(aerated)
    bound = nitrate_balance.FACTOR * maximum_filter1d(np.nan_to_num(highest), SLOTS_PER_DAY) + nitrate_balance.MARGIN
    return {s.signal: (probes[s.signal] > bound) & np.isfinite(highest) for s in nitrate_balance.anoxic_probes(line)}


def _held(values: Floats, slots: int) -> Floats:
    """Carries each value forward for up to ``slots`` slots, after which it is stale."""
    index = np.arange(len(values))
    last = np.maximum.accumulate(np.where(np.isfinite(values), index, 0))
    return np.where(index - last <= slots, values[last], np.nan)


def _filled(values: Floats, time_of_day: Floats | None, typical: float) -> Floats:
    """Fills short gaps by linear interpolation, and long ones with the median for their time of day.

    Without a ``time_of_day`` all gaps are interpolated. A signal with no values at all takes its ``typical`` value.
    """
    index = np.arange(len(values))
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.full(len(values), typical)
    bridged = np.interp(index, known, values[known])
    if time_of_day is not None:
        edges = np.concatenate([[-1], known, [len(values)]])
        gap_lengths = np.diff(edges)[np.searchsorted(known, index)] - 1
        long = np.isnan(values) & (gap_lengths > MAX_INTERPOLATED_GAP)
        for time in np.unique(time_of_day[long]):
            alike = values[known[time_of_day[known] == time]]
            bridged[long & (time_of_day == time)] = np.median(alike if len(alike) else values[known])
    return np.asarray(bridged)
