"""Flags nitrate readings that are higher than the influent's nitrogen allows, or rise faster than nitrifiers work."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR
from twin.processes.contract import Suspicion
from twin.processes.measurements import Measurements
from twin.processes.sludge.checks.nitrate_balance import anoxic_probes
from twin.processes.sludge.section.line import Line

# The largest fraction of the influent's TKN that can be nitrified, since new sludge takes up the rest. An assumption.
NITRIFIABLE = 0.85
# The fastest plausible rise of nitrate, in mg N/L per hour. An assumption: the fault-free records of four real plants
# rise by up to 3.2, 3.3, 5.5 and 7.2.
FASTEST_RISE = 10.0
REMEMBERED = 2 * SLOTS_PER_DAY  # slots for which a probe stays flagged after its last such reading


class NitrogenBalance:
    """A flagged reading is still used, because nitrate may arrive with the sewage and would count against a permit."""

    def __init__(self, line: Line, measurements: Measurements) -> None:
        self._measurements = measurements
        self._most = NITRIFIABLE * line.influent.tkn.usual
        self._fastest = max(FASTEST_RISE, self._most / 4)  # strong sewage goes with more nitrifiers
        self._probes = [s.signal for s in line.sensors if s.measures == "no3" and s not in anoxic_probes(line)]

    def suspicions(self, slot: int) -> Iterator[Suspicion]:
        for signal in self._probes:
            read = self._measurements.course(signal, slot - REMEMBERED, slot, "mg/L").read
            highest = np.nanmax(read, initial=0.0)
            rise = np.nanmax(read[SLOTS_PER_HOUR:] - read[:-SLOTS_PER_HOUR], initial=0.0)
            if highest > self._most:
                reason = (
                    f"has read {highest:.0f} mg/L, more than the {self._most:.0f} that the influent's nitrogen can give"
                )
            elif rise > self._fastest:
                reason = f"has risen by {rise:.0f} mg/L within an hour, faster than nitrifiers work"
            else:
                continue
            yield Suspicion(signal, "nitrogen_balance", f"{signal} {reason}.")
