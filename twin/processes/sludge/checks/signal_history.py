"""What the checks of ``corroboration`` share: each signal's recent readings, its daily pattern and its state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from twin.basics.arrays import Floats
from twin.processes.inputs import Input
from twin.processes.measurements import Measurements
from twin.processes.sludge.checks.daily_patterns import DailyPattern
from twin.processes.sludge.checks.related_signals import Comparison

# A signal is accepted again once it has read this fraction of its daily pattern for two hours. An assumption.
RETURNED = 0.85


@dataclass
class SignalState:
    """What the checks know about one signal. It is saved in checkpoints."""

    unit: str
    checked: int  # the last slot that was checked
    pattern: DailyPattern = field(default_factory=DailyPattern)
    since: int | None = None  # the first slot of the current doubt
    unconfirmed: bool = False  # it reads low, no other signal shows why, and its alarm is active
    suspect: bool = False  # too little is known yet to raise an alarm, or to clear one
    confirmed: int = 0  # the slot of an operator's last confirmation; earlier readings stay out of the pattern
    reason: str = ""
    # For the flow meter:
    shortfall: float = 0.0  # the missing volume, in hours of the usual flow
    confirmed_share: float = 1.0  # the fraction of the typical flow that an operator has confirmed as real
    # For a probe:
    upset: float = 0.0  # mg/L by which it read above its pattern before it fell
    stepped: int | None = None  # the slot in which it stepped down


@dataclass(frozen=True)
class SignalHistory:
    inputs: Mapping[str, Input]
    measurements: Measurements
    states: dict[str, SignalState]

    def read(self, name: str, slot: int, slots: int, believed: bool = True) -> Floats:
        """A signal's means in the last ``slots`` up to ``slot``. With ``believed``, those in doubt are NaN."""
        course = self.measurements.course(name, slot + 1 - slots, slot, self.inputs[name].role.possible.unit)
        return course.believed if believed else course.read

    def compare(self, name: str, slots: int, slot: int, believed: bool = True) -> Comparison | None:
        """A signal's mean over the last ``slots``, beside the mean of the same hours in its daily pattern."""
        state = self.states.get(name)
        if not state:
            return None
        read = self.read(name, slot, slots, believed)
        usual = state.pattern.usual(slot, slots)
        both_known = np.isfinite(read + usual)
        if not both_known.any():
            return None
        now = max(float(read[both_known].mean()), 0)
        days = state.pattern.same_hours(slot, slots)[:, both_known].mean(axis=1)
        return Comparison(now, float(usual[both_known].mean()), days[np.isfinite(days)].tolist())
