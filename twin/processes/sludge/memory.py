"""What the twin of a line saves in a checkpoint, and which parts of it survive an edit of the plant file."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from twin.plant.fingerprint import fingerprint, stated
from twin.plant.schema import Plant
from twin.processes.contract import SavedArray
from twin.processes.logbook import Logbook, clipping
from twin.processes.permits.watch import PermitMemory
from twin.processes.sludge.checks.nitrate_balance import BalanceMemory
from twin.processes.sludge.estimation.assimilation import FilterMemory
from twin.processes.sludge.estimation.fitting import FittingMemory
from twin.processes.sludge.estimation.intake import IntakeMemory
from twin.processes.sludge.forecast.day_ahead import DayAhead, modelled_substances
from twin.processes.sludge.forecast.learned_forecast import last_reading
from twin.processes.sludge.forecast.probe_forecast import Track
from twin.processes.sludge.model.readout import ProbeErrors
from twin.processes.sludge.section.line import Line
from twin.processes.sludge.whatif.advice import Advice, advice_terms

MODEL = "plant model"  # the key of the model's fingerprint in ``Memory.parts``; no signal can have this name


@dataclass
class Memory:
    """A line's checkpoint. The names of its fields, and of the fields inside them, are the stored format."""

    fingerprint: str  # of the line's description
    units: dict[str, str]  # by signal
    intake: IntakeMemory = field(default_factory=IntakeMemory)
    logbook: Logbook = field(default_factory=Logbook)
    filter: FilterMemory = field(default_factory=FilterMemory)
    balance: BalanceMemory = field(default_factory=BalanceMemory)
    fitting: FittingMemory = field(default_factory=FittingMemory)
    tracks: dict[str, Track] = field(default_factory=dict)  # by probe: its past forecasts
    permits: dict[str, PermitMemory] = field(default_factory=dict)
    learned_at: int | None = None  # the slot at which the learners were last trained
    found: dict[str, SavedArray] = field(default_factory=dict)  # each member's posterior values in the last slot
    silent: list[str] = field(default_factory=list)  # signals without usable data in the last slot
    misled: list[str] = field(default_factory=list)  # probes that were found to be stuck
    temperature: float | None = None  # °C, if it is measured or fixed
    day: DayAhead | None = None  # the current forecast
    at_risk: list[str] = field(default_factory=list)  # the permits that were at risk at the last tick
    advice: Advice | None = None
    parts: dict[str, str] = field(default_factory=dict)  # fingerprints of the model, and of each sensor and sample


def blank_memory(line: Line, plant: Plant) -> Memory:
    units = {signal: plant.signals[signal].unit for signal in sorted({use.signal for use in line.signal_uses()})}
    continuous = sorted({(use.signal, units[use.signal]) for use in line.signal_uses() if not use.occasional})
    parts = {each.signal: fingerprint(stated(each), units[each.signal]) for each in line.sensors}
    parts |= {each.signal: fingerprint(stated(each), units[each.signal]) for each in line.samples}
    parts[MODEL] = fingerprint(stated(line, "permits", "actions", "sewer", "samples"), continuous)
    return Memory(fingerprint(stated(line, "permits", "actions", "sewer"), units), units, parts=parts)


def after_edit(memory: Memory, line: Line, plant: Plant) -> tuple[Memory, bool]:
    """The memory for the line as it is now described, and whether its plant model still applies."""
    blank = blank_memory(line, plant)
    same_model = memory.fingerprint == blank.fingerprint or memory.parts.get(MODEL) == blank.parts[MODEL]
    if not same_model:
        memory = without_the_model(memory, line, plant)
    elif memory.fingerprint != blank.fingerprint:
        _drop_changed_samples(memory, _unchanged(memory, blank))
    memory.fingerprint, memory.units, memory.parts = blank.fingerprint, blank.units, blank.parts
    memory.permits = {key: ledger for key, ledger in memory.permits.items() if key in line.permits}
    memory.at_risk = [key for key in memory.at_risk if key in line.permits]
    if memory.day and not _covers_permits(memory.day, line):
        memory.day = None
    if memory.advice and memory.advice.terms != advice_terms(line):
        memory.advice = None
    return memory, same_model


def _covers_permits(day: DayAhead, line: Line) -> bool:
    """Whether the forecast has trajectories for everything that the line's permits need."""
    signals = {signal for permit in line.permits.values() for signal in permit.signals}
    return signals <= day.readings.keys() and set(modelled_substances(line)) <= day.effluent.keys()


def without_the_model(memory: Memory, line: Line, plant: Plant) -> Memory:
    """What a new plant model can take over: readings in the same unit, and what is known about unchanged probes."""
    blank = blank_memory(line, plant)
    same_unit = {signal for signal, unit in blank.units.items() if memory.units.get(signal) == unit}
    unchanged = _unchanged(memory, blank)
    blank.intake.histories = {name: past for name, past in memory.intake.histories.items() if name in same_unit}
    blank.intake.samples = memory.intake.samples
    blank.filter.disputes = memory.filter.disputes
    _drop_changed_samples(blank, unchanged)
    for name, errors in memory.filter.errors.items():
        if name in unchanged and math.isfinite(errors.noise + errors.offset):
            blank.filter.errors[name] = ProbeErrors(errors.noise, offset=errors.offset)
    continuous = same_unit - {sample.signal for sample in line.samples}
    logged = {*continuous, *map(last_reading, continuous), *map(clipping, continuous)}
    columns = {name: column for name, column in memory.logbook.columns.items() if name in logged}
    rescaled = any(memory.units.get(signal, unit) != unit for signal, unit in blank.units.items())
    return replace(
        blank,
        logbook=Logbook(memory.logbook.last, columns),
        permits={} if rescaled else memory.permits,
        learned_at=memory.learned_at,
    )


def _unchanged(memory: Memory, blank: Memory) -> set[str]:
    return {name for name, part in blank.parts.items() if memory.parts.get(name) == part}


def _drop_changed_samples(memory: Memory, unchanged: set[str]) -> None:
    memory.intake.samples = [result for result in memory.intake.samples if result.signal in unchanged]
    memory.filter.disputes = {name: each for name, each in memory.filter.disputes.items() if name in unchanged}
