"""Simulates a sewer's overflow tank through a year of rain, and counts its spills."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.inference.periodic_pattern import YEAR, harmonics
from twin.inference.sampling import Draws
from twin.models.catchment import STEP
from twin.models.overflow import Tank
from twin.plant.changes import Change, Lever
from twin.plant.fields import FLOW, VOLUME
from twin.processes.sewer.delivery import Calendar, deliver
from twin.processes.sewer.section import Sewer
from twin.processes.sewer.unknowns import NAMES, ParameterSets, Unknowns
from twin.studies.influent.model import InfluentModel
from twin.studies.risk import weather
from twin.studies.risk.outcomes import Criterion
from twin.studies.risk.weather import WARM_UP_SLOTS, Weather, scenario_of, with_warm_up

LEVERS = {"volume": Lever("Tank's volume", VOLUME), "onflow": Lever("Flow past the tank", FLOW)} | weather.LEVERS
# The default rule for counting spills is an assumption, because Neumann (2007) does not state one.
GAP = 6.0  # h without overflow that end a spill
MAX_SPILL_HOURS = 24.0  # a longer spill counts more than once
_TANK = [part.name for part in fields(Tank)]
_OPTIONAL = ("area", "initial_loss", "permanent_loss", "travel_time", "infiltration_area")


@dataclass(frozen=True)
class Counting:
    """A spill ends after ``gap`` hours without overflow. It counts once for each 24 h, or part of them, that it lasts.

    Without the second rule a tank that overflows all winter would spill once.
    """

    allowed: int | None = None
    gap: float = GAP

    def count(self, spilled: Floats) -> int:
        """The number of spills in one set's series of quarter-hourly overflow (m3/h)."""
        steps = np.flatnonzero(spilled > 0)
        if not len(steps):
            return 0
        ended = (np.diff(steps) - 1) * STEP >= self.gap
        firsts = steps[np.append(True, ended)]
        lasts = steps[np.append(ended, True)]
        hours = (lasts - firsts + 1) * STEP
        return int(np.ceil(hours / MAX_SPILL_HOURS).sum())

    @property
    def criterion(self) -> Criterion:
        limit = "no limit is given (--spills)" if self.allowed is None else f"at most {self.allowed} a year"
        terms = (
            f"{limit}. A spill ends after {self.gap:g} h without overflow, and counts anew every {MAX_SPILL_HOURS:g} h"
        )
        return Criterion("spills", terms, "Spills a year", self.allowed, "Spilled, m3 a year")


@dataclass(frozen=True, eq=False)
class TankDesign:
    batch: ClassVar[int] = 25

    values: dict[str, Floats]
    rain: float  # the factor on every rain depth
    counting: Counting
    independent: float
    doubts: list[str]

    @property
    def criteria(self) -> list[Criterion]:
        return [self.counting.criterion]

    def year(self, weather: Weather, sets: range, shared: dict[object, dict[str, Floats]]) -> Floats:
        """The number of spills, compliance and the spilled volume (m3), as [1, 3, sets]."""
        if None not in shared:
            shared[None] = _forcing(weather)
        forcing = shared[None]
        chosen = ParameterSets({name: values[sets] for name, values in self.values.items()})
        calendar = Calendar(forcing["shares"], forcing["seasons"])
        spilled = deliver(chosen, calendar, self.rain * forcing["rain"][None]).limit.spilled[:, WARM_UP_SLOTS:]
        counts = np.array([self.counting.count(row) for row in spilled])
        allowed = np.inf if self.counting.allowed is None else self.counting.allowed
        return np.array([[counts, counts <= allowed, STEP * spilled.sum(axis=1)]])


def _forcing(year: Weather) -> dict[str, Floats]:
    """Rain, relative dry-weather flow and seasonal terms. Without an influent model that flow is constant."""
    shares = np.ones(len(year.clock))
    if year.model:
        shares = year.model.dry_weather.generate(year.model.dry_weather.roots(year.clock), None)["flow"]
    found = {"rain": year.rain(), "shares": shares / shares.mean(), "seasons": harmonics(year.clock, YEAR, 1)}
    return {name: with_warm_up(values) for name, values in found.items()}


def tank_design(
    sewer: Sewer, changes: Sequence[Change], draws: Draws, counting: Counting, fitted: InfluentModel | None = None
) -> TankDesign:
    """Draws the parameter sets from the plant file. With a ``fitted`` model, only the tank's values come from there."""
    # Without a flow meter the tank limits the flow, wherever the real meter is.
    unknowns = Unknowns(sewer.model_copy(update={"flow": None}))
    values = unknowns.sets(np.array([draws.normal(name) for name in NAMES])).values
    doubts = []
    if fitted:
        rows = np.arange(draws.count) % fitted.draws
        values |= {name: np.array(column)[rows] for name, column in fitted.catchment.items() if name not in _TANK}
    elif unstated := [key for key in _OPTIONAL if getattr(sewer, key) is None]:
        advice = "State them, or fit the catchment with twin influent fit and give that as --calibration"
        doubts.append(f"The plant file lacks {', '.join(unstated)}, so wide priors are used. {advice}.")
    for change in (change for change in changes if change.key in _TANK):
        # All sets are scaled by the same factor, so each keeps its relative error.
        centre = values[change.key].mean()
        moved = float(change.applied(np.array(centre)))
        LEVERS[change.key].check(change, moved)
        values[change.key] = values[change.key] * (moved / centre)
    scenario = scenario_of(changes)
    values |= {"area": scenario.paved * values["area"], "dry_flow": scenario.population * values["dry_flow"]}
    never_empty = np.mean(values["dry_flow"] >= np.minimum(values["onflow"], values["empties_below"]))
    if never_empty:
        doubts.append(f"In {100 * never_empty:.2g} % of the sets the dry flow is so high that the tank never empties.")
    independent = min(draws.count, fitted.draws) if fitted else draws.count
    return TankDesign(values, scenario.rain, counting, independent, doubts)


def check_catchments(sewers: Sequence[Sewer]) -> None:
    """Refuses alternatives that differ in their catchment, because a fitted catchment would replace them all."""
    if any(sewer.model_copy(update={"tank": sewers[0].tank}) != sewers[0] for sewer in sewers):
        advice = "Let them differ in the tank alone, and use --change paved=-20% or population=+20% for the catchment"
        raise InputError(f"--calibration replaces the catchment, in which the plant files differ. {advice}.")
