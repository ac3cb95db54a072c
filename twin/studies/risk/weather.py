"""The years of a run: whole calendar years of a rain record, or generated ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.basics.durations import DAY, HOUR, SLOT
from twin.plant.changes import Change, Lever
from twin.studies.influent.model import InfluentModel
from twin.studies.influent.records import STEPS_A_DAY, Record
from twin.studies.influent.years import CLOCK, Scenario, make_rain, make_year

MOST_MISSING = 0.01  # of a year
FEWEST_YEARS = 2
RUN_IN = 42 * STEPS_A_DAY
COURSES = ("flow", "temperature", "cod", "tss", "nh4", "tn", "tp")
LEVERS = {"rain": Lever("Every depth of rain"), "paved": Lever("Paved area"), "population": Lever("Dry-weather flow")}


@dataclass(frozen=True, eq=False)
class Weather:
    """One year. It has a ``model``, ``recorded`` rain with its ``clock``, or both."""

    label: str
    model: InfluentModel | None
    seed: int
    number: int
    recorded: Floats | None = None
    clock: Floats = field(default_factory=lambda: CLOCK)

    def rain(self) -> Floats:
        """mm in each quarter hour."""
        if self.recorded is None and self.model:
            return make_rain(self.model, self.seed, self.number)
        return np.asarray(self.recorded)

    def influent(self, draws: range, scenario: Scenario) -> dict[str, Floats]:
        """[365 days of quarter hours, draws] in the generator's units. The draws share the weather and the sewage."""
        if self.model is None:
            raise InputError("A line needs an influent, and rain alone does not give one. Add --model.")
        rain = None if self.recorded is None else self.recorded[: len(CLOCK)]
        years = [make_year(self.model, self.seed, self.number, draw, scenario, rain) for draw in draws]
        return {name: np.column_stack([getattr(year, name) for year in years]) for name in COURSES}


@dataclass(frozen=True)
class Years:
    years: list[Weather]
    description: str
    doubts: list[str]


def with_run_in(values: Floats) -> Floats:
    """A year is led in by its own last six weeks, which are of the right season."""
    return np.concatenate([values[-RUN_IN:], values])


def scenario_of(changes: Sequence[Change]) -> Scenario:
    factors = {key: float(np.prod([1 + change.amount for change in changes if change.key == key])) for key in LEVERS}
    if factors["population"] < 0.1 - 1e-9:
        raise InputError("population: this leaves next to no sewage. Keep 10% or more.")
    return Scenario(**factors)


def generated(model: InfluentModel, count: int, seed: int) -> Years:
    years = [Weather(str(number + 1), model, seed, number) for number in range(count)]
    return Years(years, f"{count} simulated years", [])


def recorded(record: Record, model: InfluentModel | None, seed: int) -> Years:
    """Years that lack over 1 % of their rain are left out. Shorter gaps count as dry."""
    if record.step > 1.01 * HOUR:
        mend = "Give hourly or finer rain, or make storms of it with twin influent fit, and give that as --model"
        raise InputError(f"{record.label}: a value every {record.step / HOUR:g} h hides the storms. {mend}.")
    noons, clock = record.noons.astype("datetime64[s]").astype("datetime64[Y]"), record.clock
    years, left_out, patched = list[Weather](), [], []
    for year in np.unique(noons):
        days, length = np.flatnonzero(noons == year), ((year + 1).astype("M8[D]") - year.astype("M8[D]")).astype(int)
        missing = length - np.isfinite(record.days[days]).sum() / STEPS_A_DAY
        if missing <= MOST_MISSING * length:
            before = round(record.noons[days[0]] // DAY - year.astype("M8[D]").astype(int))
            steps = (np.arange(length * STEPS_A_DAY)) + (days[0] - before) * STEPS_A_DAY
            inside = steps.clip(0, len(clock) - 1)
            rain = np.nan_to_num(record.values[inside]) * (inside == steps)
            years.append(Weather(str(year), model, seed, len(years), rain, clock[inside] + (steps - inside) * SLOT))
            patched += [f"{year} ({24 * missing:.3g} h)"] * bool(missing)
        elif missing < length - 1 or noons[0] < year < noons[-1]:
            left_out.append(f"{year} ({missing:.0f} days)")
    doubts = [*record.notes, *[f"Years left out for the rain that they lack: {', '.join(left_out)}."] * bool(left_out)]
    if len(years) < FEWEST_YEARS:
        mend = "Give a longer record, or generated years from twin influent fit as --model"
        problem = f"has {len(years)} whole calendar years, and {FEWEST_YEARS} are needed"
        raise InputError(" ".join([f"{record.label}: {problem}. {mend}.", *doubts]))
    if patched:
        doubts.append(f"Gaps in the rain count as dry: {', '.join(patched)}.")
    if record.step > 1.01 * SLOT:
        doubts.append(f"The rain is spread evenly over each {record.step / 60:g} min, which blunts its bursts.")
    depth = np.mean([weather.rain().sum() for weather in years])
    span = f"{years[0].label} to {years[-1].label}, {depth:.0f} mm a year"
    return Years(years, f"{len(years)} years of {record.label} ({span})", doubts)
