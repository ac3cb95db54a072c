"""Readings of a contactor that cannot be true together."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations

from twin.basics.durations import HOUR
from twin.presentation.numbers import format_duration
from twin.processes.contract import Suspicion
from twin.processes.inputs import Input
from twin.processes.ozone.corroboration import SHORTEST_PASSAGE, DoubtedSpells
from twin.processes.ozone.electrodes import LEAST_OZONE, SETTLING, Electrodes

ASSUMED_DECAY = 1.0  # 1/h while none has been measured; natural waters show 0.4 to 10
HALF_LIVES = 2.0  # after a stop, by when the residual must have halved; an assumption, as are the bounds on that time
SHORTEST_WAIT, LONGEST_WAIT = HOUR / 2, 6 * HOUR
OFFSETS = 2.0  # standard deviations of two electrodes' offsets, by which the second may read more than the first


@dataclass
class Standstill:
    """A spell in which the flow meter says that the contactor has stopped."""

    since: float
    residuals: dict[str, float]  # mg/L, at its beginning
    refuted: bool = False
    confirmed: bool = False  # by an operator


@dataclass
class ContradictionMemory:
    standstill: Standstill | None = None
    reversed_since: dict[str, float] = field(default_factory=dict)  # by the downstream electrode


class Contradictions:
    def __init__(self, electrodes: Electrodes, memory: ContradictionMemory, spells: DoubtedSpells) -> None:
        self._electrodes, self._memory, self._spells = electrodes, memory, spells
        self.suspicions: list[Suspicion] = []  # of the present tick

    def judge_stop(self, flow: Input, decay: float | None, now: float) -> bool:
        """Whether a stop is real: standing water loses its ozone, so the last electrode that had some must fall."""
        contactor, inputs = self._electrodes.contactor, self._electrodes.inputs
        order = sorted(range(len(inputs)), key=lambda index: -contactor.position(contactor.electrodes[index]))
        usable = [inputs[index] for index in order if not inputs[index].problem]
        standstill = self._memory.standstill = self._memory.standstill or Standstill(now, {})
        for electrode in usable:
            before = electrode.before(flow.latest.time) if standstill.since == now else None
            standstill.residuals.setdefault(electrode.name, electrode.latest.value if before is None else before)
        witness = next((each for each in usable if standstill.residuals[each.name] >= LEAST_OZONE), None)
        if standstill.confirmed or witness is None:
            return standstill.confirmed or bool(usable)
        halved = witness.latest.value < standstill.residuals[witness.name] / 2
        if witness.latest.value < LEAST_OZONE / 2 or (halved and not standstill.refuted):
            return True
        half_life = HOUR * math.log(2) / (decay or ASSUMED_DECAY)
        wait = min(max(HALF_LIVES * half_life, SHORTEST_WAIT), LONGEST_WAIT)
        standstill.refuted |= witness.latest.time - standstill.since >= wait
        if standstill.refuted:
            self._spells.add(flow.name, standstill.since, now)
            reason = (
                f"{flow.name} has shown next to no flow for {format_duration(now - standstill.since)}, but "
                f"{witness.name} still reads {witness.latest.value:.2f} mg/L, as in flowing, dosed water."
            )
            self.suspicions.append(Suspicion(flow.name, "unconfirmed", reason))
        return False

    def end_stop(self) -> None:
        self._memory.standstill = None

    def confirm_stop(self) -> None:
        if self._memory.standstill:
            self._memory.standstill.confirmed = True

    def judge_order(self, usable: list[int], flow: float, now: float) -> str:
        """Why the residuals earn no CT10, if more ozone shows downstream than upstream.

        That is so for a while after the dose is cut, and the electrodes are suspected only once that time has passed.
        """
        since, self._memory.reversed_since = self._memory.reversed_since, {}
        passage = max(SHORTEST_PASSAGE, *self._electrodes.delays(flow))
        reason = ""
        for upstream, downstream in self._reversed_pairs(usable):
            reason = (
                f"{downstream.name} reads {downstream.latest.value:.2f} mg/L, though {upstream.name} before it reads "
                f"only {upstream.latest.value:.2f}."
            )
            began = self._memory.reversed_since[downstream.name] = since.get(downstream.name, now)
            if downstream.latest.time - began >= SETTLING * passage:
                self._spells.add(downstream.name, began, now)
                advice = f"{reason} One of them has failed, or they are swapped."
                self.suspicions += [Suspicion(each.name, "disagreement", advice) for each in (upstream, downstream)]
        return reason

    def _reversed_pairs(self, usable: list[int]) -> Iterator[tuple[Input, Input]]:
        contactor, inputs = self._electrodes.contactor, self._electrodes.inputs
        for first, second in combinations(usable, 2):
            one, other = contactor.electrodes[first], contactor.electrodes[second]
            if contactor.position(one) < contactor.position(other) and not inputs[first].clipped:
                margin = OFFSETS * math.hypot(one.offset, other.offset)
                if inputs[second].latest.value > inputs[first].latest.value + margin:
                    yield inputs[first], inputs[second]
