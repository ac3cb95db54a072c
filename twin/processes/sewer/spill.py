"""Whether a sewer's overflow tank will spill."""

from __future__ import annotations

from dataclasses import dataclass, field, fields

import numpy as np

from twin.basics.arrays import Floats
from twin.basics.durations import SLOT
from twin.basics.slots import SLOTS_PER_HOUR
from twin.inference.sampling import Draws
from twin.models.catchment import STEP
from twin.models.overflow import Overflow, Tank, overflow
from twin.presentation.numbers import chance, format_duration
from twin.processes.comparison import probability
from twin.processes.contract import Condition, Report, SavedArray
from twin.processes.sewer.day_ahead import MEMBERS, SPIN_UP, Course
from twin.processes.sewer.delivery import deliver
from twin.processes.sewer.instruments import Level
from twin.processes.sewer.section import OverflowTank, Sewer
from twin.processes.sewer.unknowns import UNLIMITED

TANK_UNITS = {"spill_probability": "1", "spill_volume": "m3", "first_spill": "h", "tank_filling": "%"}
AREAL_SPREAD = 0.3  # of the log of a storm's depth over the catchment, given that at one gauge
BRIMMING_SURPLUS = 0.05  # share of the onflow that a tank which stays full spills at least; an assumption
UNEXPLAINED_FADES = (
    2.0 * SLOTS_PER_HOUR
)  # time constant, in slots, of an inflow that only the filling shows; an assumption


@dataclass(frozen=True)
class Spill:
    """By member, within the tank's horizon."""

    filling: SavedArray  # now, %
    volume: SavedArray
    hours: SavedArray  # until it begins, of those that spill

    @property
    def share(self) -> float:
        """Of the members that spill."""
        return float(np.mean(self.volume > 0))

    @property
    def probability(self) -> float:
        return probability(self.share, len(self.volume))


def lies_behind_the_meter(sewer: Sewer) -> bool:
    return bool(sewer.flow and sewer.tank and sewer.tank.metered == "inflow")


@dataclass(frozen=True)
class ByRain:
    """What the rain alone says of the tank."""

    overloaded: float  # the share of the members in which more than the onflow arrived throughout the last hour
    in_use: float  # the share in which the tank held water at some time in that hour
    filling: float  # now, %: the median


@dataclass(frozen=True)
class Distrust:
    """Which sensors may read too low. For each, the other signals stand in wherever they give more."""

    ungauged: Floats = field(default_factory=lambda: np.zeros(0))  # mm beyond the gauge's, in each of the last slots
    level: bool = False
    meter: bool = False


@dataclass(frozen=True)
class TankRun:
    spill: Spill
    by_rain: ByRain
    recent: Floats  # m3/h that the tank passed on lately: [slots]
    passed: Floats  # and will pass on: [members, slots]


def run_tank(sewer: Sewer, stated: OverflowTank, course: Course, level: Level | None, seed: int) -> TankRun:
    """The best estimate, which believes every signal."""
    tank = _members(sewer, stated, course, seed)
    past, coming = _arriving_by_rain(sewer, course, course.rain, seed)
    before = overflow(tank, past)
    by_rain = ByRain(
        float(np.mean((past[:, -SLOTS_PER_HOUR:] > tank.onflow[:, None]).all(axis=1))),
        float(np.mean(before.content[:, -SLOTS_PER_HOUR:].any(axis=1))),
        float(np.median(100 * before.content[:, -1] / tank.volume)),
    )
    if lies_behind_the_meter(sewer):
        before, coming = overflow(tank, course.recent[None]), course.flow
    content = _content(tank, level) if level else before.content[:, -1]
    after = overflow(tank, _borne_out_by(level, tank, coming), content)
    spill = _spill(after, 100 * content / tank.volume, round(stated.horizon / SLOT))
    if lies_behind_the_meter(sewer):
        return TankRun(spill, by_rain, np.median(before.passed, axis=0), after.passed)
    return TankRun(spill, by_rain, course.recent, course.flow)


def spill_despite(
    distrust: Distrust, sewer: Sewer, stated: OverflowTank, course: Course, level: Level | None, seed: int
) -> Spill:
    """The spill if some sensors read too low."""
    tank, rain = _members(sewer, stated, course, seed), course.rain.copy()
    rain[:, SPIN_UP - len(distrust.ungauged) : SPIN_UP] += distrust.ungauged
    past, coming = _arriving_by_rain(sewer, course, rain, seed)
    if lies_behind_the_meter(sewer) and distrust.meter:
        past, coming = np.maximum(past, course.recent), np.maximum(coming, course.flow)
    elif lies_behind_the_meter(sewer):
        still_under_way = coming - _arriving_by_rain(sewer, course, course.rain, seed)[1]
        past, coming = course.recent[None], course.flow + still_under_way
    content = overflow(tank, past).content[:, -1]
    if level:
        content = np.maximum(content, _content(tank, level)) if distrust.level else _content(tank, level)
    after = overflow(tank, _borne_out_by(level, tank, coming), content)
    return _spill(after, 100 * content / tank.volume, round(stated.horizon / SLOT))


def _members(sewer: Sewer, stated: OverflowTank, course: Course, seed: int) -> Tank:
    if not lies_behind_the_meter(sewer):
        return course.sets.limit
    draws = Draws(MEMBERS, seed)
    return Tank(*(draws.of(part.name, getattr(stated, part.name) or UNLIMITED) for part in fields(Tank)))


def _arriving_by_rain(sewer: Sewer, course: Course, rain: Floats, seed: int) -> list[Floats]:
    """The flow (m3/h) that the catchment model brings to the tank, up to now and from now on."""
    gain = np.exp(AREAL_SPREAD * Draws(MEMBERS, seed).normal("areal rain") - AREAL_SPREAD**2 / 2)[:, None]
    run = deliver(course.sets, course.calendar, gain * rain, course.start)
    unlimited = course.sets.dry_flow[:, None] * course.calendar.shares + run.wet.flow
    return np.hsplit(run.flow if lies_behind_the_meter(sewer) else unlimited, [SPIN_UP])


def _content(tank: Tank, level: Level) -> Floats:
    return tank.volume * (1.0 if level.brimming else min(max(level.filling / 100, 0.0), 1.0))


def _borne_out_by(level: Level | None, tank: Tank, coming: Floats) -> Floats:
    """The coming inflow, raised where the tank's filling shows that more is arriving now."""
    if not level or not (level.rise or level.brimming):
        return coming
    surplus = BRIMMING_SURPLUS * tank.onflow if level.brimming else tank.volume * level.rise / 100
    unexplained = (tank.onflow + surplus - coming[:, 0]).clip(0)
    return np.asarray(coming + np.outer(unexplained, np.exp(-np.arange(coming.shape[1]) / UNEXPLAINED_FADES)))


def _spill(run: Overflow, filling: Floats, slots: int) -> Spill:
    spilled = run.spilled[:, :slots]
    return Spill(filling, spilled.sum(axis=1) * STEP, (spilled > 0).argmax(axis=1)[spilled.any(axis=1)] * STEP)


def report_spill(report: Report, tank: OverflowTank, spill: Spill, rainless: str, doubt: str, held: bool) -> None:
    """``rainless`` says why the present rain is not known, if it is not. An alarm that is ``held`` cannot clear."""
    if rainless and tank.metered == "onflow":
        report.withhold(f"A spill cannot be foreseen without the rain. {rainless}", *TANK_UNITS)
        report.conditions.append(spill_condition(report.process, tank, None))
        return
    note = f"Within {format_duration(tank.horizon)}."
    report.give("spill_probability", spill.probability, doubt, note)
    report.give("spill_volume", spill.volume, doubt, note)
    report.give("tank_filling", spill.filling, doubt)
    if len(spill.hours):
        report.give("first_spill", spill.hours, doubt, "If it spills.")
    else:
        report.withhold("No spill is expected.", "first_spill")
    report.conditions.append(spill_condition(report.process, tank, spill).held(held))


def clears_at(tank: OverflowTank) -> float:
    """The probability at which the alarm clears."""
    return tank.alarm_above / 2


def spill_condition(name: str, tank: OverflowTank, spill: Spill | None) -> Condition:
    excess, message = None, ""
    if spill:
        hours = float(np.median(spill.hours)) if len(spill.hours) else 0.0
        when = f"in about {format_duration(3_600 * hours)}" if hours >= 0.25 else "now"
        excess = spill.share - tank.alarm_above + 1e-9
        message = (
            f"{name}: the tank spills within {format_duration(tank.horizon)} with a probability of "
            f"{chance(spill.probability)}; if so, then {when}. Check the throttle and the pumps."
        )
    deadband = tank.alarm_above - clears_at(tank)
    return Condition(f"spill_likely/{name}", "medium", excess, message, deadband, immediate=True)
