"""Which of a line's other signals would show a real fall of a probe's reading, or of the flow.

Each signal is compared with its own daily pattern. The sensitivities are assumptions on the generous side, since a real
improvement must not be taken for a fault.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR
from twin.processes.sludge.section.line import Line, Sensor

RESPONSE_TIME = 6 * SLOTS_PER_HOUR  # slots for which an earlier change of a driver still affects a probe
UPSET = 0.3  # the fraction of the usual nitrate that must be missing, beyond ``SCATTER``, to show an upset
SCATTER = 0.1  # normal day-to-day variation, as a fraction of a signal's usual level
SENSITIVITY = 3.0  # the relative fall of a concentration for each relative change of a driver or of the oxygen
NITROGEN_EXCHANGE = 2.0  # mg/L less ammonium for each mg/L more nitrate, as about half of that is denitrified
PER_KELVIN = 0.3  # the relative fall of ammonium for each K of warming, with which nitrifiers grow 10 % faster
LESS_LOAD = 0.5  # ammonium below this fraction of its usual level confirms a lower flow
VISIBLE = 0.5  # mg/L; the usual ammonium must be above this for such a fall to be measurable


@dataclass(frozen=True)
class Comparison:
    """A signal's mean over some hours, and its usual mean at that time of day."""

    now: float
    usual: float
    days: list[float] = field(default_factory=list)  # the means of the same hours on each of the last days

    def change_of_setting(self) -> float:
        """The largest relative change from any of the last days, since the sludge takes days to answer one."""
        changes = (abs(self.now - day) / max(self.now, day, 1e-9) for day in self.days)
        return max(max(changes, default=0.0) - SCATTER, 0)

    def rise(self) -> float:
        """As a share of the usual level, beyond the ordinary scatter."""
        return max((self.now - self.usual) / max(self.usual, 1e-9) - SCATTER, 0)

    def fall(self) -> float:
        return max((self.usual - self.now) / max(self.usual, 1e-9) - SCATTER, 0)


Compare = Callable[[str, int], Comparison | None]  # a signal, over so many of the last slots


class RelatedSignals:
    """Looks in the line's other signals for evidence that a low reading is real."""

    def __init__(self, line: Line) -> None:
        self._line = line
        self._sensors = {sensor.signal: sensor for sensor in line.sensors}

    def show_less_flow(self, compare: Compare) -> bool:
        """Whether ammonium has fallen, as it does with less flow. A reading of zero is a dead probe, not evidence."""
        probes = (compare(s.signal, SLOTS_PER_HOUR) for s in self._sensors.values() if s.measures == "nh4")
        return any(probe and probe.usual > VISIBLE and 0 < probe.now < LESS_LOAD * probe.usual for probe in probes)

    def show_upset(self, signal: str, compare: Compare) -> float:
        """The extra ammonium (mg/L) that missing nitrate implies. It is zero if rain may have diluted the nitrate."""
        flow = compare(self._line.flow.signal or "", SLOTS_PER_DAY)
        if self._sensors[signal].measures != "nh4" or (flow and flow.rise()):
            return 0.0
        nitrate = (
            compare(sensor.signal, SLOTS_PER_HOUR) for sensor in self._sensors.values() if sensor.measures == "no3"
        )
        missing = (seen.fall() * seen.usual if seen.fall() > UPSET else 0.0 for seen in nitrate if seen)
        return min(missing, default=0.0)

    def explain_fall(self, signal: str, usual: float, slots: int, compare: Compare) -> float:
        """The largest fall (mg/L) from the ``usual`` mean of the last slots that any other signal accounts for."""
        probe = self._sensors[signal]
        return max(
            [0.0, *self._by_probes(probe, usual, slots, compare), *self._by_drivers(probe, usual, slots, compare)]
        )

    def _by_probes(self, probe: Sensor, usual: float, slots: int, compare: Compare) -> Iterator[float]:
        for other in self._sensors.values():
            if other is probe or other.measures == "tss" or not (seen := compare(other.signal, slots)):
                continue
            if other.measures == probe.measures:
                yield usual * SENSITIVITY * seen.fall()
            elif {other.measures, probe.measures} == {"nh4", "no3"}:
                yield seen.rise() * seen.usual * (NITROGEN_EXCHANGE if probe.measures == "nh4" else 1)
            elif other.measures == "air":  # more air was given, or less was needed
                yield usual * SENSITIVITY * (seen.rise() + seen.fall())
            elif other.measures == "do":
                yield usual * SENSITIVITY * (seen.fall() if probe.measures == "no3" else seen.rise())

    def _by_drivers(self, probe: Sensor, usual: float, slots: int, compare: Compare) -> Iterator[float]:
        """A change in either direction counts: more flow dilutes, for instance, and less flow brings less load."""
        for place, driver in self._line.drivers.items():
            for period in (slots, slots + RESPONSE_TIME):
                if not driver.signal or not (seen := compare(driver.signal, period)):
                    continue
                if place == ("temperature",):
                    if probe.measures == "nh4":
                        yield usual * PER_KELVIN * max(seen.now - seen.usual - 1, 0)
                elif place[0] == "flow":
                    yield usual * SENSITIVITY * (seen.fall() + seen.rise())
                elif place[0] == "influent":
                    yield usual * SENSITIVITY * seen.fall()
                else:
                    yield usual * SENSITIVITY * seen.change_of_setting()
