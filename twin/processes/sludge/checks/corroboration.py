"""Checks readings that would favour compliance: a low inflow (``flow_meter``) or a low effluent (``permit_probes``).

This module runs the two checks over the recorded measurements, slot by slot. It also keeps the daily patterns with
which they compare, and takes confirmations from operators and lab results. The checks' thresholds were tested on the
real records and the simulated lines that the manual's validation page names.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR
from twin.processes.contract import Suspicion
from twin.processes.inputs import Input
from twin.processes.measurements import Measurements
from twin.processes.sludge.checks.flow_meter import FlowMeterCheck
from twin.processes.sludge.checks.permit_probes import ALARMING_FALL, SUSPECT_FALL, PermitProbeCheck
from twin.processes.sludge.checks.signal_history import SignalHistory, SignalState
from twin.processes.sludge.section.line import Line


@dataclass
class CorroborationMemory:
    accounts: dict[str, SignalState] = field(default_factory=dict)  # by signal


class Corroboration:
    def __init__(
        self,
        line: Line,
        inputs: Mapping[str, Input],
        units: Mapping[str, str],
        measurements: Measurements,
        memory: CorroborationMemory,
    ) -> None:
        self._flow_signal = line.flow.signal
        self._inputs = inputs
        self._units = units
        self._measurements = measurements
        self._states = memory.accounts
        for name, state in list(self._states.items()):
            if units.get(name) != state.unit:
                del self._states[name]
        self._history = SignalHistory(inputs, measurements, self._states)
        self._flow_meter = FlowMeterCheck(line, self._history)
        self._probes = PermitProbeCheck(line, self._history)

    def advance(self, last: int, known_faulty: Collection[str]) -> None:
        """Check each signal up to its newest reading, so that one which catches up after a gap is checked too.

        A probe that is ``known_faulty`` for reading too high adds nothing to its pattern, and may step down when it
        is fixed.
        """
        newest = {}
        for name in self._inputs:
            if (slot := self._measurements.latest_slot(name)) is not None:
                start = max(self._measurements.first_slot(name) or slot, slot - 2 * SLOTS_PER_DAY) - 1
                self._states.setdefault(name, SignalState(self._units[name], start))
                newest[name] = min(slot, last)
        for name, (first, final) in self._measurements.backfilled.items():
            if name in newest and self._is_checked(name):
                self._check_backfill(name, first, final, last)
        due = {name: self._due(name, slot) for name, slot in newest.items()}
        for slot in sorted(set().union(*due.values())):
            names = [name for name, slots in due.items() if slot in slots]
            for name in names:
                self._states[name].checked = slot
                if name not in known_faulty:
                    self._learn_pattern(name, slot)
            for name in names:
                step_counts = slot >= last - 1 and name not in known_faulty
                self._check(name, slot, self._inputs[name].history.trust.step if step_counts else 0)

    def _is_checked(self, name: str) -> bool:
        return name == self._flow_signal or name in self._probes.limits

    def _checked_states(self) -> Iterator[tuple[str, SignalState]]:
        return ((name, state) for name, state in self._states.items() if self._is_checked(name))

    def _check(self, name: str, slot: int, step: int) -> None:
        if name == self._flow_signal:
            self._flow_meter.check(name, slot)
        elif name in self._probes.limits:
            self._probes.check(name, slot, step)

    def _due(self, name: str, newest: int) -> set[int]:
        """The unchecked slots, without those of a long gap in which there is nothing to check or to learn."""
        slots = np.arange(self._states[name].checked + 1, newest + 1)
        if len(slots) > SLOTS_PER_DAY:
            known = np.isfinite(self._history.read(name, newest, len(slots) + SLOTS_PER_DAY, believed=False))
            slots = slots[known[SLOTS_PER_DAY:] | known[:-SLOTS_PER_DAY] | (slots == newest)]
        return set(slots.tolist())

    def _check_backfill(self, name: str, first: int, final: int, last: int) -> None:
        """Check readings that arrived after newer ones. This marks the measurements, but raises no alarm.

        It starts half a day early, since a gateway's buffer may arrive in parts. A probe is checked only two days back,
        because the related signals that it needs are not kept for long.
        """
        live = self._states[name]
        earliest = 0 if name == self._flow_signal else last - 2 * SLOTS_PER_DAY
        first = max(first - SLOTS_PER_DAY // 2, live.confirmed + 1, earliest)
        self._states[name] = SignalState(live.unit, first, deepcopy(live.pattern), confirmed_share=live.confirmed_share)
        try:
            for slot in range(first, min(final, live.checked) + 1):
                self._check(name, slot, step=0)
        finally:
            self._states[name] = live

    def _learn_pattern(self, name: str, slot: int) -> None:
        """Add the reading of a day ago to the pattern. By now, a fault in that reading would have been found.

        No pattern learns while a probe is unconfirmed during an upset, or the upset would become the usual state of
        the related signals.
        """
        if any(state.unconfirmed and state.upset for _, state in self._checked_states()):
            return
        state = self._states[name]
        yesterday = slot - SLOTS_PER_DAY
        if yesterday > state.confirmed:
            value = self._history.read(name, yesterday, 1)[0]
            if np.isfinite(value):
                state.pattern.learn(slot, value)

    def confirm(self, signal: str, slot: int) -> None:
        """Accept the signal's current level as its usual one. The slots that were marked as doubtful stay marked."""
        state = self._states.get(signal)
        if not state or not (state.unconfirmed or state.suspect or state.since):
            return
        share = state.confirmed_share
        if signal == self._flow_signal:
            slots = int(np.clip(slot + 1 - (state.since or slot), SLOTS_PER_HOUR, SLOTS_PER_DAY))
            read = self._history.read(signal, slot, slots, believed=False)
            if np.isnan(read).all():
                return
            expected, _ = self._flow_meter.expected_flow(state, slot, slots)
            share *= max(float(np.nanmean(read)), 0) / max(expected, 1e-9)
        self._states[signal] = SignalState(state.unit, slot, confirmed_share=share, confirmed=slot)

    def recalibrate(self, signal: str, slot: int, adjustment: float) -> None:
        """Shift the pattern by ``adjustment``, in the model's unit for the signal, and end any doubt."""
        if state := self._states.get(signal):
            state.pattern.days += adjustment
            self.confirm(signal, slot)

    def confirm_by_sample(self, signal: str, taken: int, slot: int) -> None:
        """A lab sample from the slot ``taken`` agrees with the probe. That confirms only a fall that came before it."""
        state = self._states.get(signal)
        if not (state and state.since and taken > state.since):
            return
        probe = self._history.compare(signal, 1, taken, believed=False)
        fraction = ALARMING_FALL if state.unconfirmed else SUSPECT_FALL
        if probe and probe.now < fraction * (probe.usual + state.upset):
            self.confirm(signal, slot)

    def rejects_flow(self) -> bool:
        """Whether the model should run without the flow meter.

        A meter that has read low from the start is still used, because the plant file's ``typical`` may be wrong.
        """
        state = self._states.get(self._flow_signal or "")
        return bool(state and state.unconfirmed and np.isfinite(state.pattern.days).any())

    def unconfirmed(self) -> dict[str, str]:
        """The signals whose low readings do not count towards compliance, each with the reason."""
        return {name: state.reason for name, state in self._checked_states() if state.unconfirmed}

    def suspect(self) -> dict[str, str]:
        """The signals that read low but have raised no alarm yet, each with the reason."""
        return {name: state.reason for name, state in self._checked_states() if state.suspect and not state.unconfirmed}

    def suspicions(self) -> Iterator[Suspicion]:
        return (Suspicion(signal, "unconfirmed", reason) for signal, reason in self.unconfirmed().items())
