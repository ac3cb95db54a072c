"""Two physical consistency checks on a contactor's readings.

- If the flow meter shows a stop, the residual must fall, because ozone decays in standing water.
- A downstream electrode cannot read more than an upstream one for long, because no ozone is added between them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations

from twin.basics.durations import HOUR
from twin.presentation.numbers import format_duration
from twin.processes.contract import Suspicion
from twin.processes.inputs import Input
from twin.processes.ozone.corroboration import SHORTEST_TRAVEL_TIME, SuspectPeriods
from twin.processes.ozone.electrodes import LEAST_OZONE, SETTLING, Electrodes

# The values below are assumptions.
ASSUMED_DECAY = 1.0  # 1/h, until one has been measured; natural waters show 0.4 to 10
HALF_LIVES = 2.0  # after a stop, the residual must have halved within this many half-lives
SHORTEST_WAIT = HOUR / 2  # lower bound on that time
LONGEST_WAIT = 6 * HOUR  # upper bound on that time
REVERSAL_MARGIN = 2.0  # by how much a downstream electrode may read higher, in standard deviations of the two offsets


@dataclass
class Standstill:
    """A period in which the flow meter shows that the contactor has stopped."""

    since: float
    residuals: dict[str, float]  # mg/L at its beginning, by electrode
    refuted: bool = False  # the residual did not halve in time
    confirmed: bool = False  # by an operator


@dataclass
class ContradictionMemory:
    standstill: Standstill | None = None
    reversed_since: dict[str, float] = field(default_factory=dict)  # by the downstream electrode


class Contradictions:
    def __init__(self, electrodes: Electrodes, memory: ContradictionMemory, periods: SuspectPeriods) -> None:
        self._electrodes = electrodes
        self._memory = memory
        self._suspect_periods = periods
        self.suspicions: list[Suspicion] = []  # of the present tick

    def check_stop(self, flow: Input, decay: float | None, now: float) -> bool:
        """Whether a stop is real: the most downstream electrode that had ozone must fall. ``decay`` is in 1/h.

        If it has not fallen in time, the flow meter becomes suspect.
        """
        usable = self._usable_from_outlet()
        standstill = self._record_stop(flow, usable, now)
        if standstill.confirmed:
            return True
        electrode = next((each for each in usable if standstill.residuals[each.name] >= LEAST_OZONE), None)
        if electrode is None:  # there was no ozone to lose, so nothing can contradict the meter
            return bool(usable)
        residual = electrode.latest.value
        halved = residual < standstill.residuals[electrode.name] / 2
        if residual < LEAST_OZONE / 2 or (halved and not standstill.refuted):
            return True
        half_life = HOUR * math.log(2) / (decay or ASSUMED_DECAY)
        wait = min(max(HALF_LIVES * half_life, SHORTEST_WAIT), LONGEST_WAIT)
        standstill.refuted |= electrode.latest.time - standstill.since >= wait
        if standstill.refuted:
            self._suspect_periods.add(flow.name, standstill.since, now)
            reason = (
                f"{flow.name} has shown almost no flow for {format_duration(now - standstill.since)}, but "
                f"{electrode.name} still reads {residual:.2f} mg/L, as in flowing, dosed water."
            )
            self.suspicions.append(Suspicion(flow.name, "unconfirmed", reason))
        return False

    def _usable_from_outlet(self) -> list[Input]:
        contactor = self._electrodes.contactor
        inputs = self._electrodes.inputs
        order = sorted(range(len(inputs)), key=lambda index: -contactor.position(contactor.electrodes[index]))
        return [inputs[index] for index in order if not inputs[index].problem]

    def _record_stop(self, flow: Input, electrodes: list[Input], now: float) -> Standstill:
        """Begin or continue a standstill, and note each electrode's residual at its beginning."""
        standstill = self._memory.standstill or Standstill(now, {})
        self._memory.standstill = standstill
        for electrode in electrodes:
            before = electrode.before(flow.latest.time) if standstill.since == now else None
            standstill.residuals.setdefault(electrode.name, electrode.latest.value if before is None else before)
        return standstill

    def end_stop(self) -> None:
        self._memory.standstill = None

    def confirm_stop(self) -> None:
        if self._memory.standstill:
            self._memory.standstill.confirmed = True

    def check_order(self, usable: list[int], flow: float, now: float) -> str:
        """A message if an electrode reads more than one upstream of it, or else "". Such readings earn no CT10.

        This is normal for a while after the dose is cut, so the electrodes become suspect only after the settling time.
        """
        previous = self._memory.reversed_since
        self._memory.reversed_since = {}
        travel_time = max(SHORTEST_TRAVEL_TIME, *self._electrodes.delays(flow))
        reason = ""
        for upstream, downstream in self._reversed_pairs(usable):
            reason = (
                f"{downstream.name} reads {downstream.latest.value:.2f} mg/L, though {upstream.name} before it reads "
                f"only {upstream.latest.value:.2f}."
            )
            began = previous.get(downstream.name, now)
            self._memory.reversed_since[downstream.name] = began
            if downstream.latest.time - began >= SETTLING * travel_time:
                self._suspect_periods.add(downstream.name, began, now)
                advice = f"{reason} One of them has failed, or they are swapped."
                self.suspicions += [Suspicion(each.name, "disagreement", advice) for each in (upstream, downstream)]
        return reason

    def _reversed_pairs(self, usable: list[int]) -> Iterator[tuple[Input, Input]]:
        contactor = self._electrodes.contactor
        inputs = self._electrodes.inputs
        for first, second in combinations(usable, 2):
            one = contactor.electrodes[first]
            other = contactor.electrodes[second]
            if contactor.position(one) < contactor.position(other) and not inputs[first].clipped:
                margin = REVERSAL_MARGIN * math.hypot(one.offset, other.offset)
                if inputs[second].latest.value > inputs[first].latest.value + margin:
                    yield inputs[first], inputs[second]
