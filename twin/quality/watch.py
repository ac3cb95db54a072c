"""The validation of one signal, by the checks that need only its own past.

Each new reading is tested in this order: maintenance, quality flag and range; a fault that is already known; the rate
of change; a jump; plausibility. A reading that passes is accepted, and is then used to learn the signal's normal
behaviour and to look for flatness. Values are in the signal's own unit, and times are in seconds.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field

from connectors.records import Reading
from twin.basics.durations import DAY, HOUR
from twin.plant.schema import Signal
from twin.presentation.numbers import format_duration
from twin.processes.inputs import Role
from twin.quality import flatness, jumps
from twin.quality.findings import Finding, Period, ValidatedReadings
from twin.quality.flatness import HOLD_FACTOR, TOP_FRACTION, Flat, Trace
from twin.quality.inertia import PlausibleRange
from twin.quality.jumps import Jump
from twin.quality.normal_behaviour import BLOCK, NormalBehaviour

# How far a reading may be outside the measuring range, as a fraction of the span. NAMUR NE 43 allows a healthy
# transmitter less than this.
OVER_RANGE_FRACTION = 0.05

# The other values are assumptions.
# A dead sensor has recovered when it reads above this fraction of its usual low value.
RECOVERY_FRACTION = 0.3
# Seconds after maintenance in which the readings are still rejected.
SETTLING = 15 * 60.0
# Seconds for which a spike shows in the signal's status.
SPIKE_SHOWN_FOR = 15 * 60.0
# Seconds for which a step shows in the signal's status.
STEP_SHOWN_FOR = 6 * HOUR
# Seconds for which a step is reported to the processes.
STEP_REPORTED_FOR = HOUR
# After a gap of this many seconds the water may be in any state, so the next reading is not compared with the last.
LONG_GAP = DAY
# A signal is erratic after this many jumps within three hours.
ERRATIC_JUMPS = 4
# A reading that is this many seconds older than the newest is taken to come from a gateway's buffer.
BACKLOG_AGE = HOUR


@dataclass
class SignalValidatorMemory:
    """The saved state of one signal's validation."""

    unit: str
    habits: NormalBehaviour = field(default_factory=NormalBehaviour)
    trace: Trace = field(default_factory=Trace)
    awaited_since: float | None = None  # the first tick at which the signal was expected
    heard: Reading | None = None  # the newest reading, valid or not
    believed: Reading | None = None  # the newest valid reading, with which the next one is compared
    trend: float = 0.0  # the change that led to that reading
    refusal: Finding | None = None  # why the newest reading was rejected, if it was
    refused_since: float = 0.0  # when the latest run of rejected readings began
    jump: Jump | None = None  # a jump that awaits confirmation
    jump_times: list[float] = field(default_factory=list)  # of the last few jumps
    spike: Reading | None = None  # the latest spike
    step: tuple[Reading, Reading] | None = None  # the readings before and after the latest implausibly abrupt step
    stuck: Flat | None = None
    steady: Flat | None = None  # the signal is unusually flat, but is still accepted
    stirred: bool = False  # the newest reading was outside the band in which the signal is stuck
    dead_below: float | None = None  # the sensor is dead until it reads at least this
    ceiling: float | None = None  # the top of the measuring range, as learned from a plateau
    serviced: tuple[float, float | None] = (0.0, 0.0)  # when the maintenance flag was set, and cleared (None: not yet)
    marked: tuple[float, float] = (0.0, 0.0)  # start and end of the maintenance that an operator has entered
    plausible: PlausibleRange | None = None
    step_undoes: bool = False  # ``step`` reverses the step before it
    backlog: SignalValidatorMemory | None = None  # the separate state of the latest series of late readings


class SignalValidator:
    """Validates one signal. ``take`` processes each reading, and ``findings`` gives the checks that currently fail."""

    def __init__(self, name: str, signal: Signal, role: Role, memory: SignalValidatorMemory) -> None:
        self.name = name
        self.role = role
        self.memory = memory
        self._signal = signal
        self._lowest = role.possible.lowest
        self._highest = role.possible.highest
        if signal.range:
            low, high = signal.range
            margin = OVER_RANGE_FRACTION * (high - low)
            self._lowest = max(self._lowest, low - margin)
            self._highest = min(self._highest, high + margin)
        self._drop_outdated_faults()

    def _drop_outdated_faults(self) -> None:
        """Drop the saved faults that the current plant file would not have produced. It may have been edited."""
        memory = self.memory
        stuck_after = self._signal.stuck_after
        allowed_flat_time = stuck_after or (math.inf if self.role.motion == "set" else 0.0)
        if memory.stuck and memory.heard and memory.heard.time - memory.stuck.since < allowed_flat_time:
            memory.stuck = None
            if memory.refusal and memory.refusal.check == "stuck":
                memory.refusal = None
        if allowed_flat_time:
            memory.steady = None
        if stuck_after == math.inf or not self.role.clips:
            memory.ceiling = None
        if self.role.stops:
            memory.dead_below = None
        if not self.role.inertia:
            memory.plausible = None

    def format_value(self, value: float) -> str:
        """The value with the signal's unit, for a message."""
        number = f"{value:.3g}" if abs(value) < 999.5 else f"{value:.5g}"
        return number if self._signal.unit in ("", "1", "-", "pH") else f"{number} {self._signal.unit}"

    def _format_change(self, before: float, after: float) -> str:
        return f"from {self.format_value(before)} to {self.format_value(after)}"

    def set_maintenance_flag(self, time: float, is_set: bool) -> None:
        """Follow the signal with which the control system flags cleaning or calibration."""
        began, ended = self.memory.serviced
        if is_set and ended is not None:
            self.memory.serviced = (time, None)
        elif not is_set and ended is None:
            self.memory.serviced = (began, time)

    def mark(self, mark: str, time: float, value: float) -> None:
        """Apply an operator's entry. For maintenance, ``value`` is its duration in seconds, or zero to end it."""
        memory = self.memory
        if mark in ("recalibration", "confirmation"):
            # The operator has checked the sensor, so its faults end, and its next reading is not a jump.
            memory.believed = memory.step = memory.jump = None
            memory.stuck = memory.dead_below = memory.ceiling = memory.plausible = None
            memory.trace = Trace()
        elif mark == "maintenance":
            began, ended = memory.marked
            if value > 0:
                is_extension = time < ended + SETTLING
                memory.marked = (began if is_extension else time, time + value)
            else:
                memory.marked = (began, min(ended, time))

    def _in_maintenance(self, time: float) -> bool:
        periods = (self.memory.serviced, self.memory.marked)
        return any(began <= time and (ended is None or time < ended + SETTLING) for began, ended in periods)

    def take(self, reading: Reading, sorting: ValidatedReadings) -> None:
        """Validate a reading, and add the outcome to ``sorting``. It may also settle earlier readings."""
        newest = self.memory.heard
        if newest and reading.time <= newest.time:
            rejection = self._take_late(reading, newest, sorting)
        else:
            rejection = self._take_newest(reading, sorting)
        if rejection:
            sorting.dismissed.append((reading, rejection.check))

    def _take_late(self, reading: Reading, newest: Reading, sorting: ValidatedReadings) -> Finding | None:
        """A reading that arrives out of order is rejected if it was taken during the current fault."""
        rejection = self._check_reading_alone(reading)
        if not rejection and reading.time >= self.memory.refused_since:
            rejection = self.memory.refusal
        if rejection:
            return rejection
        if reading.time < newest.time - BACKLOG_AGE:
            self._backlog_watch(reading).take(reading, sorting)
        else:
            sorting.believed.append(reading)
        return None

    def _take_newest(self, reading: Reading, sorting: ValidatedReadings) -> Finding | None:
        memory = self.memory
        if memory.heard:
            elapsed = reading.time - memory.heard.time
            memory.habits.update_interval(elapsed)
            if elapsed > max(LONG_GAP, 2 * memory.habits.interval):
                self._reject_jump_as_spike(sorting)
                memory.believed = None
                memory.trace = Trace()
        memory.heard = reading
        rejection = self._check_reading_alone(reading) or self._check_known_fault(reading) or self._check_rate(reading)
        if rejection:
            self._reject_jump_as_spike(sorting)
        else:
            rejection = self._check_jump_and_accept(reading, sorting)
        if rejection and not memory.refusal:
            memory.refused_since = memory.stuck.since if memory.stuck else reading.time
        memory.refusal = rejection
        return rejection

    def _backlog_watch(self, reading: Reading) -> SignalValidator:
        """Buffered readings are validated as a separate series, starting from the live signal's normal behaviour."""
        memory = self.memory
        backlog = memory.backlog
        elapsed = reading.time - backlog.heard.time if backlog and backlog.heard else 0.0
        continues_series = 0 < elapsed < BACKLOG_AGE + self._signal.stale_after
        if not (backlog and continues_series):
            backlog = SignalValidatorMemory(memory.unit, deepcopy(memory.habits), ceiling=memory.ceiling)
            if memory.plausible and not memory.plausible.excursion:
                backlog.plausible = deepcopy(memory.plausible)
            memory.backlog = backlog
        return SignalValidator(self.name, self._signal, self.role, backlog)

    def _check_reading_alone(self, reading: Reading) -> Finding | None:
        """The checks that need no earlier reading."""
        if self._in_maintenance(reading.time):
            return Finding("maintenance", f"{self.name} is under maintenance.")
        if reading.quality == "bad":
            return Finding("source", f"The data source of {self.name} marks its readings as bad.")
        if reading.quality == "missing":
            return Finding("source", f"The data source of {self.name} reports no value.")
        if not self._lowest <= reading.value <= self._highest:
            return Finding("range", f"{self.name} reads {self.format_value(reading.value)}, which is out of range.")
        return None

    def _check_known_fault(self, reading: Reading) -> Finding | None:
        """Reject the reading if the signal is still stuck, dead or implausible. Otherwise end that fault."""
        memory = self.memory
        if memory.stuck:
            # It takes two readings outside the band to end the fault, because a stuck probe may also have spikes.
            moved = not memory.stuck.contains(reading.value)
            if not (moved and memory.stirred):
                memory.stirred = moved
                return Finding("stuck", "")  # ``findings`` writes the reason, with the current duration
            memory.stuck = None
            memory.stirred = False
            memory.trace = Trace()
        if memory.dead_below is not None:
            if reading.value < memory.dead_below:
                return Finding("dead", f"{self.name} dropped suddenly to almost zero and has stayed there.")
            memory.dead_below = None
        if memory.plausible and self.role.inertia and memory.plausible.excursion:
            if memory.plausible.continues_excursion(reading, self.role.inertia):
                return self._excursion_finding(reading)
            memory.believed = None  # so that the return is not taken for a jump
        return None

    def _check_plausibility(self, reading: Reading, sorting: ValidatedReadings) -> Finding | None:
        """An excursion also revokes the readings that had already drifted out of the plausible range."""
        plausible = self.memory.plausible
        inertia = self.role.inertia
        if not (plausible and inertia and plausible.begins_excursion(reading, inertia, self.role.danger)):
            return None
        if plausible.outside_since:
            sorting.revoked.append(Period(self.name, plausible.outside_since, reading.time))
        return self._excursion_finding(reading)

    def _excursion_finding(self, reading: Reading) -> Finding | None:
        plausible = self.memory.plausible
        inertia = self.role.inertia
        if not (plausible and inertia and plausible.excursion):
            return None
        last_plausible = min(max(plausible.latest, plausible.low), plausible.high)
        change = f"from about {self.format_value(last_plausible)} to {self.format_value(reading.value)}"
        reason = f"{self.name} went {change}, faster than the water can change."
        return Finding("implausible", reason, alarming=reading.time - plausible.excursion.since >= inertia.patience)

    def _check_rate(self, reading: Reading) -> Finding | None:
        previous = self.memory.believed
        per_minute = self._signal.max_change
        if not (per_minute and previous):
            return None
        if abs(reading.value - previous.value) > per_minute * (reading.time - previous.time) / 60:
            change = self._format_change(previous.value, reading.value)
            return Finding("too_fast", f"{self.name} went {change}, faster than its rate-of-change limit.")
        return None

    def _check_jump_and_accept(self, reading: Reading, sorting: ValidatedReadings) -> Finding | None:
        """Hold the reading back if it is part of a jump. Otherwise accept it, if it is plausible."""
        memory = self.memory
        if memory.jump and not memory.jump.persists(reading.value):
            self._reject_jump_as_spike(sorting)
        if not memory.jump and memory.believed:
            memory.jump = jumps.detect(reading, memory.believed, memory.trend, memory.habits, self.role)
            if memory.jump:
                memory.jump_times = [*memory.jump_times, reading.time][-ERRATIC_JUMPS:]
        if jump := memory.jump:
            jump.readings.append(reading)
            if jump.believed:
                sorting.believed.append(reading)
            return self._settle_lasting_jump(jump, sorting) if jump.confirmed else None
        if rejection := self._check_plausibility(reading, sorting):
            return rejection
        sorting.believed.append(reading)
        self._learn(reading, sorting)
        return None

    def _reject_jump_as_spike(self, sorting: ValidatedReadings) -> None:
        jump = self.memory.jump
        if not jump:
            return
        if jump.believed:
            sorting.retracted += jump.readings
        sorting.dismissed += [(reading, "spike") for reading in jump.readings]
        self.memory.jump = None
        self.memory.spike = jump.readings[0]

    def _settle_lasting_jump(self, jump: Jump, sorting: ValidatedReadings) -> Finding | None:
        """Accept a jump that has lasted, unless it shows a dead sensor or an implausible value."""
        memory = self.memory
        usual = memory.habits.usual
        last = jump.readings[-1]
        memory.jump = None
        if jumps.looks_dead(last.value, usual, self.role):
            memory.dead_below = RECOVERY_FRACTION * usual.low
        rejection = self._check_known_fault(last) or self._check_plausibility(last, sorting)
        if rejection:
            if jump.believed:
                sorting.retracted += jump.readings
            sorting.dismissed += [(reading, rejection.check) for reading in jump.readings[:-1]]  # ``take`` adds last
            return rejection
        if not jump.believed:
            sorting.believed += jump.readings
        if not (self.role.steps or memory.refusal):
            self._record_step(jump)
        for reading in jump.readings:
            self._learn(reading, sorting)
        return None

    def _record_step(self, jump: Jump) -> None:
        memory = self.memory
        reverses = False
        if memory.step:
            before, after = memory.step
            reverses = (after.value - before.value) * (jump.readings[-1].value - jump.origin.value) < 0
        memory.step = (jump.origin, jump.readings[0])
        memory.step_undoes = bool(reverses and not memory.step_undoes)

    def _learn(self, reading: Reading, sorting: ValidatedReadings) -> None:
        """Update what is known about the signal with an accepted reading, and check whether it has become flat."""
        memory = self.memory
        self._learn_normal_behaviour(reading)
        memory.believed = reading
        if self.role.inertia:
            if not memory.plausible:
                memory.plausible = PlausibleRange.at(reading, established=memory.habits.readings > 1)
            memory.plausible.update(reading, self.role.inertia)
        if memory.ceiling is not None and TOP_FRACTION**2 * reading.value > memory.ceiling:
            memory.ceiling = None  # the reading is clearly higher, so that was not the top of the range
        starts_bin = memory.trace.add(reading.time, reading.value)
        if starts_bin and (self.role.motion != "set" or self._signal.stuck_after):
            self._check_flatness()
            if memory.stuck:
                sorting.revoked.append(Period(self.name, memory.stuck.since, reading.time))
        if self.clipped:
            sorting.clipped.append(Period(self.name, reading.time, reading.time))

    def _learn_normal_behaviour(self, reading: Reading) -> None:
        memory = self.memory
        normal = memory.habits
        trace = memory.trace
        previous = memory.believed
        change = 0.0
        if previous and reading.time - previous.time > max(self._signal.stale_after, 2 * normal.interval):
            memory.trace = trace = Trace()  # nothing is known about flatness across a gap
        elif previous:
            change = reading.value - previous.value
            if change and trace.repeats > 1 and not self.clipped:
                normal.learn_repetition(previous.value, previous.time - trace.repeated_since)
        # Steps are capped, so that one large jump raises the threshold for the next only a little.
        cap = jumps.threshold(normal, self.role) if normal.readings >= jumps.MIN_READINGS else math.inf
        second_difference = abs(change - memory.trend) if change else 0.0
        normal.learn(reading.time, reading.value, min(abs(change), cap), second_difference)
        # An analyser repeats its value between two measurements, which does not end its trend.
        if change or reading.time - trace.repeated_since > HOLD_FACTOR * normal.usual.hold:
            memory.trend = change

    def _check_flatness(self) -> None:
        """Decide whether the signal is clipped, steady or stuck."""
        memory = self.memory
        normal = memory.habits
        stuck_after = self._signal.stuck_after
        learns_ceiling = not self._signal.range and self.role.clips
        if learns_ceiling and stuck_after != math.inf:
            plateau = memory.trace.plateau(normal, self.role)
            if plateau:
                memory.ceiling = plateau.low
        flat = memory.trace.stuck(normal, self.role, stuck_after)
        memory.steady = None if stuck_after else memory.trace.flat_at_zero(normal, self.role)
        if not flat:
            return
        if not stuck_after and flatness.may_be_steady(flat, normal, self.role):
            memory.steady = flat
            # A steady signal is learned as normal in time, unless it is exactly constant or could hide a dangerous
            # drop, as an ozone electrode could.
            could_hide_a_drop = self.role.watched and self.role.danger < 0
            if could_hide_a_drop or flat.low == flat.high:
                normal.forget_since(flat.since)
            return
        if learns_ceiling and flatness.at_the_top(flat.low, normal):
            memory.ceiling = flat.low
        # A clipped signal is still useful as a lower bound. If compliance depends on it, it stays in use for as long as
        # it is clipped. Any other counts as stuck after 3 h.
        is_lower_bound = self.clipped and (self.role.watched or memory.trace.latest_time - flat.since < BLOCK)
        if not is_lower_bound:
            memory.stuck = flat
        normal.forget_since(flat.since)

    @property
    def clipped(self) -> bool:
        """Whether the newest valid reading is at the top of the configured or learned measuring range."""
        reading = self.memory.believed
        ceiling = self._signal.range[1] if self._signal.range else self.memory.ceiling
        if not (reading and ceiling):
            return False
        return bool(reading.value >= ceiling - (1 - TOP_FRACTION) * abs(ceiling))

    def recent_step(self, now: float) -> int:
        """The sign of a step within the last hour, or 0. A step down that reverses a step up counts as a recovery."""
        memory = self.memory
        if not memory.step:
            return 0
        before, after = memory.step
        if now - after.time > STEP_REPORTED_FOR + memory.habits.interval:
            return 0
        if after.value > before.value:
            return 1
        return 0 if memory.step_undoes else -1

    def findings(self, now: float) -> Iterator[Finding]:
        """The checks that the signal fails at this moment."""
        memory = self.memory
        name = self.name
        if self._in_maintenance(now):
            yield Finding("maintenance", f"{name} is under maintenance, or is settling after it.")
        if memory.heard is None:
            yield Finding("stale", f"{name} has sent nothing yet.")
            return
        age = now - memory.heard.time
        if memory.heard.quality != "missing" and age > self._signal.stale_after:
            yield Finding("stale", f"The last reading of {name} is {format_duration(age)} old.")
        if flat := memory.stuck:
            value = self.format_value((flat.low + flat.high) / 2)
            yield Finding("stuck", f"{name} has read {value} for {format_duration(memory.heard.time - flat.since)}.")
        elif memory.refusal and memory.refusal.reason:
            yield memory.refusal
        elif memory.refusal:
            yield Finding("stuck", f"{name} was stuck, and has not yet been seen to move.")
        elif memory.believed:
            yield from self._level_findings(memory.believed, now)
            yield from self._jump_findings(memory.believed, now)

    def _level_findings(self, latest: Reading, now: float) -> Iterator[Finding]:
        """Whether an accepted signal is clipped, flagged as uncertain or unusually steady."""
        memory = self.memory
        name = self.name
        if self.clipped:
            value = self.format_value(latest.value)
            yield Finding("clipped", f"{name} is at the top of its range: the true value is at least {value}.")
        if latest.quality == "uncertain":
            yield Finding("uncertain", f"The data source of {name} marks its readings as uncertain.")
        should_be_noisy = self.role.motion == "noisy" and self._signal.stuck_after is None
        frozen = memory.trace.frozen(DAY) if should_be_noisy else None
        if frozen and abs(frozen.low) > self.role.small:
            value = self.format_value(frozen.low)
            yield Finding("still", f"{name} has read exactly {value} for {format_duration(now - frozen.since)}.")
        elif memory.steady:
            reason = f"{name} stays at {self.format_value(latest.value)}, far steadier than normal."
            running = flatness.is_running_steadily(memory.steady, memory.habits, self.role)
            yield Finding("still", reason, alarming=not running)

    def _jump_findings(self, latest: Reading, now: float) -> Iterator[Finding]:
        """The pending jump and the recent steps and spikes. ``latest`` is the newest valid reading."""
        memory = self.memory
        name = self.name
        longest_wait = self._signal.stale_after + 3 * memory.habits.interval + jumps.CONFIRMATION_TIME
        if memory.jump and now - latest.time > longest_wait:
            yield Finding("too_fast", f"{name} fluctuates so much that no two readings agree.")
        elif memory.jump:
            change = self._format_change(memory.jump.origin.value, memory.jump.readings[0].value)
            yield Finding("jump", f"{name} has jumped {change}; the next readings will show whether that is real.")
        if len(memory.jump_times) == ERRATIC_JUMPS and now - memory.jump_times[0] < BLOCK:
            yield Finding("erratic", f"{name} has jumped {ERRATIC_JUMPS} times in 3 h.")
        if memory.step:
            before, after = memory.step
            if now - after.time < STEP_SHOWN_FOR:
                change = self._format_change(before.value, after.value)
                yield Finding("step", f"{name} stepped {change}, faster than the water normally changes.")
        if memory.spike and latest.time - memory.spike.time < SPIKE_SHOWN_FOR + memory.habits.interval:
            yield Finding("spike", f"A spike of {name} to {self.format_value(memory.spike.value)} was ignored.")
