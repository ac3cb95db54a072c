"""Decides which spill forecast is published, and when the spill alarm may clear.

A sensor that fails low must not clear the alarm. So two forecasts are compared: the best estimate, which accepts every
reading, and a conservative one, which is the worst result if a sensor reads too low. The best estimate raises the
alarm. To clear it, the conservative forecast must be low as well, and the sensors must show that the storm is over.
While ``cross_checks`` suspects a sensor, only the conservative forecast is used.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from twin.basics.durations import HOUR
from twin.basics.slots import SLOTS_PER_HOUR
from twin.processes.contract import Suspicion
from twin.processes.logbook import Logbook
from twin.processes.sewer.instruments import Instruments
from twin.processes.sewer.safer_rain import ungauged
from twin.processes.sewer.spill import AssumedFault, Spill, clears_at, inflow_is_metered

# Slots for which rain that the gauge missed may still be on its way to the tank. Both are assumptions.
IN_TRANSIT = 3 * SLOTS_PER_HOUR
IN_TRANSIT_WHILE_DRAINING = SLOTS_PER_HOUR  # a falling level shows that earlier rain has passed

CONSERVATIVE_VALUES = "Not every signal shows that the risk has passed, so the conservative forecast is shown."
READS_EMPTY = "The tank reads empty although the flow is at the throttle's limit."


@dataclass(frozen=True)
class Verdict:
    spill: Spill  # the forecast to publish
    doubt: str  # why it is degraded, if it is
    alarm_active: bool  # the alarm is raised, or may not clear yet


def faults_to_assume(
    instruments: Instruments, logbook: Logbook, confirmed: Collection[str], contradicted: bool
) -> list[AssumedFault]:
    """The fault cases of which the conservative forecast takes the worst.

    Normally there is one case for each sensor that neither an operator nor another signal has confirmed.
    If a cross-check has failed (``contradicted``), there is a single case in which all those sensors read too low.
    """
    sewer = instruments.sewer
    doubt_gauge = sewer.rain is not None and sewer.rain.signal not in confirmed
    doubt_level = instruments.level is not None and instruments.tank.filling not in confirmed
    doubt_meter = inflow_is_metered(sewer) and sewer.flow not in confirmed
    slots = IN_TRANSIT_WHILE_DRAINING if instruments.draining and not contradicted else IN_TRANSIT
    missed_rain = ungauged(logbook, slots if doubt_gauge else 0)
    if contradicted:
        return [AssumedFault(missed_rain, doubt_level, doubt_meter)]
    faults = [AssumedFault(missed_rain)]
    if doubt_level and not instruments.idle:
        faults.append(AssumedFault(level=True))
    if doubt_meter and not instruments.draining:
        faults.append(AssumedFault(meter=True))
    return faults


def choose_forecast(
    best: Spill,
    conservative: Spill | None,
    instruments: Instruments,
    suspicions: Sequence[Suspicion],
    confirmed: Collection[str],
    alarm_active: bool,
) -> Verdict:
    """The forecast to publish and the alarm's next state. ``conservative`` is None if it was not needed."""
    tank = instruments.tank
    if not conservative or conservative.fraction < best.fraction:
        conservative = best
    if suspicions:
        return Verdict(conservative, "", alarm_active or conservative.fraction >= tank.alarm_above)
    if best.fraction >= tank.alarm_above:
        return Verdict(best, "", alarm_active=True)
    if not alarm_active:
        disagree = instruments.empty and instruments.at_throttle_for(HOUR / 2) and tank.filling not in confirmed
        return Verdict(best, READS_EMPTY if disagree else "", alarm_active=False)
    # The alarm is active and the best estimate has fallen below its limit. What remains is whether it may clear.
    if conservative.fraction > max(best.fraction, clears_at(tank)):
        return Verdict(conservative, CONSERVATIVE_VALUES, alarm_active=True)
    doubt = next(_reasons_to_wait(instruments, confirmed), "")
    return Verdict(best, doubt, alarm_active=bool(doubt) or best.fraction > clears_at(tank))


def _reasons_to_wait(instruments: Instruments, confirmed: Collection[str]) -> Iterator[str]:
    """Why the sensors do not yet show that the storm is over, whatever the forecast says."""
    sewer = instruments.sewer
    tank = instruments.tank
    gauge = sewer.rain.signal if sewer.rain else None
    inflow_meter = sewer.flow if tank.metered == "inflow" else None
    for name in filter(None, (gauge, tank.filling, inflow_meter)):
        signal = instruments.inputs[name]
        suspect = signal.doubt and not signal.clipped and name not in confirmed
        if signal.problem or suspect:
            yield f"The spill alarm cannot clear until {name} gives valid readings again."
    if instruments.taking_water:
        yield "The tank is still taking water."
    flow_stopped = instruments.flow is not None and instruments.flow < instruments.stopped_flow
    if inflow_meter and inflow_meter not in confirmed and flow_stopped:
        yield f"{inflow_meter} reads far less than in dry weather."
    operator_confirmed = (tank.filling if instruments.level else gauge) in confirmed
    if instruments.near_throttle and not instruments.draining and not operator_confirmed:
        yield "The flow is still at the throttle's limit, and nothing shows that the tank is draining."
