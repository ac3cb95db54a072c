"""The weather years of a risk study: whole calendar years of a rain record, or generated years."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.basics.durations import DAY, HOUR, SLOT
from twin.basics.slots import SLOTS_PER_DAY
from twin.plant.changes import Change, Lever
from twin.studies.influent.model import InfluentModel
from twin.studies.influent.records import Record
from twin.studies.influent.years import CLOCK, Scenario, make_rain, make_year

MAX_MISSING_FRACTION = 0.01  # a recorded year with more missing rain data is left out. An assumption.
MIN_YEARS = 2  # the fewest that can show variability between years
WARM_UP_SLOTS = 42 * SLOTS_PER_DAY  # six weeks; an assumption
SERIES = ("flow", "temperature", "cod", "tss", "nh4", "tn", "tp")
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
        """Flow (m3/h), temperature (°C) and concentrations (mg/L), each as [365 days of quarter hours, draws].

        The ``draws`` of the catchment's parameters all have the same weather and the same dry-weather sewage.
        """
        if self.model is None:
            raise InputError("A line needs an influent, and rain alone does not give one. Add --model.")
        rain = None if self.recorded is None else self.recorded[: len(CLOCK)]
        years = [make_year(self.model, self.seed, self.number, draw, scenario, rain) for draw in draws]
        return {name: np.column_stack([getattr(year, name) for year in years]) for name in SERIES}


@dataclass(frozen=True)
class Years:
    years: list[Weather]
    description: str
    doubts: list[str]


def with_warm_up(values: Floats) -> Floats:
    """Puts the year's own last six weeks before it as a warm-up, because they are of the right season."""
    return np.concatenate([values[-WARM_UP_SLOTS:], values])


def scenario_of(changes: Sequence[Change]) -> Scenario:
    factors = {key: float(np.prod([1 + change.amount for change in changes if change.key == key])) for key in LEVERS}
    if factors["population"] < 0.1 - 1e-9:
        raise InputError("population: this leaves next to no sewage. Keep 10% or more.")
    return Scenario(**factors)


def generated(model: InfluentModel, count: int, seed: int) -> Years:
    years = [Weather(str(number + 1), model, seed, number) for number in range(count)]
    return Years(years, f"{count} simulated years", [])


def _calendar_year(
    record: Record, clock: Floats, first_day: int, year: np.datetime64, length: int
) -> tuple[Floats, Floats]:
    """The rain (mm a quarter hour) and the clock of a year of ``length`` days, with gaps as dry weather.

    ``first_day`` is the index of the record's first day in that year, which may be later than 1 January.
    """
    days_before = round(record.noons[first_day] // DAY - year.astype("M8[D]").astype(int))
    steps = np.arange(length * SLOTS_PER_DAY) + (first_day - days_before) * SLOTS_PER_DAY
    inside = steps.clip(0, len(clock) - 1)
    rain = np.nan_to_num(record.values[inside]) * (inside == steps)
    return rain, clock[inside] + (steps - inside) * SLOT


def recorded(record: Record, model: InfluentModel | None, seed: int) -> Years:
    """The calendar years of a rain record. Those with over 1 % missing are left out, and shorter gaps count as dry."""
    if record.step > 1.01 * HOUR:
        advice = "Give hourly or finer rain, or fit a model to it with twin influent fit and give that as --model"
        raise InputError(f"{record.label}: a value every {record.step / HOUR:g} h hides the storms. {advice}.")
    year_of_day = record.noons.astype("datetime64[s]").astype("datetime64[Y]")
    clock = record.clock
    years: list[Weather] = []
    left_out = []
    with_gaps = []
    for year in np.unique(year_of_day):
        days = np.flatnonzero(year_of_day == year)
        length = ((year + 1).astype("M8[D]") - year.astype("M8[D]")).astype(int)
        missing = length - np.isfinite(record.days[days]).sum() / SLOTS_PER_DAY
        if missing <= MAX_MISSING_FRACTION * length:
            rain, year_clock = _calendar_year(record, clock, days[0], year, length)
            years.append(Weather(str(year), model, seed, len(years), rain, year_clock))
            if missing:
                with_gaps.append(f"{year} ({24 * missing:.3g} h)")
        elif missing < length - 1 or year_of_day[0] < year < year_of_day[-1]:
            left_out.append(f"{year} ({missing:.0f} days)")
    doubts = list(record.notes)
    if left_out:
        doubts.append(f"Years left out because of missing rain data: {', '.join(left_out)}.")
    if len(years) < MIN_YEARS:
        advice = "Give a longer record, or generated years from twin influent fit as --model"
        problem = f"has {len(years)} whole calendar years, and {MIN_YEARS} are needed"
        raise InputError(" ".join([f"{record.label}: {problem}. {advice}.", *doubts]))
    if with_gaps:
        doubts.append(f"Gaps in the rain count as dry: {', '.join(with_gaps)}.")
    if record.step > 1.01 * SLOT:
        doubts.append(f"The rain is spread evenly over each {record.step / 60:g} min, which lowers its peak intensity.")
    depth = np.mean([weather.rain().sum() for weather in years])
    span = f"{years[0].label} to {years[-1].label}, {depth:.0f} mm a year"
    return Years(years, f"{len(years)} years of {record.label} ({span})", doubts)
