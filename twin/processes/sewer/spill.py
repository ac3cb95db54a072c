"""Whether a sewer's overflow tank will spill."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from twin.inference.sampling import Draws
from twin.models.catchment import STEP
from twin.models.overflow import Overflow, Tank, overflow
from twin.plant.distributions import Floats
from twin.plant.durations import SLOT
from twin.plant.sewer import OverflowTank, Sewer
from twin.presentation.numbers import chance
from twin.processes.comparison import probability
from twin.processes.contract import Condition, Report, SavedArray
from twin.processes.inputs import span
from twin.processes.sewer.delivery import deliver
from twin.processes.sewer.outlook import MEMBERS, SPIN_UP, Course
from twin.processes.sewer.unknowns import UNLIMITED

TANK_UNITS = {"spill_probability": "1", "spill_volume": "m3", "first_spill": "h", "tank_filling": "%"}
AREAL_SPREAD = 0.3  # of the log of a storm's depth over the catchment, given that at one gauge


@dataclass(frozen=True)
class Spill:
    """By member, within the tank's horizon."""

    filling: SavedArray  # now, %
    volume: SavedArray
    hours: SavedArray  # until it begins, of those that spill

    @property
    def probability(self) -> float:
        return probability(float(np.mean(self.volume > 0)), len(self.volume))


def lies_behind_the_meter(sewer: Sewer) -> bool:
    return bool(sewer.flow and sewer.tank and sewer.tank.metered == "inflow")


def run_tank(
    sewer: Sewer, stated: OverflowTank, course: Course, filling: float | None, seed: int
) -> tuple[Spill, Floats, Floats]:
    """The spill, and what the tank passed on lately and will pass on. ``filling`` is its signal, in %."""
    draws, recent, passed = Draws(MEMBERS, seed), course.recent, course.flow
    if lies_behind_the_meter(sewer):
        tank = Tank(*(draws.of(part.name, getattr(stated, part.name) or UNLIMITED) for part in fields(Tank)))
        past, coming = recent[None], course.flow
    else:
        gain = np.exp(AREAL_SPREAD * draws.normal("areal rain") - AREAL_SPREAD**2 / 2)[:, None]
        wet = deliver(course.sets, course.calendar, gain * course.rain, course.start).wet.flow
        tank = course.sets.limit
        past, coming = np.hsplit(course.sets.dry_flow[:, None] * course.calendar.shares + wet, [SPIN_UP])
    before = overflow(tank, past)
    content = before.content[:, -1] if filling is None else tank.volume * np.clip(filling / 100, 0, 1)
    after = overflow(tank, coming, content)
    if lies_behind_the_meter(sewer):
        recent, passed = np.median(before.passed, axis=0), after.passed
    return _spill(after, 100 * content / tank.volume, round(stated.horizon / SLOT)), recent, passed


def _spill(run: Overflow, filling: Floats, slots: int) -> Spill:
    spilled = run.spilled[:, :slots]
    return Spill(filling, spilled.sum(axis=1) * STEP, (spilled > 0).argmax(axis=1)[spilled.any(axis=1)] * STEP)


def report_spill(report: Report, tank: OverflowTank, spill: Spill, rainless: str, doubt: str) -> None:
    """``rainless`` says why the present rain is not known, if it is not."""
    if rainless and tank.metered == "onflow":
        report.withhold(f"A spill cannot be foreseen without the rain. {rainless}", *TANK_UNITS)
        report.conditions.append(spill_condition(report.process, tank, None))
        return
    note = f"Within {span(tank.horizon)}."
    report.give("spill_probability", spill.probability, doubt, note)
    report.give("spill_volume", spill.volume, doubt, note)
    report.give("tank_filling", spill.filling, doubt)
    if len(spill.hours):
        report.give("first_spill", spill.hours, doubt, "If it spills.")
    else:
        report.withhold("No spill is expected.", "first_spill")
    report.conditions.append(spill_condition(report.process, tank, spill))


def spill_condition(name: str, tank: OverflowTank, spill: Spill | None) -> Condition:
    excess, message = None, ""
    if spill:
        hours = float(np.median(spill.hours)) if len(spill.hours) else 0.0
        when = f"in about {span(3_600 * hours)}" if hours >= 0.25 else "now"
        excess = float(np.mean(spill.volume > 0)) - tank.alarm_above + 1e-9
        message = (
            f"{name}: the tank spills within {span(tank.horizon)} with a probability of "
            f"{chance(spill.probability)}; if so, then {when}. Check the throttle and the pumps."
        )
    return Condition(f"spill_likely/{name}", "medium", excess, message, tank.alarm_above / 2, immediate=True)
