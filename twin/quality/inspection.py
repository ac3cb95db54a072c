"""Validates all signals of a plant, and gives each a status, a reason and at most one alarm."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from connectors.records import Health, Priority, Reading
from twin.plant import marks
from twin.plant.distributions import Measure
from twin.plant.schema import Plant
from twin.plant.units import conversion, parse_unit
from twin.processes.contract import Condition, Suspicion
from twin.processes.inputs import Role, Trust
from twin.quality import duplicates
from twin.quality.duplicates import Gap
from twin.quality.findings import STATUS, Finding, Sorting
from twin.quality.watch import Watch, WatchMemory

ABSURD = 1e30  # PLCs send about 3.4e38 for "no value"
LINGER = 3 * 3_600.0  # seconds for which the alarm outlasts a fault that has come back before
FORGOTTEN = 12 * 3_600.0  # seconds of maintenance that raise an alarm
SILENT_CHECKS = ("stale", "jump", "spike", "step", "model", "drift")  # no alarm, or one from elsewhere
SUSPECT = {"disagreement", "still", "jump"}  # the readings are used, but clear no alarm
CONFIRM = "Check the sensor. If it is right, confirm its reading on the Sensors page."
RANK = {check: rank for rank, check in enumerate(STATUS)}


@dataclass
class Episodes:
    last_faulty: float | None = None
    recurring: bool = False
    faulty: bool = False


@dataclass
class InspectionMemory:
    watches: dict[str, WatchMemory] = field(default_factory=dict)
    gaps: dict[str, Gap] = field(default_factory=dict)
    health: dict[str, Health] = field(default_factory=dict)
    episodes: dict[str, Episodes] = field(default_factory=dict)


def _in_unit(role: Role, unit: str) -> Role:
    convert, possible = conversion(role.possible.unit, unit), role.possible
    ends = max(convert(possible.lowest), -ABSURD), min(convert(possible.highest), ABSURD)
    inertia = role.inertia and role.inertia.scaled(convert.scale)
    return replace(role, possible=Measure(unit, *ends), small=role.small * convert.scale, inertia=inertia)


def _unused(unit: str) -> Role:
    """Of a signal that no process uses, only the unit is known. Flows may stop, or stay clipped for days."""
    flow = parse_unit(unit).is_compatible_with(parse_unit("m3/h"))
    return Role(Measure(unit), stops=flow, watched=flow)


class Inspection:
    """``roles`` are those of the continuous signals that processes use; ``raw`` signals pass without a watch."""

    def __init__(self, plant: Plant, roles: Mapping[str, Role], raw: set[str], memory: InspectionMemory) -> None:
        self._plant, self._memory, self._used = plant, memory, roles.keys()
        self._watches: dict[str, Watch] = {}
        self._serviced: dict[str, list[Watch]] = {}
        for name, signal in plant.signals.items():
            if name in roles or name not in raw:
                past = memory.watches.get(name)
                past = past if past and past.unit == signal.unit else WatchMemory(signal.unit)
                kin = (name, signal.duplicate or "", *(used for used in roles if plant.signals[used].duplicate == name))
                role = [*(roles[each] for each in kin if each in roles), _unused(signal.unit)][0]
                self._watches[name] = watch = Watch(name, signal, _in_unit(role, signal.unit), past)
                if signal.maintenance:
                    self._serviced.setdefault(signal.maintenance, []).append(watch)
                else:
                    watch.service(0.0, begins=False)
        memory.watches = {name: watch.memory for name, watch in self._watches.items()}
        memory.health = {name: health for name, health in memory.health.items() if name in self._watches}
        self._pairs = [pair for pair in duplicates.pairs(plant) if set(pair) <= self._watches.keys()]
        self._found: dict[str, list[Finding]] = {}

    @property
    def health(self) -> list[Health]:
        return list(self._memory.health.values())

    def sort(self, readings: Sequence[Reading]) -> Sorting:
        """``readings`` are in order of time. Flags and marks count before the other readings of their moment."""
        sorting = Sorting()
        for reading in sorted(readings, key=lambda r: (r.time, r.signal in self._watches)):
            if watch := self._watches.get(reading.signal):
                watch.take(reading, sorting)
            elif (name := marks.split(reading.signal))[1] == "withdrawal":
                sorting.withdrawn.append(Reading(reading.value, name[0], 0.0))
            elif name[0] in self._watches:
                self._watches[name[0]].mark(name[1], reading.time, reading.value)
                sorting.recalibrations += [replace(reading, signal=name[0])] * (name[1] == "recalibration")
                sorting.confirmations += [replace(reading, signal=name[0])] * (name[1] == "confirmation")
            elif reading.quality in ("good", "uncertain"):
                sorting.believed.append(reading)
                for serviced in self._serviced.get(reading.signal, ()):
                    serviced.service(reading.time, begins=reading.value != 0)
            elif reading.quality != "held":
                sorting.dismissed.append((reading, "source"))
        for result in sorting.withdrawn:
            sorting.believed = [reading for reading in sorting.believed if not marks.withdraws(result, reading)]
        return sorting

    def trust(self, now: float) -> dict[str, Trust]:
        self._found = found = {name: list(watch.findings(now)) for name, watch in self._watches.items()}
        for pair in self._pairs:
            if not any(f.blinding or f.check == "jump" for name in pair for f in found[name]):
                gap = self._memory.gaps.setdefault(" ".join(pair), Gap())
                if finding := duplicates.compare(self._watches[pair[0]], self._watches[pair[1]], self._plant, gap, now):
                    for name in pair:
                        found[name].append(finding)
        return {name: _trust(self._watches[name], findings, now) for name, findings in found.items()}

    def conclude(
        self, now: float, suspicions: Iterable[Suspicion], notes: Mapping[str, str] | None = None
    ) -> tuple[list[Health], list[Condition]]:
        """After ``trust`` and the processes' tick: the statuses that have changed, and what the alarms watch.

        ``notes`` say why signals may be silent.
        """
        notes = notes or {}
        for suspicion in suspicions:
            self._found[suspicion.signal].append(Finding(suspicion.check, suspicion.reason))
        changes: list[Health] = []
        conditions: list[Condition] = []
        for name, findings in self._found.items():
            findings.sort(key=lambda finding: RANK[finding.check])
            health = Health(now, name, "normal")
            if findings:
                health = Health(now, name, findings[0].status, findings[0].check, findings[0].reason)
            if health.check == "stale" and name in notes:
                health = replace(health, reason=f"{health.reason} {notes[name]}")
            before = self._memory.health.get(name)
            if before and before.check == health.check:
                health = replace(health, time=before.time)
            else:
                changes.append(health)
            self._memory.health[name] = health
            conditions += self._conditions(self._watches[name], health, findings, name in notes, now)
        return changes, conditions

    def dismissed(self, sorting: Sorting) -> list[tuple[Reading, str]]:
        """After ``conclude``: what ``sort`` refused, and what it passed to a process whose balance refutes it."""
        refuted = {health.signal for health in self.health if health.check == "balance"}
        return sorting.dismissed + [(reading, "balance") for reading in sorting.believed if reading.signal in refuted]

    def _conditions(
        self, watch: Watch, health: Health, findings: Sequence[Finding], explained: bool, now: float
    ) -> Iterator[Condition]:
        """A signal that has never spoken gets its ``stale_after`` to do so."""
        name, memory, used = watch.name, watch.memory, watch.name in self._used
        if memory.awaited_since is None:
            memory.awaited_since = now
        consequence = "Results that need it are wider or unknown. " * used
        if used or not self._plant.processes:
            patient = memory.heard is None and now - memory.awaited_since <= self._plant.signals[name].stale_after
            check = "If the tag is right, check" if explained else "Check"
            advice = f"{health.reason} {consequence}{check} the sensor and its connection."
            stale = health.check == "stale" and not patient
            yield Condition.fault(f"stale_input/{name}", "medium", advice if stale else None, name)
        fault = next((finding for finding in findings if finding.alarming and finding.check not in SILENT_CHECKS), None)
        if health.check == "stale" or (health.check == "maintenance" and now - health.time < FORGOTTEN):
            fault = None
        priority: Priority = "medium" if used and fault and _affects_results(fault) else "low"
        message = f"{fault.reason} {consequence * fault.blinding}{_advice(fault)}" if fault else ""
        excess = _excess(self._memory.episodes.setdefault(name, Episodes()), fault is not None, now)
        yield Condition(f"sensor_fault/{name}", priority, excess, message, signal=name)


def _trust(watch: Watch, findings: Sequence[Finding], now: float) -> Trust:
    ranked = sorted(findings, key=lambda finding: RANK[finding.check])
    if ranked and ranked[0].blinding:
        return Trust(problem=ranked[0].reason, misled=any(finding.check == "stuck" for finding in ranked))
    doubt = next((finding.reason for finding in ranked if finding.check != "spike"), "")
    checks, plausible = {finding.check for finding in ranked}, watch.memory.plausible
    return Trust(
        doubt=doubt,
        clipped="clipped" in checks,
        suspect=bool(checks & SUSPECT),
        step=watch.recent_step(now),
        plausible=(plausible.low, plausible.high) if plausible else None,
    )


def _affects_results(fault: Finding) -> bool:
    return fault.status == "failure" or fault.check == "unconfirmed"


def _advice(fault: Finding) -> str:
    return {
        "maintenance": "Was the maintenance flag left on?",
        "clipped": "Take a sample to learn the true value.",
        "stuck": "Check the sensor. If it is right, give it a longer stuck_after in the plant file.",
        "dead": "Check the sensor. If it is right, mark a recalibration of zero.",
        "implausible": CONFIRM,
        "unconfirmed": CONFIRM,
        "nitrogen_balance": "Take a sample to learn the true value.",
        "disagreement": "A sample would show which is off.",
    }.get(fault.check, "Check the sensor.")


def _excess(episodes: Episodes, faulty: bool, now: float) -> float | None:
    """A fault that comes and goes is one alarm: from its second time on, the alarm waits before it clears."""
    recent = episodes.last_faulty is not None and now - episodes.last_faulty < LINGER
    if faulty and not episodes.faulty:
        episodes.recurring = recent
    episodes.faulty = faulty
    if faulty:
        episodes.last_faulty = now
        return 1.0
    return None if recent and episodes.recurring else -1.0
