"""Rejects a nitrate probe in an anoxic tank that reads more than any stream entering that tank contains.

A tank without aeration produces no nitrate, so such a reading must be a fault. The thresholds are assumptions.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from twin.basics.slots import SLOTS_PER_HOUR
from twin.processes.sludge.model.dynamics import EnsembleRun
from twin.processes.sludge.model.readout import Readout
from twin.processes.sludge.section.line import EFFLUENT, Line, Sensor

# Decay of the bound in one slot. It is slow because water that entered earlier is still in the tank.
FADING = math.exp(-1 / (12 * SLOTS_PER_HOUR))
FACTOR = 1.1  # allowance for the probe's relative error
MARGIN = 2.0  # mg/L; allowance for its absolute error
SLOTS_TO_REJECT = 2  # consecutive slots above the bound
SLOTS_TO_ACCEPT = SLOTS_PER_HOUR  # consecutive slots below it


@dataclass
class BalanceMemory:
    richest: dict[str, float] = field(default_factory=dict)  # by probe: the highest recent nitrate upstream, mg/L
    beyond: dict[str, int] = field(default_factory=dict)  # consecutive slots above the bound
    within: dict[str, int] = field(default_factory=dict)  # consecutive slots below it
    reasons: dict[str, str] = field(default_factory=dict)  # for each probe that is rejected


def anoxic_probes(line: Line) -> list[Sensor]:
    """Nitrate probes ahead of the last aerated tank, in one that has no air."""
    aerated = [index for index, tank in enumerate(line.tanks) if tank.aeration]
    unaerated = [tank.name for tank in line.tanks[: max(aerated, default=0)] if not tank.aeration]
    return [sensor for sensor in line.sensors if sensor.measures == "no3" and sensor.at in unaerated]


class NitrateBalance:
    """The check runs only while another nitrate probe works, since a real nitrate load would reach that one too."""

    def __init__(self, line: Line, readout: Readout, memory: BalanceMemory) -> None:
        self._readout = readout
        self._memory = memory
        self._probes = anoxic_probes(line)
        self._other_probes = {s.signal for s in line.sensors if s.measures == "no3" and s not in self._probes}
        self._sources = [*(tank.name for tank in line.tanks if tank.aeration), EFFLUENT]

    def note(self, simulated: EnsembleRun) -> None:
        """Update each bound from the model, leaving out places whose nitrate the checked probe itself corrects."""
        for probe in self._probes:
            sources = [place for place in self._sources if self._readout.nearest_probe("no3", place) != probe]
            richest = [float(np.median(self._readout.concentration(simulated, "no3", place))) for place in sources]
            self._memory.richest[probe.signal] = max([FADING * self._memory.richest.get(probe.signal, 0), *richest])

    def rejected(self, read: Mapping[str, float]) -> set[str]:
        """The probes to leave out of this slot, given each signal's mean in mg/L."""
        memory = self._memory
        other_readings = [read[signal] for signal in self._other_probes if signal in read]
        for signal in memory.richest:
            if signal not in read or not other_readings:
                continue
            richest = max(memory.richest[signal], *other_readings)
            beyond = read[signal] > FACTOR * richest + MARGIN
            memory.beyond[signal] = memory.beyond.get(signal, 0) + 1 if beyond else 0
            memory.within[signal] = 0 if beyond else memory.within.get(signal, 0) + 1
            if memory.beyond[signal] >= SLOTS_TO_REJECT:
                memory.reasons[signal] = (
                    f"{signal} read {read[signal]:.3g} mg/L in a tank without air, "
                    f"though no water that enters it holds more than about {richest:.2g}."
                )
            elif memory.within[signal] >= SLOTS_TO_ACCEPT:
                memory.reasons.pop(signal, None)
        return set(memory.reasons)
