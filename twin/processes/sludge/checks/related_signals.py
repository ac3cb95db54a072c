"""Which of a line's other signals would show a real fall of a probe's reading, or of the flow.

Each signal is compared with its own daily pattern. The sensitivities are assumptions on the generous side, since a real
improvement must not be taken for a fault.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from twin.basics.slots import SLOTS_PER_DAY, SLOTS_PER_HOUR
from twin.processes.sludge.section.line import Line, Sensor

BUILDING_UP = 6 * SLOTS_PER_HOUR  # slots before a probe's own in which a driver's change still has its effect
UPSET = 0.3  # the share of the usual nitrate that must be missing, beyond the scatter, to show an upset
SCATTER = 0.1  # of a signal's usual level; days differ by this much with no effect to speak of
SENSITIVITY = 3.0  # the relative fall of a concentration for each relative change of a driver or of the oxygen
NITROGEN_EXCHANGE = 2.0  # mg/L less ammonium for each mg/L more nitrate, as about half of that is denitrified
PER_KELVIN = 0.3  # the relative fall of ammonium for each K of warming; nitrifiers grow 10 % faster
LESS_LOAD, VISIBLE = 0.5, 0.5  # a lower flow shows if ammonium falls to this share of a usual level above so many mg/L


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


class Witnesses:
    def __init__(self, line: Line) -> None:
        self._line, self._sensors = line, {sensor.signal: sensor for sensor in line.sensors}

    def show_less_flow(self, compare: Compare) -> bool:
        """Less flow brings less ammonium, and gives the nitrifiers more time. A reading of nothing is a dead probe."""
        probes = (compare(s.signal, SLOTS_PER_HOUR) for s in self._sensors.values() if s.measures == "nh4")
        return any(probe and probe.usual > VISIBLE and 0 < probe.now < LESS_LOAD * probe.usual for probe in probes)

    def show_upset(self, signal: str, compare: Compare) -> float:
        """The extra ammonium (mg/L) that the missing nitrate stands for, unless rain has diluted the nitrate."""
        flow = compare(self._line.flow.signal or "", SLOTS_PER_DAY)
        if self._sensors[signal].measures != "nh4" or (flow and flow.rise()):
            return 0.0
        nitrate = (
            compare(sensor.signal, SLOTS_PER_HOUR) for sensor in self._sensors.values() if sensor.measures == "no3"
        )
        return min((seen.fall() * seen.usual * (seen.fall() > UPSET) for seen in nitrate if seen), default=0.0)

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
            for period in (slots, slots + BUILDING_UP):
                if not driver.signal or not (seen := compare(driver.signal, period)):
                    continue
                if place == ("temperature",):
                    yield usual * PER_KELVIN * max(seen.now - seen.usual - 1, 0) * (probe.measures == "nh4")
                elif place[0] in ("flow", "influent"):
                    yield usual * SENSITIVITY * (seen.fall() + seen.rise() * (place[0] == "flow"))
                else:
                    yield usual * SENSITIVITY * seen.change_of_setting()
