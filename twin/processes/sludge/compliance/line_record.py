"""The part of a line's past that the engine keeps, so that it survives when the plant model starts again."""

from __future__ import annotations

from dataclasses import dataclass, field

from twin.basics.slots import SLOTS_PER_DAY
from twin.processes.permits.ledger import PermitMemory
from twin.processes.series import SlotSeries
from twin.processes.sludge.checks.corroboration import CorroborationMemory
from twin.processes.sludge.compliance.effluent_record import correction_of
from twin.processes.sludge.section.line import Line

LEAST_KEPT = 92 * SLOTS_PER_DAY  # slots; the filling of gaps learns from 90 days
RELATED_SIGNAL_KEPT = 3 * SLOTS_PER_DAY  # slots, for a signal that no permit can use


@dataclass
class LineRecord:
    estimates: dict[str, SlotSeries] = field(default_factory=dict)  # what the model said at the time, in mg/L
    corroboration: CorroborationMemory = field(default_factory=CorroborationMemory)
    inherited: list[PermitMemory] = field(default_factory=list)  # from a release that recorded no measurements
    kept: int = LEAST_KEPT  # slots

    def drop_what_rested_on(self, signal: str, line: Line) -> None:
        """Delete the model's estimates if it was given the flow or a forecast probe in a wrong unit."""
        probes = [sensor.signal for sensor in line.forecast_sensors]
        if signal not in (line.flow.signal, *probes):
            return
        still_valid = {correction_of(probe) for probe in probes if probe != signal}
        for name in self.estimates.keys() - still_valid:
            del self.estimates[name]
        wrong = "kg/d" if signal == line.flow.signal else signal
        self.inherited = [ledger for ledger in self.inherited if repr(wrong) not in ledger.meaning]


def recorded_signals(line: Line) -> dict[str, int]:
    """Each continuous signal, and for how many slots it is kept.

    Any signal that a permit could use is kept for long, so that a permit which is added later has its past data.
    """
    drivers = [driver.signal for driver in line.drivers.values() if driver.signal]
    judged = [line.flow.signal, line.temperature.signal, *(sensor.signal for sensor in line.forecast_sensors)]
    signals = dict.fromkeys([*drivers, *(sensor.signal for sensor in line.sensors)], RELATED_SIGNAL_KEPT)
    return signals | dict.fromkeys(filter(None, judged), slots_kept(line))


def slots_kept(line: Line) -> int:
    return max([LEAST_KEPT, *((permit.window_days + 2) * SLOTS_PER_DAY for permit in line.permits.values())])
