"""Good news about a spill needs more evidence than bad news: what is published, and when the alarm may clear."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from twin.basics.slots import SLOTS_PER_HOUR
from twin.processes.contract import Suspicion
from twin.processes.logbook import Logbook
from twin.processes.sewer.instruments import AN_HOUR, Instruments
from twin.processes.sewer.safer_rain import ungauged
from twin.processes.sewer.spill import Distrust, Spill, clears_at, lies_behind_the_meter

# Slots for which rain may be on its way through the sewer unseen, and the same while the tank drains. Assumptions.
UNDER_WAY, UNDER_WAY_WHILE_DRAINING = 3 * SLOTS_PER_HOUR, SLOTS_PER_HOUR
SAFER_VALUES = "Not every signal shows that the risk has passed, so the safer value of each is used."
READS_EMPTY = "The tank reads empty although the flow is at the throttle's limit."


@dataclass(frozen=True)
class Verdict:
    spill: Spill
    doubt: str
    alert: bool  # the alarm is raised, or may not clear yet


def faults_to_allow_for(
    seen: Instruments, logbook: Logbook, confirmed: Collection[str], contradicted: bool
) -> list[Distrust]:
    """Each sensor in turn may read too low, unless another bears it out. If one is ``contradicted``, all may."""
    sewer = seen.sewer
    gauge = sewer.rain is not None and sewer.rain.signal not in confirmed
    level = seen.level is not None and seen.tank.filling not in confirmed
    meter = lies_behind_the_meter(sewer) and sewer.flow not in confirmed
    slots = UNDER_WAY_WHILE_DRAINING if seen.draining and not contradicted else UNDER_WAY
    missed_rain = gauge * ungauged(logbook, slots)
    if contradicted:
        return [Distrust(missed_rain, level, meter)]
    faults = [Distrust(missed_rain)]
    if level and not seen.idle:
        faults.append(Distrust(level=True))
    if meter and not seen.draining:
        faults.append(Distrust(meter=True))
    return faults


def judge(
    best: Spill,
    safer: Spill | None,
    seen: Instruments,
    suspicions: Sequence[Suspicion],
    confirmed: Collection[str],
    alert: bool,
) -> Verdict:
    """``best`` believes every signal. ``safer`` is the worst under the faults to allow for, if that was needed."""
    limit = seen.tank.alarm_above
    safer = safer if safer and safer.share >= best.share else best
    if suspicions:
        return Verdict(safer, "", alert or safer.share >= limit)
    if best.share >= limit:
        return Verdict(best, "", alert=True)
    if not alert:
        disagree = seen.empty and seen.at_throttle_for(AN_HOUR / 2) and seen.tank.filling not in confirmed
        return Verdict(best, READS_EMPTY if disagree else "", alert=False)
    if safer.share > max(best.share, clears_at(seen.tank)):
        return Verdict(safer, SAFER_VALUES, alert=True)
    doubt = next(_reasons_to_wait(seen, confirmed), "")
    return Verdict(best, doubt, bool(doubt) or best.share > clears_at(seen.tank))


def _reasons_to_wait(seen: Instruments, confirmed: Collection[str]) -> Iterator[str]:
    sewer, tank = seen.sewer, seen.tank
    gauge = sewer.rain.signal if sewer.rain else None
    inflow_meter = sewer.flow if tank.metered == "inflow" else None
    for name in filter(None, (gauge, tank.filling, inflow_meter)):
        signal = seen.inputs[name]
        if signal.problem or (signal.doubt and not signal.clipped and name not in confirmed):
            yield f"The spill alarm waits until {name} is believed again."
    if seen.taking_water:
        yield "The tank is still taking water."
    if inflow_meter and inflow_meter not in confirmed and seen.flow is not None and seen.flow < seen.stopped_flow:
        yield f"{inflow_meter} reads far less than in dry weather."
    vouched_for = (tank.filling if seen.level else gauge) in confirmed
    if seen.near_throttle and not seen.draining and not vouched_for:
        yield "The flow is still at the throttle's limit, and nothing shows that the tank is draining."
