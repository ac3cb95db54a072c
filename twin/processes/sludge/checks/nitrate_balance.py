"""A tank without air makes no nitrate, so it cannot hold more than the richest water that enters it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from twin.basics.slots import SLOTS_PER_HOUR
from twin.processes.sludge.model.dynamics import Passage
from twin.processes.sludge.model.readout import Readout
from twin.processes.sludge.section.line import EFFLUENT, Line, Sensor

FADING = math.exp(-1 / (12 * SLOTS_PER_HOUR))  # a slot; what entered earlier is still in the tank
FACTOR, MARGIN = 1.1, 2.0  # for the probe's own error: a share, and mg/L
CONVINCING = 2  # slots beyond the bound
FORGIVEN = SLOTS_PER_HOUR  # slots within it


@dataclass
class BalanceMemory:
    richest: dict[str, float] = field(default_factory=dict)  # mg/L, by probe
    beyond: dict[str, int] = field(default_factory=dict)
    within: dict[str, int] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)  # for the probes that are left out


def anoxic_probes(line: Line) -> list[Sensor]:
    """Nitrate probes ahead of the last aerated tank, in one that has no air."""
    aerated = [index for index, tank in enumerate(line.tanks) if tank.aeration]
    unaerated = [tank.name for tank in line.tanks[: max(aerated, default=0)] if not tank.aeration]
    return [sensor for sensor in line.sensors if sensor.measures == "no3" and sensor.at in unaerated]


class Balance:
    """It judges only while another nitrate probe is alive, which a real flood of nitrate would reach too."""

    def __init__(self, line: Line, readout: Readout, memory: BalanceMemory) -> None:
        self._readout, self._memory, self._probes = readout, memory, anoxic_probes(line)
        self._witnesses = {s.signal for s in line.sensors if s.measures == "no3" and s not in self._probes}
        self._sources = [*(tank.name for tank in line.tanks if tank.aeration), EFFLUENT]

    def note(self, passage: Passage) -> None:
        for probe in self._probes:
            sources = [place for place in self._sources if self._readout.nearest_probe("no3", place) != probe]
            richest = [float(np.median(self._readout.concentration(passage, "no3", place))) for place in sources]
            self._memory.richest[probe.signal] = max([FADING * self._memory.richest.get(probe.signal, 0), *richest])

    def refuted(self, read: Mapping[str, float]) -> set[str]:
        """Which of this slot's readings, in mg/L, to leave out."""
        memory, witnessed = self._memory, [read[signal] for signal in self._witnesses if signal in read]
        for signal in memory.richest:
            if signal not in read or not witnessed:
                continue
            richest = max(memory.richest[signal], *witnessed)
            beyond = read[signal] > FACTOR * richest + MARGIN
            memory.beyond[signal] = (memory.beyond.get(signal, 0) + 1) * beyond
            memory.within[signal] = (memory.within.get(signal, 0) + 1) * (not beyond)
            if memory.beyond[signal] >= CONVINCING:
                memory.reasons[signal] = (
                    f"{signal} read {read[signal]:.3g} mg/L in a tank without air, "
                    f"though no water that enters it holds more than about {richest:.2g}."
                )
            elif memory.within[signal] >= FORGIVEN:
                memory.reasons.pop(signal, None)
        return set(memory.reasons)
