"""The validation of all signals of a plant. Each signal gets a NAMUR NE 107 status, a reason and at most one alarm.

At each tick the engine calls, in this order:

1. ``sort``, which accepts or rejects the new readings;
2. ``trust``, which gives the processes the state of each signal;
3. ``conclude``, which adds the processes' own cross-checks and gives the statuses and the alarm conditions.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from connectors.records import Health, Priority, Reading
from twin.basics.durations import HOUR
from twin.plant import marks
from twin.plant.distributions import Measure
from twin.plant.schema import Plant
from twin.plant.units import conversion, parse_unit
from twin.processes.contract import Condition, Suspicion
from twin.processes.inputs import Role, Trust
from twin.quality import duplicates
from twin.quality.duplicates import Difference
from twin.quality.findings import STATUS, Finding, ValidatedReadings
from twin.quality.watch import SignalValidator, SignalValidatorMemory

# No real reading is larger than this. PLCs send about 3.4e38, the largest 32-bit float, to mean "no value".
MAX_MAGNITUDE = 1e30
# A fault that returns within this many seconds is intermittent, and its alarm then waits as long before it clears.
# An assumption.
INTERMITTENT_WITHIN = 3 * HOUR
# Seconds of maintenance after which an alarm is raised, as the flag has probably been left on. An assumption.
MAX_MAINTENANCE = 12 * HOUR

# These checks raise no sensor_fault alarm. Some of them have another alarm.
NON_ALARMING_CHECKS = ("stale", "jump", "spike", "step", "model", "drift")
# The readings of a signal that fails one of these checks are used, but cannot clear a process alarm.
SUSPECT_CHECKS = {"disagreement", "still", "jump"}

_PRECEDENCE = {check: rank for rank, check in enumerate(STATUS)}
_CONSEQUENCE = "Results that depend on it are less certain or unavailable."
_CONFIRM = "Check the sensor. If it is right, confirm its reading on the Sensors page."
_TAKE_SAMPLE = "Take a grab sample to find the true value."
_ADVICE = {
    "maintenance": "Check whether the maintenance flag was left on.",
    "clipped": _TAKE_SAMPLE,
    "stuck": "Check the sensor. If it is right, give it a longer stuck_after in the plant file.",
    "dead": "Check the sensor. If it is right, mark a recalibration of zero.",
    "implausible": _CONFIRM,
    "unconfirmed": _CONFIRM,
    "nitrogen_balance": _TAKE_SAMPLE,
    "disagreement": "Take a grab sample to find which sensor is wrong.",
}


@dataclass
class FaultHistory:
    """The recent faults of a signal, kept so that an intermittent fault is one alarm that does not chatter."""

    last_faulty: float | None = None  # the latest tick with a fault
    recurring: bool = False  # the latest fault began soon after the one before
    faulty: bool = False  # at the latest tick

    def update(self, faulty: bool, now: float) -> float | None:
        """Record this tick, and return the ``Condition.excess`` of the alarm: None while it must not clear yet."""
        recently_faulty = self.last_faulty is not None and now - self.last_faulty < INTERMITTENT_WITHIN
        if faulty and not self.faulty:
            self.recurring = recently_faulty
        self.faulty = faulty
        if faulty:
            self.last_faulty = now
            return 1.0
        return None if recently_faulty and self.recurring else -1.0


@dataclass
class SensorValidationMemory:
    """The saved state of the validation, by signal. ``gaps`` is keyed by the two names of a redundant pair."""

    watches: dict[str, SignalValidatorMemory] = field(default_factory=dict)
    gaps: dict[str, Difference] = field(default_factory=dict)
    health: dict[str, Health] = field(default_factory=dict)
    episodes: dict[str, FaultHistory] = field(default_factory=dict)


def _role_of(name: str, plant: Plant, roles: Mapping[str, Role]) -> Role:
    """The role that a process gives the signal, or else that of its duplicate, or else a default."""
    signal = plant.signals[name]
    duplicated_by = [other for other in roles if plant.signals[other].duplicate == name]
    for candidate in (name, signal.duplicate or "", *duplicated_by):
        if candidate in roles:
            return roles[candidate]
    # Only the unit is known. A flow may stop, or stay clipped for days.
    is_flow = parse_unit(signal.unit).is_compatible_with(parse_unit("m3/h"))
    return Role(Measure(signal.unit), stops=is_flow, watched=is_flow)


def _in_unit(role: Role, unit: str) -> Role:
    """The role with its values converted from the model's unit to the signal's."""
    convert = conversion(role.possible.unit, unit)
    lowest = max(convert(role.possible.lowest), -MAX_MAGNITUDE)
    highest = min(convert(role.possible.highest), MAX_MAGNITUDE)
    inertia = role.inertia.scaled(convert.scale) if role.inertia else None
    return replace(role, possible=Measure(unit, lowest, highest), small=role.small * convert.scale, inertia=inertia)


class SensorValidation:
    """Validates the signals of a plant.

    ``roles`` describes the continuous signals that the processes use. A signal in ``exempt`` that has no role, such as
    a laboratory result, is checked only for its quality flag.
    """

    def __init__(
        self, plant: Plant, roles: Mapping[str, Role], exempt: set[str], memory: SensorValidationMemory
    ) -> None:
        self._plant = plant
        self._memory = memory
        self._used = roles.keys()
        self._watches: dict[str, SignalValidator] = {}
        self._watches_by_flag: dict[str, list[SignalValidator]] = {}  # by the name of their maintenance flag
        for name in plant.signals:
            if name in roles or name not in exempt:
                self._add_watch(name, _role_of(name, plant, roles))
        memory.watches = {name: watch.memory for name, watch in self._watches.items()}
        memory.health = {name: health for name, health in memory.health.items() if name in self._watches}
        self._pairs = [pair for pair in duplicates.pairs(plant) if set(pair) <= self._watches.keys()]
        self._findings: dict[str, list[Finding]] = {}

    def _add_watch(self, name: str, role: Role) -> None:
        signal = self._plant.signals[name]
        saved = self._memory.watches.get(name)
        if not saved or saved.unit != signal.unit:
            saved = SignalValidatorMemory(signal.unit)
        watch = SignalValidator(name, signal, _in_unit(role, signal.unit), saved)
        self._watches[name] = watch
        if signal.maintenance:
            self._watches_by_flag.setdefault(signal.maintenance, []).append(watch)
        else:
            watch.set_maintenance_flag(0.0, is_set=False)  # the plant file may have lost a flag while it was set

    @property
    def health(self) -> list[Health]:
        return list(self._memory.health.values())

    def sort(self, readings: Sequence[Reading]) -> ValidatedReadings:
        """Accept or reject each reading. Flags and operators' marks apply before other readings of the same time."""
        sorting = ValidatedReadings()
        for reading in sorted(readings, key=lambda reading: (reading.time, reading.signal in self._watches)):
            if watch := self._watches.get(reading.signal):
                watch.take(reading, sorting)
            else:
                self._take_unwatched(reading, sorting)
        for result in sorting.withdrawn:
            sorting.believed = [reading for reading in sorting.believed if not marks.withdraws(result, reading)]
        return sorting

    def _take_unwatched(self, reading: Reading, sorting: ValidatedReadings) -> None:
        """An operator's mark, a maintenance flag, or a reading of an exempt signal."""
        signal, mark = marks.split(reading.signal)
        if mark == "withdrawal":  # its value is the time of the result that is withdrawn
            sorting.withdrawn.append(Reading(reading.value, signal, 0.0))
        elif signal in self._watches:
            self._watches[signal].mark(mark, reading.time, reading.value)
            if mark == "recalibration":
                sorting.recalibrations.append(replace(reading, signal=signal))
            elif mark == "confirmation":
                sorting.confirmations.append(replace(reading, signal=signal))
        elif reading.quality in ("good", "uncertain"):
            sorting.believed.append(reading)
            for watch in self._watches_by_flag.get(reading.signal, ()):
                watch.set_maintenance_flag(reading.time, is_set=reading.value != 0)
        elif reading.quality != "held":
            sorting.dismissed.append((reading, "source"))

    def trust(self, now: float) -> dict[str, Trust]:
        """How far the processes can rely on each signal at this tick."""
        self._findings = {name: list(watch.findings(now)) for name, watch in self._watches.items()}
        for first, second in self._pairs:
            self._compare_duplicates(first, second, now)
        return {name: _trust(self._watches[name], findings, now) for name, findings in self._findings.items()}

    def _compare_duplicates(self, first: str, second: str, now: float) -> None:
        findings = self._findings[first] + self._findings[second]
        if any(finding.invalidates_signal or finding.check == "jump" for finding in findings):
            return
        difference = self._memory.gaps.setdefault(f"{first} {second}", Difference())
        disagreement = duplicates.compare(self._watches[first], self._watches[second], self._plant, difference, now)
        if disagreement:
            self._findings[first].append(disagreement)
            self._findings[second].append(disagreement)

    def conclude(
        self, now: float, suspicions: Iterable[Suspicion], notes: Mapping[str, str] | None = None
    ) -> tuple[list[Health], list[Condition]]:
        """The statuses that have changed, and the conditions of the sensor alarms.

        ``suspicions`` are the results of the processes' cross-checks. ``notes`` say why signals may be silent.
        """
        notes = notes or {}
        for suspicion in suspicions:
            self._findings[suspicion.signal].append(Finding(suspicion.check, suspicion.reason))
        changes: list[Health] = []
        conditions: list[Condition] = []
        for name, unranked in self._findings.items():
            findings = _by_precedence(unranked)
            health = _health(name, findings, notes, now)
            previous = self._memory.health.get(name)
            if previous and previous.check == health.check:
                health = replace(health, time=previous.time)
            else:
                changes.append(health)
            self._memory.health[name] = health
            memory = self._watches[name].memory
            if memory.awaited_since is None:
                memory.awaited_since = now
            if name in self._used or not self._plant.processes:
                conditions.append(self._stale_condition(health, now - memory.awaited_since, name in notes))
            conditions.append(self._fault_condition(health, findings, now))
        return changes, conditions

    def dismissed(self, sorting: ValidatedReadings) -> list[tuple[Reading, str]]:
        """After ``conclude``: the readings that ``sort`` rejected, and those that failed a process's mass balance."""
        failed = {health.signal for health in self.health if health.check == "balance"}
        return sorting.dismissed + [(reading, "balance") for reading in sorting.believed if reading.signal in failed]

    def _stale_condition(self, health: Health, awaited_for: float, has_note: bool) -> Condition:
        """A new signal has until its ``stale_after`` to send its first reading."""
        name = health.signal
        is_new = self._watches[name].memory.heard is None and awaited_for <= self._plant.signals[name].stale_after
        message = None
        if health.check == "stale" and not is_new:
            check = "If the tag is right, check" if has_note else "Check"
            message = _message(health.reason, name in self._used, f"{check} the sensor and its connection.")
        return Condition.fault(f"stale_input/{name}", "medium", message, name)

    def _fault_condition(self, health: Health, findings: Sequence[Finding], now: float) -> Condition:
        """The priority is medium if a process uses the signal and cannot rely on it, and low otherwise."""
        name = health.signal
        fault = _fault_to_alarm(health, findings, now)
        priority: Priority = "low"
        message = ""
        if fault:
            used = name in self._used
            if used and (fault.status == "failure" or fault.check == "unconfirmed"):
                priority = "medium"
            advice = _ADVICE.get(fault.check, "Check the sensor.")
            message = _message(fault.reason, used and fault.invalidates_signal, advice)
        excess = self._memory.episodes.setdefault(name, FaultHistory()).update(fault is not None, now)
        return Condition(f"sensor_fault/{name}", priority, excess, message, signal=name)


def _by_precedence(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: _PRECEDENCE[finding.check])


def _health(name: str, findings: Sequence[Finding], notes: Mapping[str, str], now: float) -> Health:
    if not findings:
        return Health(now, name, "normal")
    first = findings[0]
    reason = f"{first.reason} {notes[name]}" if first.check == "stale" and name in notes else first.reason
    return Health(now, name, first.status, first.check, reason)


def _fault_to_alarm(health: Health, findings: Sequence[Finding], now: float) -> Finding | None:
    in_normal_maintenance = health.check == "maintenance" and now - health.time < MAX_MAINTENANCE
    if health.check == "stale" or in_normal_maintenance:
        return None
    alarming = (finding for finding in findings if finding.alarming and finding.check not in NON_ALARMING_CHECKS)
    return next(alarming, None)


def _message(reason: str, affects_results: bool, advice: str) -> str:
    return f"{reason} {_CONSEQUENCE} {advice}" if affects_results else f"{reason} {advice}"


def _trust(watch: SignalValidator, findings: Sequence[Finding], now: float) -> Trust:
    ranked = _by_precedence(findings)
    checks = {finding.check for finding in ranked}
    if ranked and ranked[0].invalidates_signal:
        return Trust(problem=ranked[0].reason, misled="stuck" in checks)
    plausible = watch.memory.plausible
    return Trust(
        doubt=next((finding.reason for finding in ranked if finding.check != "spike"), ""),
        clipped="clipped" in checks,
        suspect=bool(checks & SUSPECT_CHECKS),
        step=watch.recent_step(now),
        plausible=(plausible.low, plausible.high) if plausible else None,
    )
