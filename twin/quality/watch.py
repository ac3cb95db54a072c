"""The checks that need only one signal and its past. Values are in the signal's own unit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field

from connectors.records import Reading
from twin.plant.schema import Signal
from twin.presentation.numbers import format_duration
from twin.processes.inputs import Role
from twin.quality import jumps
from twin.quality.findings import Finding, Sorting, Spell
from twin.quality.flatness import AT_THE_TOP, HOLDS, LONG, Flat, Trace, alive, at_the_top, may_be_steady
from twin.quality.inertia import PlausibleRange
from twin.quality.jumps import Jump
from twin.quality.normal_behaviour import BLOCK, Habits

OVER_RANGE = 0.05  # of the span; NAMUR NE 43 lets a sound transmitter run over by less
REVIVED = 0.3  # of the signal's usual low
SETTLING = 15 * 60.0  # seconds after maintenance
SPIKE_SHOWN, STEP_SHOWN = 15 * 60.0, 6 * 3_600.0
ESTRANGED = 86_400.0  # seconds of silence after which the water may be in any state
ERRATIC = 4  # jumps within three hours
STEP_RECENT = 3_600.0  # seconds for which the processes are told of a step
BACKLOG = 3_600.0  # seconds behind the newest reading, from which a late one belongs to a gateway's buffer


@dataclass
class WatchMemory:
    unit: str
    habits: Habits = field(default_factory=Habits)
    trace: Trace = field(default_factory=Trace)
    awaited_since: float | None = None
    heard: Reading | None = None  # the latest of all
    believed: Reading | None = None
    trend: float = 0.0
    refusal: Finding | None = None  # of the latest reading
    refused_since: float = 0.0
    jump: Jump | None = None
    jump_times: list[float] = field(default_factory=list)
    spike: Reading | None = None
    step: tuple[Reading, Reading] | None = None
    stuck: Flat | None = None
    steady: Flat | None = None  # flatter than ever, yet believed
    stirred: bool = False  # the latest reading lay outside the band in which it is stuck
    dead_below: float | None = None
    ceiling: float | None = None
    serviced: tuple[float, float | None] = (0.0, 0.0)  # when its maintenance flag was set and cleared
    marked: tuple[float, float] = (0.0, 0.0)  # the same for an operator's mark
    plausible: PlausibleRange | None = None
    step_undoes: bool = False  # the step before ``step`` went the other way
    backlog: WatchMemory | None = None  # of the latest series of late readings


class Watch:
    def __init__(self, name: str, signal: Signal, role: Role, memory: WatchMemory) -> None:
        self.name, self.role, self.memory, self._signal = name, role, memory, signal
        self._lowest, self._highest = role.possible.lowest, role.possible.highest
        self._reconsider()
        if signal.range:
            low, high = signal.range
            margin = OVER_RANGE * (high - low)
            self._lowest, self._highest = max(self._lowest, low - margin), min(self._highest, high + margin)

    def _reconsider(self) -> None:
        """Drop the verdicts that the plant file, which may have changed, would not have led to."""
        memory, stated = self.memory, self._signal.stuck_after
        patience = stated or (math.inf if self.role.motion == "set" else 0.0)
        if memory.stuck and memory.heard and memory.heard.time - memory.stuck.since < patience:
            memory.stuck = None
            memory.refusal = None if memory.refusal and memory.refusal.check == "stuck" else memory.refusal
        if patience:
            memory.steady = None
        if stated == math.inf or not self.role.clips:
            memory.ceiling = None
        if self.role.stops:
            memory.dead_below = None
        if not self.role.inertia:
            memory.plausible = None

    def amount(self, value: float) -> str:
        unit = "" if self._signal.unit in ("", "1", "-", "pH") else f" {self._signal.unit}"
        return f"{value:{'.3g' if abs(value) < 999.5 else '.5g'}}{unit}"

    def service(self, time: float, begins: bool) -> None:
        began, ended = self.memory.serviced
        if begins and ended is not None:
            self.memory.serviced = (time, None)
        elif not begins and ended is None:
            self.memory.serviced = (began, time)

    def mark(self, mark: str, time: float, value: float) -> None:
        memory = self.memory
        began, ended = memory.marked
        if mark in ("recalibration", "confirmation"):  # the next reading is no jump, and a flat probe may be sound
            memory.believed = memory.step = memory.stuck = memory.dead_below = memory.ceiling = None
            memory.trace, memory.plausible, memory.jump = Trace(), None, None
        elif mark != "maintenance":
            return
        elif value > 0:
            memory.marked = (began if time < ended + SETTLING else time, time + value)
        else:
            memory.marked = (began, min(ended, time))

    def _in_service(self, time: float) -> bool:
        spells = self.memory.serviced, self.memory.marked
        return any(began <= time and (ended is None or time < ended + SETTLING) for began, ended in spells)

    def take(self, reading: Reading, sorting: Sorting) -> None:
        memory = self.memory
        refusal = self._at_sight(reading)
        if memory.heard and reading.time <= memory.heard.time:
            refusal = refusal or (memory.refusal if reading.time >= memory.refused_since else None)
            if refusal is None and reading.time < memory.heard.time - BACKLOG:
                self._backlog(reading).take(reading, sorting)
            elif refusal is None:
                sorting.believed.append(reading)
        else:
            if memory.heard:
                memory.habits.pace(silence := reading.time - memory.heard.time)
                if silence > max(ESTRANGED, 2 * memory.habits.interval):
                    self._dismiss_jump(sorting)
                    memory.believed, memory.trace = None, Trace()
            memory.heard = reading
            if refusal := refusal or self._lasting_fault(reading) or self._too_fast(reading):
                self._dismiss_jump(sorting)
            else:
                refusal = self._follow(reading, sorting)
            if refusal and not memory.refusal:
                memory.refused_since = memory.stuck.since if memory.stuck else reading.time
            memory.refusal = refusal
        if refusal:
            sorting.dismissed.append((reading, refusal.check))

    def _backlog(self, reading: Reading) -> Watch:
        """A buffer that arrives late is checked as a series of its own, against the habits of the live signal."""
        memory = self.memory
        backlog = memory.backlog
        gap = reading.time - backlog.heard.time if backlog and backlog.heard else 0.0
        if not (backlog and 0 < gap < BACKLOG + self._signal.stale_after):
            backlog = memory.backlog = WatchMemory(memory.unit, deepcopy(memory.habits), ceiling=memory.ceiling)
            if memory.plausible and not memory.plausible.excursion:
                backlog.plausible = deepcopy(memory.plausible)
        return Watch(self.name, self._signal, self.role, backlog)

    def _at_sight(self, reading: Reading) -> Finding | None:
        if self._in_service(reading.time):
            return Finding("maintenance", f"{self.name} is being serviced.")
        if reading.quality in ("bad", "missing"):
            said = "marks its readings as bad" if reading.quality == "bad" else "has no value for it"
            return Finding("source", f"The source of {self.name} {said}.")
        if not self._lowest <= reading.value <= self._highest:
            return Finding("range", f"{self.name} reads {self.amount(reading.value)}, which cannot be true.")
        return None

    def _lasting_fault(self, reading: Reading) -> Finding | None:
        """It takes two readings to end being stuck, for a stuck probe may have spikes too."""
        memory, value = self.memory, reading.value
        if flat := memory.stuck:
            if flat.holds(value) or not memory.stirred:
                memory.stirred = not flat.holds(value)
                return Finding("stuck", "")
            memory.stuck, memory.stirred, memory.trace = None, False, Trace()
        if memory.dead_below is not None:
            if value < memory.dead_below:
                return Finding("dead", f"{self.name} fell at once to next to nothing, and has stayed there.")
            memory.dead_below = None
        if memory.plausible and self.role.inertia and memory.plausible.excursion:
            if memory.plausible.still_refutes(reading, self.role.inertia):
                return self._excursion(reading)
            memory.believed = None  # the way back is no jump
        return None

    def _implausible(self, reading: Reading, sorting: Sorting) -> Finding | None:
        plausible, inertia = self.memory.plausible, self.role.inertia
        if not (plausible and inertia and plausible.refutes(reading, inertia, self.role.danger)):
            return None
        if plausible.outside_since:
            sorting.revoked.append(Spell(self.name, plausible.outside_since, reading.time))
        return self._excursion(reading)

    def _excursion(self, reading: Reading) -> Finding | None:
        plausible, inertia = self.memory.plausible, self.role.inertia
        if not (plausible and inertia and plausible.excursion):
            return None
        known = min(max(plausible.latest, plausible.low), plausible.high)
        change = f"from about {self.amount(known)} to {self.amount(reading.value)}"
        lasting = reading.time - plausible.excursion.since >= inertia.patience
        return Finding("implausible", f"{self.name} went {change}, faster than the water can change.", lasting)

    def _too_fast(self, reading: Reading) -> Finding | None:
        before, limit = self.memory.believed, self._signal.max_change
        if limit and before and abs(reading.value - before.value) > limit * (reading.time - before.time) / 60:
            change = f"from {self.amount(before.value)} to {self.amount(reading.value)}"
            return Finding("too_fast", f"{self.name} went {change}, faster than it can.")
        return None

    def _follow(self, reading: Reading, sorting: Sorting) -> Finding | None:
        memory = self.memory
        if memory.jump and not memory.jump.goes_on(reading.value):
            self._dismiss_jump(sorting)
        if not memory.jump and (before := memory.believed):
            memory.jump = jumps.jump(reading, before, memory.trend, memory.habits, self.role)
            if memory.jump:
                memory.jump_times = [*memory.jump_times, reading.time][-ERRATIC:]
        if not (jump := memory.jump):
            if refusal := self._implausible(reading, sorting):
                return refusal
            sorting.believed.append(reading)
            self._learn(reading, sorting)
            return None
        jump.readings.append(reading)
        if jump.believed:
            sorting.believed.append(reading)
        return self._confirm(jump, sorting) if jump.confirmed else None

    def _dismiss_jump(self, sorting: Sorting) -> None:
        if jump := self.memory.jump:
            sorting.retracted += jump.readings if jump.believed else ()
            sorting.dismissed += [(reading, "spike") for reading in jump.readings]
            self.memory.jump, self.memory.spike = None, jump.readings[0]

    def _confirm(self, jump: Jump, sorting: Sorting) -> Finding | None:
        memory, usual, last = self.memory, self.memory.habits.usual, jump.readings[-1]
        memory.jump = None
        if jumps.lifeless(last.value, usual, self.role):
            memory.dead_below = REVIVED * usual.low
        if refusal := self._lasting_fault(last) or self._implausible(last, sorting):
            sorting.retracted += jump.readings if jump.believed else ()
            sorting.dismissed += [(reading, refusal.check) for reading in jump.readings[:-1]]
            return refusal
        sorting.believed += () if jump.believed else jump.readings
        if not (self.role.steps or memory.refusal):
            earlier, memory.step = memory.step, (jump.origin, jump.readings[0])
            opposite = earlier and (earlier[1].value - earlier[0].value) * (last.value - jump.origin.value) < 0
            memory.step_undoes = bool(opposite and not memory.step_undoes)
        for reading in jump.readings:
            self._learn(reading, sorting)
        return None

    def _learn(self, reading: Reading, sorting: Sorting) -> None:
        memory, habits, trace, value = self.memory, self.memory.habits, self.memory.trace, reading.value
        change = 0.0
        if before := memory.believed:
            if reading.time - before.time > max(self._signal.stale_after, 2 * habits.interval):
                memory.trace = trace = Trace()
            elif (change := value - before.value) and trace.repeats > 1 and not self.clipped:
                habits.was_still(before.value, before.time - trace.repeated_since)
        most = jumps.threshold(habits, self.role) if habits.readings >= jumps.FEWEST else math.inf
        habits.learn(reading.time, value, min(abs(change), most), abs(change - memory.trend) if change else 0.0)
        if change or reading.time - trace.repeated_since > HOLDS * habits.usual.hold:
            memory.trend = change
        memory.believed = reading
        if self.role.inertia:
            memory.plausible = memory.plausible or PlausibleRange.at(reading, established=habits.readings > 1)
            memory.plausible.follow(reading, self.role.inertia)
        if memory.ceiling is not None and AT_THE_TOP**2 * value > memory.ceiling:
            memory.ceiling = None
        if trace.add(reading.time, value) and (self.role.motion != "set" or self._signal.stuck_after):
            self._look_for_flatness()
            if memory.stuck:
                sorting.revoked.append(Spell(self.name, memory.stuck.since, reading.time))
        if self.clipped:
            sorting.clipped.append(Spell(self.name, reading.time, reading.time))

    def _look_for_flatness(self) -> None:
        """Flat at the top is "at least this". Only a signal that no verdict rests on is given up there, in the end."""
        memory, habits = self.memory, self.memory.habits
        unstated = not self._signal.range and self.role.clips
        if unstated and self._signal.stuck_after != math.inf and (top := memory.trace.plateau(habits, self.role)):
            memory.ceiling = top.low
        flat = memory.trace.stuck(habits, self.role, self._signal.stuck_after)
        memory.steady = None if self._signal.stuck_after else memory.trace.flat_at_zero(habits, self.role)
        if flat and not self._signal.stuck_after and may_be_steady(flat, habits, self.role):
            memory.steady = flat
            hides_a_loss = self.role.watched and self.role.danger < 0
            if hides_a_loss or flat.low == flat.high:  # these stay in doubt, and others become a habit
                habits.forget_since(flat.since)
        elif flat:
            if unstated and at_the_top(flat.low, habits):
                memory.ceiling = flat.low
            if not self.clipped or not (self.role.watched or self._lasted(flat) < BLOCK):
                memory.stuck = flat
            habits.forget_since(flat.since)

    def _lasted(self, flat: Flat) -> float:
        return self.memory.trace.bins[-1][0] - flat.since

    @property
    def clipped(self) -> bool:
        memory, ends = self.memory, self._signal.range
        ceiling = ends[1] if ends else memory.ceiling
        return bool(memory.believed and ceiling and memory.believed.value >= ceiling - (1 - AT_THE_TOP) * abs(ceiling))

    def recent_step(self, now: float) -> int:
        """The sign of a step within the last hour, or 0. A step down that undoes one up is a sensor's recovery."""
        memory = self.memory
        if not memory.step or now - memory.step[1].time > STEP_RECENT + memory.habits.interval:
            return 0
        if memory.step[1].value > memory.step[0].value:
            return 1
        return 0 if memory.step_undoes else -1

    def findings(self, now: float) -> Iterator[Finding]:
        memory, name = self.memory, self.name
        if self._in_service(now):
            yield Finding("maintenance", f"{name} is being serviced, or is settling after it.")
        if memory.heard is None:
            yield Finding("stale", f"{name} has sent nothing yet.")
            return
        if memory.heard.quality != "missing" and (age := now - memory.heard.time) > self._signal.stale_after:
            yield Finding("stale", f"The last reading of {name} is {format_duration(age)} old.")
        if flat := memory.stuck:
            value = self.amount((flat.low + flat.high) / 2)
            yield Finding("stuck", f"{name} has read {value} for {format_duration(memory.heard.time - flat.since)}.")
        elif memory.refusal:
            yield (
                memory.refusal if memory.refusal.reason else Finding("stuck", f"{name} has yet to show that it moves.")
            )
        elif memory.believed:
            yield from self._doubts(memory.believed, now)

    def _doubts(self, believed: Reading, now: float) -> Iterator[Finding]:
        memory, name, amount = self.memory, self.name, self.amount
        patience = self._signal.stale_after + 3 * memory.habits.interval + jumps.CONFIRMING
        if (jump := memory.jump) and now - believed.time > patience:
            yield Finding("too_fast", f"{name} jumps about, and no two readings agree.")
        elif jump:
            change = f"from {amount(jump.origin.value)} to {amount(jump.readings[0].value)}"
            yield Finding("jump", f"{name} has jumped {change}; the next readings will show whether that is real.")
        if self.clipped:
            yield Finding("clipped", f"{name} is at the top of its range: it is at least {amount(believed.value)}.")
        if believed.quality == "uncertain":
            yield Finding("uncertain", f"The source of {name} marks its readings as uncertain.")
        still = self.role.motion == "noisy" and self._signal.stuck_after is None and memory.trace.frozen(2 * LONG)
        if still and abs(still.low) > self.role.small:
            yield Finding(
                "still", f"{name} has read exactly {amount(still.low)} for {format_duration(now - still.since)}."
            )
        elif memory.steady:
            reason = f"{name} stays at {amount(believed.value)}, far steadier than it has been."
            yield Finding("still", reason, alarming=not alive(memory.steady, memory.habits, self.role))
        if len(memory.jump_times) == ERRATIC and now - memory.jump_times[0] < BLOCK:
            yield Finding("erratic", f"{name} has jumped {ERRATIC} times in three hours.")
        if memory.step and now - memory.step[1].time < STEP_SHOWN:
            change = f"from {amount(memory.step[0].value)} to {amount(memory.step[1].value)}"
            yield Finding("step", f"{name} went {change} at once, faster than the water usually changes.")
        if memory.spike and believed.time - memory.spike.time < SPIKE_SHOWN + memory.habits.interval:
            yield Finding("spike", f"A spike of {name} to {amount(memory.spike.value)} was left out.")
