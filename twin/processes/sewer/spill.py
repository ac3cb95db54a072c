"""Routes the ensemble's inflow through the overflow tank, and reports the probability of a spill.

A meter upstream of the tank gives its inflow directly. A meter downstream of the throttle shows at most the onflow, so
the inflow then comes from the catchment model. Flows are in m3/h, and volumes in m3.
"""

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
from twin.processes.display import when_expected
from twin.processes.sewer.day_ahead import MEMBERS, SPIN_UP, EnsembleRun
from twin.processes.sewer.delivery import deliver
from twin.processes.sewer.instruments import Level
from twin.processes.sewer.section import OverflowTank, Sewer
from twin.processes.sewer.unknowns import UNLIMITED

TANK_UNITS = {"spill_probability": "1", "spill_volume": "m3", "first_spill": "h", "tank_filling": "%"}

# The values below are assumptions.
AREAL_SPREAD = 0.3  # standard deviation of ln(depth over the catchment / depth at the gauge)
BRIMMING_SURPLUS = 0.05  # the least that a tank which stays full is spilling, as a fraction of the onflow
SURPLUS_TIME_CONSTANT = 2.0 * SLOTS_PER_HOUR  # slots in which an inflow that only the level shows dies away


@dataclass(frozen=True)
class Spill:
    """The spill forecast within the tank's horizon."""

    filling: SavedArray  # the level now, %, [members]
    volume: SavedArray  # spilled, [members]
    hours: SavedArray  # until the spill begins, [members that spill]

    @property
    def fraction(self) -> float:
        """The fraction of the members that spill."""
        return float(np.mean(self.volume > 0))

    @property
    def probability(self) -> float:
        return probability(self.fraction, len(self.volume))


def inflow_is_metered(sewer: Sewer) -> bool:
    return bool(sewer.flow and sewer.tank and sewer.tank.metered == "inflow")


@dataclass(frozen=True)
class TankFromRain:
    """The tank as modelled from the rain, without its level signal. ``cross_checks`` compares the sensors with it."""

    overloaded: float  # fraction of the members whose inflow exceeded the onflow throughout the last hour
    in_use: float  # fraction of the members whose tank held water at some time in that hour
    filling: float  # the median level now, %


@dataclass(frozen=True)
class AssumedFault:
    """The sensors that are assumed to read too low. The model replaces each wherever it gives a higher value."""

    ungauged: Floats = field(default_factory=lambda: np.zeros(0))  # mm that the gauge missed in each of the last slots
    level: bool = False
    meter: bool = False


@dataclass(frozen=True)
class TankRun:
    spill: Spill
    from_rain: TankFromRain
    recent: Floats  # the flow passed on to the plant during the spin-up, [slots]
    passed: Floats  # the same for the next day, [members, slots]


def run_tank(sewer: Sewer, stated: OverflowTank, ensemble: EnsembleRun, level: Level | None, seed: int) -> TankRun:
    """The best estimate, which accepts every reading."""
    tank = _tank_parameters(sewer, stated, ensemble, seed)
    past, coming = _modelled_inflow(sewer, ensemble, ensemble.rain, seed)
    before = overflow(tank, past)
    last_hour = slice(-SLOTS_PER_HOUR, None)
    from_rain = TankFromRain(
        overloaded=float(np.mean((past[:, last_hour] > tank.onflow[:, None]).all(axis=1))),
        in_use=float(np.mean(before.content[:, last_hour].any(axis=1))),
        filling=float(np.median(100 * before.content[:, -1] / tank.volume)),
    )
    if inflow_is_metered(sewer):
        before = overflow(tank, ensemble.recent[None])
        coming = ensemble.flow
    content = _content(tank, level) if level else before.content[:, -1]
    after = overflow(tank, _corrected_by_level(level, tank, coming), content)
    spill = _spill(after, 100 * content / tank.volume, round(stated.horizon / SLOT))
    if inflow_is_metered(sewer):
        return TankRun(spill, from_rain, np.median(before.passed, axis=0), after.passed)
    return TankRun(spill, from_rain, ensemble.recent, ensemble.flow)


def spill_with_fault(
    fault: AssumedFault, sewer: Sewer, stated: OverflowTank, ensemble: EnsembleRun, level: Level | None, seed: int
) -> Spill:
    """The spill forecast if the sensors in ``fault`` read too low."""
    tank = _tank_parameters(sewer, stated, ensemble, seed)
    rain = ensemble.rain.copy()
    rain[:, SPIN_UP - len(fault.ungauged) : SPIN_UP] += fault.ungauged
    past, coming = _modelled_inflow(sewer, ensemble, rain, seed)
    if inflow_is_metered(sewer) and fault.meter:
        past = np.maximum(past, ensemble.recent)
        coming = np.maximum(coming, ensemble.flow)
    elif inflow_is_metered(sewer):
        # The meter is trusted, so the missed rain adds only the runoff that has yet to arrive.
        _, coming_as_gauged = _modelled_inflow(sewer, ensemble, ensemble.rain, seed)
        past = ensemble.recent[None]
        coming = ensemble.flow + (coming - coming_as_gauged)
    content = overflow(tank, past).content[:, -1]
    if level:
        content = np.maximum(content, _content(tank, level)) if fault.level else _content(tank, level)
    after = overflow(tank, _corrected_by_level(level, tank, coming), content)
    return _spill(after, 100 * content / tank.volume, round(stated.horizon / SLOT))


def _tank_parameters(sewer: Sewer, stated: OverflowTank, ensemble: EnsembleRun, seed: int) -> Tank:
    """Each member's tank. One that lies upstream of the meter is already among the catchment's parameters."""
    if not inflow_is_metered(sewer):
        return ensemble.sets.limit
    draws = Draws(MEMBERS, seed)
    return Tank(*(draws.of(part.name, getattr(stated, part.name) or UNLIMITED) for part in fields(Tank)))


def _modelled_inflow(sewer: Sewer, ensemble: EnsembleRun, rain: Floats, seed: int) -> list[Floats]:
    """The tank's inflow by the catchment model, in the spin-up and in the next day. Each is [members, slots]."""
    gain = np.exp(AREAL_SPREAD * Draws(MEMBERS, seed).normal("areal rain") - AREAL_SPREAD**2 / 2)[:, None]
    run = deliver(ensemble.sets, ensemble.calendar, gain * rain, ensemble.start)
    unlimited = ensemble.sets.dry_flow[:, None] * ensemble.calendar.shares + run.wet.flow
    return np.hsplit(run.flow if inflow_is_metered(sewer) else unlimited, [SPIN_UP])


def _content(tank: Tank, level: Level) -> Floats:
    """The volume in each member's tank, according to the level signal."""
    return tank.volume * (1.0 if level.brimming else min(max(level.filling / 100, 0.0), 1.0))


def _corrected_by_level(level: Level | None, tank: Tank, coming: Floats) -> Floats:
    """The forecast inflow, raised if a rising or full tank shows that more is arriving now than was forecast."""
    if not level or not (level.rise or level.brimming):
        return coming
    surplus = BRIMMING_SURPLUS * tank.onflow if level.brimming else tank.volume * level.rise / 100
    shortfall = (tank.onflow + surplus - coming[:, 0]).clip(0)
    recession = np.exp(-np.arange(coming.shape[1]) / SURPLUS_TIME_CONSTANT)
    return np.asarray(coming + np.outer(shortfall, recession))


def _spill(run: Overflow, filling: Floats, slots: int) -> Spill:
    spilled = run.spilled[:, :slots]
    first_slot = (spilled > 0).argmax(axis=1)
    return Spill(filling, volume=spilled.sum(axis=1) * STEP, hours=first_slot[spilled.any(axis=1)] * STEP)


def report_spill(report: Report, tank: OverflowTank, spill: Spill, rain_unknown: str, doubt: str, held: bool) -> None:
    """Publish the forecast and its alarm. ``rain_unknown`` is a reason or empty. A ``held`` alarm cannot clear."""
    if rain_unknown and tank.metered == "onflow":
        report.withhold(f"A spill cannot be forecast without the rain. {rain_unknown}", *TANK_UNITS)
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
    excess = None
    message = ""
    if spill:
        hours = float(np.median(spill.hours)) if len(spill.hours) else 0.0
        when = when_expected(hours)
        excess = spill.fraction - tank.alarm_above + 1e-9  # reaching the limit exactly also raises the alarm
        message = (
            f"{name}: the tank spills within {format_duration(tank.horizon)} with a probability of "
            f"{chance(spill.probability)}; if so, then {when}. Check the throttle and the pumps."
        )
    deadband = tank.alarm_above - clears_at(tank)
    return Condition(f"spill_likely/{name}", "medium", excess, message, deadband, immediate=True)
