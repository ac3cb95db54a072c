"""The spills of an overflow tank in a year."""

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
from twin.processes.sewer.unknowns import NAMES, Sets, Unknowns
from twin.studies.influent.model import InfluentModel
from twin.studies.risk import weather
from twin.studies.risk.outcomes import Criterion
from twin.studies.risk.weather import RUN_IN, Weather, scenario_of, with_run_in

LEVERS = {"volume": Lever("Tank's volume", VOLUME), "onflow": Lever("Flow past the tank", FLOW)} | weather.LEVERS
GAP, LONGEST = 6.0, 24.0  # h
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
        """In one set's quarter hours."""
        if not len(steps := np.flatnonzero(spilled > 0)):
            return 0
        ended = (np.diff(steps) - 1) * STEP >= self.gap
        hours = (steps[np.append(ended, True)] - steps[np.append(True, ended)] + 1) * STEP
        return int(np.ceil(hours / LONGEST).sum())

    @property
    def criterion(self) -> Criterion:
        limit = "no limit is given (--spills)" if self.allowed is None else f"at most {self.allowed} a year"
        terms = f"{limit}. A spill ends after {self.gap:g} h without overflow, and counts anew every {LONGEST:g} h"
        return Criterion("spills", terms, "Spills a year", self.allowed, "Spilled, m3 a year")


@dataclass(frozen=True, eq=False)
class TankDesign:
    batch: ClassVar[int] = 25

    values: dict[str, Floats]
    rain: float  # a factor
    counting: Counting
    independent: float
    doubts: list[str]

    @property
    def criteria(self) -> list[Criterion]:
        return [self.counting.criterion]

    def year(self, weather: Weather, sets: range, shared: dict[object, dict[str, Floats]]) -> Floats:
        forcing = shared[None] = shared.get(None) or _forcing(weather)
        chosen = Sets({name: values[sets] for name, values in self.values.items()})
        calendar = Calendar(forcing["shares"], forcing["seasons"])
        spilled = deliver(chosen, calendar, self.rain * forcing["rain"][None]).limit.spilled[:, RUN_IN:]
        counts, allowed = np.array([self.counting.count(row) for row in spilled]), self.counting.allowed
        return np.array([[counts, counts <= (np.inf if allowed is None else allowed), STEP * spilled.sum(axis=1)]])


def _forcing(year: Weather) -> dict[str, Floats]:
    """The dry flow is steady, unless a model gives its rhythm."""
    shares = np.ones(len(year.clock))
    if year.model:
        shares = year.model.dry_weather.generate(year.model.dry_weather.roots(year.clock), None)["flow"]
    found = {"rain": year.rain(), "shares": shares / shares.mean(), "seasons": harmonics(year.clock, YEAR, 1)}
    return {name: with_run_in(values) for name, values in found.items()}


def tank_design(
    sewer: Sewer, changes: Sequence[Change], draws: Draws, counting: Counting, fitted: InfluentModel | None = None
) -> TankDesign:
    """The sets come from the plant file, or all but the tank from the catchment that is ``fitted``."""
    unknowns = Unknowns(sewer.model_copy(update={"flow": None}))  # so the tank is the limit, wherever the meter is
    values, doubts = unknowns.sets(np.array([draws.normal(name) for name in NAMES])).values, []
    if fitted:
        rows = np.arange(draws.count) % fitted.draws
        values |= {name: np.array(column)[rows] for name, column in fitted.catchment.items() if name not in _TANK}
    elif unstated := [key for key in _OPTIONAL if getattr(sewer, key) is None]:
        mend = "State them, or fit the catchment with twin influent fit and give that as --calibration"
        doubts.append(f"Wide priors stand in for {', '.join(unstated)}. {mend}.")
    for change in (change for change in changes if change.key in _TANK):
        centre = values[change.key].mean()  # a new value moves all sets alike, so each keeps its error
        LEVERS[change.key].check(change, moved := float(change.applied(np.array(centre))))
        values[change.key] = values[change.key] * (moved / centre)
    scenario = scenario_of(changes)
    values |= {"area": scenario.paved * values["area"], "dry_flow": scenario.population * values["dry_flow"]}
    if choked := np.mean(values["dry_flow"] >= np.minimum(values["onflow"], values["empties_below"])):
        doubts.append(f"In {100 * choked:.2g} % of the sets the dry flow is so high that the tank never empties.")
    independent = min(draws.count, fitted.draws) if fitted else draws.count
    return TankDesign(values, scenario.rain, counting, independent, doubts)


def check_catchments(sewers: Sequence[Sewer]) -> None:
    """A fit replaces the catchment, so it would hide a difference in that."""
    if any(sewer.model_copy(update={"tank": sewers[0].tank}) != sewers[0] for sewer in sewers):
        mend = "Let them differ in the tank alone, and use --change paved=-20% or population=+20% for the catchment"
        raise InputError(f"--calibration replaces the catchment, in which the plant files differ. {mend}.")
